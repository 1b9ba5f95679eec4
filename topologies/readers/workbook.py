"""Excel's xlsx workbooks. A sheet becomes CSV text, so that it is read like any other table."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, StringIO
from itertools import repeat
from typing import Any

from topologies import limits
from topologies.errors import BadInput
from topologies.readers.edgelist import HEADER_ROWS
from topologies.readers.xmlfile import MalformedXml, XmlReader, count_tags
from topologies.wording import shown

_MAX_ROWS, _MAX_ROW_CELLS = 2**20, 2**14  # Excel's own limits.
_MAX_PARTS = 10_000
_FORMULA = re.compile(rb"<(?:\w++:)?f[ >]")
_LITERALS = re.compile(r'"[^"]*"|\\.')
_THREE_DECIMALS = re.compile(r"[0-9]{1,3}\.[0-9]{3}")
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")


def sheets_as_csv(data: bytes, directed: bool) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each visible sheet. A row's number in the sheet is its line in the text."""
    import openpyxl

    with _refusing_damage():
        archive = _checked_copy(data, directed)
        values = openpyxl.load_workbook(BytesIO(archive), read_only=True, data_only=True, keep_links=False)
        formulas = None
        if _FORMULA.search(archive):
            formulas = openpyxl.load_workbook(BytesIO(archive), read_only=True, keep_links=False)
    budget = _Budget()
    for number, sheet in enumerate(values.worksheets):
        if sheet.sheet_state == "visible":
            with _refusing_damage():
                text = _as_csv(_rows(sheet, formulas and formulas.worksheets[number], budget))
            yield sheet.title, text


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of features that it would not save.
            yield
    except BadInput:
        raise
    except Exception as error:  # zipfile and openpyxl raise errors of many types for a damaged file.
        raise BadInput(
            f"the file is a zip archive, but no readable xlsx workbook ({shown(str(error))}); "
            "save the sheet as CSV or xlsx, or unpack the archive"
        ) from None


def _checked_copy(data: bytes, directed: bool) -> bytes:
    """Copy the XML parts of an archive, uncompressed. openpyxl then sees only what is within the limits."""
    if data.count(b"PK\x01\x02") > _MAX_PARTS:
        raise BadInput(f"the archive has more parts than the limit of {_MAX_PARTS:,}; save the sheet as CSV")
    copy = BytesIO()
    with zipfile.ZipFile(BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as checked:
        limits.check_file_size(sum(part.file_size for part in archive.infolist()), unpacked=True)
        parts = {}
        for part in archive.infolist():
            if part.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) and "/media/" not in part.filename:
                with archive.open(part) as file:
                    parts[part.filename] = file.read(part.file_size)
        limits.check_counts(elements=sum(map(count_tags, parts.values())))
        for name, content in parts.items():
            filled_rows = content.count(b"</v></c></row>") + content.count(b"</is></c></row>")
            limits.check_counts(links=(filled_rows - 2 * HEADER_ROWS) * (1 if directed else 2))
            try:
                _PartChecker().parse(content)
            except MalformedXml:
                if name.endswith(".xml"):
                    raise
            else:
                checked.writestr(name, content)
    return copy.getvalue()


class _PartChecker(XmlReader):
    """Refuses an endless row, which openpyxl would hold in memory whole."""

    _cells = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        if tag == "row":
            self._cells = 0
        elif tag == "c" and self.tags[-2:-1] == ["row"]:
            self._cells += 1
            if self._cells > _MAX_ROW_CELLS:
                raise BadInput(f"a row has more cells than Excel's limit of {_MAX_ROW_CELLS:,}; save the sheet again")


class _Budget:
    """Counts the cells and characters of all sheets, since a few bytes can stand for a wide row or a long text."""

    def __init__(self) -> None:
        self._cells = self._characters = 0

    def spend(self, cells: int = 0, characters: int = 0) -> None:
        self._cells += cells
        self._characters += characters
        if self._cells > limits.MAX_ELEMENTS:
            raise BadInput(f"the sheets span more cells than the limit of {limits.MAX_ELEMENTS:,}; clear unused ones")
        limits.check_file_size(self._characters, unpacked=True)


def _rows(sheet: Any, formulas: Any, budget: _Budget) -> Iterator[list[object]]:
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # The size that a sheet declares may be wrong, or huge.
    written = formulas.iter_rows(values_only=True) if formulas else repeat(())
    for number, (cells, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False), 1):
        if number > _MAX_ROWS:
            raise BadInput(f"a sheet has more rows than the limit of {_MAX_ROWS:,}; remove the last ones")
        budget.spend(cells=len(cells) or 1)
        if not cells:
            yield []
            continue
        if any(cell.value is not None for cell in cells[limits.MAX_COLUMNS :]):
            raise BadInput(f"row {number} has more columns than the limit of {limits.MAX_COLUMNS}; remove some")
        row = [_value(*pair) for pair in zip(cells[: limits.MAX_COLUMNS], sources or repeat(None), strict=False)]
        budget.spend(characters=sum(len(value) for value in row if isinstance(value, str)))
        yield row


def _value(cell: Any, formula: object) -> object:
    value = cell.value
    if value is None:
        # A formula that no spreadsheet has computed yet must not pass for an empty cell.
        return "" if formula is None or cell.data_type == "str" else str(formula)
    if type(value) in (int, float) and "%" in _LITERALS.sub("", cell.number_format):
        return f"{100 * value:.12e}%"
    return value.replace("\n", " ").replace("\r", " ") if isinstance(value, str) else value


def _as_csv(rows: Iterator[list[object]]) -> str:
    table = list(rows)
    if any(isinstance(value, str) and _DECIMAL_COMMA.search(value) for row in table for value in row):
        # Beside a text such as 2,5 the number 1.234 would be taken for 1234.
        table = [[_unambiguous(value) for value in row] for row in table]
    text = StringIO()
    csv.writer(text, lineterminator="\n").writerows(table)
    return text.getvalue()


def _unambiguous(value: object) -> object:
    return f"{value}0" if isinstance(value, float) and _THREE_DECIMALS.fullmatch(str(value)) else value

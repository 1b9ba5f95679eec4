"""CSV edge lists as people type them and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import StringIO
from itertools import chain, islice, pairwise, takewhile

from topologies import limits
from topologies.draft import BadValue, Draft, Entry, UnknownFormat
from topologies.errors import BadInput
from topologies.names import clean
from topologies.speeds import speed_attribute
from topologies.units import is_unit, normalize
from topologies.vocabulary import ENDS, choose_attributes, parse_attribute
from topologies.wording import counted, listed, shown

SEPARATORS = ",;\t| "
HEADER_ROWS = 100
HEADER_CHARACTERS = 2**20
_FILLED_LINE = re.compile(r"^[^\w\n]*+\w", re.MULTILINE)
TOTAL = re.compile(r"(grand |sub)?(totals?|sum):?", re.IGNORECASE)
_LAST_ROW = "\ufdd0"  # Appended as a last row. If it ends up inside a cell, a quote was never closed.

Row = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""
_NO_ROW: Row = (0, [])


@dataclass(frozen=True)
class _Header:
    separator: str
    line: int
    cells: list[str]


def draft_edge_list(text: str, directed: bool) -> Draft:
    """Read an edge list. The separator and the header row are detected."""
    header = _find_header(text)
    _check_length(text, header, directed)
    rows: Iterator[Row] = (row for row in table_rows(text, header.separator) if any(row[1]))
    notes = []
    if above := sum(1 for _ in takewhile(lambda row: row[0] < header.line, rows)):  # This consumes the header too.
        notes.append(f"skipped {counted(above, 'row')} above the header at line {header.line}")
    names = [clean(cell) for cell in header.cells]
    first = list(islice(rows, 1))
    if first and (with_units := _with_units(names, first[0][1])):
        names, first = with_units, []
    columns, ends = _columns(names, header.line)
    if ignored := [shown(name) for name in names if name and name not in columns]:
        notes.append(f"ignored {counted(len(ignored), 'column')}: {listed(ignored)}")

    def place(line: int, name: str) -> str:
        return f"line {line}, column {columns[name] + 1} ({name})"

    links = list(_links(chain(first, rows), header, columns, ends, notes))
    if not links:
        raise BadInput(f"there are no links below the header at line {header.line}; add a row for each")
    return Draft(None, links, place, place, point_is_usual=header.separator != ";", notes=notes)


def has_header(text: str) -> bool:
    try:
        _find_header(text)
    except UnknownFormat:
        return False
    return True


def _links(
    rows: Iterator[Row], header: _Header, columns: dict[str, int], ends: list[int], notes: list[str]
) -> Iterator[Entry]:
    width = max(number for number, name in enumerate(header.cells, 1) if name)
    if width > limits.MAX_COLUMNS:
        raise BadInput(f"line {header.line} has more columns than the limit of {limits.MAX_COLUMNS}; remove some")
    nodes: set[str] = set()
    skipped = []
    for (line, cells), following in pairwise(chain(rows, [_NO_ROW])):
        cells += [""] * (width - len(cells))
        if cells[:width] == header.cells[:width] or _is_remark(cells, ends, is_last=following is _NO_ROW):
            skipped.append(str(line))
            continue
        _check_row(line, cells, width, ends, header.separator)
        nodes.update((cells[ends[0]], cells[ends[1]]))
        if len(nodes) > limits.MAX_NODES:
            limits.check_counts(nodes=len(nodes))
        yield Entry(line, {name: cells[column] for name, column in columns.items()})
    if skipped:
        notes.append(f"skipped comments, totals or repeated headers at line {listed(skipped)}")


def table_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows of a CSV text, with their cells trimmed."""
    reader = csv.reader(StringIO(f"{text}\n{_LAST_ROW}"), delimiter=separator, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells and cells[-1].endswith(_LAST_ROW):
                if len(cells[-1]) == 1:
                    return
                raise BadInput(f"line {line}, column {len(cells)}: a quote is never closed; close it")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    raise BadInput(f"line {line}: a cell is longer than {csv.field_size_limit()} characters; is a quote left open?")


def _find_header(text: str) -> _Header:
    """Find the separator and the row that name a source, a target and the most other known columns."""
    best, most = None, 0
    for separator in SEPARATORS:
        with suppress(BadInput):
            for line, cells in islice(table_rows(text[:HEADER_CHARACTERS], separator), HEADER_ROWS):
                known = [parse_attribute(clean(cell)) for cell in cells[: limits.MAX_COLUMNS] if cell]
                meanings = {attribute.meaning for attribute in known if attribute}
                # A title such as "Links from site to site" must not pass for a header with spaces.
                if meanings >= set(ENDS) and len(meanings) > most and (separator != " " or all(known)):
                    best, most = _Header(separator, line, cells), len(meanings)
    if best is None:
        start = len(text) - len(text.lstrip())
        line, found = text.count("\n", 0, start) + 1, text[start : start + 200].partition("\n")[0]
        raise UnknownFormat(
            f"line {line} is {found[:80]!r}, and no row names the columns source and target; "
            "a CSV needs a header such as source,target,cost,delay"
        )
    return best


def _check_length(text: str, header: _Header, directed: bool) -> None:
    """Refuse a file with too many rows before parsing it."""
    links_per_row = 1 if directed else 2
    limits.check_counts(elements=text.count("\n"))
    if text.count("\n") * links_per_row > limits.MAX_LINKS:
        filled = sum(1 for _ in islice(_FILLED_LINE.finditer(text), limits.MAX_LINKS + 2 * HEADER_ROWS))
        limits.check_counts(links=(filled - header.line - 2) * links_per_row)  # Allow for rows of units and totals.


def _with_units(names: list[str], cells: list[str]) -> list[str] | None:
    """Append the units to the column names if `cells` is a row of units. Returns None if it is not."""
    merged, found = list(names), False
    for column, (name, cell) in enumerate(zip(names, cells, strict=False)):
        attribute, unit = parse_attribute(name) or parse_attribute(f"{name} ({cell})"), normalize(cell)
        if not attribute or not unit:
            continue
        if any(map(str.isdigit, unit)):
            return None
        if attribute.meaning in ENDS:
            if unit not in ("node", "name", "id", "text"):
                return None
        else:
            found = found or is_unit(attribute.meaning, unit)
            merged[column] = f"{name} ({clean(cell).strip('()[]')})"
    return merged if found else None


def _columns(names: list[str], line: int) -> tuple[dict[str, int], list[int]]:
    """Return the column of each attribute that is used, and the columns of the source and the target."""
    name = ""
    try:
        chosen = choose_attributes(names)
        for attribute in chosen.values():
            name = attribute.name
            attribute.factor()
    except BadValue as error:
        raise error.at(f"line {line}, column {len(names) - names[::-1].index(error.attribute or name)}") from None
    columns = {attribute.name: names.index(attribute.name) for attribute in chosen.values()}
    columns |= {name: column for column, name in enumerate(names) if speed_attribute(name) not in (None, "label")}
    return columns, [columns[chosen[end].name] for end in ENDS]


def _is_remark(cells: list[str], ends: list[int], is_last: bool) -> bool:
    """Whether a row is a comment or a total, and not a link."""
    has_ends = bool(cells[ends[0]] and cells[ends[1]])
    if cells[0].startswith("#"):
        return cells[0].startswith("# ") or not has_ends
    if has_ends:  # A spreadsheet also sums a column of node numbers.
        return is_last and bool(TOTAL.fullmatch(cells[0])) and cells[max(ends)].isdecimal()
    return any(map(TOTAL.fullmatch, cells))


def _check_row(line: int, cells: list[str], width: int, ends: list[int], separator: str) -> None:
    for column in range(width, len(cells)):
        if cells[column]:
            raise BadInput(
                f"line {line}, column {column + 1}: {shown(cells[column])} has no header; name its column, "
                f"or put quotes around a name or a number that holds {separator!r}"
            )
    for column in ends:
        if "\n" in cells[column] and separator in cells[column]:
            raise BadInput(f"line {line}, column {column + 1}: a name runs over several rows; close its quote")

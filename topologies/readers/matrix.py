"""Adjacency matrices whose first row and first column name the nodes, as pandas, R and spreadsheets save them."""

import re
from contextlib import suppress
from itertools import islice

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.names import clean
from topologies.readers.edgelist import HEADER_CHARACTERS, HEADER_ROWS, SEPARATORS, TOTAL, Row, table_rows
from topologies.vocabulary import ENDS, parse_attribute
from topologies.wording import counted, shown

_NO_LINK = re.compile(r"[0.,]++(?:e[-+]?[0-9]+)?|[-–—∞]|inf(?:inity)?|nan?|n/a|none|null|false", re.IGNORECASE)
_BARE_LINK = ("x", "true", "yes")


def draft_matrix(text: str) -> Draft | None:
    """Read a matrix with a row for each source and a column for each target. Returns None if the text is none."""
    for separator in SEPARATORS:
        if found := _find_labels(text[:HEADER_CHARACTERS], separator):
            return _read(text, separator, *found)
    return None


def _filled(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_labels(start: str, separator: str) -> tuple[int, int, str, list[str]] | None:
    """Return the line and the column of the corner, its text, and the column labels, if the rows below repeat those."""
    rows: list[Row] = []
    with suppress(BadInput):
        for line, cells in islice(table_rows(start, separator), 2 * HEADER_ROWS):
            if any(cells) and not cells[0].startswith("# "):
                rows.append((line, _filled(cells)))
    for number, (line, header) in enumerate(rows[:HEADER_ROWS]):
        if not (below := [cells for _, cells in rows[number + 1 : number + 4]]):
            break
        margin = next(column for column, cell in enumerate(below[0]) if cell)
        header, firsts = header[margin:], {"".join(cells[margin : margin + 1]) for cells in below}
        if len(header) >= 2 and len(below[0]) - margin == len(header) + 1 and header[0] in firsts and len(below) > 2:
            header = ["", *header]  # R writes no corner.
        corner, *labels = header or [""]
        repeated = {clean(first).casefold() for first in firsts} & {clean(label).casefold() for label in labels}
        may_be_labels = len(set(labels)) == len(labels) >= (3 if corner else 2) and not corner.isdecimal()
        if may_be_labels and len(repeated) == len(below) > 1:
            return line, margin, corner, labels
        if {getattr(parse_attribute(cell), "meaning", "") for cell in header[: limits.MAX_COLUMNS]} >= set(ENDS):
            break  # The header of an edge list.
        if may_be_labels and not corner and len(repeated) > 1:  # A misspelled label, for `_read` to name.
            return line, margin, corner, labels
    return None


def _read(text: str, separator: str, header_line: int, margin: int, corner: str, labels: list[str]) -> Draft:
    limits.check_counts(elements=max(len(labels) ** 2, text.count("\n"), text.count(separator.strip() or "\t")))
    attribute = parse_attribute(corner)
    amount = corner if attribute and attribute.meaning not in ENDS else "cost"
    width = len(labels)
    labels = labels[:-1] if TOTAL.fullmatch(labels[-1]) else labels
    columns = {clean(label): column for column, label in enumerate(labels)}
    in_any_case = {label.casefold(): column for label, column in columns.items()}
    rows: set[int] = set()
    links: list[Entry] = []
    halves = set()
    for line, cells in table_rows(text, separator):
        if line <= header_line or not any(cells):
            continue
        label, *values = _filled(cells)[margin:] or [""]
        row = columns.get(clean(label), in_any_case.get(clean(label).casefold()))
        if row is None and (label.startswith("#") or TOTAL.fullmatch(label)):
            continue
        if row is None or row in rows:
            raise BadInput(f"line {line}: {shown(label)} should label one row and one column of the matrix")
        if len(values) > width:
            raise BadInput(f"line {line} has {len(values)} values, and the matrix has {counted(width, 'column')}")
        rows.add(row)
        for column, value in enumerate(values[: len(labels)]):
            if value and row != column:
                halves.add(row < column)
                if value != "0" and not _NO_LINK.fullmatch(value):
                    fields = {"source": labels[row], "target": labels[column]}
                    fields[amount] = "" if value.lower() in _BARE_LINK else value
                    links.append(Entry((line - 1) * len(labels) + column, fields))
        limits.check_counts(links=len(links))
    if missing := [label for column, label in enumerate(labels) if column not in rows]:
        raise BadInput(f"the matrix has a column for {shown(missing[0])} and no row; add the row, or remove the column")
    notes = [f"the matrix's values are read as the {amount}, and 0 as no link; its corner may name another attribute"]
    if len(halves) == 1:
        notes.append("half of the matrix is empty, so its links are undirected unless --directed is given")

    def place(position: int, _: str) -> str:
        line, column = divmod(position, len(labels))
        return f"line {line + 1}, column {margin + column + 2}"

    nodes = [Entry((header_line - 1) * len(labels) + column, {"id": label}) for label, column in columns.items()]
    directed = None if len(halves) == 1 else True
    return Draft(nodes, links, place, place, directed, point_is_usual=separator != ";", is_table=True, notes=notes)

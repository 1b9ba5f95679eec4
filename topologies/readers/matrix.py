"""Adjacency matrices whose first row and first column name the nodes, as pandas, R and spreadsheets save them."""

import re
from contextlib import suppress
from itertools import islice

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.readers.edgelist import HEADER_CHARACTERS, HEADER_ROWS, SEPARATORS, Row, table_rows
from topologies.vocabulary import ENDS, parse_attribute
from topologies.wording import counted, shown

_NO_LINK = re.compile(r"[0.,]*+(?:e[-+]?0+)?|[-–—∞]|inf(?:inity)?|nan?|n/a|none|null|false", re.IGNORECASE)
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
        distinct = len(set(labels)) == len(labels) >= (3 if corner else 2) and len(firsts) == len(below) > 1
        if distinct and firsts <= set(labels) and not corner.isdecimal():
            return line, margin, corner, labels
        if {getattr(parse_attribute(cell), "meaning", "") for cell in header[: limits.MAX_COLUMNS]} >= set(ENDS):
            break  # The header of an edge list.
    return None


def _read(text: str, separator: str, header_line: int, margin: int, corner: str, labels: list[str]) -> Draft:
    limits.check_counts(elements=max(len(labels) ** 2, text.count("\n"), text.count(separator.strip() or "\t")))
    attribute = parse_attribute(corner)
    amount = corner if attribute and attribute.meaning not in ENDS else "cost"
    columns = {label: column for column, label in enumerate(labels)}
    lines: dict[str, int] = {}
    links: list[Entry] = []
    halves = set()
    for line, cells in table_rows(text, separator):
        if line <= header_line or not any(cells):
            continue
        source, *values = _filled(cells)[margin:] or [""]
        if source not in columns and source.startswith("#"):
            continue
        if source not in columns or source in lines:
            raise BadInput(f"line {line}: {shown(source)} should label one row and one column of the matrix")
        if len(values) > len(labels):
            raise BadInput(f"line {line} has {len(values)} values, and the matrix has {counted(len(labels), 'column')}")
        lines[source] = line
        for target, value in zip(labels, values, strict=False):
            if value and source != target:
                halves.add(columns[source] < columns[target])
                if not _NO_LINK.fullmatch(value):
                    fields = {"source": source, "target": target, amount: "" if value.lower() in _BARE_LINK else value}
                    links.append(Entry((line - 1) * len(labels) + columns[target], fields))
        limits.check_counts(links=len(links))
    if missing := [label for label in labels if label not in lines]:
        raise BadInput(f"the matrix has a column for {shown(missing[0])} and no row; is the file cut short?")
    notes = [f"the matrix's values are read as the {amount}, and 0 as no link; its corner may name another attribute"]
    if len(halves) == 1:
        notes.append("half of the matrix is empty, so its links are undirected unless --directed is given")

    def place(position: int, _: str) -> str:
        line, column = divmod(position, len(labels))
        return f"line {line + 1}, column {margin + column + 2}"

    nodes = [Entry((header_line - 1) * len(labels) + column, {"id": label}) for label, column in columns.items()]
    directed = None if len(halves) == 1 else True
    return Draft(nodes, links, place, place, directed, point_is_usual=separator != ";", is_table=True, notes=notes)

"""The table of file formats, and the choice of a reader for a file.

To add a format, write a module in `readers/` with a function from the file's text to a `Draft`, and add a row to
`FORMATS`. The reader only lists the nodes and links with their raw attributes. `assembly` then handles attribute names,
units, defaults and limits in the same way for all formats.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from topologies.draft import Draft, UnknownFormat
from topologies.errors import BadInput
from topologies.jsonfile import parse_json
from topologies.nodelink import draft_node_link
from topologies.readers.brite import draft_brite
from topologies.readers.dot import GAP, draft_dot
from topologies.readers.edgelist import draft_edge_list, has_header
from topologies.readers.gml import draft_gml
from topologies.readers.graphml import draft_graphml
from topologies.readers.matrix import draft_matrix
from topologies.readers.miniedit import draft_miniedit, is_miniedit
from topologies.readers.pairs import draft_pairs
from topologies.readers.repetita import draft_repetita
from topologies.readers.rocketfuel import draft_cch, draft_intra
from topologies.readers.sndlib import draft_sndlib_text, draft_sndlib_xml
from topologies.readers.steiner import draft_problem_line, draft_stp
from topologies.text import ZIP_START, as_text, read_bytes
from topologies.wording import joined, shown

_SIGNATURE_CHARACTERS = 65536
_TABLES = ("CSV", "labelled matrix", "NetworkX edge list", "xlsx")
_PAIR_SUFFIXES = (".edgelist", ".edges", ".el", ".ncol")
_COMMENTS = r"\A\s*+(?>#[^\n]*+\s*+)*+"
# Two routers such as Paris,+France12 or London4083, and a number.
_INTRA = rf"{_COMMENTS}(?=(?s:.*?),\+)(?>(?:[^\W\d]\S*+(?<=[0-9])[ \t]++){{2}}[0-9.]++(?:\s++|\Z)){{2}}"


class Format(NamedTuple):
    """A file format that networks can be read from."""

    name: str
    suffixes: tuple[str, ...]
    """How the name of such a file ends, in lower case."""
    signature: str | None
    """A regular expression that is found near the start of such a file. None if there is none."""
    read: Callable[[str, bool], Draft]
    """Takes the file's text, and whether the user gave --directed. Raises BadInput if the text is malformed."""


def _draft_json(text: str, directed: bool) -> Draft:
    document = parse_json(text)
    return draft_miniedit(document) if is_miniedit(document) else draft_node_link(document, directed)


FORMATS = (
    Format("JSON", (".json",), r'\A\s*+\{\s*+"', _draft_json),
    Format("MiniEdit", (".mn",), None, _draft_json),
    Format("SNDlib", (), r"\A\s*+<(?s:.*?)<(?:\w++:)?networkStructure\b", lambda text, _: draft_sndlib_xml(text)),
    Format("GraphML", (".graphml", ".xml"), r"\A\s*+<(?:[?!]|\w++[\s>:])", lambda text, _: draft_graphml(text)),
    Format(
        "DOT",
        (".dot", ".gv"),
        rf'(?i)\A{GAP}(?:strict\b{GAP})?(?:di)?graph\b{GAP}(?:"(?:[^"\\]|\\.)*+"|[^\s{{\[]*+){GAP}\{{',
        lambda text, _: draft_dot(text),
    ),
    Format("GML", (".gml",), r"(?im)^[ \t]*+graph\s*+\[", draft_gml),
    Format("SNDlib", (), r"(?m)\A\s*+\?SNDlib|^[ \t]*+NODES[ \t]*+\([ \t]*+$", lambda text, _: draft_sndlib_text(text)),
    Format(
        "SteinLib",
        (".stp",),
        r"(?im)\A\s*+33D32945|^[ \t]*+SECTION[ \t]++Graph[ \t]*+$",
        lambda text, _: draft_stp(text),
    ),
    Format(
        "PACE",
        (".gr",),
        r"\A\s*+(?>(?:c\b|#)[^\n]*+\s*+)*+p[ \t]++[a-z]++[ \t]++[0-9]++[ \t]++[0-9]",
        lambda text, _: draft_problem_line(text),
    ),
    Format("BRITE", (".brite",), r"(?im)^[ \t]*+Topology: *+\( *+[0-9]++ Nodes", lambda text, _: draft_brite(text)),
    Format("Repetita", (".graph",), rf"(?i){_COMMENTS}NODES\s++[0-9]++\s++label\s", lambda t, _: draft_repetita(t)),
    Format("Rocketfuel", (".cch",), r"(?m)^[ \t]*+[0-9]++[ \t]++@\S*+[^\n>]*->", lambda text, _: draft_cch(text)),
    Format("Rocketfuel", (".intra", ".weights"), _INTRA, lambda text, _: draft_intra(text, "cost")),
    Format(
        "Rocketfuel",
        ("latencies.intra", "latencies.txt", "latencies"),
        _INTRA,
        lambda text, _: draft_intra(text, "delay"),
    ),
)
"""A signature wins over a suffix, and an earlier row over a later one. A file that matches none is read as a table."""


def draft_file(path: Path, directed: bool, encoding: str | None, notes: list[str]) -> Draft:
    """Read a file in the format that its content shows, or else in the one that its name shows, or else as a table.

    If the encoding had to be guessed, `notes` gets a note, even if the file is then refused.
    """
    data = read_bytes(path)
    name = path.name.lower().removesuffix(".gz")
    try:
        if data.startswith(ZIP_START):
            return _draft_workbook(data, directed)
        text = as_text(data, encoding, notes)
        del data
        chosen = _choose(text, name)
        draft = chosen.read(text, directed) if chosen else _draft_table(text, directed, name.endswith(_PAIR_SUFFIXES))
    except UnknownFormat as error:
        others = [each for each in format_names() if each != "CSV"]
        raise BadInput(f"{error} (the other formats are {joined(others)}, each also gzipped)") from None
    draft.notes[:0] = notes
    return draft


def format_names() -> list[str]:
    """The names of all formats, for help and error messages."""
    return sorted({*_TABLES, *(each.name for each in FORMATS)}, key=str.lower)


def _choose(text: str, name: str) -> Format | None:
    start = text[:_SIGNATURE_CHARACTERS]
    by_name = [(len(suffix), each) for each in FORMATS for suffix in each.suffixes if name.endswith(suffix)]
    named = max(by_name, key=lambda pair: pair[0])[1] if by_name else None
    for each in FORMATS:
        if each.signature and re.search(each.signature, start):
            return named if named and named.signature == each.signature else each
    # Suffixes such as .graph are also given to plain tables.
    if named and not start.lstrip().startswith(("[", "{", "<")) and has_header(text):
        return None
    return named


def _draft_table(text: str, directed: bool, is_named_pairs: bool = False) -> Draft:
    try:
        return draft_matrix(text) or draft_edge_list(text, directed)
    except UnknownFormat:
        if draft := draft_pairs(text, directed, is_named_pairs):
            return draft
        raise


def _draft_workbook(data: bytes, directed: bool) -> Draft:
    """Read the first sheet that has a header or a matrix, or else the first that is a bare list of links."""
    from topologies.readers.workbook import sheets_as_csv

    passed: list[tuple[str, str]] = []
    for title, text in sheets_as_csv(data, directed):
        if has_header(text) or draft_matrix(text):
            break
        if text.strip(",\n"):
            passed.append((title, text))
    else:
        if not passed:
            raise BadInput("the workbook's visible sheets are empty; add a sheet of links")
        title, text = passed[0]
    try:
        draft = _draft_table(text, directed)
    except BadInput as error:
        raise type(error)(f"sheet {shown(title)}, {error}") from None
    place = draft.link_place
    draft.link_place = draft.node_place = lambda position, name: f"sheet {shown(title)}, {place(position, name)}"
    draft.notes.insert(0, f"the links are those of the sheet {shown(title)}")
    return draft

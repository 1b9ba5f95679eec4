"""The table of file formats, and the choice of a reader for a file.

To add a format, write a module with a function from the file's text to a `Draft`, and add a row to `FORMATS`.
The reader only lists the nodes and links with their raw attributes. `assembly` then handles attribute names, units,
defaults and limits in the same way for all formats.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from topologies.draft import Draft
from topologies.errors import BadInput
from topologies.jsonfile import parse_json
from topologies.nodelink import draft_node_link
from topologies.readers.edgelist import NoHeader, draft_edge_list
from topologies.readers.gml import draft_gml
from topologies.readers.graphml import draft_graphml
from topologies.text import read_text
from topologies.wording import joined

_SIGNATURE_CHARACTERS = 65536


class Format(NamedTuple):
    """A file format that networks can be read from."""

    name: str
    suffixes: tuple[str, ...]
    """File extensions in lower case, with the dot."""
    signature: str | None
    """A regular expression that is found near the start of such a file, and of no other. None if there is none."""
    read: Callable[[str, bool], Draft]
    """Takes the file's text, and whether the user gave --directed. Raises BadInput if the text is malformed."""


FORMATS = (
    Format("JSON", (".json",), r'\A\s*+\{\s*+"', lambda text, directed: draft_node_link(parse_json(text), directed)),
    Format("GraphML", (".graphml", ".xml"), r"\A\s*+<(?:[?!]|\w++[\s>:])", lambda text, _: draft_graphml(text)),
    Format("GML", (".gml",), r"(?im)^[ \t]*+graph\s*+\[", draft_gml),
)
"""The first row that matches a file wins. A file that matches none is read as a CSV edge list."""


def draft_file(path: Path, directed: bool, encoding: str | None) -> Draft:
    """Read a file in the format that its text shows, or else in the one that its extension names, or else as CSV."""
    notes: list[str] = []
    text = read_text(path, encoding, notes)
    start = text[:_SIGNATURE_CHARACTERS]
    matches = [each for each in FORMATS if each.signature and re.search(each.signature, start)]
    matches += [each for each in FORMATS if path.suffix.lower() in each.suffixes]
    try:
        draft = matches[0].read(text, directed) if matches else draft_edge_list(text, directed)
    except NoHeader as error:
        raise BadInput(f"{error} (the other formats are {joined(format_names())})") from None
    draft.notes[:0] = notes
    return draft


def format_names() -> list[str]:
    """The names of the formats other than CSV, for help and error messages."""
    return sorted(each.name for each in FORMATS)

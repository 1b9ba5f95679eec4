"""What every file reader returns: the file's nodes and links with their raw attributes, for `assembly` to interpret."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from topologies.errors import BadInput
from topologies.wording import shown


class Entry(NamedTuple):
    """A node or a link with its raw attributes.

    A node's `fields` need an "id", and a link's a "source" and a "target". `position` is any number, such as a line,
    from which the reader's `Place` function can describe where the entry is. `directed` overrides the draft's for one
    link.
    """

    position: int
    fields: Mapping[str, object]
    directed: bool | None = None


Place = Callable[[int, str], str]
"""Turns an entry's position and an attribute's name into words for an error, such as "line 3, column 4 (delay)"."""


@dataclass
class Draft:
    """A parsed file.

    `directed` is None if the file does not say, and `graph` holds the attributes of the whole graph.
    """

    nodes: Sequence[Entry] | None
    """The declared nodes. This is None for an edge list, whose nodes are the ends of its links."""
    links: Sequence[Entry]
    node_place: Place
    link_place: Place
    directed: bool | None = None
    graph: Mapping[str, object] = field(default_factory=dict)
    point_is_usual: bool = True
    """Whether 1.234 is a fraction if nothing in the file says otherwise."""
    nan_is_missing: bool = False
    """Whether NaN means that a link lacks the attribute, as in files from igraph."""
    loss_may_be_foreign: bool = False
    """Whether a `loss` that cannot be one is ignored with a note, since the format once left that name to its users."""
    is_table: bool = False
    """Whether the links are rows of text, as in an edge list, although the nodes are declared."""
    nodes_are_implied: bool = False
    """Whether a misspelled end makes a new node, as in an edge list, although `nodes` lists them all."""
    notes: list[str] = field(default_factory=list)


class UnknownFormat(BadInput):
    """The file may be in no format that we read, so the user should be told which those are."""


class BadValue(Exception):
    """A value is wrong. The code that catches this knows its place in the file, and adds that with `at`."""

    def __init__(self, problem: str, attribute: str = "") -> None:
        super().__init__(problem)
        self.attribute = attribute

    def at(self, place: str) -> BadInput:
        return BadInput(f"{place}: {self}")


def read_flag(value: object, place: str) -> bool | None:
    """Read whether a graph or link is directed, in any format's spelling. Returns None if the value is absent."""
    match value.strip().lower() if isinstance(value, str) else value:
        case None:
            return None
        case 1 | "1" | "true" | "directed":
            return True
        case 0 | "0" | "false" | "undirected":
            return False
    raise BadInput(f"{place}: {shown(value)} says neither directed nor undirected; write true or false")

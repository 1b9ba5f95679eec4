"""The limits on a network's size. Readers check them before parsing, so that an oversized file is refused quickly."""

from collections import Counter
from collections.abc import Sequence

from topologies.errors import BadInput
from topologies.model import Link

MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 100
MAX_ELEMENTS = 10_000_000
MAX_NODES = 250_000
MAX_LINKS = 2_000_000
MAX_TURNS = 50_000_000
MAX_COLUMNS = 500
MAX_NAME_LENGTH = 1000
MAX_AMOUNT = 1e15  # Keeps every sum over a network finite.


def check_file_size(size: int, unpacked: bool = False) -> None:
    if size > MAX_FILE_BYTES:
        problem = "unpacks to more" if unpacked else "is larger"
        raise BadInput(f"the file {problem} than the limit of {MAX_FILE_BYTES // 2**20} MiB; cut the network down")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise BadInput(f"the file is nested too deeply to be a network; the limit is {MAX_NESTING} levels")


def check_counts(nodes: int = 0, links: int = 0, elements: int = 0) -> None:
    """Raise BadInput if a count is over its limit. `elements` counts a file's lists, objects or tags."""
    if nodes <= MAX_NODES and links <= MAX_LINKS and elements <= MAX_ELEMENTS:
        return  # Readers call this for every line.
    for count, limit, what in (
        (nodes, MAX_NODES, "nodes"),
        (links, MAX_LINKS, "one-way links"),
        (elements, MAX_ELEMENTS, "lists, objects or tags"),
    ):
        if count > limit:
            raise BadInput(f"there are more {what} than the limit of {limit:,}; cut the network down")


def check_turns(links: Sequence[Link]) -> None:
    """Raise BadInput if there are too many turns, since the optimizer stores them all.

    A turn is a pair of a link into a node and a link out of it.
    """
    entering, leaving = Counter(link.head for link in links), Counter(link.tail for link in links)
    turns = Counter({node: count * leaving[node] for node, count in entering.items()})
    if turns.total() > MAX_TURNS:
        ((node, _),) = turns.most_common(1)
        raise BadInput(
            f"the network has {turns.total():,} turns from one link to the next, more than the limit of "
            f"{MAX_TURNS:,}; remove links at the busiest nodes, such as {node!r} ({entering[node]:,} in, "
            f"{leaving[node]:,} out)"
        )

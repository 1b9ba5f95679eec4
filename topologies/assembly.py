"""The stage that all formats share: from a draft to a network, with units, defaults and limits."""

import unicodedata
from collections.abc import Iterable, Iterator

from topologies import limits
from topologies.costs import with_cost
from topologies.default_request import with_request
from topologies.draft import Draft
from topologies.errors import BadInput
from topologies.links import LinkReader
from topologies.model import Network
from topologies.names import clean
from topologies.nodes import read_nodes
from topologies.wording import listed


def assemble(
    draft: Draft, name: str, directed: bool = False, cost: str = "file", decimal: str | None = None
) -> Network:
    """Turn a draft into a checked network. `directed` applies only if the draft does not say."""
    if directed and draft.directed is False:
        draft.notes.append("--directed is ignored, since the network says that it is undirected")
    nodes = read_nodes(draft)
    one_way = directed if draft.directed is None else draft.directed
    links = LinkReader(draft, nodes, one_way, decimal, needs_cost=cost == "file").read()
    if not nodes.names:
        raise BadInput("the network has no nodes; export it again")
    limits.check_turns(links)
    if draft.nodes is None or draft.nodes_are_implied:
        draft.notes += _lookalike_notes(nodes.names)
    network = Network(
        clean(name),
        tuple(nodes.names.values()),
        links,
        coordinates=nodes.coordinates,
        ids=nodes.ids,
        labels=nodes.labels,
        notes=tuple(dict.fromkeys(draft.notes)),
    )
    return with_cost(with_request(network, draft.graph, nodes.names), cost)


def _lookalike_notes(names: Iterable[str]) -> Iterator[str]:
    """Warn of names that are nearly equal. An edge list declares no nodes, so a typing error makes a new one."""
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().replace(" ", "").strip(".,;:。、")
        other = first.setdefault(plain.removesuffix(".0") or name, name)
        if other != name:
            pairs.append(f"{other!r} and {name!r}")
    if pairs:
        yield f"names that look alike are different nodes: {listed(pairs)}"

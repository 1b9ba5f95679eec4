"""Networks from NetworkX graphs."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from topologies import limits
from topologies.assembly import assemble
from topologies.default_request import NODE_FIELDS
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.model import Network
from topologies.names import clean
from topologies.wording import shown

if TYPE_CHECKING:
    import networkx as nx


def from_networkx(graph: "nx.Graph[Any]", name: str = "network") -> Network:
    """Convert a graph of any NetworkX class. Attributes are read as in a file, and a node's id is its `str()`.

    >>> import networkx as nx
    >>> [(str(link.id), link.delay_ms) for link in from_networkx(nx.Graph([(1, 2, {"delay": "2 s"})])).links]
    [('1→2', 2000.0), ('2→1', 2000.0)]
    """
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise BadInput(f"expected a NetworkX graph, not {shown(graph)}")
    limits.check_counts(len(graph), graph.number_of_edges())
    nodes = list(graph.nodes(data=True))
    if isinstance(graph, nx.MultiGraph):
        links = [(tail, head, {**data, "key": key}) for tail, head, key, data in graph.edges(keys=True, data=True)]
    else:
        links = list(graph.edges(data=True))
    draft = Draft(
        [Entry(number, _named(data) | {"id": str(node)}) for number, (node, data) in enumerate(nodes)],
        [
            Entry(number, _named(data) | {"source": str(tail), "target": str(head)})
            for number, (tail, head, data) in enumerate(links)
        ],
        lambda number, _: f"node {shown(nodes[number][0])}",
        lambda number, attribute: f"edge {shown(links[number][:2])}, {clean(attribute)}",
        graph.is_directed(),
        {key: _as_ids(graph, value) if key in NODE_FIELDS else value for key, value in _named(graph.graph).items()},
    )
    return assemble(draft, name)


def _named(attributes: Mapping[Any, object]) -> dict[str, object]:
    return {key: value for key, value in attributes.items() if isinstance(key, str)}


def _as_ids(graph: "nx.Graph[Any]", value: object) -> object:
    if isinstance(value, Hashable) and value in graph:
        return str(value)
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    return [str(node) for node in value] if isinstance(value, list | tuple | range) else value

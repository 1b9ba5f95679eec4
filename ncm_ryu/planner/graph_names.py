"""Gives a NetworkX graph's nodes and keys, which may be any hashable values, the names that the optimizer needs."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from topologies import BadInput, LinkId, Network
from topologies.graphs import from_networkx
from topologies.limits import MAX_NAME_LENGTH
from topologies.names import clean
from topologies.requests import find_node, node_hint

GraphLink = tuple[Any, Any, Any]
"""Tail, head and key, as the user's graph has them. The key is 0 unless it is a multigraph."""

_NAMING_ATTRIBUTES = ("id", "file_id", "label", "name")


@dataclass(frozen=True, slots=True)
class NamedNetwork:
    """A network, with the mappings between it and the NetworkX graph that it came from.

    For a network that was loaded by name or from a file, `names` and `links` are None.
    """

    network: Network
    names: Mapping[Hashable, str] | None = None
    links: Mapping[LinkId, GraphLink] | None = None

    def name_of(self, node: Hashable, role: str) -> str:
        """Return the optimizer's name for one of the caller's nodes. `role` names the node in an error."""
        if self.names is None:
            return find_node(self.network, str(node), role)
        return _name_of(self.names, node, role)

    def link_of(self, link: LinkId) -> GraphLink:
        """Return a link in the caller's own nodes and keys."""
        return (link.tail, link.head, link.key) if self.links is None else self.links[link]


def name_graph(graph: "nx.Graph[Any]") -> NamedNetwork:
    """Convert a graph to a network whose nodes have unique text names. The graph is not changed."""
    names = _unique_names(graph)
    renamed: nx.MultiGraph[str] = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
    renamed.graph.update(_renamed_request(_plain(graph.graph), names))
    for node, attributes in graph.nodes(data=True):
        renamed.add_nodes_from([(names[node], _plain(attributes, without=_NAMING_ATTRIBUTES))])
    links: dict[LinkId, GraphLink] = {}
    for tail, head, key, attributes in _keyed_edges(graph):
        link = LinkId(names[tail], names[head], renamed.number_of_edges(names[tail], names[head]))
        renamed.add_edge(link.tail, link.head, link.key)
        renamed.edges[link].update(_plain(attributes))
        links[link] = (tail, head, key)
        if not graph.is_directed():
            links[LinkId(link.head, link.tail, link.key)] = (head, tail, key)
    return NamedNetwork(from_networkx(renamed, str(graph.name or "network")), names, links)


def _keyed_edges(graph: "nx.Graph[Any]") -> Iterable[tuple[Any, Any, Any, dict[str, Any]]]:
    if isinstance(graph, nx.MultiGraph):
        return graph.edges(keys=True, data=True)
    return ((tail, head, 0, attributes) for tail, head, attributes in graph.edges(data=True))


def _unique_names(nodes: Iterable[Hashable]) -> dict[Hashable, str]:
    """Name each node by its `str()`, and add a number where several have the same, as 1 and "1" do."""
    names: dict[Hashable, str] = {}
    taken: set[str] = set()
    repeats: Counter[str] = Counter()
    for node in nodes:
        name = text = clean(str(node)[: MAX_NAME_LENGTH // 2]) or "unnamed"
        while name in taken:
            repeats[text] += 1
            name = f"{text} ({repeats[text] + 1})"
        taken.add(name)
        names[node] = name
    return names


def _name_of(names: Mapping[Hashable, str], node: Hashable, role: str) -> str:
    try:
        return names[node]
    except (KeyError, TypeError):
        alike = [other for other in names if str(other) == str(node)]
    hint = f"did you mean {alike[0]!r}?" if alike else node_hint(list(names.values()), str(node))
    raise BadInput(f"{role} {node!r} is not a node; {hint}")


def _renamed_request(attributes: dict[str, Any], names: Mapping[Hashable, str]) -> dict[str, Any]:
    if "receivers" in attributes and "source" in attributes:
        attributes["source"] = _name_of(names, attributes["source"], "graph.source")
    for field in ("receivers", "forward_only"):
        if isinstance(nodes := attributes.get(field), list | tuple | set | frozenset):
            renamed = [_name_of(names, node, f"graph.{field}") for node in nodes]
            attributes[field] = renamed if isinstance(nodes, list | tuple) else sorted(renamed)
    return attributes


def _plain(attributes: Mapping[str, Any], without: Iterable[str] = ()) -> dict[str, Any]:
    """Copy attributes, except those in `without`, and convert NumPy numbers and arrays to Python's."""
    return {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in attributes.items()
        if str(key).strip().lower() not in without
    }

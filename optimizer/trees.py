"""Traditional multicast trees, which carry one unit flow and need no coding."""

from collections.abc import Mapping

import networkx as nx

from optimizer.model.plan import Plan, make_tree
from topologies import Infeasible, Link, LinkId, Network, Request

Path = tuple[LinkId, ...]


def shortest_path_tree(network: Network, request: Request, keep: Mapping[str, Path] | None = None) -> Plan:
    """Build the tree in which each receiver joins by its cheapest path from the source, as in PIM.

    The paths in `keep`, of an earlier tree, stay as they are while their links have room.
    """
    graph = _graph(network, request)
    entering = _kept(network, request, keep or {})
    routes = nx.single_source_dijkstra_path(graph, request.source, weight="weight")
    for receiver in request.receivers:
        _graft(graph, entering, routes[receiver])
    return make_tree(network, request, entering)


def steiner_tree(network: Network, request: Request, keep: Mapping[str, Path] | None = None) -> Plan:
    """Grow the tree by the receiver that is cheapest to reach from it (Takahashi and Matsuyama's heuristic)."""
    graph = _graph(network, request)
    entering = _kept(network, request, keep or {})
    while waiting := [receiver for receiver in request.receivers if receiver not in entering]:
        routes = nx.multi_source_dijkstra_path(graph, [request.source, *entering], weight="weight")
        options = (routes[receiver] for receiver in waiting)
        _graft(graph, entering, min(options, key=lambda route: nx.path_weight(graph, route, "weight")))
    return make_tree(network, request, entering)


TREES = {"shortest-path": shortest_path_tree, "steiner": steiner_tree}


def _graph(network: Network, request: Request) -> "nx.DiGraph[str]":
    """Keep the cheapest usable link between each two nodes, by delay on a tie.

    Raises Infeasible if a receiver is cut off.
    """
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(network.nodes)
    for link in sorted(network.links, key=lambda link: (-_weight(link), -link.key)):
        if link.has_room(request.unit_mbps) and link.head != request.source:
            graph.add_edge(link.tail, link.head, weight=_weight(link), link=link.id)
    reached = nx.descendants(graph, request.source)
    for receiver in request.receivers:
        if receiver not in reached:
            raise Infeasible(
                f"receiver {receiver} can get rate 0: no path from {request.source} "
                f"has {request.unit_mbps:g} Mbit/s free"
            )
    return graph


def _weight(link: Link) -> float:
    return link.cost + 1e-6 * link.delay_ms


def _kept(network: Network, request: Request, keep: Mapping[str, Path]) -> dict[str, LinkId]:
    """Map each node on the paths of `keep` that are still usable to the link that enters it."""
    usable = {link.id for link in network.links if link.has_room(request.unit_mbps)}
    paths = [keep[receiver] for receiver in request.receivers if receiver in keep]
    return {
        link.head: link for path in paths if path[0].tail == request.source and usable >= set(path) for link in path
    }


def _graft(graph: "nx.DiGraph[str]", entering: dict[str, LinkId], route: list[str]) -> None:
    """Add a route to the tree, from its end backwards until it meets the tree."""
    for tail, head in zip(route[-2::-1], route[::-1], strict=False):
        if head in entering:
            return
        entering[head] = graph[tail][head]["link"]

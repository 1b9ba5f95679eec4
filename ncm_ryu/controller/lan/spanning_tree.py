"""The spanning tree along which broadcasts are flooded. Every function is pure."""

from collections.abc import Callable

import networkx as nx
from networkx.utils import UnionFind

from ncm_ryu.controller.model.flooding import Cables
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.view import View


def spanning_tree(view: View, keep: Cables) -> Cables:
    """Kruskal's algorithm on the links that work both ways. It keeps the old tree's, and then prefers wide ones."""
    up = {(mapped.ports.tail, mapped.ports.head): mapped.link for mapped in view.links.values() if mapped.up}
    narrowest_mbps = {
        (tail, head): min(link.capacity_mbps, up[head, tail].capacity_mbps)
        for (tail, head), link in up.items()
        if tail and head and tail < head and (head, tail) in up
    }
    parts: UnionFind[int] = UnionFind()
    tree = set()
    for tail, head in sorted(narrowest_mbps, key=lambda ends: (ends not in keep, -narrowest_mbps[ends], ends)):
        if parts[tail.dpid] != parts[head.dpid]:
            parts.union(tail.dpid, head.dpid)
            tree.add((tail, head))
    return frozenset(tree)


def crossing_s(tree: Cables, delay_s: Callable[[Port], float]) -> float:
    """Return an upper bound on the time for which a frame stays in a tree. `delay_s` gives each link's, by its tail."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from((one.dpid, other.dpid, max(delay_s(one), delay_s(other))) for one, other in tree)
    roots = set(map(min, nx.connected_components(graph)))
    return 2 * float(max(nx.multi_source_dijkstra_path_length(graph, roots).values()))

"""Node protection: finds the nodes at which the paths to a receiver have to meet."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from optimizer.model.indexed import NOT_ENTERED, SHARED, IndexedNetwork, Indices, usable_links
from topologies import Link, Network, Request


class SplitGraph:
    """A network for max-flows in which each link carries one path, and so does each node that is not shared.

    Node i is split in two: its links enter vertex i, and leave from vertex i + the number of nodes.
    """

    def __init__(self, nodes: Sequence[str], links: Sequence[Link], source: str) -> None:
        self._nodes, self._source, self._size = nodes, source, len(nodes)
        self._number = {node: number for number, node in enumerate(nodes)}
        self._tail = np.array([self._number[link.tail] + self._size for link in links], dtype=np.int32)
        self._head = np.array([self._number[link.head] for link in links], dtype=np.int32)
        self._start = self._number[source] + self._size
        self._links = links
        inner = np.arange(self._size, dtype=np.int32)
        ends = np.concatenate([inner, self._tail]), np.concatenate([inner + self._size, self._head])
        self._arcs = csr_array((np.ones(len(ends[0]), np.int32), ends), shape=(2 * self._size,) * 2)

    def cut_vertices(self, receivers: Iterable[str]) -> dict[str, frozenset[str]]:
        """The nodes between the source and each receiver that every path to it passes."""
        graph: nx.DiGraph[str] = nx.DiGraph((link.tail, link.head) for link in self._links)
        graph.add_node(self._source)
        dominator, found = nx.immediate_dominators(graph, self._source), {}
        for receiver in receivers:
            chain = [receiver]
            while (before := dominator.get(chain[-1], self._source)) != self._source:
                chain.append(before)
            found[receiver] = frozenset(chain[1:])
        return found

    def path_count(self, receiver: str, shared: Collection[str]) -> int:
        """The most link-disjoint paths to the receiver that meet only at the `shared` nodes."""
        return int(maximum_flow(self._capacities(shared), self._start, self._number[receiver]).flow_value)

    def must_share(self, receiver: str, paths: int, cut_vertices: Collection[str]) -> set[str]:
        """Nodes at which this many link-disjoint paths, which must exist, have to meet. None of them can be spared.

        Two paths need only the cut vertices. More paths may also have to meet in a cut of several nodes.
        """
        added: list[str] = []
        while paths > 2 and (cut := self._limiting_nodes(receiver, paths, [*cut_vertices, *added])):
            added += cut
        shared = {*cut_vertices, *added}
        for node in added:
            if self.path_count(receiver, shared - {node}) >= paths:
                shared.remove(node)
        return shared

    def entries(self, receiver: str, shared: Collection[str]) -> Indices:
        """The link by which the paths of a max-flow enter each node, or NOT_ENTERED, or SHARED."""
        flow = maximum_flow(self._capacities(shared), self._start, self._number[receiver]).flow
        used: NDArray[np.intp] = np.flatnonzero(flow[self._tail, self._head] > 0)
        entries = np.full(self._size, NOT_ENTERED, dtype=np.int32)
        entries[self._head[used]] = used
        entries[[self._number[node] for node in (receiver, *shared)]] = SHARED
        return entries

    def _limiting_nodes(self, receiver: str, paths: int, shared: Collection[str]) -> list[str]:
        """The nodes of a minimum cut, if it lets fewer than this many paths through."""
        capacities = self._capacities(shared)
        found = maximum_flow(capacities, self._start, self._number[receiver])
        if found.flow_value >= paths:
            return []
        reached = set(breadth_first_order((capacities - found.flow) > 0, self._start, return_predecessors=False))
        return [node for i, node in enumerate(self._nodes) if i in reached and i + self._size not in reached]

    def _capacities(self, shared: Collection[str]) -> csr_array:
        capacities = self._arcs.copy()
        # The row of a node's first vertex has one entry, which is the arc to its second.
        capacities.data[[capacities.indptr[self._number[node]] for node in shared]] = len(self._links) + 1
        return capacities


def with_node_protection(indexed: IndexedNetwork) -> IndexedNetwork:
    """Let each receiver's paths meet only at the nodes that they cannot avoid."""
    request = indexed.request
    graph = SplitGraph(indexed.network.nodes, indexed.links, request.source)
    rows = [
        graph.entries(receiver, graph.must_share(receiver, request.rate, cut_vertices))
        for receiver, cut_vertices in graph.cut_vertices(request.receivers).items()
    ]
    return replace(indexed, known_entry=np.array(rows, dtype=np.int32))


def unavoidable_meetings(network: Network, request: Request) -> int:
    """Count, over all receivers, the nodes at which its paths have to meet. Each must be able to get the paths."""
    graph = SplitGraph(network.nodes, usable_links(network, request), request.source)
    cut_vertices = graph.cut_vertices(request.receivers)
    return sum(len(graph.must_share(receiver, request.path_count, own)) for receiver, own in cut_vertices.items())


def node_disjoint_paths(network: Network, request: Request) -> int:
    """The most link-disjoint paths that every receiver can get, if they may meet only at its cut vertices."""
    graph = SplitGraph(network.nodes, usable_links(network, request), request.source)
    return min(graph.path_count(*each) for each in graph.cut_vertices(request.receivers).items())

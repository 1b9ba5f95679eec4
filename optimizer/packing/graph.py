"""The links that a tree can use, as integer arrays, and a fast heuristic for cheap trees on them."""

import math
from collections.abc import Iterable
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from optimizer.model.indexed import usable_links
from topologies import Network, Request

Tree = frozenset[int]
"""Link numbers."""
Weights = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Graph:
    """The links with a free unit flow (Eq. 4) that lie between the source and some receiver."""

    def __init__(self, network: Network, request: Request) -> None:
        number = {node: position for position, node in enumerate(network.nodes)}
        self.node_count = len(number)
        self.source = number[request.source]
        self.receivers = [number[receiver] for receiver in request.receivers]
        links = usable_links(network, request)
        self.tail = np.array([number[link.tail] for link in links], dtype=np.int32)
        self.head = np.array([number[link.head] for link in links], dtype=np.int32)
        useful = self.downstream([self.source])[self.tail] & self.upstream(self.receivers)[self.head]
        self.links = [link for link, keep in zip(links, useful, strict=True) if keep]
        self.tail, self.head = self.tail[useful], self.head[useful]
        self.leaving: list[list[tuple[int, int, int]]] = [[] for _ in number]
        for link, (tail, head) in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True)):
            self.leaving[tail].append((link, tail, head))

    def downstream(self, starts: list[int], over: Mask | slice = np.s_[:]) -> Mask:
        """The nodes that the starts reach over these links."""
        return _reached(self.node_count, self.tail[over], self.head[over], starts)

    def upstream(self, ends: list[int], over: Mask | slice = np.s_[:]) -> Mask:
        """The nodes that reach one of the ends over these links."""
        return _reached(self.node_count, self.head[over], self.tail[over], ends)

    def light_tree(self, weights: Weights) -> Tree:
        """Find a tree of low weight by Takahashi and Matsuyama's heuristic.

        It runs as one Dijkstra search, in which a node's distance is reset to 0 when it joins the tree.

        Links of infinite weight are never taken. The others must reach every receiver.
        """
        weight, waiting = weights.tolist(), set(self.receivers)
        distance = [math.inf] * self.node_count
        distance[self.source] = 0.0
        entered_by: dict[int, tuple[int, int]] = {}
        joined, tree, heap = {self.source}, [], [(0.0, self.source)]
        while waiting:
            reach, node = heappop(heap)
            if reach > distance[node]:
                continue
            if node in waiting:
                while node not in joined:
                    joined.add(node)
                    waiting.discard(node)
                    distance[node] = 0.0
                    heappush(heap, (0.0, node))
                    link, node = entered_by[node]
                    tree.append(link)
                continue
            for link, tail, head in self.leaving[node]:
                if (further := reach + weight[link]) < distance[head]:
                    distance[head], entered_by[head] = further, (link, tail)
                    heappush(heap, (further, head))
        return frozenset(tree)

    def incidence(self, trees: Iterable[Tree]) -> csc_array:
        """The 0/1 matrix with a row for each link and a column for each tree."""
        columns = [np.fromiter(tree, dtype=np.int32, count=len(tree)) for tree in trees]
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        return csc_array((np.ones(starts[-1]), np.concatenate(columns), starts), (len(self.links), len(columns)))


def _reached(count: int, tails: NDArray[np.int32], heads: NDArray[np.int32], starts: list[int]) -> Mask:
    """Mark the nodes that the starts reach. The search begins at an extra node, numbered `count`, linked to each."""
    ends = (np.append(tails, [count] * len(starts)).astype(np.int32), np.append(heads, starts).astype(np.int32))
    reached = np.zeros(count + 1, dtype=bool)
    reached[breadth_first_order(csr_array((np.ones(len(ends[0])), ends), (count + 1, count + 1)), count)[0]] = True
    return reached[:count]

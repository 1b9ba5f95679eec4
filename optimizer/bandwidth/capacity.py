"""What the links' free capacities allow: the widest tree, the max-flow bound and its cut, and the largest unit."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from optimizer.model.allocation import Demand
from optimizer.model.disjoint import SplitGraph
from optimizer.model.plan import Plan, meetings
from optimizer.packing.graph import Graph, Weights
from topologies import Link, Network
from topologies.limits import MAX_AMOUNT

LEAST_MBPS = 1e-4
"""The least request. A link with less than this free counts as full."""
ROUNDING = 1e-12
"""The relative error by which a load may exceed a capacity."""
_STEPS = 2**29
"""SciPy's max-flow takes 32-bit integers, so a capacity is rounded to at most this many steps."""


def free_mbps(link: Link) -> float:
    return min(max(0.0, link.capacity_mbps - link.load_mbps), MAX_AMOUNT)


@dataclass(frozen=True, slots=True)
class Cut:
    """The links that enter a receiver's side of a minimum cut, full ones too, and what they have free together."""

    receiver: str
    links: tuple[Link, ...]
    mbps: float


class Capacities:
    """The links that can serve a demand, numbered as in `graph`, and the Mbit/s that each has `free`.

    With `node_disjoint`, a receiver's paths may meet only at its cut vertices.
    """

    def __init__(self, network: Network, demand: Demand, node_disjoint: bool = False) -> None:
        self.network, self.demand = network, demand
        self.graph = Graph(network, demand.request(1, LEAST_MBPS))
        self.free: Weights = np.array([free_mbps(link) for link in self.graph.links])
        self.number = {link.id: number for number, link in enumerate(self.graph.links)}
        self._hardest_first = list(self.graph.receivers)
        self._cut_vertices = self._split(self.graph.links).cut_vertices(demand.receivers) if node_disjoint else {}

    def widest(self, free: Weights) -> float:
        """The most that one tree can carry to all receivers over links with these capacities. It may be 0."""
        capacity, waiting = free.tolist(), set(self.graph.receivers)
        reached: set[int] = set()
        heap = [(-math.inf, self.graph.source)]
        while heap:
            negative_width, node = heappop(heap)
            if node in reached:
                continue
            reached.add(node)
            waiting.discard(node)
            if not waiting:
                return -negative_width
            for link, _, head in self.graph.leaving[node]:
                if head not in reached:
                    heappush(heap, (max(negative_width, -capacity[link]), head))
        return 0.0

    @cached_property
    def tree_mbps(self) -> float:
        """The most that one tree can carry."""
        return self.widest(self.free)

    @cached_property
    def cut(self) -> Cut:
        """The cut with the least free capacity between the source and a receiver. No method carries more."""
        # Some cut has no link that is wider than the widest tree, so no flow exceeds this.
        ceiling = self.tree_mbps * (len(self.free) + 1) or LEAST_MBPS
        steps = self._matrix(np.ceil(np.minimum(self.free / ceiling, 1) * _STEPS))
        flows = ((maximum_flow(steps, self.graph.source, node), node) for node in self.graph.receivers)
        least, receiver = min(flows, key=lambda pair: pair[0].flow_value)
        beyond = breadth_first_order(((steps - least.flow) > 0).T, receiver, return_predecessors=False)
        side = {self.network.nodes[node] for node in beyond}
        links = tuple(link for link in self.network.links if link.head in side and link.tail not in side)
        total = math.fsum(free_mbps(link) for link in links if link.id in self.number)
        return Cut(self.network.nodes[receiver], links, total)

    def units(self, rate: int, unit_mbps: float) -> NDArray[np.int64]:
        """How many units of a plan each link may carry.

        With protection that is one, since the units on a link would all be lost with it.
        """
        most = 1 if self.demand.protect else rate
        return np.minimum(self.free / unit_mbps * (1 + ROUNDING), most).astype(np.int64)

    def fits(self, rate: int, unit_mbps: float) -> bool:
        """Whether each receiver alone can get this many units, and its spare one."""
        paths = rate + bool(self.demand.protect)
        if unit_mbps > self.tree_mbps * (1 + ROUNDING):
            return False
        if paths == 1:
            return True
        if self._cut_vertices:
            wide = self._split(list(compress(self.graph.links, self.units(rate, unit_mbps))))
            return all(wide.path_count(*each) >= paths for each in self._cut_vertices.items())
        units = self._matrix(self.units(rate, unit_mbps))
        for place, receiver in enumerate(self._hardest_first):
            if maximum_flow(units, self.graph.source, receiver).flow_value < paths:
                self._hardest_first.insert(0, self._hardest_first.pop(place))
                return False
        return True

    def allows(self, plan: Plan) -> bool:
        """Whether the plan's paths meet only where they may."""
        return all(meetings(path[1:] for path in plan.paths[node]) <= own for node, own in self._cut_vertices.items())

    def largest_unit(self, rate: int, above_mbps: float) -> float | None:
        """The largest unit that `fits`, or None if none above `above_mbps` does."""
        # At the largest unit, some link is exactly full.
        units = np.unique(self.free[:, None] / np.arange(1, rate + 1))[::-1]
        possible = (units > above_mbps) & (units * rate <= self.cut.mbps * (1 + ROUNDING))
        candidates: list[float] = units[possible].tolist()
        if not candidates or not self.fits(rate, candidates[-1]):
            return None
        return candidates[bisect_left(candidates, True, hi=len(candidates) - 1, key=lambda unit: self.fits(rate, unit))]

    def _split(self, links: Sequence[Link]) -> SplitGraph:
        return SplitGraph(self.network.nodes, links, self.demand.source)

    def _matrix(self, amounts: Weights | NDArray[np.int64]) -> csr_array:
        """The capacities between nodes, with those of parallel links added up."""
        size = self.graph.node_count
        matrix = csr_array((amounts, (self.graph.tail, self.graph.head)), (size, size))
        matrix.data = np.minimum(matrix.data, _STEPS).astype(np.int32)
        return matrix

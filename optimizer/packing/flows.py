"""Bounds on the rate that follow from max-flows alone."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from optimizer.budget import Budget
from optimizer.packing.graph import Graph

_MOST_UNITS = 2**29
"""SciPy's max-flow takes 32-bit integers."""


def coded_rate(graph: Graph) -> int:
    """The least max-flow to a receiver. Coding reaches this rate, and no method exceeds it."""
    return min(_max_flows(graph, graph.receivers, np.ones(len(graph.links), dtype=np.int64)))


def guaranteed_trees(graph: Graph, coded: int, budget: Budget, units: NDArray[np.int64] | None = None) -> int:
    """A number of link-disjoint trees that must exist, if each link counts once, or as often as `units` says.

    By the theorem of Bang-Jensen, Frank and Jackson, there are k if the max-flow is at least k to every receiver
    and to every node with more links out than in. A full-duplex network has no such node but the source.
    """
    units = np.ones(len(graph.links), dtype=np.int64) if units is None else units
    entering = np.bincount(graph.head, units, minlength=graph.node_count)
    spreading = np.flatnonzero(np.bincount(graph.tail, units, minlength=graph.node_count) > entering)
    nodes = sorted(set(spreading.tolist()) - {graph.source, *graph.receivers}, key=entering.__getitem__)
    count = coded
    for flow in _max_flows(graph, nodes, units):
        count = min(count, flow)
        if count <= 1 or not budget.remaining_s:
            return min(count, 1)
    return count


def _max_flows(graph: Graph, nodes: Iterable[int], units: NDArray[np.int64]) -> Iterator[int]:
    capacity = csr_array((units, (graph.tail, graph.head)), (graph.node_count, graph.node_count))
    capacity.data = np.minimum(capacity.data, _MOST_UNITS).astype(np.int32)
    return (int(maximum_flow(capacity, graph.source, node).flow_value) for node in nodes)

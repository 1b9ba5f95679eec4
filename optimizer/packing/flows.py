"""Bounds on the rate that follow from max-flows alone."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from optimizer.budget import Budget
from optimizer.packing.graph import Graph


def coded_rate(graph: Graph) -> int:
    """The least max-flow to a receiver. Coding reaches this rate, and no method exceeds it."""
    return min(_max_flows(graph, graph.receivers))


def guaranteed_trees(graph: Graph, coded: int, budget: Budget) -> int:
    """A number of link-disjoint trees that must exist.

    By the theorem of Bang-Jensen, Frank and Jackson, there are k if the max-flow is at least k to every receiver
    and to every node with more links out than in. A full-duplex network has no such node but the source.
    """
    entering = np.bincount(graph.head, minlength=graph.node_count)
    spreading = np.flatnonzero(np.bincount(graph.tail, minlength=graph.node_count) > entering)
    nodes = sorted(set(spreading.tolist()) - {graph.source, *graph.receivers}, key=entering.__getitem__)
    count = coded
    for flow in _max_flows(graph, nodes):
        count = min(count, flow)
        if count <= 1 or not budget.remaining_s:
            return min(count, 1)
    return count


def _max_flows(graph: Graph, nodes: Iterable[int]) -> Iterator[int]:
    ones = np.ones(len(graph.links), dtype=np.int32)
    capacity = csr_array((ones, (graph.tail, graph.head)), (graph.node_count, graph.node_count))
    return (int(maximum_flow(capacity, graph.source, node).flow_value) for node in nodes)

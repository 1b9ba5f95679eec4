"""Programs with a flow for each receiver, for the lightest tree, link-disjoint trees and the cheapest coded flow."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from optimizer.budget import Budget
from optimizer.packing.graph import Graph, Mask, Tree, Weights

MAX_FLOW_VARIABLES = 60_000
"""Past this, HiGHS rarely answers, and its presolve overruns the time limit."""
_INFEASIBLE = 2
_WEIGHT_SCALE = 1e4
"""HiGHS stops at an absolute gap of 1e-6, which must be small beside a tree's weight."""


@dataclass(frozen=True, slots=True)
class _Flows:
    """`balance @ flow == demand` and `flow <= carrier @ chosen`, where `chosen` has an entry for each link."""

    balance: sparse.csr_array
    demand: Weights
    carrier: sparse.csr_array


def lightest_tree(graph: Graph, weights: Weights, budget: Budget) -> tuple[Tree | None, float]:
    """Solve the directed Steiner problem. Return the lightest tree found, and a lower bound on any tree's weight."""
    free = weights == 0
    if graph.downstream([graph.source], free)[graph.receivers].all():
        return _tree_within(graph, free), 0.0
    if (flows := _flows(graph, free, MAX_FLOW_VARIABLES, budget)) is None:
        return None, 0.0
    result = _solve(flows, weights * _WEIGHT_SCALE, 1, budget)
    if result.x is None:
        return None, 0.0
    return _tree_within(graph, free | (result.x[: len(weights)] > 0.5)), result.mip_dual_bound / _WEIGHT_SCALE


def disjoint_trees(graph: Graph, count: int, budget: Budget) -> list[Tree] | None:
    """Find `count` link-disjoint trees. Returns an empty list if there are provably fewer, and None if undecided."""
    size = len(graph.links)
    if (flows := _flows(graph, np.zeros(size, dtype=bool), MAX_FLOW_VARIABLES // count, budget)) is None:
        return None
    result = _solve(flows, np.zeros(size), count, budget)
    if result.x is None:
        return [] if result.status == _INFEASIBLE else None
    return [_tree_within(graph, chosen > 0.5) for chosen in result.x[: count * size].reshape(count, size)]


def cheapest_coded_flow(graph: Graph, costs: Weights, room: Weights, budget: Budget) -> Weights | None:
    """The loads, each within `room`, that bring one unit to all receivers at the least cost. None if undecided.

    With coding, a link's load is the largest of the receivers' flows on it (Lun et al., "Minimum-cost multicast over
    coded packet networks", 2006).
    """
    if (flows := _flows(graph, np.zeros(len(costs), dtype=bool), MAX_FLOW_VARIABLES, budget)) is None:
        return None
    result = _solve(flows, costs * _WEIGHT_SCALE, 1, budget, room)
    return result.x[: len(costs)] if result.success else None


def _flows(graph: Graph, free: Mask, limit: int, budget: Budget) -> _Flows | None:
    """Build the flow constraints, or return None if they need more than `limit` variables or time runs out.

    To shrink the problem, the nodes that `free` links join to the source or to the receiver are merged with it.
    """
    start = graph.downstream([graph.source], free)
    open_links = ~start[graph.head]
    served = start.copy()
    balances, demands, carriers, size = [], [], [], 0
    for receiver in graph.receivers:
        if served[receiver]:
            continue
        served |= graph.downstream([receiver], free)
        end = graph.upstream([receiver], free)
        links = np.flatnonzero(open_links & ~end[graph.tail] & graph.upstream([receiver], open_links)[graph.head])
        if (size := size + len(links)) > limit or not budget.remaining_s:
            return None
        node = np.where(start, graph.source, np.where(end, receiver, np.arange(graph.node_count)))
        nodes, rows = np.unique([node[graph.head[links]], node[graph.tail[links]]], return_inverse=True)
        columns = np.arange(len(links))
        balances.append(sparse.csr_array((np.repeat([1.0, -1.0], len(links)), (rows.ravel(), np.tile(columns, 2)))))
        demands.append((nodes == receiver).astype(float) - (nodes == graph.source))
        carriers.append(sparse.csr_array((np.ones(len(links)), (columns, links)), (len(links), len(free))))
    return _Flows(sparse.block_diag(balances), np.concatenate(demands), sparse.vstack(carriers))


def _solve(flows: _Flows, weights: Weights, count: int, budget: Budget, room: Weights | None = None) -> OptimizeResult:
    """Solve for `count` link-disjoint trees. The variables are each tree's chosen links, then each tree's flows.

    With `room`, any part of a link up to its room may be chosen, which makes this a linear program.
    """
    each, size, flow_size = sparse.eye_array(count), len(weights), count * flows.carrier.shape[0]
    matrix = sparse.block_array(
        [
            [None, sparse.kron(each, flows.balance, "csr")],
            [sparse.kron(each, -flows.carrier, "csr"), sparse.eye_array(flow_size)],
            [sparse.hstack([sparse.eye_array(size)] * count), None],
        ]
    )
    demand = np.tile(flows.demand, count)
    lower = np.concatenate([demand, np.full(flow_size + size, -np.inf)])
    upper = np.concatenate([demand, np.zeros(flow_size), np.ones(size) if room is None else room])
    return milp(
        np.concatenate([np.tile(weights, count), np.zeros(flow_size)]),
        integrality=np.repeat([int(room is None), 0], [count * size, flow_size]),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix, lower, upper),
        options={"time_limit": budget.remaining_s, "mip_rel_gap": 0},
    )


def _tree_within(graph: Graph, links: Mask) -> Tree:
    return graph.light_tree(np.where(links, 1.0, math.inf))

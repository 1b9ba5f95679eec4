"""The least cost of one unit flow to all receivers: by coding, by time-shared trees and by one tree.

A link is paid for in proportion to its load. Each method can do what the next one does, so a lower bound on its cost
holds for the next one too.
"""

import math

import numpy as np
from scipy.optimize import linprog

from optimizer.budget import Budget
from optimizer.packing.columns import TOLERANCE, Columns
from optimizer.packing.comparison import Bounds
from optimizer.packing.graph import Graph, Tree, Weights
from optimizer.packing.programs import cheapest_coded_flow, lightest_tree

_TREES_A_ROUND = 6


def coded_cost(graph: Graph, costs: Weights, room: Weights, budget: Budget) -> tuple[Bounds, Weights]:
    """Bound the least cost with coding, which must fit in `room`. Also return the links' loads at the upper bound."""
    loads = cheapest_coded_flow(graph, costs, room, budget)
    if loads is not None:
        return Bounds(float(costs @ loads), float(costs @ loads)), loads
    cheapest_entry = np.full(graph.node_count, math.inf)
    np.minimum.at(cheapest_entry, graph.head, costs)
    return Bounds(float(cheapest_entry[graph.receivers].sum()), float(costs @ room)), room


def tree_cost(graph: Graph, costs: Weights, hint: Weights, least: float, budget: Budget) -> tuple[Bounds, Tree]:
    """Bound the cost of the cheapest tree, which is known to be at least `least`. Also return the best tree found.

    `hint` has the loads of the cheapest coded flow, which often is a tree.
    """
    trees = [graph.light_tree(weights) for weights in (costs, costs * np.maximum(0, 1 - hint))]
    if not _meet(least, min(_cost(tree, costs) for tree in trees)):
        exact, bound = lightest_tree(graph, costs, budget)
        trees, least = [*trees, exact] if exact else trees, max(least, bound)
    best = min(trees, key=lambda tree: _cost(tree, costs))
    return Bounds(least, _cost(best, costs)), best


def shared_cost(
    graph: Graph, costs: Weights, room: Weights, start: Tree, hint: Weights, least: float, budget: Budget
) -> Bounds:
    """Bound the least cost of time-shared trees, by column generation from the tree `start`.

    The upper bound is infinite if no packing was found, and the lower one too if there is none.
    """
    rng = np.random.default_rng(0)
    packing = Columns(graph, [start], 1, rng, room)
    packing.improve(budget)
    if packing.lower < 1 - TOLERANCE:
        return Bounds(math.inf if packing.upper < 1 - TOLERANCE else least, math.inf)
    trees, total = list(packing.shares), min(1.0, packing.lower)
    most = sum(share * _cost(tree, costs) for tree, share in packing.shares.items()) / packing.lower
    while not _meet(least, most) and not budget.spent():
        uses, limit = graph.incidence(trees), {"time_limit": budget.remaining_s}
        result = linprog(costs @ uses, uses, room, np.ones((1, len(trees))), [total], options=limit)
        if not result.success or _meet(least, most := result.fun / total):
            break
        prices = np.maximum(0, -result.ineqlin.marginals)
        weights, worth = costs + prices, result.eqlin.marginals[0] - TOLERANCE / 10 * most
        found = [graph.light_tree(each) for each in _variations(weights, hint, rng) if budget.remaining_s]
        if not any(_cost(tree, weights) < worth for tree in found):
            exact, bound = lightest_tree(graph, weights, budget)
            found, least = [exact] if exact else [], max(least, bound - float(prices @ room) / total)
        if not (new := [tree for tree in dict.fromkeys(found) if _cost(tree, weights) < worth and tree not in trees]):
            break
        trees += new
    return Bounds(least, most)


def _variations(weights: Weights, hint: Weights, rng: np.random.Generator) -> list[Weights]:
    """Weights that lead the heuristic to different trees, half of them along the links of the coded flow."""
    favoured = weights * np.where(hint > TOLERANCE, 1, 3)
    noise = rng.uniform(0.8, 1.2, (_TREES_A_ROUND, len(weights)))
    return [weights, favoured, *(row * (weights, favoured)[turn % 2] for turn, row in enumerate(noise[2:]))]


def _cost(tree: Tree, weights: Weights) -> float:
    return float(weights[list(tree)].sum())


def _meet(lower: float, upper: float) -> bool:
    return lower >= upper * (1 - TOLERANCE)

"""Time-shared trees as plans that a controller can install."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult, linprog

from optimizer.budget import Budget
from optimizer.model.indexed import index_network
from optimizer.model.plan import Plan, make_tree
from optimizer.model.rates import check_rate
from optimizer.packing.columns import TOLERANCE
from optimizer.packing.flows import coded_rate
from optimizer.packing.graph import Graph, Tree, Weights
from optimizer.packing.packer import Packer
from topologies import Network, Request
from topologies.requests import check_request

MAX_TREES = 64
LEAST_SHARE = 0.01
_CHEAPENING_ROUNDS = 30
_PACKING_TIME_SHARE = 0.8


def time_share(network: Network, request: Request, budget: Budget) -> tuple[tuple[Plan, float], ...]:
    """Find the best time-sharing of trees. Returns plans of rate 1 with their shares in unit flows, largest first.

    The shares add up to at most the request's rate, and to at most 1 on any link. There are up to MAX_TREES, each of
    at least LEAST_SHARE; whole trees are preferred, then cheap ones. A hard network takes the whole budget, so give
    it a limit. Raises Infeasible if a receiver cannot be reached.
    """
    check_request(network, request)
    graph = Graph(network, request)
    if not (coded := coded_rate(graph)):
        check_rate(index_network(network, replace(request, rate=1)))
    packer = Packer(graph, min(request.rate, coded, MAX_TREES))
    packer.run(Budget(max(TOLERANCE, budget.remaining_s * _PACKING_TIME_SHARE)), settle_disjoint=False)
    costs = np.array([link.cost for link in graph.links])
    costs = costs / (costs.max() or 1) + TOLERANCE  # Among equal costs, fewer links are better.
    shares = dict.fromkeys(_cheapen_disjoint(graph, packer.disjoint, costs, budget), 1.0)
    if packer.shared.lower > len(shares) + TOLERANCE:
        found = packer.shared.shares
        cheaper = _cheapen_shared(graph, found, costs, min(request.rate, packer.shared.lower), budget)
        options = (shares, _thin(graph, cheaper, request.rate), _thin(graph, found, request.rate))
        shares = max(options, key=lambda option: round(sum(option.values()), 5))
    plans = [(_plan(network, request, graph, tree), share) for tree, share in shares.items()]
    return tuple(sorted(plans, key=lambda pair: (-pair[1], pair[0].point)))


def _cheapen_disjoint(graph: Graph, disjoint: list[Tree], costs: Weights, budget: Budget) -> list[Tree]:
    """Route each tree again on the links that the others leave, while that saves cost."""
    trees, saved = list(disjoint), True
    while saved:
        saved = False
        for turn, tree in enumerate(trees):
            weights = costs.copy()
            weights[[link for other in trees if other != tree for link in other]] = math.inf
            rerouted = graph.light_tree(weights)
            if costs[list(rerouted)].sum() < costs[list(tree)].sum() - TOLERANCE / 2:
                trees[turn], saved = rerouted, True
            if not budget.remaining_s:
                return trees
    return trees


def _cheapen_shared(
    graph: Graph, shares: dict[Tree, float], costs: Weights, total: float, budget: Budget
) -> dict[Tree, float]:
    """Lower the cost of a packing by column generation, while its shares still add up to `total`."""
    trees = list(shares)
    for _ in range(_CHEAPENING_ROUNDS):
        uses = graph.incidence(trees)
        limit = {"time_limit": budget.remaining_s}
        result = linprog(costs @ uses, uses, np.ones(len(costs)), np.ones((1, len(trees))), [total], options=limit)
        if not result.success:
            break
        shares = _shares(trees, result)
        weights = costs + np.maximum(0, -result.ineqlin.marginals)
        tree = graph.light_tree(weights)
        if weights[list(tree)].sum() > result.eqlin.marginals[0] - TOLERANCE:
            break
        trees.append(tree)
    return shares


def _thin(graph: Graph, shares: dict[Tree, float], rate: int) -> dict[Tree, float]:
    """Meet MAX_TREES and LEAST_SHARE by dropping the smallest shares and solving again for the other trees."""
    while len(shares) > MAX_TREES or min(shares.values()) < LEAST_SHARE:
        dropped = max(1, (len(shares) - MAX_TREES) // 2)
        trees = sorted(shares, key=shares.__getitem__)[dropped:]
        shares = _shares(trees, linprog(-np.ones(len(trees)), graph.incidence(trees), np.ones(len(graph.links))))
    excess = max(1, (graph.incidence(shares) @ list(shares.values())).max(), sum(shares.values()) / rate)
    return {tree: float(share / excess) for tree, share in shares.items()}


def _shares(trees: list[Tree], result: OptimizeResult) -> dict[Tree, float]:
    return {tree: float(share) for tree, share in zip(trees, result.x, strict=True) if share > TOLERANCE}


def _plan(network: Network, request: Request, graph: Graph, tree: Tree) -> Plan:
    return make_tree(network, request, {graph.links[link].head: graph.links[link].id for link in tree})

"""Compares coding with routing on the links' whole free capacities. No overhead is taken off."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.bandwidth.capacity import LEAST_MBPS, ROUNDING, Capacities, free_mbps
from optimizer.budget import Budget
from optimizer.model.allocation import Demand, rounded_down
from optimizer.packing import Bounds
from optimizer.packing.columns import TOLERANCE, Columns
from optimizer.packing.costs import coded_cost, shared_cost, tree_cost
from optimizer.packing.flows import guaranteed_trees
from optimizer.packing.graph import Graph, Tree, Weights
from topologies import BadInput, Infeasible, Network
from topologies.limits import MAX_AMOUNT
from topologies.requests import check_request
from topologies.wording import listed

_STEPS = 2**29
"""The theorem on link-disjoint trees needs whole units, so the coded rate is cut into this many."""
_LINKS_SHOWN = 20


@dataclass(frozen=True, slots=True)
class Methods:
    """The best rate, or the least cost, by one tree, by time-shared trees and by coding."""

    single_tree: Bounds
    fractional_trees: Bounds
    coded: Bounds


def free_capacities(network: Network, demand: Demand) -> Capacities:
    """Check a demand, and prepare it for both comparisons, which then share its max-flows."""
    check_request(network, demand.request(1, LEAST_MBPS))
    return Capacities(network, demand)


def compare_mbps(capacities: Capacities, budget: Budget) -> Methods:
    """Find the best rate of each method in Mbit/s. Only the demand's source and receivers are used.

    >>> from topologies import load_network
    >>> butterfly = free_capacities(load_network("fig1"), Demand("s", ("t1", "t2"), None))
    >>> compare_mbps(butterfly, Budget()).fractional_trees
    Bounds(lower=1500.0, upper=1500.0)
    """
    tree_mbps = capacities.tree_mbps
    coded_mbps = capacities.cut.mbps if tree_mbps else 0.0
    lower, upper = tree_mbps, coded_mbps
    if tree_mbps < coded_mbps:
        graph, room = capacities.graph, np.minimum(capacities.free / coded_mbps, 1)
        guaranteed = guaranteed_trees(graph, _STEPS, budget, np.round(room * _STEPS).astype(np.int64)) / _STEPS
        widest = graph.light_tree(np.where(capacities.free >= tree_mbps, 1 / room, math.inf))
        packing = Columns(graph, [widest], 1, np.random.default_rng(0), room)
        if guaranteed < 1 - TOLERANCE:
            packing.improve(budget)
        lower, upper = max(tree_mbps, max(guaranteed, packing.lower) * coded_mbps), packing.upper * coded_mbps
    shared = _settled(coded_mbps, coded_mbps) if lower >= coded_mbps * (1 - TOLERANCE) else _settled(lower, upper)
    return Methods(_settled(tree_mbps, tree_mbps), shared, _settled(coded_mbps, coded_mbps))


def compare_costs(capacities: Capacities, budget: Budget) -> Methods:
    """Find the least cost of the demand's rate by each method: the sum of each link's cost times the Mbit/s on it.

    A demand for the most asks for the coded rate. A method that cannot carry the rate has an infinite cost, and only
    the upper bound is infinite if that is undecided. Raises Infeasible if not even coding can carry it.

    >>> from topologies import load_network
    >>> costs = compare_costs(free_capacities(load_network("fig1"), Demand("s", ("t1", "t2"), 2000)), Budget())
    >>> costs.coded.value, costs.fractional_trees.value
    (9000.0, inf)
    """
    mbps = _carried_mbps(capacities)
    graph, room = capacities.graph, np.minimum(capacities.free / mbps, 1)
    costs = np.array([link.cost for link in graph.links])
    # The solvers' tolerances are absolute, so the costs are scaled for a good tree to cost about 1.
    start = graph.light_tree(costs)
    scale = float(costs[list(start)].sum() or costs.max() or 1)
    costs = costs / scale
    coded, loads = coded_cost(graph, costs, room, budget.part(1 / 2))
    single = Bounds(math.inf, math.inf)
    if mbps <= capacities.tree_mbps * (1 + ROUNDING):
        single, start = _one_tree(capacities, mbps, costs, loads, coded.lower, budget.part(1 / 2))
    # Where every link can carry the whole rate, no mixture beats its cheapest tree.
    shared = single if room.min() == 1 else shared_cost(graph, costs, room, start, loads, coded.lower, budget)
    coded = Bounds(coded.lower, min(coded.upper, shared.upper))
    return Methods(*(_cost_bounds(each, scale * mbps) for each in (single, shared, coded)))


def _carried_mbps(capacities: Capacities) -> float:
    """The demand's rate, if coding can carry it."""
    asked, cut = capacities.demand.mbps, capacities.cut
    if asked is not None and not LEAST_MBPS <= asked <= MAX_AMOUNT:
        raise BadInput(f"mbps must be max or a number from {LEAST_MBPS:g} to {MAX_AMOUNT:g}, not {asked:g}")
    if cut.mbps and (asked or 0) <= cut.mbps * (1 + 1000 * ROUNDING):
        return min(asked or math.inf, cut.mbps)
    links = listed([f"{link.id} ({free_mbps(link):.6g})" for link in cut.links], _LINKS_SHOWN)
    limit = f"the limiting cut is {links}" if cut.links else "no path leads to it"
    best = rounded_down(cut.mbps)
    remedy = f"ask for {best} Mbit/s" if cut.mbps else "leave that receiver out"
    raise Infeasible(
        f"even with coding, receiver {cut.receiver} can get only {best} Mbit/s from {capacities.demand.source}; "
        f"{limit}; {remedy} or add capacity"
    )


def _one_tree(
    capacities: Capacities, mbps: float, costs: Weights, loads: Weights, least: float, budget: Budget
) -> tuple[Bounds, Tree]:
    """The `tree_cost` over the links that can carry the whole rate."""
    wide = Graph(capacities.network, capacities.demand.request(1, max(LEAST_MBPS, mbps * (1 - 2 * ROUNDING))))
    numbers = [capacities.number[link.id] for link in wide.links]
    bounds, tree = tree_cost(wide, costs[numbers], loads[numbers], least, budget)
    return bounds, frozenset(numbers[link] for link in tree)


def _cost_bounds(cost: Bounds, scale: float) -> Bounds:
    proved = cost.lower >= cost.upper * (1 - 2 * TOLERANCE)
    return _settled((cost.upper if proved else cost.lower) * scale, cost.upper * scale)


def _settled(lower: float, upper: float) -> Bounds:
    """Drop the solver's rounding errors. Bounds that are within its tolerance count as a proof."""
    lower, upper = (float(f"{bound:.12g}") for bound in (lower, upper))
    return Bounds(lower, lower if lower >= upper * (1 - 2 * TOLERANCE) else upper)

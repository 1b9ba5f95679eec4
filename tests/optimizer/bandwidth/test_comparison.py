import math
from dataclasses import astuple, replace
from itertools import combinations
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

from optimizer.bandwidth import Demand
from optimizer.bandwidth.comparison import compare_costs, compare_mbps
from optimizer.budget import Budget
from optimizer.packing import programs
from tests.optimizer.bandwidth.mixed_speeds import SPEEDS, max_flow_bound, mixed_network, network_of
from tests.optimizer.packing.test_packing import all_trees, combination_network, tiny_network
from topologies import BadInput, Infeasible, load_network

TRIANGLE = network_of(*((*ends, n) for pair, n in (("sa", 6), ("sb", 6), ("ab", 2)) for ends in (pair, pair[::-1])))


def demand_of(network, mbps=None):
    return Demand("s", network.request.receivers, mbps)


def values(found):
    return [found.single_tree.value, found.fractional_trees.value, found.coded.value]


def small_network(seed):
    """One-way and parallel links with mixed speeds, loads and costs. Every fourth network is nearly full-duplex."""
    random, network = Random(seed), tiny_network(seed)
    speeds = (*SPEEDS, (10, 11, 12), (0.01, 10, 100_000))[seed % 5]
    links = [
        replace(link, capacity_mbps=(mbps := random.choice(speeds)), load_mbps=mbps * random.choice((0, 0, 0.25)))
        for link in network.links
    ]
    links = [replace(link, cost=random.randint(0, 3) + 8 * (link.tail == "s")) for link in links]
    if seed % 4 == 0:
        links += [replace(link, tail=link.head, head=link.tail, key=9 + link.key) for link in links[:7]]
    return replace(network, links=tuple(links))


def brute_force(network, share):
    """The rates, and the costs at this share of the coded rate, from lists of all trees and all cuts."""
    trees, links = all_trees(network), network.links
    free, cost = np.array([[link.capacity_mbps - link.load_mbps, link.cost] for link in links]).T
    uses = np.array([[link.id in tree for tree in trees] for link in links])
    others = [node for node in network.nodes if node != "s"]
    sides = (set(side) for size in range(len(others)) for side in combinations(others, size + 1))
    sides = [side for side in sides if side & set(network.request.receivers)]
    cuts = np.array([[link.head in side and link.tail not in side for link in links] for side in sides], dtype=float)
    widths, ones = np.array([free[tree].min() for tree in uses.T]), np.ones(len(trees))
    rates = [widths.max(), -linprog(-ones, uses, free).fun, (cuts @ free).min()]
    mbps = share * rates[2]
    shared = linprog(cost @ uses, uses, free / mbps, [ones], [1])
    costs = [
        min((cost @ uses)[widths >= mbps * (1 - 1e-12)], default=math.inf),
        shared.fun if shared.success else math.inf,
        linprog(cost, -cuts, -np.ones(len(cuts)), bounds=[(0, each / mbps) for each in free]).fun,
    ]
    return rates, mbps, [each * mbps for each in costs]


def test_rates_and_costs_agree_with_brute_force():
    gains = savings = mixtures = 0
    for seed in range(60):
        network = small_network(seed)
        rates, mbps, costs = brute_force(network, (1, 0.8, 0.3)[seed % 3])
        assert values(compare_mbps(network, demand_of(network), Budget())) == pytest.approx(rates, rel=3e-6), seed
        assert values(compare_costs(network, demand_of(network, mbps), Budget())) == pytest.approx(costs, 1e-5), seed
        gains += rates[2] > 1.001 * rates[1]
        savings += costs[2] * 1.001 < costs[1] < math.inf
        mixtures += costs[1] * 1.001 < costs[0] < math.inf
    assert min(gains, savings, mixtures) > 0


@pytest.mark.parametrize(
    ("network", "rates", "coded_cost"),
    [(load_network("fig1"), [10, 15, 20], 9 * 10), (combination_network(4, 2), [10, 40 / 3, 20], 16 * 10)],
)
def test_only_coding_carries_the_most_on_the_textbook_networks(network, rates, coded_cost):
    network = replace(network, links=tuple(replace(link, capacity_mbps=10, cost=1) for link in network.links))
    assert values(compare_mbps(network, demand_of(network), Budget())) == pytest.approx(rates)
    assert values(compare_costs(network, demand_of(network), Budget())) == [math.inf, math.inf, coded_cost]


def test_trees_fill_the_triangle():
    demand = Demand("s", ("a", "b"), 7)
    assert values(compare_mbps(TRIANGLE, demand, Budget())) == [6, 8, 8]
    assert values(compare_costs(TRIANGLE, demand, Budget())) == [math.inf, 14, 14]


@pytest.mark.parametrize("seed", range(10))
def test_the_coded_rate_is_the_least_max_flow_on_larger_networks(seed):
    network, demand = mixed_network(seed)
    rates = compare_mbps(network, demand, Budget(0.2))
    assert rates.coded.value == pytest.approx(max_flow_bound(network, demand))
    assert rates.single_tree.value <= rates.fractional_trees.lower <= rates.fractional_trees.upper <= rates.coded.value


@pytest.mark.parametrize("lacking", ["time", "variables"])
def test_bounds_hold_the_true_values_when_nothing_can_be_proved(lacking, monkeypatch):
    monkeypatch.setattr(programs, "MAX_FLOW_VARIABLES", 0)
    ranges = 0
    for seed in range(15):
        network = small_network(seed)
        rates, mbps, costs = brute_force(network, (1, 0.8, 0.3)[seed % 3])
        demand, budget = demand_of(network, mbps), Budget(1e-9 if lacking == "time" else None)
        found = astuple(compare_mbps(network, demand, budget)) + astuple(compare_costs(network, demand, budget))
        for (lower, upper), true in zip(found, rates + costs, strict=True):
            assert lower * (1 - 1e-5) <= true <= upper * (1 + 1e-5), seed
            ranges += lower < upper
    assert ranges


def test_a_receiver_behind_a_full_link_makes_every_rate_0():
    network, demand = network_of(("s", "a", 5), ("a", "b", 0)), Demand("s", ("a", "b"), None)
    assert values(compare_mbps(network, demand, Budget())) == [0, 0, 0]
    with pytest.raises(Infeasible, match="receiver b can get"):
        compare_costs(network, demand, Budget())


def test_links_that_cost_nothing_give_a_cost_of_0():
    network = network_of(("s", "a", 5, 0), ("s", "b", 5, 0), ("b", "a", 1, 0))
    assert values(compare_costs(network, Demand("s", ("a",), 4), Budget())) == [0, 0, 0]


@pytest.mark.parametrize("mbps", [0, -1, math.nan, math.inf])
def test_a_rate_that_is_no_amount_is_refused(mbps):
    with pytest.raises(BadInput, match="mbps must be"):
        compare_costs(TRIANGLE, Demand("s", ("a", "b"), mbps), Budget())

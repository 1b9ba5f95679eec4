from collections import Counter
from dataclasses import replace
from itertools import combinations, product
from random import Random

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from optimizer.budget import Budget
from optimizer.model.plan import check_paths, feeders
from optimizer.packing import Bounds, compare_rates, programs, sharing, time_share
from optimizer.packing.flows import coded_rate, guaranteed_trees
from optimizer.packing.graph import Graph
from tests.optimizer.networks import combination, network_of
from topologies import BadInput, Infeasible, Link, Network, Request, load_network

FIG1 = load_network("fig1")


def rates(network, budget=None):
    found = compare_rates(network, network.request, budget or Budget())
    return [rate.value for rate in (found.single_tree, found.integral_trees, found.fractional_trees, found.coded)]


def combination_network(middles, rate):
    network, paths = combination(middles, rate)
    return replace(network, request=Request("s", tuple(paths), rate))


def tiny_network(seed):
    """Receivers behind a few shared middle nodes, with stray links that make cycles and parallel links."""
    random = Random(seed)
    middles = [f"m{i}" for i in range(random.randint(3, 4))]
    receivers = [f"t{i}" for i in range(random.randint(2, 4))]
    inputs = random.choice((2, 2, 3))
    ends = [("s", middle) for middle in middles[:inputs]]
    ends += [(tail, middle) for middle in middles[inputs:] for tail in random.sample(middles[:inputs], 2)]
    ends += [("p" + middle, middle) for middle in middles[inputs:]]
    ends = [(tail, "p" + head if head in middles[inputs:] and tail[0] == "m" else head) for tail, head in ends]
    ends += [(middle, receiver) for receiver in receivers for middle in random.sample(middles, inputs)]
    ends += [tuple(random.sample(["s", *middles, *receivers], 2)) for _ in range(random.randint(0, 3))]
    return network_of(ends, Request("s", tuple(receivers), 3))


def all_trees(network):
    """Every choice of one entering link at each node, cut down to what the receivers need."""
    entering = {node: [link for link in network.links if link.head == node] for node in network.nodes if node != "s"}
    trees = set()
    for choice in product(*(links or [None] for links in entering.values())):
        parent, tree = dict(zip(entering, choice, strict=True)), set()
        for node in network.request.receivers:
            for _ in network.nodes:
                if parent.get(node):
                    tree.add(parent[node].id)
                    node = parent[node].tail
            if node != "s":
                break
        else:
            trees.add(frozenset(tree))
    return sorted(trees, key=sorted)


def most_disjoint(trees):
    return max((1 + most_disjoint([t for t in trees[:i] if not t & tree]) for i, tree in enumerate(trees)), default=0)


def brute_force(network):
    trees = all_trees(network)
    uses = [[link.id in tree for tree in trees] for link in network.links]
    graph = nx.DiGraph()
    graph.add_edges_from((*ends, {"capacity": n}) for ends, n in Counter(link.id[:2] for link in network.links).items())
    coded = min(nx.maximum_flow_value(graph, "s", receiver) for receiver in network.request.receivers)
    return [1, most_disjoint(trees), -linprog([-1] * len(trees), uses, [1] * len(uses)).fun, coded]


def checked_total(network, request, budget=None):
    shares = time_share(network, request, budget or Budget())
    load = Counter()
    for plan, share in shares:
        check_paths(network, replace(request, rate=1), plan.paths)
        assert plan.coding_links == 0
        assert share >= sharing.LEAST_SHARE - 1e-9
        load.update(dict.fromkeys(feeders(plan), share))
    assert max(load.values()) <= 1 + 1e-12
    assert len(shares) <= sharing.MAX_TREES
    return sum(share for _, share in shares)


@pytest.mark.parametrize(
    ("name", "expected"), [("fig1", [1, 1, 1.5, 2]), ("15copy", [1, 2, 2, 2]), ("7hybrid", [1, 1, 1.5, 2])]
)
def test_the_rates_of_built_in_networks(name, expected):
    assert rates(load_network(name)) == expected


@pytest.mark.parametrize(("middles", "rate"), [(3, 2), (4, 2), (6, 3)])
def test_a_tree_in_a_combination_network_must_miss_fewer_middles_than_the_rate(middles, rate):
    assert rates(combination_network(middles, rate)) == [1, 1, middles / (middles - rate + 1), rate]


def test_the_rates_and_the_shares_agree_with_brute_force():
    gains = 0
    for network in map(tiny_network, range(100)):
        expected = brute_force(network)
        assert rates(network) == pytest.approx(expected)
        assert checked_total(network, network.request) == pytest.approx(min(expected[2], network.request.rate))
        gains += expected[2] < expected[3] - 1e-6
    assert gains >= 10


def test_the_exact_programs_and_the_guarantee_agree_with_brute_force():
    for seed in range(40):
        network = tiny_network(seed)
        graph, trees = Graph(network, network.request), all_trees(network)
        count = most_disjoint(trees)
        assert guaranteed_trees(graph, coded_rate(graph), Budget()) <= count
        assert programs.disjoint_trees(graph, count + 1, Budget()) == []
        found = programs.disjoint_trees(graph, count, Budget())
        assert [{graph.links[link].id for link in tree} in trees for tree in found] == [True] * count
        assert not any(a & b for a, b in combinations(found, 2))

        weights = np.random.default_rng(seed).integers(0, 3, len(graph.links)) / 7
        weight = {link.id: value for link, value in zip(graph.links, weights, strict=True)}
        least = min(sum(map(weight.get, tree)) for tree in trees)
        tree, bound = programs.lightest_tree(graph, weights, Budget())
        assert (weights[list(tree)].sum(), bound) == pytest.approx((least, least))


def test_coding_gains_nothing_on_the_full_duplex_butterfly():
    ends = [pair for link in FIG1.links for pair in ((link.tail, link.head), (link.head, link.tail))]
    network = network_of(ends, FIG1.request)
    assert rates(network) == [1, 2, 2, 2]
    assert [share for _, share in time_share(network, network.request, Budget())] == [1, 1]


def test_the_requests_rate_caps_the_shares_but_not_the_comparison():
    network = replace(FIG1, request=replace(FIG1.request, rate=1))
    assert rates(network) == [1, 1, 1.5, 2]
    assert checked_total(network, network.request) == 1


def test_a_full_link_carries_nothing():
    links = tuple(replace(link, load_mbps=link.capacity_mbps) if link.tail == "K" else link for link in FIG1.links)
    assert rates(replace(FIG1, links=links)) == [1, 1, 1, 1]


@pytest.mark.parametrize("ends", ["s-a t-a", "a-s t-s"])
def test_an_unreachable_receiver_gives_zeros_and_no_shares(ends):
    network = network_of(ends, Request("s", ("a", "t"), 1))
    assert rates(network) == [0, 0, 0, 0]
    with pytest.raises(Infeasible, match="can get rate 0"):
        time_share(network, network.request, Budget())


def test_an_unknown_receiver_is_bad_input():
    with pytest.raises(BadInput, match="not a node"):
        time_share(FIG1, Request("s", ("nowhere",), 1), Budget())


def test_with_no_time_there_are_bounds_and_one_tree():
    found = compare_rates(FIG1, FIG1.request, Budget(1e-9))
    assert (found.integral_trees, found.fractional_trees, found.coded) == (Bounds(1, 2), Bounds(1, 2), Bounds(2, 2))
    assert checked_total(FIG1, FIG1.request, Budget(1e-9)) == 1


def test_a_rate_that_is_reached_but_not_proved_stays_a_range(monkeypatch):
    monkeypatch.setattr(programs, "MAX_FLOW_VARIABLES", 0)
    found = compare_rates(FIG1, FIG1.request, Budget(0.3)).fractional_trees
    assert found.value is None
    assert found.lower <= 1.5 < found.upper


def test_the_cheapest_links_carry_the_trees():
    links = tuple(Link("s", "t", key, cost) for key, cost in enumerate((9, 2, 7, 1)))
    shares = time_share(Network("bundle", ("s", "t"), links), Request("s", ("t",), 2), Budget())
    assert [(plan.link_cost, share) for plan, share in shares] == [(1, 1), (2, 1)]


def test_shared_trees_avoid_a_dear_link_that_adds_no_rate():
    network = replace(FIG1, links=(Link("A", "t1", 1, cost=100), *FIG1.links))
    shares = time_share(network, network.request, Budget())
    dear = sum(share for plan, share in shares if plan.link_cost > 100)
    assert (sum(share for _, share in shares), dear) == pytest.approx((1.5, 0))


def test_too_many_trees_are_thinned_to_a_feasible_few(monkeypatch):
    monkeypatch.setattr(sharing, "MAX_TREES", 2)
    network = combination_network(4, 2)
    assert checked_total(network, network.request) == pytest.approx(1)

"""`moead-pbil-ls`, judged by proved fronts, the exact solver and the plain evaluation of `plan.py`."""

import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from optimizer.budget import Budget
from optimizer.evolution.improve.chromosomes import Translator
from optimizer.evolution.improve.graph import node_graph
from optimizer.evolution.improve.rerouter import Rerouter
from optimizer.exact.enumeration import prove_front
from optimizer.model.archive import covers
from optimizer.model.indexed import index_network
from optimizer.model.plan import check_paths
from optimizer.model.rates import best_rate
from optimizer.search import search
from tests.optimizer.networks import INSTANCES, network_of, random_network, random_ring, ring
from topologies import Infeasible, NoPlanFound, Request, load_network
from topologies.generated import duplex


def reachable(network):
    return best_rate(network, network.request) >= network.request.rate


def proved_points(file):
    plans = json.loads(file.with_suffix(".front.json").read_text())["plans"]
    return [(plan["link_cost"], plan["coding_links"], plan["delay_ms"]) for plan in plans]


def factor(points, proved):
    return min(max(point[0] / proved[0], point[2] / proved[2]) for point in points if point[1] <= proved[1])


@pytest.mark.parametrize("seed", range(1, 6))
def test_it_finds_nearly_all_proved_points_and_comes_close_to_the_rest(seed):
    factors = []
    for file in INSTANCES:
        network = load_network(str(file))
        points = [plan.point for plan in search(network, network.request, seed=seed).plans]
        factors += [factor(points, proved) for proved in proved_points(file)]
    assert np.mean(np.array(factors) < 1 + 1e-9) >= 0.95
    assert max(factors) <= 1.005


@pytest.mark.parametrize("name", ["7copy", "15copy", "31copy"])
def test_the_copies_need_no_coding(name):
    network = load_network(name)
    assert min(plan.coding_links for plan in search(network, network.request).plans) == 0


@pytest.mark.parametrize("make", [random_network, random_ring])
def test_on_small_networks_it_finds_the_exact_solvers_front_or_neither_finds_a_plan(make):
    solved = 0
    for network in filter(reachable, map(make, range(40))):
        indexed = index_network(network, network.request)
        try:
            exact = prove_front(indexed, np.random.default_rng(0), Budget())
        except Infeasible:
            with pytest.raises(NoPlanFound):
                search(network, network.request)
            continue
        points = [plan.point for plan in search(network, network.request).plans]
        assert all(any(covers(point, plan.point) for point in points) for plan in exact.plans)
        solved += 1
    assert solved >= 8


def test_none_found_and_none_exists_are_different_messages():
    with pytest.raises(NoPlanFound, match="found no plan, although one may exist"):
        search(ring(), ring().request)
    with pytest.raises(Infeasible, match=r"(?i)no plan exists"):
        search(ring(), ring().request, "exact")


@pytest.mark.parametrize("seed", range(150))
def test_the_rerouters_plans_are_valid_and_have_the_objectives_that_it_claims(seed):
    network = random_network(seed) if seed % 3 else duplex(14, 46, 6, 3, seed)
    request = replace(network.request, rate=min(network.request.rate, best_rate(network, network.request)))
    if request.rate == 0:
        network = duplex(10, 30, 4, 2, seed)
        request = network.request
    indexed = index_network(network, request)
    translator, rerouter = Translator(indexed), Rerouter(node_graph(indexed), 5, seed)
    if not rerouter.start(translator.unrouted, (1, 1, 1), 10**6):
        assert request.forward_only
    for weight in np.eye(3) + 0.01 if rerouter.front_size else ():
        point = rerouter.walk(weight, (0, 0, 0), 1.0, 50_000)
        assert translator.plan(rerouter.routes()).point == pytest.approx(point)
    assert rerouter.front_size <= 5
    for index, point in enumerate(rerouter.front_points()):
        plan = translator.plan(rerouter.front_routes(index))
        check_paths(network, request, plan.paths)
        assert plan.point == pytest.approx(point)


@pytest.mark.parametrize("seed", range(10))
def test_one_receiver_gets_a_min_cost_flow(seed):
    network = duplex(30, 130, 1, 3, seed)
    graph = nx.DiGraph((link.tail, link.head, {"capacity": 1, "weight": link.cost}) for link in network.links)
    graph.add_nodes_from([("n0", {"demand": -3}), (network.request.receivers[0], {"demand": 3})])
    assert search(network, network.request).plans[0].link_cost == nx.min_cost_flow_cost(graph)


def test_a_chromosome_keeps_the_turns_of_its_plan():
    network = load_network("fig1")
    indexed = index_network(network, network.request)
    translator = Translator(indexed)
    routes = translator.routes(np.ones(indexed.gene_count, dtype=bool))
    assert translator.genes(routes).sum() == 2
    assert (translator.routes(translator.genes(routes)) == routes).all()
    assert (translator.routes(np.zeros(indexed.gene_count, dtype=bool)) == translator.unrouted).all()


@pytest.mark.parametrize("attributes", [{"cost": 0, "delay_ms": 0}, {"cost": 1e15, "delay_ms": 1e-9}, {"cost": 0}])
def test_extreme_weights_give_a_front(attributes):
    network = network_of("s-a s-b a-b b-a a-t b-t a-u b-u", Request("s", ("t", "u"), 2), **attributes)
    assert [plan.coding_links for plan in search(network, network.request).plans] == [0]


def test_the_same_seed_gives_the_same_plans():
    network = duplex(25, 70, 5, 2, seed=1)
    assert search(network, network.request, seed=3) == search(network, network.request, seed=3)


def test_a_spent_time_limit_still_returns_a_plan_and_progress_is_reported():
    network, shares = duplex(300, 1200, 30, 3, seed=1), []
    budget = Budget(1e-9, shares.append)
    [first, *_] = search(network, network.request, budget=budget).plans
    check_paths(network, network.request, first.paths)
    assert (budget.cut_short, shares[-1]) == (True, 1)

import json
import pickle
from dataclasses import replace
from itertools import permutations

import pytest
from hypothesis import given, settings

from optimizer.coding.code import build_code
from optimizer.evolution.moead.published import MoeadPbil
from optimizer.evolution.problem import Limit
from optimizer.evolution.registry import SearcherAdapter
from optimizer.model.archive import Archive, covers
from optimizer.model.plan import Plan, check_paths, make_plan
from optimizer.model.rates import best_rate
from optimizer.search import ALGORITHMS, choose, search
from tests.optimizer.decoding import assert_decodable
from tests.optimizer.networks import INSTANCES, network_of, ring, small_networks
from topologies import BadInput, Infeasible, NoPlanFound, Request, load_network

FIG1 = load_network("fig1")


@pytest.fixture(scope="module", autouse=True)
def brief_algorithm():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(ALGORITHMS, "brief", SearcherAdapter(MoeadPbil(size=12, neighbours=4), Limit("generations", 8)))
        yield


def assert_sound(network, request, plans):
    assert [plan.point for plan in plans] == sorted(plan.point for plan in plans) != []
    assert not any(covers(a.point, b.point) for a, b in permutations(plans, 2))
    for plan in plans:
        check_paths(network, request, plan.paths)
        assert_decodable(plan, build_code(plan))


@pytest.mark.parametrize("file", INSTANCES, ids=lambda file: file.stem)
def test_fronts_are_sound_and_never_beat_a_proved_point(file):
    network = load_network(str(file))
    plans = search(network, network.request, "brief").plans
    assert_sound(network, network.request, plans)
    for proved in json.loads(file.with_suffix(".front.json").read_text())["plans"]:
        point = (proved["link_cost"], proved["coding_links"], proved["delay_ms"])
        assert make_plan(network, proved["paths"]).point == pytest.approx(point)
        assert all(covers(point, plan.point) for plan in plans if covers(plan.point, point))


def test_the_published_algorithm_finds_the_whole_front_of_three_copies():
    file = next(file for file in INSTANCES if file.stem == "copy3")
    network, proved = load_network(str(file)), json.loads(file.with_suffix(".front.json").read_text())
    expected = sorted(make_plan(network, plan["paths"]).point for plan in proved["plans"])
    assert [plan.point for plan in search(network, network.request, "moead-pbil").plans] == expected


@settings(max_examples=100, deadline=None, derandomize=True)
@given(small_networks())
def test_random_networks_get_a_sound_front_at_their_best_rate_and_none_above(network):
    request = replace(network.request, forward_only=frozenset())
    best = best_rate(network, request)
    with pytest.raises(Infeasible, match=f"can get rate {best} "):
        search(network, replace(request, rate=best + 1), "brief")
    if best:
        request = replace(request, rate=best)
        assert_sound(network, request, search(network, request, "brief").plans)


def test_the_seed_decides_the_front():
    network = load_network("rnd-7")
    first, again, other = (search(network, network.request, "brief", seed) for seed in (1, 1, 2))
    assert pickle.loads(pickle.dumps(first)) == again != other


def test_a_network_with_no_merging_node_has_one_plan():
    network = network_of("s-a a-t s-t", cost=0, delay_ms=0)
    assert [plan.point for plan in search(network, Request("s", ("t",), 2)).plans] == [(0, 0, 0)]


def test_a_receiver_codes_for_others():
    request = replace(FIG1.request, receivers=("t1", "t2", "K"))
    assert [plan.coding_links for plan in search(FIG1, request, "brief").plans] == [1]


def test_a_large_duplex_grid_gets_a_plan_with_no_relay_at_all():
    pairs = [(f"{x},{y}", f"{x + dx},{y + 1 - dx}") for x in range(9) for y in range(9) for dx in (0, 1)]
    network = network_of(pairs + [pair[::-1] for pair in pairs])
    receivers = tuple(f"{x},{y}" for x in range(1, 9, 2) for y in range(1, 9, 2))
    request = Request("4,4", receivers, 2, forward_only=frozenset(network.nodes))
    plans = search(network, request, "brief").plans
    assert_sound(network, request, plans)
    assert {plan.coding_links for plan in plans} == {0}


def test_coding_that_no_node_may_do_is_reported():
    with pytest.raises(NoPlanFound, match="only forward"):
        search(FIG1, replace(FIG1.request, forward_only=frozenset("K")))


def test_an_unavoidable_feeder_cycle_is_reported():
    with pytest.raises(NoPlanFound, match="cycle"):
        search(ring(), ring().request)


@pytest.mark.parametrize("rate", [3, 10**30])
def test_too_high_a_rate_names_the_receiver_and_its_rate(rate):
    with pytest.raises(Infeasible, match=rf"receiver t1 can get rate 2 from s, not {rate} .*ask for rate 2"):
        search(FIG1, replace(FIG1.request, rate=rate))


def test_a_link_is_used_only_if_a_whole_unit_is_free():
    links = tuple(replace(x, capacity_mbps=10, load_mbps=x.id[:2] == ("B", "t2")) for x in FIG1.links)
    network = replace(FIG1, links=links)
    with pytest.raises(Infeasible, match=r"t2 can get rate 1.*1 link was left out for lack of a free unit"):
        search(network, FIG1.request)
    assert search(network, replace(FIG1.request, unit_mbps=9), "brief").plans[0].point == (9, 1, 16)


def test_a_network_with_no_usable_link_is_infeasible():
    with pytest.raises(Infeasible, match=r"rate 0.*9 links were left out"):
        search(FIG1, replace(FIG1.request, unit_mbps=2000))


def test_points_that_differ_by_rounding_count_as_one():
    archive = Archive()
    for point in [(0.1 + 0.2, 0, 5), (0.3, 0, 5 + 1e-9), (0.2, 1, 9), (0.2, 1, 8)]:
        archive.add(point, point)
    assert list(archive) == [(0.2, 1, 8), (0.1 + 0.2, 0, 5)]


@pytest.mark.parametrize(("weights", "chosen"), [((1, 0, 0), 0), ((0, 0, 1), 2), ((1, 1, 1), 1), ((0, 1, 0), 0)])
def test_the_choice_weighs_normalized_objectives(weights, chosen):
    plans = [Plan({}, 1000, 2, 3.0), Plan({}, 1200, 2, 1.4), Plan({}, 2000, 2, 1.0)]
    assert choose(plans, weights) == chosen


@pytest.mark.parametrize("weights", [(1, 1), (0, 0, 0), (1, -1, 1), (1, float("nan"), 1)])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(BadInput, match="three numbers"):
        choose([Plan({}, 1, 0, 1)], weights)

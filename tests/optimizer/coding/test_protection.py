from dataclasses import replace

import pytest

from ncm_ryu import planner
from optimizer.budget import Budget
from optimizer.coding import gf256
from optimizer.coding.code import build_code
from optimizer.coding.protection.failures import StreamGraph, check_protection
from optimizer.coding.protection.paths import protected_front
from optimizer.export.planfile import read_plan_file
from optimizer.model.front import Front
from optimizer.model.plan import check_paths, make_plan
from optimizer.search import search
from tests.optimizer.decoding import assert_protected, ranks_after
from tests.optimizer.networks import combination, layered_plan, network_under, path, random_network
from topologies import BadInput, Infeasible, LinkId, NcmError, NoPlanFound, Request, load_network
from topologies.generated import duplex


def protected(network, rate):
    request = replace(network.request, rate=rate, protect=1)
    return request, search(network, request, budget=Budget(0.05)).plans


@pytest.mark.parametrize(("name", "rate"), [("fig1", 1), ("7hybrid", 1), ("rnd-1", 2), ("rnd-6", 3)])
def test_every_plan_has_a_spare_path_and_keeps_its_rank_after_any_cut(name, rate):
    network = load_network(name)
    request, plans = protected(network, rate)
    for plan in plans[:3]:
        check_paths(network, request, plan.paths)
        assert {len(own) for own in plan.paths.values()} == {rate + 1}
        assert_protected(plan, build_code(plan))


def test_networks_with_cycles_and_parallel_links_are_protected_against_cuts_of_both_directions():
    networks = [random_network(seed) for seed in range(120)] + [duplex(14, 56, 6, 2, seed) for seed in range(10)]
    checked = 0
    for network in networks:
        try:
            request, plans = protected(network, max(1, network.request.rate - 1))
        except (Infeasible, NoPlanFound):
            continue
        check_paths(network, request, plans[0].paths)
        assert_protected(plans[0], build_code(plans[0]))
        checked += 1
    assert checked >= 30


@pytest.mark.parametrize("seed", range(6))
def test_plans_full_of_coding_links_are_protected(seed):
    plan = replace(layered_plan(seed, width=5, depth=4, receivers=8, rate=2 + seed % 3), protect=1)
    assert plan.coding_links > 3
    assert_protected(plan, build_code(plan))


@pytest.mark.parametrize(("middles", "is_xor"), [(3, True), (4, False)])
def test_the_spare_stream_is_an_xor_where_three_vectors_are_enough(middles, is_xor):
    plan = make_plan(*combination(middles, 3), protect=1)
    code = build_code(plan)
    assert code.is_xor == is_xor
    assert_protected(plan, code)


def test_the_check_refuses_a_code_that_works_only_while_nothing_is_cut():
    network = load_network("fig1")
    _, [plan] = protected(network, 1)
    coding, silenced = LinkId("K", "V"), LinkId("A", "K")
    sent = dict.fromkeys((LinkId("s", "A"), LinkId("s", "B")), gf256.unit(0))
    factors = {coding: {silenced: 1, LinkId("B", "K"): 0}}
    assert ranks_after(plan, replace(build_code(plan), coefficients=factors), set()) == {1}
    with pytest.raises(NcmError, match="t1 could not decode after the loss of s→A"):
        check_protection(StreamGraph(plan), sent, factors)


def test_paths_that_cross_on_one_duplex_link_exchange_their_remainders():
    paths = {"t": [path("s a b t"), path("s b a t")]}
    network, request = network_under(paths), Request("s", ("t",), 1, protect=1)
    with pytest.raises(BadInput, match="use a→b in opposite directions"):
        check_paths(network, request, paths)
    front = protected_front(network, request, Front((make_plan(network, paths),), complete=True))
    assert (front.plans[0].paths, front.complete) == ({"t": (path("s a t"), path("s b t"))}, False)


def test_a_network_with_no_spare_path_says_so():
    with pytest.raises(Infeasible, match=r"cannot protect rate 2: that takes 3 .* t1 has 2 .* protect rate 1"):
        planner.find_front("fig1", protect=1)
    with pytest.raises(BadInput, match="protect must be 0, or 1"):
        planner.find_front("fig1", protect=2)


def test_the_default_rate_leaves_a_path_spare_and_a_saved_plan_stays_protected(tmp_path):
    front = planner.find_front("sndlib/polska", "Warsaw", ["Gdansk", "Krakow"], protect=1)
    planner.save(front.plans[0], tmp_path / "plan.json")
    saved = read_plan_file(tmp_path / "plan.json")
    assert (front.rate, saved.request.protect, saved.plans[0].rate) == (2, 1, 2)
    assert_protected(saved.plans[0], build_code(saved.plans[0]))

"""Requests in Mbit/s."""

import re
from dataclasses import replace

import pytest

from optimizer.bandwidth import Demand, allocate
from optimizer.bandwidth.units import without_repeat
from optimizer.budget import Budget
from optimizer.model.plan import Plan
from tests.optimizer.bandwidth.mixed_speeds import (
    check_allocation,
    max_flow_bound,
    mixed_network,
    network_of,
    tight_network,
)
from topologies import BadInput, Infeasible, LinkId, NoPlanFound, load_network

_FIG1 = load_network("fig1")
BUTTERFLY = replace(_FIG1, links=tuple(replace(link, capacity_mbps=10, load_mbps=0) for link in _FIG1.links))
TRIANGLE = network_of(*((*ends[::way], mbps) for ends, mbps in [("sa", 6), ("sb", 6), ("ab", 2)] for way in (1, -1)))


def butterfly(mbps, **fields):
    return Demand("s", ("t1", "t2"), mbps, **fields)


def checked(network, demand, **options):
    allocation = allocate(network, demand, **options)
    check_allocation(network, demand, allocation)
    return allocation


def best_in(refusal):
    return float(re.search(r"ask for ([\d.]+) Mbit/s", str(refusal.value))[1])


@pytest.mark.parametrize("seed", range(30))
def test_the_best_rate_is_near_the_bound_and_every_rate_up_to_it_is_carried(seed):
    network, demand = mixed_network(seed)
    bound, best = max_flow_bound(network, demand), checked(network, demand).mbps
    assert 0.93 * bound <= best < bound
    with pytest.raises(Infeasible, match=re.escape(f"has {bound:.6g} Mbit/s free")) as refusal:
        allocate(network, replace(demand, mbps=best * 1.001))
    assert best * 0.999 <= best_in(refusal) <= best * (1 + 1e-9)
    for mbps in (best, best_in(refusal), best * (0.3 + seed / 45)):
        assert checked(network, replace(demand, mbps=mbps)).mbps == mbps


def test_coded_shares_come_near_the_bound_where_every_receiver_is_at_its_limit():
    network, demand = tight_network(34)
    assert checked(network, demand, mode="tm-multi").mbps < 0.93 * max_flow_bound(network, demand)
    assert checked(network, demand).mbps >= 0.93 * max_flow_bound(network, demand)


def test_a_repair_takes_trees_if_they_are_enough():
    allocation = checked(TRIANGLE, Demand("s", ("a",), 7), budget=Budget(0))
    assert (allocation.mbps, [share.plan.rate for share in allocation.shares]) == (7, [1, 1])


def test_seven_reach_both_corners_of_the_triangle():
    assert checked(TRIANGLE, Demand("s", ("a", "b"), 7)).mbps == 7


@pytest.mark.parametrize("mbps", [18, 19, None])
def test_the_butterfly_codes_in_one_share(mbps):
    allocation = checked(BUTTERFLY, butterfly(mbps))
    assert [(share.plan.rate, share.plan.coding_links) for share in allocation.shares] == [(2, 1)]
    assert allocation.mbps == (mbps or pytest.approx(19.43, abs=0.01))


def test_one_plain_tree_is_used_where_it_is_enough():
    allocation = checked(BUTTERFLY, butterfly(9.8))
    assert allocation.plain
    assert allocation.shares[0].unit_mbps == pytest.approx(9.8 * 1.014)


def test_narrow_links_replace_a_wide_one_only_if_they_are_cheaper():
    def ring(cost):
        return network_of(("s", "t", 100, cost), *((*ends, 10, 1) for ends in ("sa", "at", "sb", "bt")))

    assert checked(ring(2), Demand("s", ("t",), 15)).plain
    assert LinkId("s", "t") not in checked(ring(100), Demand("s", ("t",), 15)).loads_mbps()


def test_a_wide_link_carries_several_units():
    network = network_of(("s", "m", 100), *((*ends, 10) for ends in ("ma", "at", "mb", "bt")))
    allocation = checked(network, Demand("s", ("t",), 18))
    assert allocation.copies == {LinkId("s", "m", 1): LinkId("s", "m")}
    assert allocation.loads_mbps()[LinkId("s", "m")] == 2 * allocation.shares[0].unit_mbps


def test_a_stream_that_crosses_a_link_twice_is_merged():
    first, wide, copy = LinkId("s", "a"), LinkId("a", "b"), LinkId("a", "b", 1)
    paths = {"t": ((first, wide, LinkId("b", "t")),), "u": ((first, copy, LinkId("b", "u")),)}
    merged = without_repeat(Plan(paths, 0, 0, 0), {copy: wide})
    assert merged == paths | {"u": ((first, wide, LinkId("b", "u")),)}
    assert without_repeat(Plan(merged, 0, 0, 0), {copy: wide}) is None


@pytest.mark.parametrize(
    ("demand", "mode", "mbps"),
    [
        (butterfly(None), "tm", 10 / 1.014),
        (butterfly(None), "tm-multi", 15 * 0.9733),
        (butterfly(None, forward_only=frozenset(BUTTERFLY.nodes) - {"s"}), "ncm", 15 * 0.9733),
    ],
)
def test_without_coding_the_butterfly_carries_less(demand, mode, mbps):
    allocation = checked(BUTTERFLY, demand, mode=mode)
    assert allocation.mbps == pytest.approx(mbps, rel=0.003)
    assert allocation.plain == (mode == "tm")
    assert not any(share.plan.coding_links for share in allocation.shares)


def test_a_plain_tree_keeps_its_branches():
    detour = (LinkId("s", "b"), LinkId("b", "a"))
    allocation = checked(TRIANGLE, Demand("s", ("a",), 1), mode="tm", keep={"a": detour})
    assert allocation.shares[0].plan.paths == {"a": (detour,)}


@pytest.mark.parametrize("mode", ["ncm", "tm-multi"])
def test_loss_recovery_rules_out_a_plain_tree(mode):
    allocation = checked(BUTTERFLY, butterfly(5, needs_relays=True), mode=mode)
    assert not allocation.plain
    assert [share.plan.rate for share in allocation.shares] == [1]


def test_protection_takes_separate_links_and_best_effort_gives_it_up():
    demand = Demand("s", ("a", "b"), None, protect=1)
    allocation = checked(TRIANGLE, demand)
    assert allocation.mbps == pytest.approx(2 * 0.9733, rel=0.001)
    assert all(share.plan.protect for share in allocation.shares)
    with pytest.raises(Infeasible, match=r"with protection is 1\.9466 Mbit/s"):
        allocate(TRIANGLE, replace(demand, mbps=5))
    bare = checked(TRIANGLE, replace(demand, mbps=5), best_effort=True)
    assert (bare.mbps, bare.shares[0].plan.protect) == (5, 0)


def test_best_effort_carries_the_most_but_needs_every_receiver():
    assert checked(BUTTERFLY, butterfly(50), best_effort=True).mbps == pytest.approx(19.43, abs=0.01)
    full = replace(TRIANGLE, links=tuple(replace(link, load_mbps=6 * (link.head == "b")) for link in TRIANGLE.links))
    with pytest.raises(Infeasible, match=r"receiver b can get 0 Mbit/s from s; .* s→b \(0\), a→b \(0\)"):
        allocate(full, Demand("s", ("a", "b"), 1), best_effort=True)


@pytest.mark.parametrize("seed", range(10))
def test_best_effort_needs_no_time(seed):
    network, demand = mixed_network(seed)
    assert checked(network, replace(demand, mbps=1e6), budget=Budget(0), best_effort=True).mbps > 0


def test_running_out_of_time_is_not_called_infeasible():
    with pytest.raises(NoPlanFound, match="the time ran out"):
        allocate(BUTTERFLY, butterfly(14), mode="tm-multi", budget=Budget(0))


@pytest.mark.parametrize("mbps", [0, -1, float("nan"), float("inf")])
def test_a_bad_rate_is_refused(mbps):
    with pytest.raises(BadInput, match="mbps must be max or a number"):
        allocate(BUTTERFLY, butterfly(mbps))

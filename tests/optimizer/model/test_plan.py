from dataclasses import replace

import pytest

from optimizer.model.plan import arrivals_ms, check_paths, feeders, make_plan
from tests.optimizer.networks import network_of, network_under, path
from topologies import BadInput, LinkId, Request, load_network

FIG1 = load_network("fig1")
PATHS = {"t1": [path("s A t1"), path("s B K V t1")], "t2": [path("s B t2"), path("s A K V t2")]}


def test_the_butterfly_has_the_path_delays_of_fig_2():
    plan = make_plan(FIG1, PATHS)
    arrivals = arrivals_ms(FIG1, plan)
    assert [arrivals[route[-1]] for own in PATHS.values() for route in own] == [12, 17, 13, 15]
    assert plan.point == (9, 1, 16)


def test_feeders_come_before_the_links_that_they_feed():
    fed_by = feeders(make_plan(FIG1, PATHS))
    order = list(fed_by)
    assert fed_by[LinkId("K", "V")] == (LinkId("A", "K"), LinkId("B", "K"))
    assert all(order.index(feeder) < order.index(link) for link in order for feeder in fed_by[link])


def test_a_tree_is_a_plan_of_rate_1():
    plan = make_plan(FIG1, {"t1": [path("s A t1")], "t2": [path("s A K V t2")]})
    assert (plan.rate, plan.point) == (1, (5, 0, 11.5))


def test_a_feeder_cycle_is_refused():
    paths = {"x": [path("s a b c d x")], "y": [path("s c d a b y")]}
    with pytest.raises(BadInput, match="cycle"):
        make_plan(network_under(paths), paths)


@pytest.mark.parametrize(
    ("to_t1", "message"),
    [
        ([path("s A t1")], "needs as many paths to t1, not 1"),
        ([path("s A t1"), path("s A K V t1")], "s→A twice"),
        ([path("s A t1"), path("s B t1")], "network lacks"),
        ([path("s A t1"), path("s B t2")], "must start at s and end at t1"),
        ([path("s A t1"), ()], "must start at s"),
        ([path("s A t1"), path("s B") + path("V t1")], "breaks between"),
    ],
)
def test_paths_that_do_not_serve_a_receiver_are_refused(to_t1, message):
    with pytest.raises(BadInput, match=message):
        check_paths(FIG1, FIG1.request, PATHS | {"t1": to_t1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"receivers": ("t1",)}, "the receivers are"),
        ({"unit_mbps": 1001}, "no free unit"),
        ({"forward_only": frozenset("K")}, "K can only forward"),
    ],
)
def test_paths_for_another_request_are_refused(change, message):
    check_paths(FIG1, FIG1.request, PATHS)
    with pytest.raises(BadInput, match=message):
        check_paths(FIG1, replace(FIG1.request, **change), PATHS)


def test_a_path_may_not_re_enter_the_source():
    with pytest.raises(BadInput, match="re-enters"):
        check_paths(network_of("s-a a-s s-t"), Request("s", ("t",), 1), {"t": [path("s a s t")]})

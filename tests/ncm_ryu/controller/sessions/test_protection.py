"""A protected multicast session loses nothing to a cut link, with or without the controller."""

from dataclasses import replace

import pytest

from ncm_ryu.api import reports
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.sessions.test_repair import used
from tests.optimizer.coding.test_code import layered_plan
from tests.optimizer.networks import network_under, path
from topologies import BadInput, Infeasible, load_network

FOUR_WAYS = "sa sb sc sd at bt ct dt au bu cu du"
FULL_MBPS = 0.9
"""So slow that generations fill. One with an empty slot could be decoded from fewer streams."""


def assert_survives(sim, receivers, link, settle_s=2):
    before = {name: len(sim.hosts[name].datagrams()) for name in receivers}
    sent = sim.stream("s", 150, gap_s=0.006)
    sim.wait(0.1)
    sim.set_cable(link, up=False)
    sim.wait(settle_s)
    for name, count in before.items():
        assert sim.hosts[name].datagrams()[count:] == sent, (name, link)


def assert_survives_each_cut_unattended(sim, session, receivers, settle_s=2):
    sim.kill_controller()
    for link in sorted(used(session) & sim.cables.keys()):
        assert_survives(sim, receivers, link, settle_s)
        sim.set_cable(link, up=True)


@pytest.mark.parametrize("host_links", [1, 2])
def test_the_butterfly_survives_each_cut_with_no_controller(simulate, host_links):
    sim = simulate("fig1", host_links=host_links)
    session = sim.create(rate=1, protect=1)
    assert session.current.routing.subflows[0].plan.coding_links == 1
    assert_survives_each_cut_unattended(sim, session, ["t1", "t2"])


def test_chains_of_mixers_on_very_unequal_links_survive_each_cut(simulate):
    paths = layered_plan(1, width=3, depth=4, receivers=3, rate=3).paths
    network = network_under(paths)
    links = tuple(replace(link, delay_ms=(2, 300, 40)[number % 3]) for number, link in enumerate(network.links))
    sim = simulate(replace(network, links=links), ["s", *paths], tick_s=0.005)
    session = sim.create(source="s", receivers=list(paths), rate=2, unit_mbps=FULL_MBPS, protect=1, paths=paths)
    assert session.current.routing.subflows[0].plan.coding_links >= 3
    assert_survives_each_cut_unattended(sim, session, paths, settle_s=6)


def test_a_stream_that_reaches_a_mixer_by_two_links_survives_each_cut(simulate):
    paths = {
        "t": [path("s a b k v t"), path("s e t")],
        "u": [path("s a c k v u"), path("s e u")],
        "w": [path("s e k v w"), path("s a w")],
    }
    sim = simulate(network_under(paths), "stuw")
    session = sim.create(source="s", receivers=list(paths), protect=1, paths=paths)
    assert_survives_each_cut_unattended(sim, session, paths)


def test_after_a_cut_protection_is_restored_with_no_loss_so_a_second_cut_costs_nothing(simulate):
    sim = simulate(duplex(FOUR_WAYS), "stu")
    session = sim.create(source="s", receivers=["t", "u"], rate=2, unit_mbps=FULL_MBPS, protect=1)
    assert_survives(sim, "tu", cut := min(used(session)))
    summary = reports.summary(session, sim.controller).model_dump()
    assert (cut in used(session), summary["state"], summary["protected"]) == (False, "active", True)
    assert_survives(sim, "tu", min(used(session)))


def test_with_no_spare_path_left_it_runs_unprotected_and_says_so_until_the_link_is_back(simulate):
    sim = simulate("fig1")
    session = sim.create(rate=1, protect=1)
    assert_survives(sim, ["t1", "t2"], ("A", "t1", 0))
    summary = reports.summary(session, sim.controller).model_dump()
    assert (summary["state"], summary["served_rate"], summary["protected"]) == ("degraded", 1, False)
    assert "not protected" in summary["problems"][0]["reason"]
    sent = sim.stream("s", 400, gap_s=0.005)
    sim.set_cable(("A", "t1", 0), up=True)
    sim.wait(4)
    assert (session.state, reports.summary(session, sim.controller).model_dump()["protected"]) == ("active", True)
    assert sim.hosts["t1"].datagrams()[150:] == sent


def test_protection_is_reported_beside_its_price_and_outlives_a_restart(simulate):
    sim = simulate(duplex(FOUR_WAYS), "stu")
    session = sim.change(sim.create(source="s", receivers=["t", "u"], rate=2, unit_mbps=FULL_MBPS), protect=1)
    sim.restart_controller()
    sim.wait(3)
    session = sim.controller.sessions.get(session.id)
    summary = reports.with_front(reports.summary(session, sim.controller), session.current.routing).model_dump()
    assert (summary["protected"], summary["unprotected"]["link_cost"]) == (True, 6)
    assert summary["plans"][summary["chosen"]]["link_cost"] == 9
    assert_survives(sim, "tu", min(used(session)))


def test_protection_that_cannot_be_had_is_refused(simulate):
    sim = simulate(load_network("fig1"))
    with pytest.raises(Infeasible, match="cannot protect rate 2"):
        sim.create(protect=1)
    with pytest.raises(BadInput, match="protect needs mode ncm"):
        sim.create(protect=1, mode="tm")
    assert sim.is_clean()


def test_a_cut_that_makes_several_mixers_in_a_row_wait_loses_nothing(simulate):
    paths = {
        "t": [path("s a k l m n o p t"), path("s b t")],
        "u": [path("s b k l u"), path("s x u")],
        "v": [path("s b m n v"), path("s x v")],
        "w": [path("s b o p w"), path("s x w")],
    }
    paths = {receiver: [*own, path(f"s y {receiver}")] for receiver, own in paths.items()}
    sim = simulate(network_under(paths), "stuvw")
    session = sim.create(source="s", receivers=list(paths), rate=2, unit_mbps=FULL_MBPS, protect=1, paths=paths)
    sim.kill_controller()
    assert session.current.routing.subflows[0].plan.coding_links == 3
    assert_survives(sim, "tuvw", ("s", "b", 0), settle_s=4)

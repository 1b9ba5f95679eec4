"""Faults of links, switches and relays."""

from dataclasses import replace

import pytest

from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.discovery.rate_limit import BURST, MUTE_S
from tests.ncm_ryu.controller.lan.test_unicast import arps, ask
from tests.ncm_ryu.controller.networks import duplex


def used(session):
    return set(session.current.routing.subflows[0].code.vectors)


def assert_flows(sim, source, *receivers):
    before = {name: len(sim.hosts[name].datagrams()) for name in receivers}
    sent = sim.stream(source, 20)
    sim.wait(1)
    assert all(sim.hosts[name].datagrams()[count:] == sent for name, count in before.items())


@pytest.mark.parametrize("mode", ["ncm", "tm", "tm-multi"])
def test_a_cut_link_is_routed_round_and_another_session_loses_nothing(simulate, mode):
    sim = simulate(duplex("sa sb sc at bt ct su"), "stu", capacity=100)
    session = sim.create(source="s", receivers=["t"], rate=2, mode=mode)
    sim.create(source="s", receivers=["u"], group="239.1.1.2")
    sent, cut = sim.stream("s", 1000, group="239.1.1.2"), min(used(session))
    sim.wait(0.1)
    sim.set_cable(cut, up=False)
    sim.wait(0.3)
    assert (cut not in used(session), sim.controller.supervisor.repairs) == (True, 1)
    assert_flows(sim, "s", "t")
    assert (session.state, session.current.needs_search) == ("active", False)
    assert sim.hosts["u"].datagrams("239.1.1.2") == sent


def test_a_session_goes_on_at_a_lower_rate_then_for_fewer_and_recovers(simulate):
    sim = simulate("fig1")
    session = sim.create()
    sim.set_cable(("A", "t1", 0), up=False)
    sim.wait(1)
    assert session.problems == {"": "the network can carry rate 1 to these receivers, not 2"}
    assert_flows(sim, "s", "t1", "t2")
    sim.set_cable(("V", "t1", 0), up=False)
    sim.wait(1)
    assert (session.state, list(session.problems), session.current.routing.rate) == ("degraded", ["10.0.0.2"], 2)
    assert_flows(sim, "s", "t2")
    for link in (("A", "t1", 0), ("V", "t1", 0)):
        sim.set_cable(link, up=True)
    sim.wait(2)
    assert (session.state, session.current.routing.rate) == ("active", 2)
    assert_flows(sim, "s", "t1", "t2")


def test_without_its_coding_relay_the_butterfly_goes_on_at_rate_one_until_it_is_back(simulate):
    sim = simulate("fig1")
    session = sim.create()
    sim.relays["K"].running = False
    sim.wait(4)
    assert (session.state, session.current.routing.rate) == ("degraded", 1)
    assert_flows(sim, "s", "t1", "t2")
    sim.relays["K"].restart()
    sim.wait(2)
    assert (session.state, session.current.routing.rate) == ("active", 2)


def test_a_stream_outlasts_its_sources_switch_losing_the_controller(simulate):
    sim = simulate("fig1")
    session = sim.create()
    sent = sim.stream("s", 800, gap_s=0.01)
    sim.disconnect("s")
    sim.wait(4)
    assert session.state == "degraded"
    sim.connect("s")
    sim.wait(5)
    assert (session.state, sim.hosts["t1"].datagrams()) == ("active", sent)


def test_a_flapping_link_is_taken_back_ever_more_slowly(simulate):
    sim = simulate(duplex("ab", "a", "b"))
    waits_s = []
    for _ in range(5):
        sim.set_cable(("a", "b", 0), up=False)
        sim.wait(0.1)
        sim.set_cable(("a", "b", 0), up=True)
        start_s = sim.loop.time()
        while not sim.controller.directory.view.links["a", "b", 0].up:
            sim.wait(0.05)
        waits_s.append(sim.loop.time() - start_s)
    assert waits_s[0] < 0.2
    assert all(least <= wait <= least + 1.2 for least, wait in zip((1, 2, 4, 8), waits_s[1:], strict=True))


def test_a_port_that_floods_is_muted_in_its_switch_for_a_while(simulate):
    sim = simulate(duplex("ab"), "ab")
    for _ in range(3):
        for _ in range(BURST):
            ask(sim.hosts["a"], "10.0.0.2")
        sim.wait(0.1)
    assert BURST <= len(arps(sim.hosts["b"].frames, 1)) <= BURST + 20
    assert [rule.outputs for rule in sim.switches["a"].rules() if rule.priority > 60000] == [()]
    sim.wait(MUTE_S)
    assert not [rule for rule in sim.switches["a"].rules() if rule.priority > 60000]


def test_an_emptied_switch_drops_stray_marked_frames_before_it_forwards_a_stream_again(simulate):
    sim = simulate("fig1")
    sim.create(mode="tm")
    for node in sim.stream_rules():
        sim.disconnect(node)
        sim.switches[node].table.clear()
        sim.connect(node)
        sim.wait(1)
        assert [priority for priority, _ in sim.switches[node].table][:2] == [50001, 50001]


def test_a_plan_with_a_relay_on_a_switch_that_has_not_connected_since_a_restart_is_repaired(simulate):
    sim = simulate(duplex("st su"), "stu")
    session = sim.create(source="s", receivers=["t", "u"])
    sim.wait(1)
    sim.restart_controller(without="u")
    sim.wait(GRACE_S + 3)
    session = sim.controller.sessions.get(session.id)
    assert ([each.node for each in session.current.receivers], session.is_changing) == (["t"], False)


def test_a_relay_that_restarts_at_once_does_not_deliver_again_what_a_slower_path_brings(simulate):
    network = duplex("st sa at")
    slow = tuple(replace(link, delay_ms=30) if "a" in link.id[:2] else link for link in network.links)
    sim = simulate(replace(network, links=slow), "st")
    sim.create(source="s", receivers=["t"], protect=1)
    sent = sim.stream("s", 400, gap_s=0.002)
    sim.wait(0.2)
    sim.relays["t"].restart()
    sim.wait(1)
    got = sim.hosts["t"].datagrams()
    assert len(got) == len(set(got))
    assert got[-100:] == sent[-100:]


def test_a_relay_that_restarts_while_a_repair_is_installed_does_not_deliver_again_what_recovery_resends(simulate):
    sim = simulate(duplex("st sa at"), "st", fast_failover=False)
    session = sim.create(source="s", receivers=["t"], recovery_ms=80)
    sim.set_cable(("s", "t", 0), up=False)
    sim.wait_until(lambda: session.current.routing.subflows[0].plan.link_cost == 2)
    sent = sim.stream("s", 1)
    sim.wait_until(sim.hosts["t"].datagrams)
    sim.relays["t"].restart()
    sim.wait(1)
    assert sim.hosts["t"].datagrams() == sent


def test_a_session_is_active_again_only_when_its_restarted_relay_decodes(simulate):
    sim = simulate(duplex("st"), "st")
    session = sim.create(source="s", receivers=["t"])
    sim.relays["t"].running = False
    sim.wait(1)
    assert session.state == "degraded"
    sim.relays["t"].restart()
    for _ in range(200):
        sim.wait(0.005)
        assert session.state == "degraded" or sim.relays["t"].recipes
    assert session.state == "active"


@pytest.mark.parametrize("wish", [{"protect": 1}, {"rate": 2}])
def test_a_named_receiver_that_is_back_on_one_link_is_served_at_the_cost_of_the_others(simulate, wish):
    sim = simulate(duplex("st su sa at au"), "stu", capacity=100)
    session = sim.create(source="s", receivers=["t", "u"], time_limit_s=0.01, **wish)
    for link in (("s", "u", 0), ("a", "u", 0)):
        sim.set_cable(link, up=False)
    sim.wait(2)
    assert [each.node for each in session.served] == ["t"]
    sim.set_cable(("s", "u", 0), up=True)
    sim.wait(2)
    assert_flows(sim, "s", "t", "u")


def test_a_request_that_has_fallen_back_to_a_tree_serves_a_returning_receiver_although_a_relay_is_dead(simulate):
    sim = simulate(duplex("st su tu"), "stu")
    session = sim.create(source="s", receivers=["t", "u"], mbps=1, protect=1, time_limit_s=0.01)
    for link in (("s", "u", 0), ("t", "u", 0)):
        sim.set_cable(link, up=False)
    sim.wait(2)
    sim.relays["t"].running = False
    sim.wait(3)
    assert session.current.routing.plain
    sim.set_cable(("s", "u", 0), up=True)
    sim.wait(2)
    assert [each.node for each in session.served] == ["t", "u"]

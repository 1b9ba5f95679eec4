"""Detours that the switches take by themselves, and the replanning that follows."""

import asyncio
from dataclasses import replace

import pytest

from ncm_ryu.api.reports import summary
from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.model.channel import AddFlow, ModifyGroup
from ncm_ryu.controller.model.rules import Port, Priority
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.networks import duplex
from topologies import Infeasible

TRIANGLE = duplex("st sa at")
ST = "s", "t", 0


def start(sim, kind, receivers="t"):
    """Return a session of this kind from s, and its group."""
    if kind in ("ipv4", "ipv6"):
        group = GROUP if kind == "ipv4" else "ff15::1"
        for name in receivers:
            sim.hosts[name].join(group)
        sim.wait(0.1)
        sim.stream("s", 1, group=group, first=10**6)
        sim.wait(0.5)
        return sim.controller.sessions.all(automatic=True)[-1], group
    fields = {"mode": "tm"} if kind == "tm" else {"recovery_ms": 100} if kind == "recovery" else {}
    return sim.create(source="s", receivers=list(receivers), time_limit_s=0.01, **fields), GROUP


def status(sim, session):
    return summary(session, sim.controller)


def missing(sim, name, sent, group=GROUP):
    """Return how many of the datagrams did not arrive. None may have come twice."""
    got = sim.hosts[name].datagrams(group)
    assert len(got) == len(set(got))
    return len(set(sent) - set(got))


def cut_under_traffic(sim, link, group=GROUP, count=400):
    sent = sim.stream("s", count, group=group)
    sim.wait(0.0505)
    sim.set_cable(link, up=False)
    sim.wait(1)
    return sent


def declare_dead(sim, link):
    """Do what discovery does when no probe crosses a link whose ports stay up."""
    sim.silent.update(sim.cables[link])
    for node, number in sim.cables[link]:
        sim.controller.topology.links[Port(sim.dpids[node], number)].up = False
    sim.controller.topology.changed("the link is silent")


@pytest.mark.parametrize("controller", ["up", "down"])
@pytest.mark.parametrize("kind", ["tm", "ncm", "recovery", "ipv4", "ipv6"])
def test_a_cut_costs_only_what_was_on_the_link(simulate, kind, controller):
    sim = simulate(TRIANGLE, "sta", capacity=100)
    session, group = start(sim, kind, "ta")
    assert status(sim, session).links_without_detour == []
    if controller == "down":
        sim.kill_controller()
    sent = cut_under_traffic(sim, ST, group, 250)
    assert missing(sim, "t", sent, group) == missing(sim, "a", sent, group) == missing(sim, "s", [], group) == 0
    addresses = {frame[:12] for frame in sim.hosts["t"].frames if frame.endswith(tuple(sent[::10]))}
    assert len(addresses) == 1
    if controller == "up":
        assert (session.state, sim.controller.failover.diverted) == ("active", frozenset())
        assert sim.controller.supervisor.repairs == 1


def test_a_detour_may_leave_by_the_ingress_port_and_pass_the_streams_own_switches(simulate):
    sim = simulate(duplex("sa ab bt sx xy yz zt"), "sabt", capacity=100, mtu=1500)
    for mode, group in (("tm", GROUP), ("ncm", "239.1.1.2")):
        sim.create(source="s", receivers=list("abt"), mode=mode, group=group, time_limit_s=0.01)
    sim.kill_controller()
    sim.set_cable(("a", "b", 0), up=False)
    full_size = [bytes([number]) * 1472 for number in range(20)]
    for group in (GROUP, "239.1.1.2"):
        for payload in full_size:
            sim.hosts["s"].send(payload, group)
        sim.wait(0.3)
        assert [sim.hosts[name].datagrams(group) for name in "sabt"] == [[], full_size, full_size, full_size]


def test_coded_frames_are_cut_to_the_mtu_of_the_only_way_round(simulate):
    sim = simulate(TRIANGLE, "st")
    for end in sim.cables["a", "t", 0]:
        sim._far_ends[end] = (*sim._far_ends[end][:2], 1500)
        sim.controller.topology.links[Port(sim.dpids[end[0]], end[1])].full_mtu = False
    sim.controller.topology.changed("a link is narrower")
    start(sim, "ncm")
    sim.kill_controller()
    sim.set_cable(ST, up=False)
    sim.hosts["s"].send(bytes(1472))
    sim.wait(0.3)
    assert sim.hosts["t"].datagrams() == [bytes(1472)]


@pytest.mark.parametrize("cable", ["sa", "ab", "bt", "bu"])
def test_a_tree_that_changes_in_several_switches_loses_and_repeats_nothing(simulate, cable):
    sim = simulate(duplex("sa ab bt bu sc cd de et tu ad"), "sabtu", capacity=100)
    session, _ = start(sim, "tm", "abtu")
    sent = sim.stream("s", 500)
    sim.wait(0.0205)
    sim.set_cable((*cable, 0), up=False)
    sim.wait(1)
    assert [missing(sim, name, sent) for name in "abtu"] == [0] * 4
    assert sim.stream_rules() == {
        node: set(session.current.deployment.rules[dpid])
        for node, dpid in sim.dpids.items()
        if dpid in session.current.deployment.rules
    }
    sim.run(sim.controller.sessions.delete(session.id))
    assert sim.is_clean()


@pytest.mark.parametrize("kind", ["tm", "ncm", "ipv4"])
def test_a_detour_with_no_room_to_spare_carries_its_stream_until_the_new_plan_does(simulate, kind):
    sim = simulate(TRIANGLE, "st", capacity=10)
    start(sim, kind)
    assert missing(sim, "t", cut_under_traffic(sim, ST, count=250)) == 0


def test_a_silent_link_is_left_by_one_change_to_a_group(simulate):
    sim = simulate(TRIANGLE, "st")
    session, _ = start(sim, "tm")
    sim.run(session.lock.acquire())  # No new plan can be installed.
    changes, change = [], sim.switches["s"].change
    sim.switches["s"].change = lambda each: changes.append(each) or change(each)
    declare_dead(sim, ST)
    sim.wait(0.006)
    assert [type(each) for each in changes] == [ModifyGroup]
    sent = sim.stream("s", 20)
    sim.wait(0.05)
    assert sim.hosts["t"].datagrams() == sent
    assert status(sim, session).links_on_detour == [ST]


def test_a_stream_stays_on_its_detour_if_a_plan_would_be_slower_and_returns_with_no_loss(simulate):
    sim = simulate(TRIANGLE, "st", capacity=20)
    session = sim.create(source="s", receivers=["t"], rate=2, time_limit_s=0.01)
    assert missing(sim, "t", cut_under_traffic(sim, ST, count=100)) == 0
    shown = status(sim, session)
    assert (shown.state, shown.served_rate, shown.links_on_detour) == ("degraded", 2, [ST])
    with pytest.raises(Infeasible):
        sim.create(source="s", receivers=["t"], group="239.1.1.2", mode="tm")
    sent = sim.stream("s", 600, gap_s=0.005, first=1000)
    sim.restart_controller(down_s=0.2)
    sim.wait(1.2)
    sim.silent.update(sim.cables[ST])
    sim.set_cable(ST, up=True)
    sim.wait(0.3)
    sim.silent.clear()
    sim.wait(2)
    assert sim.hosts["t"].datagrams()[100:] == sent
    shown = status(sim, sim.controller.sessions.get(session.id))
    assert (shown.state, shown.links_on_detour, shown.links_without_detour) == ("active", [], [])


def test_frames_that_are_overtaken_when_a_link_returns_are_not_taken_for_lost(simulate):
    slow = replace(
        TRIANGLE, links=tuple(replace(each, delay_ms=20 if "a" in each.id else 1) for each in TRIANGLE.links)
    )
    sim = simulate(slow, "st", capacity=20)
    session, _ = start(sim, "ncm")
    sim.run(session.lock.acquire())
    sim.set_cable(ST, up=False)
    sent = sim.stream("s", 200, gap_s=0.002)
    sim.wait(0.1)
    sim.set_cable(ST, up=True)
    sim.wait(1)
    assert (sim.hosts["t"].datagrams(), session.diverted) == (sent, {})


def test_a_later_reservation_takes_a_detours_room_and_gives_it_back(simulate):
    sim = simulate(TRIANGLE, "sta", capacity=15)
    first, _ = start(sim, "tm")
    assert status(sim, first).links_without_detour == []
    second = sim.create(source="a", receivers=["t"], group="239.1.1.2", mode="tm")
    assert status(sim, first).links_without_detour == [ST]
    assert not any(rule.ways for rule in sim.switches["s"].rules())
    sim.run(sim.controller.sessions.delete(second.id))
    sim.wait(0.3)
    assert status(sim, first).links_without_detour == []


def test_streams_share_a_detour_until_it_is_full_and_then_take_another(simulate):
    network = duplex("st sa at sb bc ct")
    wide = tuple(replace(each, capacity_mbps=100 if each.id[:2] == ("s", "t") else 20) for each in network.links)
    sim = simulate(network, "st")
    described = sim.controller.directory.config
    others = tuple(each for each in described.network.links if not {each.tail, each.head} <= set(network.nodes))
    sim.controller.directory.configure(replace(described, network=replace(described.network, links=wide + others)))
    sessions = [sim.create(source="s", receivers=["t"], group=f"239.1.1.{n}", mode="tm") for n in range(1, 6)]
    assert [status(sim, each).links_without_detour for each in sessions] == [[]] * 4 + [[ST]]
    assert (len(sim.switches["s"].group_table), len(marked_rules(sim, "a")), len(marked_rules(sim, "t"))) == (2, 2, 4)


def marked_rules(sim, node):
    return [rule for rule in sim.switches[node].rules() if rule.priority == Priority.MARKED]


def test_an_automatic_session_gets_a_detour_beside_a_request_only_at_a_rate_that_fits(simulate):
    sim = simulate(TRIANGLE, "sta", capacity=1, tick_s=0.05)
    sim.create(source="a", receivers=["t"], group="239.1.1.2", mode="tm", unit_mbps=0.5)
    session, _ = start(sim, "ipv4")
    assert status(sim, session).links_without_detour == [ST]
    for gap_s, exposed in ((0.02, []), (0.005, [ST])):  # That is 0.19 and 0.75 Mbit/s.
        sim.stream("s", round(4.5 / gap_s), gap_s)
        sim.wait(4.5)
        assert status(sim, session).links_without_detour == exposed
        sim.restart_controller()
        sim.wait(0.3)
        session = sim.controller.sessions.get(session.id)
        assert status(sim, session).links_without_detour == exposed


def test_time_shared_trees_stay_on_a_detour_rather_than_lose_one_of_them(simulate):
    sim = simulate(TRIANGLE, "st", capacity=20)
    session = sim.create(source="s", receivers=["t"], rate=2, mode="tm-multi")
    assert missing(sim, "t", cut_under_traffic(sim, ST, count=100)) == 0
    assert sum(subflow.mbps for subflow in session.current.routing.subflows) == pytest.approx(20)


def test_two_failures_cannot_both_count_on_the_same_room(simulate):
    sim = simulate(duplex("st uv sx ux xy yt yv"), "stuv", capacity=10)
    sessions = [sim.create(source=a, receivers=[b], group=f"239.1.1.{ord(a)}", mode="tm") for a, b in ("st", "uv")]
    assert [status(sim, each).links_without_detour for each in sessions] == [[], []]
    for session in sessions:
        sim.run(session.lock.acquire())
    for link in (ST, ("u", "v", 0)):
        sim.set_cable(link, up=False)
    sim.wait(0.05)
    assert [status(sim, each).links_on_detour for each in sessions] == [[ST], []]
    assert not any(rule.ways for rule in sim.switches["u"].rules())


@pytest.mark.parametrize("refusal", ["groups", "room at the end", "room on the way"])
def test_a_switch_that_refuses_its_part_of_a_detour_still_gets_its_stream(simulate, refusal):
    sim = simulate(TRIANGLE, "st")
    if refusal == "groups":
        sim.switches["s"].has_failover = False
    else:
        table = sim.switches["t" if refusal == "room at the end" else "a"]
        table.room = len(table.table) + 1
    session, _ = start(sim, "tm")
    assert status(sim, session).links_without_detour == [ST]
    sent = sim.stream("s", 5)
    sim.wait(0.1)
    assert (sim.hosts["t"].datagrams(), marked_rules(sim, "a"), marked_rules(sim, "t")) == (sent, [], [])


def test_a_restart_changes_no_detour(simulate):
    sim = simulate(TRIANGLE, "sta", capacity=100, tick_s=0.05)
    start(sim, "ncm", "ta")
    sim.wait(0.5)
    changes = []
    for table in sim.switches.values():
        table.change = changes.append
    sim.restart_controller(down_s=0.5)
    sim.wait(GRACE_S + 3)
    assert [each for each in changes if not isinstance(each, AddFlow) or each.rule.priority > Priority.LAN] == []
    assert status(sim, sim.controller.sessions.get(1)).links_without_detour == []


def test_it_can_be_turned_off_and_a_protected_stream_needs_none(simulate):
    for settings, fields, exposed in (({"fast_failover": False}, {"mode": "tm"}, [ST]), ({}, {"protect": 1}, [])):
        sim = simulate(TRIANGLE, "st", capacity=100, **settings)
        session = sim.create(source="s", receivers=["t"], time_limit_s=0.01, **fields)
        assert status(sim, session).links_without_detour == exposed
        assert not any(marked_rules(sim, node) for node in "sta")


def test_a_marked_frame_from_a_host_goes_nowhere(simulate):
    sim = simulate(TRIANGLE, "st")
    start(sim, "tm")
    sim.hosts["s"].send(b"once")
    sim.wait(0.1)
    [[(_, mark)]] = [bucket.rewrite for rule in sim.switches["s"].rules() for way in rule.ways for bucket in way[1:]]
    sim.hosts["s"].links[0](bytes.fromhex(mark.replace(":", "")) + sim.hosts["t"].frames[-1][6:])
    sim.wait(0.1)
    assert sim.hosts["t"].datagrams() == [b"once"]


def one_way(pairs):
    network = duplex(pairs)
    return replace(network, links=tuple(each for each in network.links if each.tail + each.head in pairs.split()))


ONE_WAY = one_way("sa ab bt sx xy yz zt")
SA, AB, BT = ("s", "a", 0), ("a", "b", 0), ("b", "t", 0)


@pytest.mark.parametrize("controller", ["up", "down"])
@pytest.mark.parametrize("kind", ["tm", "ncm", "ipv4", "ipv6"])
def test_a_detour_rejoins_the_stream_further_on_if_no_way_leads_to_the_links_end(simulate, kind, controller):
    sim = simulate(ONE_WAY, "st", capacity=100)
    session, group = start(sim, kind)
    assert sorted(status(sim, session).links_without_detour) == [AB, BT]
    if controller == "down":
        sim.kill_controller()
    assert missing(sim, "t", cut_under_traffic(sim, SA, group, 250), group) == 0


def test_a_detour_skips_no_switch_with_a_receiver(simulate):
    sim = simulate(ONE_WAY, "sbt", capacity=100)
    session = sim.create(source="s", receivers=["t"], group=GROUP, mode="tm", igmp=True)
    assert SA not in status(sim, session).links_without_detour
    sim.hosts["b"].join(GROUP)
    sim.wait(0.5)
    assert SA in status(sim, session).links_without_detour
    assert not any(marked_rules(sim, node) for node in "xyzt")


def test_a_detour_that_skips_links_survives_a_restart(simulate):
    sim = simulate(ONE_WAY, "st", capacity=100, tick_s=0.05)
    session, _ = start(sim, "tm")
    sim.wait(0.5)
    before = dict(sim.controller.failover.detours[session.stream])
    sim.restart_controller()
    assert sim.controller.failover.detours[session.stream] == before
    assert [len(each.skipped) for each in before.values()] == [2]


def test_detours_are_found_while_a_switch_further_on_has_not_connected_since_a_restart(simulate):
    sim = simulate(duplex("sa ab bt"), "st")
    session, _ = start(sim, "tm")
    sim.restart_controller(without="b")
    sim.wait(1)
    assert SA in status(sim, sim.controller.sessions.get(session.id)).links_without_detour


def test_streams_that_start_together_get_their_trees_first_and_their_detours_soon_after(simulate):
    sim = simulate(TRIANGLE, "st", capacity=100, tick_s=0.05)
    groups = [f"239.1.2.{number}" for number in range(15)]
    for group in groups:
        sim.hosts["t"].join(group)
    sim.wait(0.1)
    for group in groups:
        sim.hosts["s"].send(b"first", group)
    sim.wait(0.5)
    sessions = sim.controller.sessions.all(automatic=True)
    assert [each.state for each in sessions] == ["active"] * 15
    assert sum(not status(sim, each).links_without_detour for each in sessions) == 9
    sim.wait(1)
    assert [status(sim, each).links_without_detour for each in sessions] == [[]] * 15


def test_a_plain_tree_repeats_nothing_if_the_link_that_it_is_moved_from_still_works(simulate):
    network = duplex("sa at sb bc ct")
    sim = simulate(replace(network, links=network.links[::2]), "sat")
    session = sim.create(source="s", receivers=["a", "t"], mbps=1, time_limit_s=0.01)
    assert session.current.routing.plain
    sim.channels["a"]._round_trip = lambda: asyncio.sleep(0.02)
    sent = sim.stream("s", 300)
    node, number = sim.cables["a", "t", 0][0]
    sim.loop.call_soon(sim.controller.discovery.give_up, Port(sim.dpids[node], number), sim.loop.time())
    sim.wait(0.5)
    assert sim.controller.supervisor.repairs == 1
    assert sorted(sim.hosts["t"].datagrams()) == sent

"""Multicast that nobody has requested."""

import asyncio
from dataclasses import replace
from ipaddress import ip_network

import pytest
from scapy.layers.inet import ICMP, IP

from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.model.errors import Conflict
from ncm_ryu.controller.model.rules import Priority, Rule, match
from ncm_ryu.controller.model.spec import GroupPolicy, SessionSpec
from ncm_ryu.controller.sessions import automatic
from ncm_ryu.controller.sessions.automatic import MAX_CARRIED
from tests.ncm_ryu.controller.hosts import GROUP, mac_of
from tests.ncm_ryu.controller.networks import duplex
from topologies import Infeasible

RING = duplex("ab bc cd da")
either_family = pytest.mark.parametrize("group", [GROUP, "ff15::1"])


def sessions(sim):
    return [session for session in sim.controller.sessions.all(automatic=True) if session.automatic]


def join(sim, names, group=GROUP):
    for name in names:
        sim.hosts[name].join(group)
    sim.wait(0.1)


def policy(prefix="239.1.0.0/16", source=None, **fields):
    return GroupPolicy(ip_network(prefix), source, SessionSpec(source="any", igmp=True, **fields))


def data_in_controller(sim):
    return sum(frame[12:14] == b"\x08\x00" and frame[23] == 17 for frame in sim.packet_ins)


@either_family
@pytest.mark.parametrize("version", [2, 3])
def test_members_get_every_datagram_from_the_first_and_nobody_else_gets_any(simulate, group, version):
    sim = simulate(RING, "abcd", relays=(), mtu=1500)
    sim.hosts["b"].version = version
    join(sim, "bc", group)
    sent = sim.stream("a", 200, group=group)
    sim.wait(1)
    assert [sorted(sim.hosts[name].datagrams(group)) for name in "abcd"] == [[], sent, sent, []]
    assert sim.controller.sessions.all() == []
    assert [(each.state, {host.name for host in each.served}) for each in sessions(sim)] == [
        ("active", {"VH-b", "VH-c"})
    ]


def test_a_stream_leaves_the_controller_with_or_without_members_and_a_late_join_is_served_in_time(simulate):
    sim = simulate(RING, "abcd")
    sim.stream("a", 3000)
    sim.wait(1)
    sim.hosts["c"].join()
    sim.wait(0.1)
    assert sim.hosts["c"].datagrams()
    sim.hosts["c"].leave()
    sim.wait(0.1)
    count = len(sim.hosts["c"].datagrams())
    sim.wait(2)
    assert (len(sim.hosts["c"].datagrams()), sessions(sim)[0].state) == (count, "idle")
    assert data_in_controller(sim) < 20


def test_many_send_to_one_group_and_a_source_specific_join_gets_only_its_source(simulate):
    sim = simulate(RING, "abcd")
    sim.hosts["d"].join(GROUP, sim.hosts["b"].address)
    join(sim, "abc")
    sent = {name: sim.stream(name, 50, first=100 * number) for number, name in enumerate("abc")}
    sim.wait(1)
    for name in "abc":
        assert sorted(sim.hosts[name].datagrams()) == [each for other in "abc" if other != name for each in sent[other]]
    assert sorted(sim.hosts["d"].datagrams()) == sent["b"]


def test_a_tree_carries_any_ip_protocol(simulate):
    sim = simulate(RING, "ac")
    join(sim, "c")
    for number in range(3):
        sim.hosts["a"].emit(IP(src=sim.hosts["a"].address, dst=GROUP) / ICMP(seq=number) / b"ping", mac_of(GROUP))
        sim.wait(0.2)
    assert sum(frame.endswith(b"ping") for frame in sim.hosts["c"].frames) == 3
    assert sum(frame.endswith(b"ping") for frame in sim.packet_ins) == 1


def test_another_port_cannot_send_in_a_live_sources_name(simulate):
    sim = simulate(RING, "abc")
    join(sim, "c")
    sim.hosts["b"].address = sim.hosts["a"].address
    sim.stream("b", 20, gap_s=0.2)
    sim.wait(5)
    assert (sim.hosts["c"].datagrams(), sessions(sim)) == ([], [])


def test_a_cut_link_is_routed_round(simulate):
    sim = simulate(RING, "ab")
    join(sim, "b")
    sent = sim.stream("a", 200, gap_s=0.01)
    sim.wait(0.5)
    sim.set_cable(("a", "b", 0), up=False)
    sim.wait(2)
    assert len(set(sent) - set(sim.hosts["b"].datagrams())) <= 5
    assert sim.controller.supervisor.repairs == 1


@either_family
def test_a_restart_loses_nothing_and_a_leave_still_acts(simulate, group):
    sim = simulate(RING, "abc")
    join(sim, "bc", group)
    sent = sim.stream("a", 400, gap_s=0.05, group=group)
    sim.wait(1)
    [before], rules = sessions(sim), sim.stream_rules()
    sim.restart_controller(down_s=2)
    sim.wait(GRACE_S + 6)
    assert sim.hosts["b"].datagrams(group) == sim.hosts["c"].datagrams(group) == sent
    assert ([each.id for each in sessions(sim)], sim.stream_rules()) == ([before.id], rules)
    sim.hosts["c"].leave(group)
    sim.wait(0.1)
    assert [host.name for host in sessions(sim)[0].served] == ["VH-b"]


@pytest.mark.parametrize("members", ["", "c"])
def test_a_session_lasts_while_its_sender_sends_and_leaves_nothing_behind(simulate, members):
    sim = simulate(RING, "ac", auto_idle_s=10, tick_s=1)
    before = {node: table.rules() for node, table in sim.switches.items()}
    join(sim, members)
    sim.stream("a", 6, gap_s=7)
    sim.wait(36)
    assert (len(sessions(sim)), data_in_controller(sim)) == (1, 1)
    sim.wait(14)
    assert (sessions(sim), sim.controller.automatic.senders, sim.controller.meter.readings) == ([], {}, {})
    assert {node: table.rules() for node, table in sim.switches.items()} == before
    sim.restart_controller()
    assert sessions(sim) == []


@pytest.mark.parametrize("host_links", [1, 2])
@pytest.mark.parametrize(
    "fields", [{"mode": "tm"}, {"mode": "ncm"}, {"mode": "tm-multi"}, {"receivers": [], "igmp": True}], ids=str
)
def test_a_request_takes_a_stream_over_without_loss(simulate, fields, host_links):
    sim = simulate("fig1", host_links=host_links)
    join(sim, ["t1", "t2"])
    sent = sim.stream("s", 1500, gap_s=0.002)
    sim.wait(0.5)
    session = sim.create(**fields)
    sim.wait(3)
    assert (session.id, session.state, sessions(sim)) == (1, "active", [])
    assert sorted(sim.hosts["t1"].datagrams()) == sorted(sim.hosts["t2"].datagrams()) == sent


def test_a_refused_request_leaves_the_stream_running_and_a_change_is_refused(simulate):
    sim = simulate("fig1")
    join(sim, ["t1"])
    sent = sim.stream("s", 200, gap_s=0.01)
    sim.wait(0.5)
    with pytest.raises(Infeasible):
        sim.create(rate=3)
    with pytest.raises(Conflict, match="take it over"):
        sim.change(sessions(sim)[0], rate=2)
    sim.wait(2)
    assert sorted(sim.hosts["t1"].datagrams()) == sent


@pytest.mark.parametrize("requested", [True, False])
def test_after_a_deletion_the_stream_stays_off_until_its_sender_has_paused(simulate, requested):
    sim = simulate(RING, "ac", auto_idle_s=5, tick_s=1)
    join(sim, "c")
    sim.stream("a", 400, gap_s=0.1)
    sim.wait(1)
    session = sim.create(source="a", receivers=["c"], mode="tm") if requested else sessions(sim)[0]
    sim.run(sim.controller.sessions.delete(session.id))
    sim.wait(10)
    count = len(sim.hosts["c"].datagrams())
    sim.restart_controller(down_s=1)
    sim.wait(38)
    assert (len(sim.hosts["c"].datagrams()), count < 15, data_in_controller(sim) < 5) == (count, True, True)
    sim.hosts["a"].send(b"again")
    sim.wait(0.1)
    assert sim.hosts["c"].datagrams()[-1] == b"again"


def test_a_request_with_no_member_keeps_its_stream_away_from_the_controller(simulate):
    sim = simulate(RING, "ac")
    sim.create(source="a", igmp=True)
    sim.stream("a", 500)
    sim.wait(1)
    assert (data_in_controller(sim) < 20, sessions(sim)) == (True, [])


def test_admission_ignores_a_stream_which_then_moves_aside(simulate):
    sim = simulate(duplex("ab ac cb"), "ab", capacity=1.0, tick_s=1)
    join(sim, "b")
    sent = sim.stream("a", 2400, gap_s=0.005)
    sim.wait(8)
    assert not any(sim.controller.load.background_mbps.values())
    request = sim.create(source="a", receivers=["b"], group="239.1.1.2", mode="tm", unit_mbps=1.0)
    sim.wait(0.1)
    paths = [each.current.routing.subflows[0].plan.paths["b"][0] for each in (request, *sessions(sim))]
    assert [len(path) for path in paths] == [1, 2]
    sim.wait(5)
    assert not any(sim.controller.load.background_mbps.values())
    assert sorted(sim.hosts["b"].datagrams()) == sent


def test_with_no_way_round_a_fast_stream_waits_for_the_request_and_a_slow_one_goes_on(simulate):
    sim = simulate(duplex("ab"), "ab", capacity=1.0, tick_s=1)
    join(sim, "b")
    join(sim, "b", "239.1.1.3")
    sim.stream("a", 3000, gap_s=0.005)
    slow = sim.stream("a", 12, gap_s=1, group="239.1.1.3")
    sim.wait(5)
    request = sim.create(source="a", receivers=["b"], group="239.1.1.2", mode="tm", unit_mbps=1.0)
    sim.wait(4)
    [fast] = [each for each in sessions(sim) if each.group == GROUP]
    assert fast.problems == {"10.0.0.2": "no path leads to it but over links that requests have reserved"}
    sim.run(sim.controller.sessions.delete(request.id))
    sim.wait(3)
    assert (fast.state, sim.hosts["b"].datagrams("239.1.1.3")) == ("active", slow)


def test_a_policy_codes_and_protects_a_stream_without_loss(simulate):
    policies = (policy("239.0.0.0/8", mode="tm"), policy(protect=1), policy(source="10.9.9.9", mode="tm"))
    sim = simulate(RING, "abc", policies=policies)
    join(sim, "c")
    sent = sim.stream("a", 2000, gap_s=0.002)
    sim.wait(1)
    join(sim, "b")
    sim.wait(1)
    [session] = sessions(sim)
    assert (session.state, session.current.routing.protect, sim.controller.sessions.admission.reserved_mbps()) == (
        "active",
        1,
        {},
    )
    sim.set_cable(("b", "c", 0), up=False)
    sim.wait(3)
    assert sorted(sim.hosts["c"].datagrams()) == sent


def test_a_coded_stream_goes_back_to_a_tree_for_a_member_with_no_relay(simulate):
    sim = simulate(RING, "abc", relays="ac", policies=(policy(rate=2),))
    join(sim, "c")
    sent = sim.stream("a", 2000, gap_s=0.002)
    sim.wait(1)
    assert sessions(sim)[0].current.routing.rate == 2
    join(sim, "b")
    sim.wait(4)
    assert "switch b has no relay" in sessions(sim)[0].problems[""]
    assert sorted(sim.hosts["c"].datagrams()) == sent
    assert sim.hosts["b"].datagrams()[-1000:] == sent[-1000:]


def test_a_request_takes_over_a_coded_stream_without_loss(simulate):
    sim = simulate("fig1", policies=(policy(rate=2),))
    join(sim, ["t1", "t2"])
    sent = sim.stream("s", 1500, gap_s=0.002)
    sim.wait(1)
    assert sessions(sim)[0].current.routing.rate == 2
    sim.create()
    sim.wait(3)
    assert sorted(sim.hosts["t1"].datagrams()) == sorted(sim.hosts["t2"].datagrams()) == sent


def test_turning_them_off_removes_them(simulate):
    sim = simulate(RING, "ac")
    join(sim, "c")
    sim.stream("a", 10)
    sim.wait(1)
    sim.settings = replace(sim.settings, auto=False)
    sim.restart_controller()
    sim.wait(GRACE_S + 1)
    sim.hosts["a"].send(b"off")
    sim.wait(1)
    assert (b"off" in sim.hosts["c"].datagrams(), sim.is_clean(), sessions(sim)) == (False, True, [])


def test_a_host_that_sprays_groups_is_limited_and_disturbs_nobody(simulate, caplog, monkeypatch):
    monkeypatch.setattr(automatic, "MAX_STREAMS_PER_PORT", 50)
    sim = simulate(RING, "abc", tick_s=1)
    join(sim, "c")
    running = sim.stream("b", 200, gap_s=0.01)
    sim.wait(0.1)
    for number in range(600):
        sim.loop.call_later(number * 0.001, sim.hosts["b"].send, b"spray", f"239.9.{number // 250}.{number % 250}")
    sim.wait(1)
    new = sim.stream("a", 10, first=1000)
    sim.wait(1)
    assert (len(sessions(sim)), caplog.text.count("limit of automatic sessions")) == (51, 1)
    assert sorted(sim.hosts["c"].datagrams()) == running + new
    assert data_in_controller(sim) < 100
    assert any(rule.priority == Priority.MUTE_NEW_STREAMS for rule in sim.switches["b"].rules())


def test_a_coded_ipv6_stream_reaches_named_hosts_and_members(simulate):
    sim = simulate("fig1")
    source, named = sim.hosts["s"], sim.hosts["t1"]
    session = sim.create(source=source.ipv6.upper(), receivers=[named.ipv6], igmp=True, group=None)
    sim.hosts["t2"].join(session.group)
    sim.wait(1)
    sent = sim.stream("s", 100, group=session.group)
    sim.wait(1)
    assert (session.group, session.current.routing.subflows[0].plan.coding_links) == ("ff18::4e43:1", 1)
    assert named.datagrams(session.group) == sim.hosts["t2"].datagrams(session.group) == sent


def test_a_fast_stream_whose_tree_is_slow_to_come_does_not_swamp_the_controller(simulate):
    sim = simulate(duplex("ab bc"), "ac")
    sim.hosts["c"].join()
    sim.wait(0.1)
    sim.channels["b"]._round_trip = lambda: asyncio.sleep(0.4)
    sent = sim.stream("a", 4000, gap_s=0.0005)
    sim.wait(2.5)
    got = sim.hosts["c"].datagrams()
    assert (got[:MAX_CARRIED], got[-1000:]) == (sent[:MAX_CARRIED], sent[-1000:])
    assert len({frame[42:] for frame in sim.packet_ins} & set(sent)) < 1.2 * MAX_CARRIED


def test_a_fast_stream_is_dropped_although_its_own_switch_answers_late(simulate):
    sim = simulate(duplex("ab"), "ab")
    sim.hosts["b"].join()
    sim.wait(0.1)
    apply = sim.channels["a"].apply

    async def answer_late(changes):
        refused = await apply(changes)
        await asyncio.sleep(0.9)
        return refused

    sim.channels["a"].apply = answer_late
    sim.controller.switches.set_desired("other work", {1: (Rule(Priority.LAN, match(eth_type=0x1234), ()),)})
    sim.loop.call_soon(sim.controller.switches.reconcile_soon, [1])
    sent = sim.stream("a", 1500, gap_s=0.0005)
    sim.wait(1)
    assert len({frame[42:] for frame in sim.packet_ins} & set(sent)) < 1.2 * MAX_CARRIED


def test_slow_streams_too_are_kept_from_a_controller_that_has_fallen_behind(simulate):
    sim = simulate(duplex("ab bc"), "ac", tick_s=1)
    sim.hosts["c"].join()
    sim.wait(0.1)
    for channel in sim.channels.values():
        channel._round_trip = lambda: asyncio.sleep(1.5)
    sim.hosts["a"].send(b"its rule shows the delay", "239.9.9.9")
    sim.wait(6)
    sent = sim.stream("a", 150, gap_s=0.1)
    sim.wait(16)
    carried = {frame[42:] for frame in sim.packet_ins} & set(sent)
    got = sim.hosts["c"].datagrams()
    assert carried < set(got) < set(sent)
    assert got[-20:] == sent[-20:]

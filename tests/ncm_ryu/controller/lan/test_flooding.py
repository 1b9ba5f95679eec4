"""Broadcasts and link-local multicast on networks with loops."""

import asyncio
from dataclasses import replace

import pytest
from scapy.layers.inet import IP, UDP

from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.devices.marking import STRAY_RULES
from ncm_ryu.controller.model.rules import Priority, Rule, match
from ncm_ryu.controller.model.traffic import base_rules
from tests.ncm_ryu.controller.networks import duplex

MESH = duplex("ab ab bc ca cd da bd")
ALL = "255.255.255.255"


def assert_everyone_gets_one(sim, group=ALL, names="abcd"):
    for sender in names:
        payload = sim.random.randbytes(8)
        sim.hosts[sender].send(payload, group)
        sim.wait(0.1)
        assert [sim.hosts[name].datagrams(group).count(payload) for name in names] == [name != sender for name in names]


def assert_no_repeat(sim, sent):
    """A storm would repeat a frame on some link."""
    for frames in sim.carried.values():
        ours = [frame[42:] for frame in frames if frame[42:] in sent]
        assert len(ours) == len(set(ours))


@pytest.mark.parametrize("group", [ALL, "224.0.0.251", "ff02::fb", "ff12::1"])
def test_every_host_gets_one_copy_with_the_controller_stopped(simulate, group):
    sim = simulate(MESH, "abcd")
    sim.kill_controller()
    assert_everyone_gets_one(sim, group)


def test_a_host_that_has_never_spoken_can_ask_for_an_address_and_get_the_answer(simulate):
    sim = simulate(MESH, "abcd")
    client, server = sim.add_host("c", "10.1.0.1"), sim.hosts["a"]
    sim.wait(1)
    for _ in range(3):
        client.emit(IP(src="0.0.0.0", dst=ALL) / UDP(sport=68, dport=67) / b"discover", "ff:ff:ff:ff:ff:ff")
        sim.wait(0.05)
    server.emit(IP(src=server.address, dst="10.1.0.1") / UDP(sport=67, dport=68) / b"offer", client.mac)
    sim.wait(0.1)
    assert (server.datagrams(ALL), client.datagrams("10.1.0.1")) == ([b"discover"] * 3, [b"offer"])
    assert sum(frame.endswith((b"discover", b"offer")) for frame in sim.packet_ins) == 1


def test_there_is_no_storm_while_links_and_switches_come_and_go(simulate):
    sim = simulate(MESH, "abcd", tick_s=1)
    cables, cut, away = [link.id for link in MESH.links[::2]], set(), set()
    sent = set(sim.stream("a", 3000, gap_s=0.02, group=ALL))
    for _ in range(60):
        cable, node, event = sim.random.choice(cables), sim.random.choice("abcd"), sim.random.randrange(3)
        if event == 0:
            cut ^= {cable}
            sim.set_cable(cable, up=cable not in cut)
        elif event == 1:
            sim.silent ^= set(sim.cables[cable])
        else:
            away ^= {node}
            sim.disconnect(node) if node in away else sim.connect(node)
        sim.wait(sim.random.choice([0.01, 0.3, 3]))
    sim.silent.clear()
    for cable in cut:
        sim.set_cable(cable, up=True)
    for node in away:
        sim.connect(node)
    sim.wait(20)
    assert_no_repeat(sim, sent)
    assert_everyone_gets_one(sim)


@pytest.mark.parametrize("ends", ["ac", "aa"], ids=["between switches", "on one switch"])
def test_a_cable_that_starts_to_work_with_no_port_event_makes_no_storm(simulate, ends):
    sim = simulate(MESH, "abcd")
    ports = [(node, sim.add_port(node)) for node in ends]
    for port in ports:
        sim.announce_port(*port)
    sim.wait(5)
    sim.join_ports(*ports)
    sent = sim.stream("a", 300, gap_s=0.05, group=ALL)
    sim.wait(16)
    assert_no_repeat(sim, set(sent))
    assert sim.hosts["b"].datagrams(ALL) == sent


def test_a_restart_interrupts_no_broadcast(simulate):
    sim = simulate(MESH, "abcd")
    sent = sim.stream("a", 320, gap_s=0.05, group=ALL)
    sim.restart_controller(down_s=1, without="c")
    sim.wait(5)
    sim.connect("c")
    sim.wait(GRACE_S)
    assert all(sim.hosts[name].datagrams(ALL) == sent for name in "bcd")


@pytest.mark.parametrize("back_briefly", [False, True])
def test_a_switch_that_lost_its_controller_long_before_a_restart_gets_no_broadcasts(simulate, back_briefly):
    """It still floods from one neighbour to the other."""
    sim = simulate(duplex("ab ac bc"), "abc")
    sim.disconnect("a")
    for _ in range(2):
        sim.wait(2)
        sim.restart_controller(without="a")
    if back_briefly:
        sim.connect("a")
        sim.disconnect("a")
    sim.wait(GRACE_S + 2)
    assert_everyone_gets_one(sim, names="bc")
    assert sim.hosts["a"].datagrams(ALL) == []


@pytest.mark.parametrize("restarted", [False, True])
def test_a_port_that_goes_down_stops_flooding_at_once(simulate, restarted):
    """Its cable may come back up in another place. After a restart, switch d keeps rediscovery from ending."""
    sim = simulate(duplex("ab bc cd"), "abcd")
    if restarted:
        sim.restart_controller(without="d")
    sim.wait(1.01)
    sim.set_cable(("a", "b", 0), up=False)
    sim.wait(0.03)
    assert not [rule for rule in sim.switches["a"].rules() if rule.priority == Priority.LAN and rule.in_port == 1]


def test_a_port_that_went_down_while_the_controller_was_stopped_keeps_no_rule(simulate):
    sim = simulate(duplex("ab bc"), "abc")
    sim.kill_controller()
    sim.down.add(("a", 2))
    sim.restart_controller()
    sim.wait(0.1)
    assert not [rule for rule in sim.switches["a"].rules() if rule.priority == Priority.LAN and rule.in_port == 2]


def test_a_new_interface_after_a_restart_closes_the_old_tree_everywhere_before_a_new_one_opens(simulate):
    def flooding(node):
        return [rule for rule in sim.switches[node].rules() if rule.priority == Priority.LAN and rule.in_port]

    sim = simulate(duplex("ab bc ca cd"), "abcd")
    unstored = Rule(Priority.LAN, match(eth_type=0x1234, in_port=1), (2,))
    sim.run(sim.controller.switches.install("a tree that was never stored", {1: (unstored,)}))
    sim.restart_controller(without="d")
    sim.wait(2)
    sim.channels["c"]._round_trip = lambda: asyncio.sleep(0.3)
    sim.set_cable(("a", "b", 0), up=False)
    sim.wait(0.01)
    sim.port_mac = "02:00:00:00:00:bb"
    sim.set_cable(("a", "b", 0), up=True)
    sim.wait(0.2)
    assert flooding("c") and not flooding("a") and not flooding("b")
    sim.wait(5)
    assert_everyone_gets_one(sim, names="abc")


def test_a_rule_from_before_a_restart_is_installed_again_once_another_has_taken_its_place(simulate):
    sim = simulate(duplex("ab"), "ab")
    switches, table = sim.controller.switches, sim.switches["a"]
    old, new = (Rule(Priority.LAN, match(eth_type=0x1234), (port,)) for port in (1, 2))
    sim.run(switches.install("test", {1: (old,)}))
    switches.keep_unknown = True
    sim.disconnect("a")
    switches.set_desired("test", {1: (new,)})
    sim.connect("a")
    sim.wait(0.1)
    sim.run(switches.install("test", {1: (old,)}))
    assert table.rules() & {old, new} == {old}


def test_beside_another_application_our_rules_keep_to_the_promised_priorities(simulate):
    sim = simulate(MESH, "abcd", alone=False)
    sim.hosts["b"].join()
    sim.stream("a", 3)
    assert_everyone_gets_one(sim)
    priorities = {rule.priority for table in sim.switches.values() for rule in table.rules()}
    assert {priority for priority in priorities if not 49000 <= priority <= 60001} == {Priority.LAN}


def test_with_all_lan_services_off_only_the_control_rules_are_installed(simulate):
    sim = simulate(MESH, "abcd", unicast=False, broadcast=False, ipv6=False, auto=False)
    assert sim.switches["a"].rules() == {*base_rules(ipv6=False, auto=False), *STRAY_RULES}
    assert min(rule.priority for rule in sim.switches["a"].rules()) == 49000


@pytest.mark.parametrize("down_s", [0.1, 0.4, 0.7])
def test_a_restart_does_not_flood_to_relays_that_have_not_said_hello_yet(simulate, down_s):
    sim = simulate(MESH, "abcd")
    sim.wait(5)
    before = sim.controller.flooding.ports
    sim.restart_controller(down_s)
    for _ in range(40):
        sim.wait(0.1)
        assert sim.controller.flooding.ports == before


def test_a_frame_that_is_on_its_way_when_the_tree_changes_does_not_come_back_by_the_new_link(simulate):
    ring = duplex("ab bc cd da")
    sim = simulate(replace(ring, links=tuple(replace(link, delay_ms=60) for link in ring.links)), "abcd")
    for link in ring.links[::2]:
        sent = sim.stream("a", 200, gap_s=0.005, group=ALL, first=len(sim.hosts["c"].frames))
        sim.wait(0.3)
        sim.set_cable(link.id, up=False)
        sim.wait(1.5)
        assert sim.hosts["a"].datagrams(ALL) == []
        assert all(sim.hosts[name].datagrams(ALL).count(payload) <= 1 for name in "bcd" for payload in sent)
        assert all(sent[-1] in sim.hosts[name].datagrams(ALL) for name in "bcd")
        sim.set_cable(link.id, up=True)
        sim.wait(1)


def test_a_broadcast_from_an_undiscovered_link_does_not_move_a_host_whose_switch_has_no_controller(simulate):
    sim = simulate(duplex("ab bc"), "abc")
    ports = [(node, sim.add_port(node)) for node in "bc"]
    for port in ports:
        sim.announce_port(*port)
    sim.wait(3.05)
    place = sim.controller.topology.hosts[sim.hosts["a"].address]
    sim.join_ports(*ports)
    sim.disconnect("a")
    sim.hosts["a"].send(b"once", ALL)
    sim.wait(2)
    assert sim.hosts["c"].datagrams(ALL) == [b"once"]
    assert sim.controller.topology.hosts[sim.hosts["a"].address] == place


def test_the_first_broadcast_of_a_host_that_has_moved_is_only_delayed(simulate):
    sim = simulate(duplex("ab"), "ab")
    old, new = sim.hosts["a"], sim.add_host("b", "10.1.0.1")
    sim.wait(2)
    sim.down.add(("a", 2))
    sim.announce_port("a", 2)
    new.mac = old.mac
    new.send(b"discover", ALL)
    sim.wait(1)
    assert sim.hosts["b"].datagrams(ALL) == [b"discover"]

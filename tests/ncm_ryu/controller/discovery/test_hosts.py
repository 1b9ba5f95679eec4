"""Finding hosts, and forgetting what a port used to lead to."""

import pytest
from scapy.layers.igmp import IGMPv2_MR
from scapy.layers.inet import IP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether

from ncm_ryu.controller.discovery.rate_limit import BURST
from ncm_ryu.controller.model.rules import Port, Priority
from ncm_ryu.controller.model.view import TopologyConfig
from tests.ncm_ryu.controller.discovery.test_discovery import announce
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.lan.test_unicast import ask, packet
from tests.ncm_ryu.controller.networks import duplex


def assert_reachable(sim, host, other):
    ask(other, host.address)
    sim.wait(0.1)
    for sender, receiver in ((other, host), (host, other)):
        sender.links[0](packet(sender, receiver))
        sim.wait(0.1)
        assert receiver.frames.count(packet(sender, receiver)) == 1


@pytest.mark.parametrize("far_end", ["down", "up", "disconnected"])
def test_a_port_that_led_to_a_switch_takes_a_host(simulate, far_end):
    sim = simulate(duplex("ab ac"), ["a"])
    near, far = sim.cables["a", "b", 0]
    sim.set_cable(("a", "b", 0), up=False)
    sim.silent.add(far)
    sim.wait(1)
    host = sim.put_host(*near, "10.1.0.1")
    for end in (near, far) if far_end == "up" else (near,):
        sim.down.discard(end)
        sim.announce_port(*end)
    if far_end == "disconnected":
        sim.disconnect("b")
    sim.wait(0.1)
    assert_reachable(sim, host, sim.hosts["a"])
    sim.wait(1)
    sim.hosts["a"].send(b"all", "10.255.255.255")
    sim.wait(0.1)
    assert host.datagrams("10.255.255.255") == [b"all"]


@pytest.mark.parametrize("connected", [True, False], ids=["its switch is connected", "it connects later"])
def test_the_ipv6_packets_of_a_switchs_own_port_make_no_host_and_hide_no_link(simulate, connected):
    sim = simulate(duplex("ab"), ["a"])
    near, far = [(node, sim.add_port(node)) for node in "ab"]
    if not connected:
        sim.disconnect("b")
    for node, number in (near, far) if connected else (near,):
        sim.announce_port(node, number)
    solicitation = IPv6(src="fe80::aa", dst="ff02::1:ff00:1") / ICMPv6ND_NS(tgt="fe80::1")
    frame = bytes(Ether(src=sim.port_mac, dst="33:33:ff:00:00:01") / solicitation)
    for step in range(10):
        sim.loop.call_later(0.01 + 0.2 * step, sim.switches["a"].receive, near[1], frame)
    sim.wait(0.1)
    assert ("fe80::aa" in sim.controller.topology.hosts) != connected
    sim.join_ports(near, far)
    if not connected:
        sim.connect("b")
    sim.wait(0.5)
    assert {Port(1, near[1]), Port(2, far[1])} <= sim.controller.topology.links.keys()
    assert "fe80::aa" not in sim.controller.topology.hosts


def test_a_stream_follows_a_silent_receiver_that_has_changed_places_with_another_host(simulate):
    sim = simulate(duplex("ab ac"), "abc")
    sim.create(source="a", receivers=["b"], mode="tm")
    for up in (False, True):
        for port in (("b", 2), ("c", 2)):
            sim.down.discard(port) if up else sim.down.add(port)
            sim.announce_port(*port)
        if not up:
            receiver, other = sim.put_host("c", 2, "10.0.0.2"), sim.put_host("b", 2, "10.0.0.3")
        sim.wait(3)
    sent = sim.stream("a", 5)
    sim.wait(1)
    assert (receiver.datagrams(), other.datagrams()) == (sent, [])


def test_a_second_network_with_the_same_ids_starts_afresh(simulate):
    sim = simulate(duplex("ab"), "ab")
    sim.hosts["b"].join()
    sim.stream("a", 10)
    sim.wait(1)
    for node in "ab":
        sim.disconnect(node)
        sim.switches[node].table.clear()
    sim.wait(1)
    sim.port_mac = "02:00:00:00:00:bb"
    sim.join_ports(("a", 2), ("b", 2))
    one, other = sim.put_host("b", 1, "10.0.0.1"), sim.put_host("a", 1, "10.0.0.2")
    for node in "ab":
        sim.connect(node)
    sim.wait(0.2)
    assert_reachable(sim, one, other)
    one.send(b"nobody has joined")
    sim.wait(1)
    assert other.datagrams() == []
    assert set(sim.controller.topology.links) == {Port(1, 2), Port(2, 2)}


def test_an_absent_host_is_asked_for_but_never_by_a_repeated_probe(simulate):
    sim = simulate(duplex("ab"), ["a"])
    sim.controller.directory.configure(TopologyConfig(hosts={"late": "10.0.0.9"}))
    bystander = sim.add_host("b", "10.1.0.1")
    sim.wait(5)
    questions = [ARP(frame[14:]) for frame in bystander.frames if frame[12:14] == b"\x08\x06"]
    assert {(arp.psrc, arp.pdst) for arp in questions} == {("169.254.0.1", "10.0.0.9"), ("10.0.0.1", "10.0.0.9")}
    assert {arp.hwsrc for arp in questions if arp.psrc == "10.0.0.1"} == {sim.hosts["a"].mac}
    sim.add_host("b", "10.0.0.9")
    sim.wait(1.1)
    assert "late" in sim.controller.directory.view.endpoints


def test_a_check_for_duplicates_reaches_the_owner_and_an_ipv6_address_is_listed_after_it(simulate):
    sim = simulate(duplex("ab"), ["a"])
    newcomer, owner = sim.add_host("b", "10.1.0.1"), sim.hosts["a"]
    newcomer.emit(ARP(hwsrc=newcomer.mac, psrc="0.0.0.0", pdst=owner.address), "ff:ff:ff:ff:ff:ff")
    newcomer.emit(IPv6(src="::", dst="ff02::1:ff01:1") / ICMPv6ND_NS(tgt=newcomer.ipv6), "33:33:ff:01:00:01")
    sim.wait(3)
    assert [arp.psrc for frame in newcomer.frames if (arp := Ether(frame).getlayer(ARP))] == [owner.address]
    assert sim.controller.directory.view.endpoints[newcomer.ipv6].listed


def test_a_host_cannot_take_a_live_hosts_mac_address(simulate):
    sim = simulate(duplex("ab"), "ab")
    thief = sim.add_host("b", "10.1.0.1")
    thief.mac = sim.hosts["a"].mac
    for _ in range(3):
        announce(thief)
        sim.wait(1.2)
    assert_reachable(sim, sim.hosts["a"], sim.hosts["b"])
    assert packet(sim.hosts["b"], sim.hosts["a"]) not in thief.frames


@pytest.mark.parametrize(
    "message", [ARP(psrc="10.1.0.1"), IP(src="10.1.0.1", dst=GROUP) / IGMPv2_MR(gaddr=GROUP)], ids=["ARP", "IGMP"]
)
def test_tagged_frames_get_one_warning_and_count_towards_the_limit(simulate, caplog, message):
    sim = simulate(duplex("ab"), ["a"])
    host = sim.add_host("b", "10.1.0.1")
    frame = bytes(Ether(src=host.mac, dst="ff:ff:ff:ff:ff:ff") / Dot1Q(vlan=7) / message)
    for _ in range(2):
        for _ in range(BURST + 10):
            host.links[0](frame)
        sim.wait(0.1)
    assert sim.packet_ins.count(frame) == BURST + 10
    assert [rule.outputs for rule in sim.switches["b"].rules() if rule.priority == Priority.MUTE] == [()]
    assert (caplog.text.count("VLAN tag"), "10.1.0.1" in sim.controller.topology.hosts) == (1, False)


def test_a_host_that_moves_and_announces_it_once_is_found(simulate):
    sim = simulate(duplex("ab"), "ab")
    before = sim.add_host("a", "10.1.0.1", name="before")
    announce(before)
    sim.wait(1)
    before.address = None
    announce(sim.add_host("b", "10.1.0.1"))
    sim.wait(1.2)
    assert sim.controller.topology.hosts["10.1.0.1"].port.dpid == sim.dpids["b"]


def test_a_sender_whose_port_has_been_down_is_checked_once_its_stream_has_ended(simulate):
    sim = simulate(duplex("ab"), ["a"], auto_idle_s=5)
    sender = sim.add_host("b", "10.1.0.1")
    sim.wait(1)
    sender.send(b"first")
    sim.wait(0.1)
    port = sim.controller.topology.hosts["10.1.0.1"].port.number
    sender.address = "10.1.0.2"  # Another host takes its place, and says nothing.
    for change in (sim.down.add, sim.down.discard):
        change(("b", port))
        sim.announce_port("b", port)
        sim.wait(0.05)
    sim.wait(2)
    assert "10.1.0.1" in sim.controller.topology.hosts
    sim.wait(10)
    assert "10.1.0.1" not in sim.controller.topology.hosts

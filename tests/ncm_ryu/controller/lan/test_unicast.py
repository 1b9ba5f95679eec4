"""Unicast, and what it leaves for multicast sessions."""

import asyncio

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Ether

from ncm_ryu.controller.model.errors import DeviceError
from tests.ncm_ryu.controller.networks import duplex
from topologies import Infeasible


def ask(host, address):
    host.links[0](
        bytes(Ether(src=host.mac, dst="ff:ff:ff:ff:ff:ff") / ARP(hwsrc=host.mac, psrc=host.address, pdst=address))
    )


def packet(sender, receiver, size=0):
    return bytes(Ether(src=sender.mac, dst=receiver.mac) / IP(src=sender.address, dst=receiver.address) / bytes(size))


def arps(frames, op):
    found = [ARP(frame[14:]) for frame in frames if frame[12:14] == b"\x08\x06"]
    return [arp for arp in found if arp.op == op and arp.psrc != "0.0.0.0"]


@pytest.mark.parametrize("unicast", [True, False])
def test_hosts_reach_each_other_across_loops_and_no_arp_crosses_the_core(simulate, unicast):
    sim = simulate(duplex("ab bc ca ac cd da"), ["a"], unicast=unicast)
    known, silent = sim.hosts["a"], sim.add_host("c", "10.1.0.1")
    ask(known, silent.address)
    sim.wait(0.2)
    known.links[0](packet(known, silent))
    silent.links[0](packet(silent, known))
    sim.wait(0.1)
    assert len(arps(silent.frames, 1)) == len(arps(known.frames, 2)) == unicast
    assert silent.frames.count(packet(known, silent)) == known.frames.count(packet(silent, known)) == unicast
    assert not any(arps(sim.carried[near], 1) for near, _ in sim.cables.values())


def test_replies_take_a_one_way_link_backwards_if_there_is_no_other_way(simulate):
    sim = simulate("fig1")
    sim.hosts["t1"].links[0](packet(sim.hosts["t1"], sim.hosts["s"]))
    sim.wait(0.1)
    assert packet(sim.hosts["t1"], sim.hosts["s"]) in sim.hosts["s"].frames


def test_measured_traffic_counts_against_a_link_until_it_stops(simulate):
    sim = simulate(duplex("ab", "a", "b"), capacity=1.0)
    frame = packet(sim.hosts["a"], sim.hosts["b"], 1216)
    for number in range(400):
        sim.loop.call_later(number * 0.02, sim.hosts["a"].links[0], frame)
    sim.wait(7)
    assert max(sim.controller.load.background_mbps.values()) == pytest.approx(0.5, rel=0.05)
    with pytest.raises(Infeasible):
        sim.create(unit_mbps=0.6)
    sim.create(unit_mbps=0.4, group="239.1.1.2")
    sim.wait(6)
    assert sim.create(unit_mbps=0.6).state == "active"


def test_a_sessions_own_traffic_is_not_counted_twice(simulate):
    sim = simulate(duplex("ab", "a", "b"), capacity=1.0)
    sim.create(unit_mbps=0.5)
    sim.stream("a", 1000, gap_s=0.008)
    sim.wait(7)
    assert max(sim.controller.load.carried_mbps.values()) > 0.4
    assert sim.create(unit_mbps=0.5, group="239.1.1.2").state == "active"


def test_streams_that_come_and_go_between_two_readings_are_not_background_traffic(simulate):
    sim = simulate(duplex("ab", "a", "b"), capacity=1.0)
    sim.wait(4.1 - sim.loop.time())  # The counters were read just now, and are read again every 2 s.
    for _ in range(4):
        next_round_s = sim.loop.time() + 2
        session = sim.create(unit_mbps=1.0, mode="tm")
        sim.stream("a", 200, gap_s=0.005)
        sim.wait(1.1)
        sim.run(sim.controller.sessions.delete(session.id))
        sim.wait(next_round_s - sim.loop.time())
        assert max(sim.controller.load.carried_mbps.values()) > 0.3
        assert not any(sim.controller.load.background_mbps.values())


def test_background_traffic_is_forgotten_even_while_streams_keep_changing(simulate):
    sim = simulate(duplex("ab", "a", "b"), capacity=1.0)
    frame = packet(sim.hosts["a"], sim.hosts["b"], 1216)
    for number in range(350):
        sim.loop.call_later(number * 0.02, sim.hosts["a"].links[0], frame)
    sim.wait(7)
    assert any(sim.controller.load.background_mbps.values())
    for number in range(4):
        sim.create(unit_mbps=0.1, mode="tm", group=f"239.2.0.{number}")
        sim.wait(1)
    assert not any(sim.controller.load.background_mbps.values())


def test_a_gateway_gets_the_packets_for_addresses_beyond_it(simulate):
    sim = simulate(duplex("ab bc ca"), "ac")
    sim.hosts["a"].emit(IP(src=sim.hosts["a"].address, dst="192.0.2.7") / UDP() / b"out", sim.hosts["c"].mac)
    sim.wait(0.1)
    assert sim.hosts["c"].datagrams("192.0.2.7") == [b"out"]


def test_hosts_with_static_arp_entries_are_found_by_their_first_packet(simulate):
    sim = simulate(duplex("ab bc ca"), ["b"])
    one, other = sim.add_host("a", "10.1.0.1"), sim.add_host("c", "10.1.0.2")
    sim.wait(1)
    for _ in range(5):
        for sender, receiver in ((one, other), (other, one)):
            sender.links[0](packet(sender, receiver))
            sim.wait(0.1)
    assert other.frames.count(packet(one, other)) == one.frames.count(packet(other, one)) == 5
    assert sim.packet_ins.count(packet(one, other)) + sim.packet_ins.count(packet(other, one)) == 1


def test_ipv6_hosts_find_and_reach_each_other(simulate):
    sim = simulate(duplex("ab bc ca"), "ac")
    one, other = sim.hosts["a"], sim.hosts["c"]
    one.emit(IPv6(src=one.ipv6, dst="ff02::1:ff00:2") / ICMPv6ND_NS(tgt=other.ipv6), "33:33:ff:00:00:02")
    sim.wait(0.1)
    assert [Ether(frame).tgt for frame in one.frames if ICMPv6ND_NA in Ether(frame)] == [other.ipv6]
    sim.kill_controller()
    one.emit(IPv6(src=one.ipv6, dst=other.ipv6) / UDP() / b"six", other.mac)
    sim.wait(0.1)
    assert other.datagrams(other.ipv6) == [b"six"]


def stop_answering(channel):
    """Let every request time out, as over a connection whose far end is stuck or gone. Return the list of them."""
    requests = []

    async def time_out():
        requests.append(channel)
        await asyncio.sleep(5)
        raise DeviceError("it did not answer")

    channel._round_trip = time_out
    return requests


def test_a_switch_that_does_not_answer_holds_up_nobody_elsewhere(simulate):
    sim = simulate(duplex("ab bc"), ["a"])
    stop_answering(sim.channels["c"])
    one, other = sim.add_host("a", "10.1.0.1"), sim.add_host("b", "10.1.0.2")
    ask(one, other.address)
    sim.wait(1.1)
    assert [arp.psrc for arp in arps(one.frames, 2)] == [other.address]
    one.links[0](packet(one, other))
    sim.wait(0.1)
    assert packet(one, other) in other.frames
    assert packet(one, other) not in sim.packet_ins


def test_work_that_was_queued_for_a_switch_is_dropped_when_it_disconnects(simulate):
    sim = simulate(duplex("ab"), ["a"])
    requests = stop_answering(sim.channels["b"])
    for number in range(1, 4):
        ask(sim.add_host("a", f"10.1.0.{number}"), "10.0.0.1")
        sim.wait(0.3)
    sim.disconnect("b")
    sim.wait(0.01)
    requests.clear()
    sim.wait(20)
    assert requests == []

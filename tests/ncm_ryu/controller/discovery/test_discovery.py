from dataclasses import replace

from scapy.contrib.lldp import LLDPDUPortID
from scapy.layers.inet6 import ICMPv6ND_RS, IPv6
from scapy.layers.l2 import ARP, Ether

from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.view import TopologyConfig, build_view
from tests.ncm_ryu.controller.networks import duplex
from topologies import Link


def live_links(sim):
    return {link for link, mapped in sim.controller.directory.view.links.items() if mapped.up}


def announce(host, address=None):
    arp = ARP(hwsrc=host.mac, psrc=address or host.address, pdst="10.9.9.9")
    host.links[0](bytes(Ether(src=host.mac, dst="ff:ff:ff:ff:ff:ff") / arp))


def test_every_link_is_found_parallel_ones_too(simulate):
    network = duplex("ab ab ba bc ca")
    assert live_links(simulate(network, ["a"])) == {link.id for link in network.links}


def test_described_figures_apply_and_a_direction_left_out_has_no_capacity(simulate):
    links = simulate("fig1").controller.directory.view.links
    assert links["A", "t1", 0].link == Link("A", "t1", 0, cost=1, delay_ms=10, capacity_mbps=10)
    assert links["t1", "A", 0].link.capacity_mbps == 0


def test_switches_go_by_their_bridges_unless_two_bridges_share_a_name(simulate):
    topology = simulate(duplex("ab bc"), ["a"]).controller.topology
    topology.switches[3] = replace(topology.switches[3], bridge="s2")
    assert list(build_view(topology, TopologyConfig()).switches.values()) == ["s1", f"{2:016x}", f"{3:016x}"]


def test_a_cut_link_goes_at_once_and_its_twin_keeps_its_key(simulate):
    sim = simulate(duplex("ab ab"), ["a"])
    sim.set_cable(("a", "b", 0), up=False)
    sim.wait(0.01)
    assert live_links(sim) == {("a", "b", 1), ("b", "a", 1)}


def test_a_link_that_drops_everything_goes_within_three_seconds(simulate):
    sim = simulate(duplex("ab"), ["a"])
    sim.silent.add(("a", 1))
    sim.wait(2.8)
    assert live_links(sim) == {("b", "a", 0)}


def test_a_probe_is_valid_lldp(simulate):
    sim = simulate(duplex("ab"), ["a"])
    assert Ether(sim.carried["a", 1][0])[LLDPDUPortID].id.startswith(b"0000000000000001" + b"00000001")


def test_probes_flooded_by_another_application_make_no_link(simulate):
    sim = simulate(duplex("ab bc"), ["a"])
    before = live_links(sim)
    probe = next(frame for frame in sim.carried["a", 1] if frame[12:14] == b"\x88\xcc")
    sim.switches["b"].output(2, probe)
    sim.wait(0.1)
    assert live_links(sim) == before


def test_a_host_cannot_make_a_link_from_an_altered_or_borrowed_probe(simulate):
    sim = simulate(duplex("ab bc"), ["a", "c"])
    before, probe = (
        live_links(sim),
        next(frame for frame in sim.hosts["a"].frames if frame[12:14] == b"\x88\xcc"),
    )
    for forged in (probe, probe.replace(b"00000002", b"00000001")):
        sim.hosts["c"].links[0](forged)
        sim.wait(2)
    assert live_links(sim) == before


def test_ipv6_noise_and_address_probes_are_not_hosts(simulate):
    sim = simulate(duplex("ab"), ["a"])
    host = sim.add_host("b", "10.1.0.1")
    host.links[0](bytes(Ether(src=host.mac, dst="33:33:00:00:00:02") / IPv6(src="fe80::1") / ICMPv6ND_RS()))
    announce(host, "0.0.0.0")
    sim.wait(1)
    assert {host.address for host in sim.controller.directory.view.endpoints.values() if host.listed} == {"10.0.0.1"}
    announce(host)
    sim.wait(0.1)
    assert sim.controller.topology.hosts["10.1.0.1"].port == Port(2, 2)


def test_an_address_moves_only_when_its_old_place_is_silent(simulate):
    sim = simulate(duplex("ab"), ["a"])
    claimant, home = sim.add_host("b", "10.0.0.1"), sim.controller.topology.hosts["10.0.0.1"].port
    for old_place_answers, expected in ((True, home), (False, Port(2, 2))):
        if not old_place_answers:
            sim.silent.add(("a", home.number))
        for _ in range(3):
            announce(claimant)
            sim.wait(1.2)
        assert sim.controller.topology.hosts["10.0.0.1"].port == expected


def test_a_relay_that_stops_is_dropped(simulate):
    sim = simulate("fig1")
    assert "K" in sim.controller.directory.view.relays
    sim.relays["K"].running = False
    sim.wait(3)
    assert "K" not in sim.controller.directory.view.relays

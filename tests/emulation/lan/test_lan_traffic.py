"""Broadcasts and unicast."""

import contextlib
import itertools
import threading

import pytest

from emulation.system.processes import run
from tests.emulation.lan.probes import PORT, Tap, copies, udp_socket
from tests.emulation.lan.stock import HOSTS, MESH

pytestmark = pytest.mark.mininet
EVERYONE = ("255.255.255.255", "10.255.255.255", "224.0.0.251", "ff02::1")


def assert_everyone_gets_one_copy(lan, senders=HOSTS):
    for sender, address in itertools.product(senders, EVERYONE):
        assert copies(lan, sender, address, HOSTS) == [host != sender for host in HOSTS], (sender, address)


def ping(lan, host, address):
    """The first request must be answered, and just once."""
    assert "2 packets transmitted, 2 received, 0%" in lan.run(host, "ping", "-c", "2", "-i", "0.2", "-W", "5", address)


@contextlib.contextmanager
def broadcasting(lan, host, mark):
    """Send numbered datagrams to each of the addresses in turn, 400 a second, for at most 30 s."""
    stop = threading.Event()

    def send():
        for number in itertools.takewhile(lambda _: not stop.wait(0.01), range(3000)):
            for address, each in sockets.items():
                each.sendto(mark + f"{address} {number}".encode(), (address, PORT))

    with contextlib.ExitStack() as stack:
        sockets = {address: stack.enter_context(udp_socket(lan, host, address)) for address in EVERYONE}
        thread = threading.Thread(target=send)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield


def test_broadcasts_and_link_local_multicast_reach_every_host_once(lan):
    assert_everyone_gets_one_copy(lan)


def test_they_do_so_with_the_controller_stopped(lan):
    with lan.paused_controller():
        assert_everyone_gets_one_copy(lan)


def test_none_comes_twice_while_links_go_down_and_up(lan):
    """These are all the links of s4, so the spanning tree has to change."""
    with contextlib.ExitStack() as stack:
        taps = [stack.enter_context(Tap(lan, host, b"numbered")) for host in ("h1", "h2", "h3")]
        with broadcasting(lan, "h4", b"numbered"):
            for other, (status, links) in itertools.product(("s1", "s3"), (("down", len(MESH) - 1), ("up", len(MESH)))):
                lan.net.configLinkStatus("s4", other, status)
                lan.wait_for_links(links)
                lan.wait_for_broadcasts("h4")
                assert_everyone_gets_one_copy(lan, ["h2"])
        assert [set(tap.read().values()) for tap in taps] == [{1}] * 3


def test_hosts_ping_each_other_by_ipv6(lan):
    ping(lan, "h2", "fd00::4")
    link_local = lan.run("h3", "ip", "-6", "-brief", "address", "show", "h3-eth0", "scope", "link").split()[2]
    ping(lan, "h1", link_local.replace("/64", "%h1-eth0"))


def test_unicast_passes_through_a_gateway(lan):
    lan.sysctl("h4", "ipv4/ip_forward", 1)
    lan.run("h2", "ip", "route", "add", "192.0.2.0/24", "via", "10.0.0.4")
    lan.run("far", "ip", "route", "add", "default", "via", "192.0.2.1")
    ping(lan, "h2", "192.0.2.2")


def test_a_bridge_answers_at_an_address_of_its_own(lan):
    # With the userspace datapath the kernel sees the frames of every port, and would answer there, past the switch.
    lan.sysctl("s2", "ipv4/conf/all/arp_ignore", 1)
    run("ip", "address", "add", "10.0.4.1/8", "dev", "s2")
    run("ip", "link", "set", "s2", "up")
    ping(lan, "h4", "10.0.4.1")
    run("ip", "address", "flush", "dev", "s2")


def test_hosts_with_static_arp_entries_reach_each_other_without_ever_having_spoken(lan):
    for one, other in itertools.permutations(map(lan.node, ("mute1", "mute2"))):
        lan.run(one.name, "ip", "neighbour", "add", other.IP(), "lladdr", other.MAC(), "dev", one.intf().name)
    assert "10.0.1.2" not in {host["address"] for host in lan.api.call("GET", "/topology")["hosts"]}
    ping(lan, "mute1", "10.0.1.2")

"""Hosts with one link and none of our software, on a network with loops and parallel links."""

import contextlib
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from emulation.experiments.experiment import GROUP, multicast_session
from emulation.system.processes import run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import Receiver, Sender, collect
from tests.emulation.checks import assert_whole, iperf_through, send_and_receive
from tests.ncm_ryu.controller.networks import duplex
from topologies import NcmError, Request

pytestmark = pytest.mark.mininet
DECLARED = "232.1.1.1"
SETTINGS = f"igmp_query_s = 1\n[group {DECLARED}]\nsource = 10.0.0.1\nrate = 2"
REQUEST = Request("s", ("x", "y"), 2)


@pytest.fixture(scope="module")
def testbed():
    """Node l hangs on one link, so it can get rate 1 only."""
    with Testbed(lay_out(duplex("sa sb ab ax bx ay by az az xl"), "sxyzl", 5.0), SETTINGS) as running:
        yield running


def declared(testbed):
    return testbed.api.call("GET", "/sessions/1")


def await_served(testbed, *names):
    wait_for(lambda: sorted(declared(testbed)["served"]) == sorted(names), f"{names} to be served")


def test_pingall_works_with_loops(testbed):
    assert testbed.net.pingAll(timeout="5") == 0


def test_parallel_links_are_found_and_ipv6_noise_makes_no_host(testbed):
    topology = testbed.api.call("GET", "/topology")
    assert [link["key"] for link in topology["links"] if (link["source"], link["target"]) == ("a", "z")] == [0, 1]
    assert sorted(host["address"] for host in topology["hosts"]) == [f"10.0.0.{n}" for n in range(1, 6)]


def test_hosts_have_the_route_without_which_a_join_fails(testbed):
    with testbed.inside("VH-l"):
        run("ip", "route", "del", "224.0.0.0/4")
        with pytest.raises(OSError, match="No such device"):
            Receiver(testbed, "VH-l", GROUP)
        run("ip", "route", "add", "224.0.0.0/4", "dev", "h5-eth0")
    Receiver(testbed, "VH-l", GROUP).close()


def test_full_size_and_fragmented_datagrams_arrive_whole(testbed):
    with multicast_session(testbed, REQUEST) as session:
        assert session["warnings"] == []
        sizes = (1472, 1473, 20, 30000, 65507)
        sender, every = send_and_receive(testbed, REQUEST, 4, 1, sizes=sizes)
    for arrivals in every:
        assert (len(arrivals.times_s), arrivals.corrupt, arrivals.duplicated) == (len(sender.sent_s), 0, 0)
        # Open vSwitch can swap a fragmented datagram with a whole one, so only each kind keeps its order.
        for fragmented in (False, True):
            numbers = [number for number in arrivals.times_s if (sizes[number % len(sizes)] > 1472) == fragmented]
            assert numbers == sorted(numbers)


def test_a_host_that_leaves_checksums_to_its_card_can_send(testbed):
    with multicast_session(testbed, REQUEST), testbed.inside("VH-s"):
        run("ethtool", "-K", "h1-eth0", "tx", "on")
        try:
            assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.2))
        finally:
            run("ethtool", "-K", "h1-eth0", "tx", "off")


def test_unmodified_iperf_joins_by_igmp_and_gets_more_than_one_link_carries(testbed):
    lost, total = iperf_through(testbed, "VH-s", "VH-x", DECLARED, 8, lambda: await_served(testbed, "VH-x"))
    assert (lost, total * 1470 * 8 > 2 * 7.5e6) == (0, True)
    await_served(testbed)


def test_an_ffmpeg_video_arrives_bit_for_bit(testbed, tmp_path):
    sent, received, url = tmp_path / "sent.ts", tmp_path / "received.ts", f"udp://{DECLARED}:5000"
    ffmpeg = ["ffmpeg", "-nostdin", "-v", "error"]
    video = ["-f", "lavfi", "-i", "testsrc2=duration=2:size=640x360", "-b:v", "5M"]
    subprocess.run([*ffmpeg, *video, sent], check=True)
    raw = ["-map", "0", "-c", "copy", "-flush_packets", "1", "-f", "data"]
    with testbed.inside("VH-y"):
        player = testbed.spawn("ffmpeg", *ffmpeg, "-f", "data", "-i", f"{url}?timeout=3000000", *raw, received)
    await_served(testbed, "VH-y")
    with testbed.inside("VH-s"):
        paced = f"{url}?pkt_size=1316&bitrate=7000000&fifo_size=50000"
        subprocess.run([*ffmpeg, "-f", "data", "-i", sent, *raw[:-4], "-f", "data", paced], check=True, timeout=60)
    player.process.wait(60)
    assert sent.stat().st_size > 500_000
    assert received.read_bytes() == sent.read_bytes()


def test_linux_hosts_of_both_igmp_versions_stay_while_they_answer_queries_and_are_aged_out_when_silent(testbed):
    hosts = {"VH-y": ("h3-eth0", 3), "VH-z": ("h4-eth0", 2)}
    with contextlib.ExitStack() as stack:
        for host, (interface, version) in hosts.items():
            with testbed.inside(host):
                Path(f"/proc/sys/net/ipv4/conf/{interface}/force_igmp_version").write_text(str(version))
            stack.enter_context(Receiver(testbed, host, DECLARED))
        await_served(testbed, *hosts)
        # Longer than a membership lasts without answers.
        assert_whole(*send_and_receive(testbed, Request("s", ("y", "z"), 2), 0.5, 5, DECLARED))
        for host, (interface, _) in hosts.items():
            with testbed.inside(host):
                run("tc", "qdisc", "add", "dev", interface, "root", "tbf", "rate", "8bit", "burst", "1", "limit", "1")
        await_served(testbed)
        for host, (interface, _) in hosts.items():
            with testbed.inside(host):
                run("tc", "qdisc", "del", "dev", interface, "root")
                Path(f"/proc/sys/net/ipv4/conf/{interface}/force_igmp_version").write_text("0")


def test_a_source_specific_join_counts_for_its_source_only(testbed):
    with contextlib.ExitStack() as stack:
        for host, source in (("VH-x", "10.0.0.9"), ("VH-y", "10.0.0.1")):
            with testbed.inside(host):
                member = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                request = b"".join(map(socket.inet_aton, (DECLARED, "0.0.0.0", source)))
                member.setsockopt(socket.IPPROTO_IP, 39, request)  # IP_ADD_SOURCE_MEMBERSHIP
        await_served(testbed, "VH-y")
    await_served(testbed)


def test_fifty_joins_and_leaves_under_load_cost_the_one_who_stays_nothing(testbed):
    random, members = Random(1), {}
    with Receiver(testbed, "VH-x", DECLARED) as stayer:
        await_served(testbed, "VH-x")
        with Sender(testbed, "VH-s", DECLARED, 6, 300) as sender, Receiver(testbed, "VH-l", DECLARED):
            for _ in range(50):
                host = random.choice(["VH-y", "VH-z"])
                if host in members:
                    members.pop(host).close()
                else:
                    members[host] = Receiver(testbed, host, DECLARED)
                await_served(testbed, "VH-x", *members)
                stayer.read(sender)
            assert declared(testbed)["problems"] == [{"receiver": "VH-l", "reason": "it can get rate 1, not 2"}]
        collect(sender, [stayer])
    for member in members.values():
        member.close()
    assert_whole(sender, [stayer.arrivals])
    await_served(testbed)


def test_a_source_above_its_rate_loses_whole_datagrams_at_the_entry(testbed):
    with multicast_session(testbed, REQUEST) as session:
        sender, (left, right) = send_and_receive(testbed, REQUEST, 20, 1, sizes=(700, 1470))

        dropped = len(sender.sent_s) - len(left.times_s)

        def counters():
            """Each relay reports in its own time."""
            found = testbed.api.call("GET", f"/sessions/{session['id']}")["counters"]
            complete = found.get("datagrams_out") == 2 * len(left.times_s) and found["dropped_over_rate"] >= dropped
            return found if complete else None

        counted = wait_for(counters, "the relays' counters")
    assert left.times_s.keys() == right.times_s.keys()
    assert counted["dropped_over_rate"] == dropped > 100
    assert (counted["datagrams_lost"], left.corrupt) == (0, 0)


def test_requests_at_once_fill_the_links_and_no_more(testbed):
    def create(number):
        body = {"source": "s", "receivers": ["x"], "unit_mbps": 2, "group": f"239.2.0.{number}"}
        with contextlib.suppress(NcmError):
            return testbed.api.call("POST", "/sessions", body)

    with ThreadPoolExecutor(8) as pool:
        admitted = [session for session in pool.map(create, range(8)) if session]
    links = testbed.api.call("GET", "/topology")["links"]
    assert (len(admitted), max(link["reserved"] for link in links)) == (4, 4)
    for session in admitted:
        assert_whole(*send_and_receive(testbed, replace(REQUEST, receivers=("x",)), 1, 0.1, session["group"]))
        testbed.api.call("DELETE", f"/sessions/{session['id']}")


def test_the_command_creates_changes_lists_and_deletes(testbed):
    def ncm(*words):
        return run(sys.executable, "-m", "ncm_ryu.cli", "sessions", *words)

    number = ncm("create", "--source", "VH-s", "--receivers", "VH-x", "--rate", "2", "--group", GROUP).split(":")[0]
    assert "serves VH-y, VH-z" in ncm("change", number, "--receivers", "VH-y,VH-z")
    assert f"{number}: VH-s to {GROUP}" in ncm("list")
    ncm("delete", number)
    with pytest.raises(NcmError, match="no multicast session"):
        ncm("show", number)

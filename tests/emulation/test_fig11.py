"""The whole path on real switches: hosts with two links, the controller and the relays."""

import itertools
import os
import socket

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from emulation.experiments.experiment import GROUP, multicast_session
from emulation.experiments.priority import precedence
from emulation.testbed.meters import data_plane_pids
from ncm_ryu.relay.layer import CodedFrame
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE
from tests.emulation.checks import assert_whole, installed, iperf_through, send_and_receive
from tests.ncm_ryu.relay.tshark import by_scapy, dissect
from topologies import NcmError, load_network

pytestmark = pytest.mark.mininet
REQUEST = load_network("fig1").request


def test_datagrams_of_any_size_arrive_whole_once_and_in_order(fig11):
    with multicast_session(fig11, REQUEST):
        assert_whole(*send_and_receive(fig11, REQUEST, 8, 1, sizes=(4, 1472, 33, 9000, 700, 1473, 65507, 64)))


def test_a_lone_datagram_arrives(fig11):
    with multicast_session(fig11, REQUEST):
        sender, arrivals = send_and_receive(fig11, REQUEST, 0.1, 0.01)
    assert len(sender.sent_s) == 1
    assert_whole(sender, arrivals)


@pytest.mark.parametrize("first_link", [True, False], ids=["past the relays", "by the ordinary interface"])
def test_a_tree_carries_plain_datagrams(fig11, first_link):
    with multicast_session(fig11, REQUEST, mode="tm") as session:
        assert session["relays"] == []
        assert_whole(*send_and_receive(fig11, REQUEST, 3, 0.3, first_link=first_link))


def test_the_bottleneck_holds_the_xor_of_the_two_streams(fig11):
    taps = {}
    for tail, head in ("AK", "BK", "KV"):
        tap = taps[tail] = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        tap.setsockopt(socket.SOL_SOCKET, 33, 1 << 25)  # SO_RCVBUFFORCE
        tap.bind((fig11.interfaces[tail, head, 0][0], 3))  # ETH_P_ALL, which sees outgoing frames
    with multicast_session(fig11, REQUEST):
        send_and_receive(fig11, REQUEST, 18, 0.3)
    a, b, mixed = (generations(taps[tail]) for tail in "ABK")
    assert sum(all(frame.lengths) for frame in mixed.values()) > 100
    for number, frame in mixed.items():
        pairs = itertools.zip_longest(bytes(a[number].payload), bytes(b[number].payload), fillvalue=0)
        assert (list(frame.vector), bytes(frame.payload)) == ([1, 1], bytes(x ^ y for x, y in pairs))


def generations(tap):
    frames = {}
    with tap:
        while True:
            try:
                frame = Ether(tap.recv(2000))
            except BlockingIOError:
                return frames
            if CodedFrame in frame:
                frames[frame[CodedFrame].generation] = frame[CodedFrame]


def test_tshark_reads_a_capture_of_fig11_as_scapy_does(fig11, tmp_path):
    frames = []
    # Unbound, it sees every switch port of the private namespace.
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(3)) as tap:  # ETH_P_ALL
        tap.setsockopt(socket.SOL_SOCKET, 33, 1 << 26)  # SO_RCVBUFFORCE
        with multicast_session(fig11, REQUEST) as session:
            send_and_receive(fig11, REQUEST, 18, 0.1)
        while len(frames) < 20_000:
            try:
                frame, (interface, *_) = tap.recvfrom(2000)
            except BlockingIOError:
                break
            if frame[12:14] in (b"\x88\xb5", b"\x88\xb6"):
                frames.append((interface, Ether(frame)))
    wrpcap(str(tmp_path / "fig11.pcap"), [frame for _, frame in frames])
    fields = by_scapy(next(frame for _, frame in frames if CodedFrame in frame))
    extra = "_ws.col.Info", "ncm.formula", "ip.dst", "ncm_control.tag"

    formulas, control_frames = {}, 0
    for (interface, frame), row in zip(frames, dissect(tmp_path / "fig11.pcap", *fields, *extra), strict=True):
        if frame.type == CONTROL_ETHERTYPE:
            assert row["ncm_control.tag"] == bytes(frame)[-32:].hex()
            control_frames += 1
            continue
        assert {name: row[name] for name in fields} == by_scapy(frame)
        assert row["ncm.session"] == str(session["id"])
        assert row["_ws.col.Info"].startswith(f"gen {frame.generation}  {row['ncm.formula']}")
        assert row["ip.dst"] == (GROUP if row["ncm.formula"] in ("a", "b") else "")
        if all(frame.lengths):
            formulas.setdefault(interface, set()).add(row["ncm.formula"])
    a, b, mixed = (formulas[fig11.interfaces[tail, head, 0][0]] for tail, head in ("AK", "BK", "KV"))
    assert (a | b, mixed, control_frames > 0) == ({"a", "b"}, {"a ⊕ b"}, True)


def test_unmodified_iperf_gets_more_than_one_link_carries(fig11):
    with multicast_session(fig11, REQUEST):
        lost, total = iperf_through(fig11, "VH-s", "VH-t1", GROUP, 15)
    assert (lost, total * 1470 * 8 > 2 * 14e6) == (0, True)


def test_switches_and_relays_run_ahead_of_other_programs_only_while_a_delay_is_checked(fig11):
    def priorities():
        return [(os.getpriority(os.PRIO_PROCESS, pid), os.sched_getscheduler(pid)) for pid in data_plane_pids(fig11)]

    before = priorities()
    with precedence(fig11):
        assert all(nice < 0 for nice, _ in priorities())
    assert priorities() == before


def test_hosts_with_relays_can_ping_each_other(fig11):
    assert fig11.net.pingAll(timeout="5") == 0


def test_deleting_and_an_infeasible_request_leave_the_switches_as_they_were(fig11):
    before = installed(fig11)
    with multicast_session(fig11, REQUEST):
        assert any("group_id" in line for line in installed(fig11))
    with pytest.raises(NcmError, match=r"VH-t1.* 2\b"), multicast_session(fig11, REQUEST, rate=3):
        pass
    assert installed(fig11) == before

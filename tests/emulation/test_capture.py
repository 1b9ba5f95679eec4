"""The Wireshark dissector on frames from real relays."""

import socket

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from emulation.experiments.experiment import GROUP, multicast_session
from ncm_ryu.relay.layer import CodedFrame
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE
from tests.emulation.checks import send_and_receive
from tests.ncm_ryu.relay.tshark import by_scapy, dissect
from topologies import load_network

pytestmark = pytest.mark.mininet


def test_tshark_reads_a_capture_of_fig11_as_scapy_does(fig11, tmp_path):
    request = load_network("fig1").request
    frames = []
    # Unbound, it sees every switch port of the private namespace.
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(3)) as tap:  # ETH_P_ALL
        tap.setsockopt(socket.SOL_SOCKET, 33, 1 << 26)  # SO_RCVBUFFORCE
        with multicast_session(fig11, request) as session:
            send_and_receive(fig11, request, 18, 0.1)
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

import random

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import CookedLinux, Dot1Q, Ether
from scapy.utils import RawPcapWriter

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.control.channel import sign
from ncm_ryu.relay.control.messages import ConfigMessage
from ncm_ryu.relay.layer import CodedFrame
from ncm_ryu.relay.wire import DATA_ETHERTYPE, FORMATS, stream_mac
from tests.ncm_ryu.relay.tshark import by_scapy, dissect

INFO = "_ws.col.Info"
ETHERNET = Ether(src="02:6e:63:6d:00:02", dst=stream_mac(0xFE01, 0xF2, 0x8003))
PACKET = bytes(IP(src="10.0.0.1", dst="239.1.1.1") / UDP(sport=40000, dport=40001) / b"hello")
SIZE = len(PACKET)
(CONTROL,) = sign(ConfigMessage(challenge="", recipes=()), b"k" * 32)


def coded(vector, lengths, mix=PACKET, generation=17, below=ETHERNET, **fields):
    header = CodedFrame(epoch=0xF00DFACE, generation=generation, vector=vector, lengths=lengths, **fields)
    return bytes(below / header / mix)


@pytest.fixture
def capture(tmp_path):
    def write(frames, snap=None, linktype=1):
        with RawPcapWriter(str(tmp_path / "frames.pcap"), linktype=linktype) as writer:
            writer.write_header(None)
            for index, frame in enumerate(frames):
                writer.write_packet(frame[: snap and snap[index]], sec=index, usec=0, wirelen=len(frame))
        return tmp_path / "frames.pcap"

    return write


def test_fields_are_scapys_and_the_info_column_names_the_mix(capture):
    cases = {
        coded([1, 1], [SIZE, 20]): "gen 17  a ⊕ b",
        coded([3, 1], [20, SIZE], PACKET + bytes(9)): "gen 17  3a ⊕ b",
        coded([0, 255], [2000, SIZE], generation=2**32 - 1): "gen 4294967295  255b",
        coded([1] + [0] * 14 + [2], [SIZE] * 16): "gen 17  a ⊕ 2p",
        coded([0, 1], [SIZE, 0], b""): "gen 17  empty",
        coded([0, 1], [900, SIZE], PACKET + bytes(9)): "gen 17  b  40000 → 40001 Len=5",
        coded([1, 1], [SIZE, 0]): "gen 17  a  40000 → 40001 Len=5",
    }
    expected = [
        by_scapy(Ether(frame)) | {INFO: info, "ip.dst": "239.1.1.1" if "Len" in info else ""}
        for frame, info in cases.items()
    ]
    assert dissect(capture(cases), *expected[0]) == expected


def test_a_packed_symbol_shows_its_whole_packets_and_its_pieces(capture):
    udp, rest = "40000 → 40001 Len=5", b"\x00\x05hello"
    packet6 = bytes(IPv6(src="fd00::1", dst="ff3e::1") / UDP(sport=40000, dport=40001) / b"hello")
    cases = {
        PACKET: (udp, [PACKET]),
        packet6 * 2: (f"{udp}, {udp}", [packet6] * 2),
        rest + PACKET + PACKET[:-1]: (f"[piece] {udp}, [piece] ", [PACKET]),
        rest[:-1]: ("[piece] ", []),
    }
    frames = [coded([0, 1], [900, len(mix)], mix, format=2, lane=0x85, first_packet=65_000) for mix in cases]
    expected = [
        by_scapy(Ether(frame)) | {INFO: f"gen 17  b  {info}"}
        for frame, (info, _) in zip(frames, cases.values(), strict=True)
    ]
    assert dissect(capture(frames), *expected[0]) == expected
    found = [list(map(bytes, Ether(frame)[CodedFrame].uncoded_packets())) for frame in frames]
    assert found == [packets for _, packets in cases.values()]


def test_an_uncoded_ipv6_packet_is_dissected(capture):
    packet = bytes(IPv6(src="fd00::1", dst="ff3e::1") / UDP(sport=40000, dport=40001) / b"hello")
    expected = {"ipv6.dst": "ff3e::1", "ip.version": "6", INFO: "gen 17  a  40000 → 40001 Len=5"}
    assert dissect(capture([coded([1], [len(packet)], packet)]), *expected) == [expected]


def test_frames_are_found_under_a_vlan_tag_and_without_a_destination(capture):
    tagged = coded([1, 1], [SIZE, SIZE], below=ETHERNET / Dot1Q(vlan=5, type=DATA_ETHERTYPE))
    cooked = coded([1, 1], [SIZE, SIZE], below=CookedLinux(proto=DATA_ETHERTYPE))
    for frame, linktype, stream in ((tagged, 1, "32771"), (cooked, 113, "")):
        rows = dissect(capture([frame], linktype=linktype), "ncm.stream", INFO)
        assert rows == [{"ncm.stream": stream, INFO: "gen 17  a ⊕ b"}]


@pytest.mark.parametrize("format", FORMATS)
def test_exactly_the_frames_that_the_relay_calls_malformed_are_flagged(capture, format):
    whole = coded([1, 0], [SIZE, 20], format=format)
    frames = [whole[:size] for size in range(15, len(whole) + 1)]
    frames += [coded([0], [length], b"", format=format) for length in (0, 1, 2, 3, 19, 20, 2000, 2001)]
    frames += [coded([0] * rate, [0] * rate, format=format) for rate in (0, 16, 17)]
    draw = random.Random(1)
    for at in (0, *range(14, len(whole))):
        frames += [whole[:at] + bytes([value]) + whole[at + 1 :] for value in (0, 1, 2, 255, *draw.randbytes(4))]
    expected = []
    for frame in frames:
        coder = Coder()
        coder.feed(frame, now_s=0.0)
        expected.append(bool(coder.counters()[0].get("malformed")))
    assert set(expected) == {True, False}
    assert [bool(row["ncm.malformed"]) for row in dissect(capture(frames), "ncm.malformed")] == expected


def test_a_short_snapshot_is_not_called_malformed(capture):
    frames = coded([1], [SIZE]), coded([1], [SIZE], format=2), CONTROL
    cuts = [(frame, size) for frame in frames for size in range(15, len(frame))]
    fields = "ncm.cut", "ncm_control.cut", "ncm.malformed", "ncm_control.malformed"
    rows = dissect(capture(*zip(*cuts, strict=True)), *fields)
    flagged = [[name for name in fields if row[name]] for row in rows]
    assert flagged == [["ncm_control.cut" if frame is CONTROL else "ncm.cut"] for frame, _ in cuts]


def test_a_control_frame_shows_its_header_and_bad_ones_are_flagged(capture):
    bad = [CONTROL[:size] for size in range(15, len(CONTROL))]
    bad += [CONTROL[:at] + b"\x06" + CONTROL[at + 1 :] + bytes(2000) for at in (14, 16, 27, 28)]
    expected = {
        "ncm_control.format": "1",
        "ncm_control.length": str(len(CONTROL) - 62),
        "ncm_control.message": CONTROL[18:26].hex(),
        "ncm_control.index": "0",
        "ncm_control.count": "1",
        "ncm_control.chunk": CONTROL[30:-32].hex(),
        "ncm_control.tag": CONTROL[-32:].hex(),
        "ncm_control.malformed": "",
    }
    good, *rows = dissect(capture([CONTROL, *bad]), *expected)
    assert good == expected
    assert [bool(row["ncm_control.malformed"]) for row in rows] == [True] * len(bad)

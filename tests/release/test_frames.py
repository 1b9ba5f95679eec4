"""Frames that were captured between the release's relays and its controller."""

import hmac
import json
import shutil
import zlib

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.layer import CodedFrame
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Stream
from tests.ncm_ryu.relay.tshark import by_scapy, dissect
from tests.release.pins import RELEASED, lost
from tests.release.readers import BadFrame, digest, read_control_frame, write_control_frames

KEY = (RELEASED / "relay.key").read_bytes()
CODED = rdpcap(str(RELEASED / "coded.pcap"))
CONTROL = [bytes(frame) for frame in rdpcap(str(RELEASED / "control.pcap"))]
SOURCE, GROUP, PROTECTED_GROUP = "10.0.0.1", "239.1.1.1", "239.1.1.2"
SENT = [f"datagram {number:02} ".encode() * (20 + number) for number in range(16)]
A, B, MIXED = range(3)
"""The streams of both captured multicast sessions. Number 2 mixes by XOR, and number 3 over GF(2^8)."""


def frames_of(session, *streams):
    """In the order of their generations."""
    addresses = [f"03:00:{session:02x}:00:00:{stream:02x}" for stream in streams]
    return sorted((frame for frame in CODED if frame.dst in addresses), key=lambda frame: frame.generation)


def through(recipes, frames):
    coder = Coder()
    coder.apply(recipes)
    sent = [each for frame in frames for each in coder.feed(bytes(frame), 0.0)] + coder.tick(1.0)
    return [frame for _, frame in sent]


def datagrams(frames):
    return [(frame[IP].src, frame[IP].dst, frame[UDP].dport, bytes(frame[UDP].payload)) for frame in map(Ether, frames)]


@pytest.mark.parametrize(
    ("session", "group", "streams", "count"),
    [(2, GROUP, (A, MIXED), 16), (2, GROUP, (B, MIXED), 16), (3, PROTECTED_GROUP, (MIXED,), 4)],
)
def test_coded_frames_decode_to_the_datagrams_that_were_sent(session, group, streams, count):
    decoded = through([Decode(session, SOURCE, group, 100, 1)], frames_of(session, *streams))
    assert datagrams(decoded) == [(SOURCE, group, 5004, payload) for payload in SENT[:count]]


@pytest.mark.parametrize(("session", "count"), [(2, 9), (3, 4)])
def test_a_mixer_under_the_captured_order_sends_the_captured_frames(session, count):
    mixed = through(read_control_frame(CONTROL[2], KEY).recipes, frames_of(session, A, B))
    assert (len(mixed), mixed) == (count, list(map(bytes, frames_of(session, MIXED))))


def test_an_encoder_sends_the_captured_frames_but_for_its_epoch():
    [first, *_] = through([Decode(2, SOURCE, GROUP, 100, 1)], frames_of(2, A, B))
    encode = Encode(2, 0, SOURCE, GROUP, (Lane(1.0, (Stream(A, (1, 0)), Stream(B, (0, 1)))),))
    old, new = map(bytes, frames_of(2, A, B)[:2]), through([encode], [first])
    assert sorted(frame[:18] + frame[22:] for frame in new) == sorted(frame[:18] + frame[22:] for frame in old)


def test_scapy_names_the_fields_of_a_coded_frame():
    frame = frames_of(2, MIXED)[1][CodedFrame]
    assert (frame.format, frame.rate, frame.reserved, frame.generation) == (1, 2, 0, 1)
    assert (frame.vector, frame.lengths) == ([1, 1], [28 + len(SENT[1]), 28 + len(SENT[2])])
    assert frame.epoch == int.from_bytes(bytes(frame)[4:8])


def message_of(frame):
    """Reads a control frame of one chunk by the released manual alone."""
    length = int.from_bytes(frame[16:18])
    assert (frame[:16].hex(), frame[26:30].hex()) == ("076e636d0001026e636d000188b60100", "00000001")
    assert frame[30 + length :] == hmac.digest(KEY, frame[14 : 30 + length], "sha256")
    return json.loads(zlib.decompress(frame[30 : 30 + length]))


@pytest.mark.parametrize("frame", CONTROL, ids=range(len(CONTROL)))
def test_a_control_frame_verifies_and_is_written_again_with_the_same_content(frame):
    [again] = write_control_frames(read_control_frame(frame, KEY), KEY)
    assert lost(message_of(frame), message_of(again)) == []
    with pytest.raises(BadFrame):
        read_control_frame(frame, KEY[::-1])


def test_orders_parse_to_recipes_whose_digest_the_relays_reported():
    *messages, void, echo = [read_control_frame(frame, KEY) for frame in CONTROL]
    orders, hellos = messages[::2], messages[1::2]
    assert [(hello.name, hello.mtu) for hello in hellos] == [(f"relay-s{number}", 1600) for number in (1, 4, 6, 7)]
    assert [digest(order.recipes) for order in orders] == [hello.applied for hello in hellos]
    assert orders[1].recipes[0] == Mix(2, 0, MIXED, ((A, 1), (B, 1)), hold_ms=139, unit_mbps=1)
    assert hellos[2].counters[2]["datagrams_out"] == len(SENT)
    assert (void.challenge, void.recipes, void.nonce in echo.echoes) == ("", (), True)


def test_the_dissector_reads_both_captures_under_the_released_field_names(tmp_path):
    coded, control = (shutil.copyfile(RELEASED / name, tmp_path / name) for name in ("coded.pcap", "control.pcap"))
    rows = dissect(coded, *by_scapy(CODED[0]), "ncm.cut", "ncm.formula")
    assert {"a", "b", "a ⊕ b", "empty"} <= {row.pop("ncm.formula") for row in rows}
    assert rows == [by_scapy(frame) | {"ncm.cut": ""} for frame in CODED]
    names = ("format", "reserved", "length", "message", "index", "count", "chunk", "tag", "malformed", "cut")
    rows = dissect(control, *(f"ncm_control.{name}" for name in names))
    assert [(row["ncm_control.tag"], row["ncm_control.malformed"]) for row in rows] == [
        (frame[-32:].hex(), "") for frame in CONTROL
    ]

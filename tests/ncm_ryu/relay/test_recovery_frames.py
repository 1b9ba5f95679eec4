"""The frames of loss recovery as the manual, the dissector and Scapy have them; its recipes and its memory."""

import gc
import random
from dataclasses import replace

import pytest
from scapy.layers.l2 import Ether
from scapy.packet import Raw
from scapy.utils import wrpcap

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.layer import CodedFrame, FeedbackFrame, RepairFrame, SourceFrame
from ncm_ryu.relay.recipes import Recover, Repair
from ncm_ryu.relay.wire import feedback_mac, stream_mac
from tests.ncm_ryu.relay.driving import coder, decode, drive, mix
from tests.ncm_ryu.relay.line import Line, Wire
from tests.ncm_ryu.relay.reference import coded, combine, packet, parse
from tests.ncm_ryu.relay.test_memory import MB, allocated
from tests.ncm_ryu.relay.tshark import dissect
from topologies.errors import BadInput

REPAIR = Repair(1, 1, 2, 150, 10, 20, forwards=1, peers=(7,))
RECOVER = Recover(1, 1, 1, 150, 10, 20, peer=7, feedback_mbps=1)
FORWARD, BACK = (Ether(src="02:6e:63:6d:00:02", dst=mac(1, 1, 1)) for mac in (stream_mac, feedback_mac))


def inner(number, size=100):
    return coded([packet(number, size)], [1], number)[14:]


def source(number, size=100):
    return bytes(FORWARD / SourceFrame(sequence=number) / inner(number, size))


def coefficient(number, index):
    value = (64 * number + index) * 0x9E3779B1 % 2**32
    value = (value ^ value >> 15) * 0x85EBCA6B % 2**32
    return 1 + (value ^ value >> 13) % 255


def dissected(frames, tmp_path, *fields):
    wrpcap(str(tmp_path / "frames.pcap"), [Raw(frame) for frame in frames], linktype=1)
    return dissect(tmp_path / "frames.pcap", *fields)


def test_repair_frames_written_from_the_manual_rebuild_frames_of_unequal_length():
    sizes = [100, 900, 40, 300]
    symbols = [len(inner(*each)).to_bytes(2) + inner(*each) for each in enumerate(sizes)]
    repairs = [
        bytes(FORWARD / RepairFrame(sequence=4, repair_number=number, back=4, mask=15))
        + combine([coefficient(number, index) for index in range(4)], symbols)
        for number in (5, 6)
    ]
    relay = coder(replace(RECOVER, peer=None), decode())
    sent = drive(relay, [(0, frame) for frame in (source(0), repairs[0], source(3, 300), repairs[1])])
    assert [frame[14:] for _, frame in sent] == [packet(*each) for each in enumerate(sizes)]
    assert relay.segments() == ((1, 1, 1, 6, 2, 2),)


def test_feedback_names_what_is_missing():
    relay = coder(RECOVER)
    *_, (_, frame) = drive(relay, [(0, source(number)) for number in range(40) if number not in (2, 30, 31, 38)])
    assert frame[:14] == bytes(BACK / FeedbackFrame())[:14]
    feedback = Ether(frame)[FeedbackFrame]
    assert (feedback.peer, feedback.sequence, feedback.back) == (7, 40, 38)
    assert feedback.requested() == [38, 31, 30, 2]


def test_a_mixer_takes_from_a_segment_and_sends_into_one():
    relay = coder(mix(((1, 3),), stream=9), RECOVER, replace(REPAIR, stream=9, forwards=None, link=2))
    ((link, frame),) = relay.feed(source(0), 0)
    assert (link, Ether(frame).dst) == (2, stream_mac(1, 1, 9))
    assert parse(frame[:14] + frame[22:]).mix == combine([3], [packet(0)])


def test_the_dissector_agrees_with_scapy(tmp_path):
    line = Line(Wire(0.2), hops=1, recovery_ms=60, first_number=2**32 - 50).stream(100, sizes=(10, 300)).run()
    frames = [frame for _, frame in line.sent[1]]
    fields = "sequence", "repair_number", "back", "peer", "loss", "inner_length"
    rows = dissected(frames, tmp_path, *(f"ncm.{name}" for name in (*fields, "requested", "generation", "malformed")))
    layers = [Ether(frame).payload for frame in frames]
    assert {type(layer) for layer in layers} == {SourceFrame, RepairFrame, FeedbackFrame}
    for layer, row in zip(layers, rows, strict=True):
        assert row == {f"ncm.{name}": str(layer.fields.get(name, "")) for name in fields} | {
            "ncm.requested": ",".join(map(str, layer.requested())) if FeedbackFrame in layer else "",
            "ncm.generation": str(layer.generation) if CodedFrame in layer else "",
            "ncm.malformed": "",
        }


def test_the_dissector_flags_exactly_what_the_relay_calls_malformed(tmp_path):
    draw, frames = random.Random(1), []
    for whole in (
        source(0, 32),
        bytes(FORWARD / RepairFrame(back=9, mask=0x101) / b"abcd"),
        bytes(BACK / FeedbackFrame(requests=[0x10003])),
    ):
        frames += [whole[:size] for size in range(15, len(whole) + 1)]
        for at in (0, *range(14, min(len(whole), 40))):
            frames += [whole[:at] + bytes([value]) + whole[at + 1 :] for value in (0, 1, 2, 3, 11, *draw.randbytes(3))]
    frames += [bytes(FORWARD / RepairFrame(back=1, mask=1)).ljust(size, b"x") for size in (2100, 2101)]
    expected = []
    for frame in frames:
        relay = coder(decode())
        relay.feed(frame, 0)
        expected.append(bool(relay.counters()[0]["malformed"]))
    assert set(expected) == {True, False}
    assert [bool(row["ncm.malformed"]) for row in dissected(frames, tmp_path, "ncm.malformed")] == expected


@pytest.mark.parametrize(
    ("recipes", "cause"),
    [
        ([replace(REPAIR, recovery_ms=2001)], "recovery_ms is 2001"),
        ([replace(REPAIR, mbps=0)], "mbps is 0"),
        ([replace(REPAIR, round_trip_ms=float("nan"))], "round_trip_ms is nan"),
        ([replace(REPAIR, loss=1.5)], "loss is 1.5"),
        ([replace(REPAIR, forwards=2)], "stream 2 appears twice"),
        ([replace(REPAIR, peers=(1, 1))], "peer 1 appears twice"),
        ([replace(REPAIR, peers=(256,))], "peer is 256"),
        ([replace(RECOVER, peer=-1)], "peer is -1"),
        ([replace(RECOVER, link=1)], "link is 1"),
        ([replace(RECOVER, feedback_mbps=0)], "feedback_mbps is 0"),
        ([RECOVER, RECOVER], "Recover of session, version and stream"),
        ([REPAIR, REPAIR], "Repair of session, version and stream"),
    ],
)
def test_a_bad_recipe_is_refused_with_its_cause(recipes, cause):
    with pytest.raises(BadInput, match=cause):
        Coder(links=1).apply(recipes)


def test_memory_stays_bounded_and_is_returned_with_the_recipes():
    whole = source(0, 2000)
    unsolvable = bytes(FORWARD / RepairFrame(back=2, mask=3) / bytes(2000))
    gc.collect()
    before = allocated()
    relay = coder(RECOVER, REPAIR)
    for number in range(60_000):
        if number % 100 < 97:
            relay.feed(whole[:16] + number.to_bytes(4) + whole[20:], 0)
        elif number % 100 == 99:
            relay.feed(unsolvable[:16] + 2 * number.to_bytes(4) + unsolvable[24:], 0)
    assert 40 * MB < allocated() - before < 2 * 40 * MB
    relay.apply([])
    assert allocated() - before < MB

import random
import subprocess
import sys
from dataclasses import replace

import pytest
from scapy.layers.l2 import Ether

from ncm_ryu.relay import wire
from ncm_ryu.relay.layer import CodedFrame
from ncm_ryu.relay.recipes import Lane, Stream
from tests.ncm_ryu.relay.driving import coder, decode, drive, encode, lane, mix, packets_of
from tests.ncm_ryu.relay.reference import coded, packet, packet6, parse, plain
from topologies.errors import BadInput

PAIR = (packet(0), packet(1))


def traffic(rng, count=400, start=0):
    time, events = start, []
    for n in range(count):
        time += rng.expovariate(1200)
        events.append((time, plain(packet(n, rng.choice([32, 1500, rng.randint(32, 1500)])))))
    return events


def path(rng, sent, streams):
    """Those streams, after a delay of their own, with jitter and duplicates."""
    delay = rng.uniform(0, 0.01)
    return [
        (time + delay + rng.uniform(0, 0.005), frame)
        for time, frame in sent
        if parse(frame).stream in streams
        for _ in range(rng.choice([1, 1, 1, 2]))
    ]


@pytest.mark.parametrize("seed", range(10))
def test_changes_of_plan_lose_nothing(seed):
    rng = random.Random(seed)
    offered = traffic(rng)
    plans = [
        (n * 0.03, [encode(*(lane(rng.randint(1, 4)) for _ in range(rng.randint(1, 3))), version=n)])
        for n in range(2, 12)
    ]
    sent = drive(coder(encode()), offered + plans)
    arrivals = [timed for stream in range(1, 5) for timed in path(rng, sent, {stream})]
    holds = [(time, [decode(rng.randint(30, 200))]) for time, _ in plans]
    assert packets_of(drive(coder(decode()), arrivals + holds)) == packets_of(offered)


def test_a_restarted_source_is_followed():
    rng = random.Random(0)
    runs = [traffic(rng, 50, start) for start in (0, 0.2, 0.4)]
    sent = [timed for offered in runs for timed in drive(coder(encode()), offered)]
    mixed = drive(coder(mix()), path(rng, sent, {1, 2}))
    delivered = drive(coder(decode()), path(rng, sent, {1}) + path(rng, mixed, {9}))
    assert packets_of(delivered) == [p for offered in runs for p in packets_of(offered)]


def test_a_take_over_by_another_multicast_session_loses_nothing_that_is_queued():
    offered = [(0, plain(packet(n, 1400))) for n in range(100)] + [(0.03, plain(packet(100)))]
    sent = drive(coder(encode()), [*offered, (0.02, [replace(encode(), session=2)])])
    old, new = ([(time, frame) for time, frame in sent if frame[2] == session] for session in (1, 2))
    assert min(len(old), len(new)) > 20
    assert parse(new[0][1]).generation == 0
    assert [time for time, _ in sent] == [time for time, _ in drive(coder(encode()), offered)]
    assert packets_of(drive(coder(decode(), replace(decode(), session=2)), sent)) == packets_of(offered)


@pytest.mark.parametrize("successors", [[2], [2, 3], [3, 4]])
def test_packets_behind_a_gap_are_delivered_when_their_decoder_yields_to_another_session(successors):
    relay = coder(decode(), replace(decode(), session=2))
    assert relay.feed(coded(PAIR, (0, 1)), 0) == []
    for session in successors:
        relay.apply([replace(decode(), session=session)])
    assert relay.deadline_s() == 0
    assert packets_of(relay.feed(coded([packet(2)], (1,), session=session), 0)) == [packet(1), packet(2)]
    assert relay.deadline_s() is None


def test_packets_behind_a_gap_go_with_their_decoder_if_it_has_no_successor():
    relay = coder(decode())
    relay.feed(coded(PAIR, (0, 1)), 0)
    relay.apply([replace(decode(), session=2, group="239.0.0.9")])
    assert relay.tick(1) == []


def test_recipes_that_stay_keep_their_state_and_counters():
    relay = coder(mix(), decode(), mix(stream=8))
    assert relay.feed(coded(PAIR, (0, 1), stream=2), 0) == []
    relay.apply([replace(decode(), session=2), decode(500), mix(((2, 1), (1, 1)), hold_ms=500)])
    assert relay.tick(0.4) == []
    assert len(relay.feed(coded(PAIR, (1, 0), stream=1), 0.4)) == 3
    relay.apply([decode()])
    assert list(relay.counters()) == [0, 1]
    assert relay.counters()[1]["mixed"] == 1


@pytest.mark.parametrize(
    "bad",
    [
        [encode(), encode(version=2)],
        [encode(), replace(encode(), session=2)],
        [decode(), decode()],
        [mix(), mix()],
        [replace(decode(), session=0)],
        [replace(decode(), group="10.0.0.2")],
        [replace(decode(), source="host")],
        [replace(decode(), source="fd00::1")],
        [replace(decode(), group="ff3e::1")],
        [replace(decode(), source="fd00::1", group="fd00::2")],
        [replace(decode(), source="fd00::1", group="FF3E::1")],
        [replace(decode(), source="fd00:0::1", group="ff3e::1")],
        [replace(decode(), source="fe80::1%eth0", group="ff3e::1")],
        [decode(float("nan"))],
        [decode(float("inf"))],
        [decode(10**400)],
        [encode(lane(mbps=float("nan")))],
        [encode(lane(17))],
        [encode(lane(mbps=0))],
        [encode(*[lane(16)] * 40)],
        [encode(lane(), Lane(1, ()))],
        [encode(Lane(1, (Stream(1, (1,)), Stream(2, (1, 1)))))],
        [encode(Lane(1, (Stream(1, (1,), link=1),)))],
        [mix(())],
        [mix(((1, 256),))],
        [mix(((1, 1), (1, 2)))],
        [mix(tuple((n + 10, 1) for n in range(65)))],
    ],
)
def test_a_bad_list_of_recipes_changes_nothing(bad):
    relay = coder(decode(), links=1)
    relay.feed(coded(PAIR, (0, 1)), 0)
    with pytest.raises(BadInput):
        relay.apply(bad)
    assert packets_of(relay.feed(coded(PAIR, (1, 1)), 0)) == list(PAIR)


def test_malformed_frames_are_counted_and_dropped():
    good = coded(PAIR, (1, 1))
    bad = [good[:size] for size in range(len(good))]
    bad += [good[:at] + bytes([value]) + good[at + 1 :] for at, value in [(0, 1), (14, 2), (15, 0), (15, 17)]]
    bad += [coded([packet(0, 2001)], (1,)), coded([b"short"], (1,))]
    relay = coder(mix(), decode())
    assert drive(relay, [(0, frame) for frame in bad]) == []
    assert relay.counters()[0]["malformed"] == len(bad)


def test_the_scapy_layer_and_the_wire_constants_describe_the_relays_frames():
    relay = coder(replace(encode(lane(wire.MAX_RATE), version=3), session=0x102), first_generation=77)
    (_, frame), (_, empty), *_ = relay.feed(plain(packet(0)), 0)
    seen = Ether(frame)
    assert (seen.dst, len(frame)) == (wire.stream_mac(0x102, 3, 1), 14 + wire.header_bytes(16) + 100)
    layer = seen[CodedFrame]
    assert (layer.format, layer.rate, layer.generation, layer.epoch) == (1, 16, 77, parse(frame).epoch)
    assert (layer.vector, layer.lengths, layer.load) == ([1] + [0] * 15, [100] + [0] * 15, packet(0))
    assert "Raw" not in Ether(empty + bytes(8))
    built = CodedFrame(epoch=7, vector=[1, 0], lengths=[100, 100]) / PAIR[0]
    assert bytes(built) == coded(PAIR, (1, 0))[14:]


def test_the_scapy_layer_shows_an_uncoded_packet_of_either_family():
    pair = packet(0), packet6(1)
    seen = [Ether(coded(pair, vector) + bytes(4))[CodedFrame].uncoded_packet() for vector in ((1, 0), (0, 1))]
    assert [(each.name, bytes(each)) for each in seen] == [("IP", pair[0]), ("IPv6", pair[1])]
    assert [Ether(coded(pair, vector))[CodedFrame].uncoded_packet() for vector in ((1, 1), (2, 0))] == [None, None]


def test_the_relay_imports_no_heavy_library():
    script = "import sys, ncm_ryu.cli.relay, ncm_ryu.relay.daemon.program; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scapy", "pydantic", "networkx"} & set(loaded.split())

import random

import pytest

from tests.ncm_ryu.relay.driving import coder, decode, drive, packets_of
from tests.ncm_ryu.relay.reference import PLAIN_HEADER, coded, packet, solvable


def single(number, **fields):
    return coded([packet(number)], (1,), number, **fields)


@pytest.mark.parametrize("seed", range(30))
def test_exactly_what_the_frames_determine_is_delivered_in_order(seed):
    rng = random.Random(seed)
    start = rng.choice([0, 2**31 - 10, 2**32 - 10])
    events, expected = [], []
    for n in range(25):
        rate = rng.choice([1, 2, 3, 4, 16])
        filled = rng.randint(1, rate)
        packets = [packet(16 * n + i, rng.randint(32, 2000)) if i < filled else b"" for i in range(rate)]
        vectors = [
            [rng.choice([0, 0, 1, rng.randrange(256)]) for _ in range(rate)]
            for _ in range(rng.randint(n == 0, rate + 2))
        ]
        expected += solvable(vectors, packets)
        for vector in vectors:
            frame = coded(packets, vector, (start + n) % 2**32, version=rng.randrange(256))
            time = n and n / 1000 + rng.uniform(0, 0.04)
            events += [(time, frame + rng.randbytes(rng.randrange(20)))] * rng.randint(1, 2)
    assert packets_of(drive(coder(decode()), events)) == expected


def test_a_datagram_leaves_for_the_groups_address_without_waiting_for_its_generation():
    ((link, frame),) = coder(decode()).feed(coded([packet(0), packet(1)], (5, 0)), 0)
    assert (link, frame[:6], frame[12:]) == (0, PLAIN_HEADER[:6], b"\x08\x00" + packet(0))


def test_a_gap_holds_later_datagrams_until_the_timeout_and_is_then_closed():
    relay = coder(decode())
    sent = drive(relay, [(0, single(0)), (1, single(3)), (1.04, single(2)), (1.06, single(1))])
    assert [time for time, _ in sent] == [0, 1.05, 1.05]
    assert packets_of(sent) == [packet(0), packet(2), packet(3)]
    assert relay.counters()[1]["datagrams_lost"] == 1


def test_the_opening_generations_may_arrive_out_of_order():
    sent = drive(coder(decode()), [(0, single(1)), (0.01, single(0))])
    assert packets_of(sent) == [packet(0), packet(1)]


@pytest.mark.parametrize("generation", [5, 1_000_000])
def test_joining_mid_stream_counts_no_loss(generation):
    relay = coder(decode())
    assert packets_of(drive(relay, [(0, single(generation))])) == [packet(generation)]
    assert relay.counters()[1]["datagrams_lost"] == 0


def test_a_new_epoch_starts_afresh_and_late_frames_of_the_old_one_are_dropped():
    events = [single(500), single(502), single(0, epoch=8), single(503), single(500), single(1, epoch=8)]
    sent = drive(coder(decode()), [*((0, frame) for frame in events), (60, single(502))])
    assert packets_of(sent) == [packet(n) for n in (500, 502, 0, 1)]


def test_a_stray_epoch_does_not_shut_out_the_live_one():
    events = [(n / 10, single(n)) for n in range(30)] + [(0.25, single(999, epoch=8))]
    delivered = packets_of(drive(coder(decode()), events))
    assert delivered[-15:] == [packet(n) for n in range(15, 30)]
    assert len(set(delivered)) == len(delivered)


def test_overflow_forces_out_the_oldest():
    relay = coder(decode())
    sent = [out for n in range(20_000) if n != 1 for out in relay.feed(single(n), 0)]
    assert packets_of(sent) == [packet(n) for n in range(20_000) if n != 1]


def test_a_long_outage_is_skipped():
    relay = coder(decode())
    assert packets_of(drive(relay, [(0, single(0)), (9, single(2**30))])) == [packet(0), packet(2**30)]
    assert relay.counters()[1]["generations_lost"] == 2**30 - 1


def test_a_packet_for_another_group_is_never_delivered():
    relay = coder(decode())
    assert drive(relay, [(0, coded([packet(0, group="10.0.0.2")], (1,)))]) == []
    assert relay.counters()[1]["inconsistent"] == 1

"""A protected plan's mixers send early parts, so that a cut pauses nothing and a late feeder still counts."""

import random
from dataclasses import replace
from itertools import pairwise

import pytest

from ncm_ryu.relay.recipes import Decode, Mix
from tests.ncm_ryu.relay.driving import coder, drive, packed, packets_of
from tests.ncm_ryu.relay.network import RECEIVER, Code, is_cut, random_code
from tests.ncm_ryu.relay.reference import GROUP, SOURCE, packet, parse, plain

EARLY_S = 0.008
CHAIN = Code(
    {1: (1, 0), 2: (0, 1), 3: (1, 1)},
    {100: ((1, 1), (2, 2)), 101: ((100, 1), (2, 4)), 102: ((101, 1), (2, 8))},
    [102, 2, 3],
)
"""Three mixers in a row, which all lose a feeder when stream 2 is cut."""


def run(code, gap_s, count, delay_s, *, unit_mbps=20, copies=1):
    """Send datagrams through the code. `delay_s(stream, taker, time)` is None for a frame that is lost.

    Return the packets, their timed deliveries, and what each mixer sent.
    """
    packets = [packet(number, 1000) for number in range(count)]
    events = [(number * gap_s, plain(each)) for number, each in enumerate(packets)]
    sent = drive(coder(packed(replace(code.lane(), mbps=unit_mbps))), events)
    streams = {stream: [timed for timed in sent if parse(timed[1]).stream == stream] for stream in code.sources}

    def arrivals(inputs, taker):
        for stream in inputs:
            last_s = 0.0
            for time, frame in streams[stream]:
                if (delay := delay_s(stream, taker, time)) is not None:
                    last_s = max(last_s, time + delay)
                    yield from [(last_s, frame)] * copies

    for place, (stream, inputs) in enumerate(code.mixers.items()):
        recipe = Mix(1, 1, stream, inputs, 200 * (place + 1), unit_mbps, in_order=True, early_ms=1000 * EARLY_S)
        streams[stream] = drive(coder(recipe), list(arrivals(dict(inputs), stream)))
    decode = Decode(1, SOURCE, GROUP, 800, unit_mbps, tuple((1, stream) for stream in sorted(code.received)))
    delivered = drive(coder(decode), list(arrivals(code.received, RECEIVER)))
    return packets, delivered, {stream: streams[stream] for stream in code.mixers}


def pause_s(delivered):
    return max(later - earlier for (earlier, _), (later, _) in pairwise(delivered))


def cutting(cut, at_s):
    return lambda stream, taker, time: None if time > at_s and is_cut(cut, stream, taker) else 0.001


@pytest.mark.parametrize(("gap_s", "unit_mbps"), [(0.003, 1.5), (0.003, 20), (0.5, 20)], ids=["full", "light", "slow"])
@pytest.mark.parametrize("seed", range(3))
def test_no_cut_loses_a_datagram_or_pauses_the_stream(seed, gap_s, unit_mbps):
    code, count = random_code(seed, 256, 2, 1), 16 if gap_s > 0.1 else 300
    for cut in code.links():
        packets, delivered, _ = run(code, gap_s, count, cutting(cut, 10 * gap_s), unit_mbps=unit_mbps)
        assert packets_of(delivered) == packets, cut
        assert pause_s(delivered) < gap_s + 0.02, cut


def test_the_waits_of_mixers_in_a_row_do_not_add_up():
    packets, delivered, _ = run(CHAIN, 0.003, 400, cutting((2, None), 0.1), unit_mbps=1.5)
    assert packets_of(delivered) == packets
    assert pause_s(delivered) < 0.006 + EARLY_S + 0.004


def test_the_link_stays_within_its_rate_after_a_cut():
    _, _, mixed = run(CHAIN, 0.003, 600, cutting((2, None), 0.1), unit_mbps=1.5)
    for sent in mixed.values():
        free_s = 0.0
        for time, frame in sent:
            free_s = max(free_s, time) + len(frame) * 8e-6 / 1.5
            assert free_s - time < 0.04


def test_a_feeder_on_a_longer_path_is_not_late():
    _, _, mixed = run(CHAIN, 0.003, 200, lambda stream, taker, time: 0.06 if stream == 2 else 0.001)
    for sent in mixed.values():
        numbers = [parse(frame).generation for time, frame in sent if parse(frame).generation > 60]
        assert numbers == list(range(61, 200))


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_stalls_on_top_of_a_cut_lose_nothing(seed, copies):
    code, rng = random_code(seed, 256, 2, 1), random.Random(seed)
    cut = cutting(rng.choice(code.links()), 0.1)

    def stalling(*frame):
        return cut(*frame) and cut(*frame) + 0.06 * (rng.random() < 0.03)

    packets, delivered, mixed = run(code, 0.003, 300, stalling, unit_mbps=1.5, copies=copies)
    assert packets_of(delivered) == packets
    assert any(frame[17] & 0x40 for sent in mixed.values() for _, frame in sent)


def test_parts_that_arrive_in_the_wrong_order_still_add_up():
    code = Code({1: (1, 0), 2: (0, 1)}, {100: ((1, 1), (2, 1))}, [100])
    _, _, mixed = run(code, 0, 3, lambda stream, taker, time: 0.05 * stream, unit_mbps=100)
    early, last = (frame for _, frame in mixed[100] if parse(frame).generation == 1)
    assert [(frame[17], parse(frame).vector) for frame in (early, last)] == [(0x40, (1, 0)), (1, (0, 1))]
    ((_, whole),) = drive(coder(Mix(1, 1, 101, ((100, 1),), 200, 10)), [(0, last), (0.01, early)])
    assert (whole[17], parse(whole).vector) == (0, (1, 1))

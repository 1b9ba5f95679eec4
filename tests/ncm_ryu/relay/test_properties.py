"""Encoder, mixers and decoder as one network, under seeded faults. network.py has the oracle."""

import random
from itertools import pairwise

import pytest

from tests.ncm_ryu.relay.driving import coder, decode, drive, encode, in_ipv6, mix, packets_of
from tests.ncm_ryu.relay.network import (
    RECEIVER,
    check_mixer,
    check_true,
    decodable,
    generations_of,
    is_cut,
    random_code,
)
from tests.ncm_ryu.relay.reference import packet, packet6, parse, plain

HARMLESS = ("duplication", "reordering", "delays", "wrap", "source restart", "new plans")
HARMFUL = ("loss", "late frames", "mixer restart", "decoder restart", "feeder outage")
FOREVER = float("inf")


class Run:
    """About 0.6 s of traffic through a random code. `cut` is a link that is down during `cut_s`.

    The traffic is IPv6 for every other seed, and the other way round with a spare stream.
    """

    def __init__(self, seed, field, spare, faults, cut=None, cut_s=(0.1, FOREVER)):
        self.rng, self.faults, self.cut, self.cut_s = random.Random(seed), faults, cut, cut_s
        self.packet, self.in_family = (packet6, in_ipv6) if (seed + spare) % 2 else (packet, lambda recipe: recipe)
        rates = [2 + seed % 2, *(self.rng.sample([1, 2, 3, 4], 3) if "new plans" in faults else ())]
        self.codes = [random_code(seed, field, rate, spare) for rate in rates]
        if "feeder outage" in faults:
            self.cut, self.cut_s = (self.codes[0].mixers[100][0][0], 100), (0.03, self.rng.uniform(0.1, 0.4))
        self.streams = {}
        self.encode()
        for version, code in enumerate(self.codes):
            for stream, inputs in code.mixers.items():
                self.mix(version, stream, inputs)
        self.decode()

    def encode(self):
        rng, time, self.offered = self.rng, 0, []
        restart_at = rng.randrange(20, 130) if "source restart" in self.faults else 0
        for number in range(150):
            time += rng.choice([0, 0, 0, rng.expovariate(60)]) + 0.15 * (number == restart_at > 0)
            self.offered.append((time, plain(self.packet(number, rng.choice([32, 1500, rng.randint(32, 1500)])))))
        recipes = [encode(code.lane(), version=version, max_packet=1520) for version, code in enumerate(self.codes)]
        plans = [(0.12 * recipe.version, [self.in_family(recipe)]) for recipe in recipes]
        sent = []
        for life in (self.offered[:restart_at], self.offered[restart_at:]):
            first = rng.choice([2**31, 2**32]) - rng.randint(1, 20) if "wrap" in self.faults else 0
            sent += drive(coder(first_generation=first), plans + life)
        self.generations = generations_of(sent, packets_of(self.offered))
        check_true(sent, self.generations)
        for time, frame in sent:
            self.streams.setdefault((parse(frame).version, parse(frame).stream), []).append((time, frame))

    def carry(self, version, stream, taker):
        rng, faults, arrivals = self.rng, self.faults, []
        delay_s = rng.uniform(0, 0.006) * ("delays" in faults)
        loss = rng.choice([0.02, 0.3]) * ("loss" in faults)
        for time, frame in self.streams.get((version, stream), []):
            if is_cut(self.cut, stream, taker) and self.cut_s[0] <= time < self.cut_s[1]:
                continue
            for _ in range(rng.choice([1, 1, 2, 3]) if "duplication" in faults else 1):
                jitter_s = rng.uniform(0, 0.003) * ("reordering" in faults)
                late_s = rng.uniform(0, 0.15) * ("late frames" in faults and rng.random() < 0.2)
                if rng.random() >= loss:
                    arrivals.append((time + delay_s + jitter_s + late_s, frame))
        return arrivals

    def lives(self, arrivals, fault, down_s):
        if fault not in self.faults:
            return [arrivals]
        end_s = self.rng.uniform(0.05, 0.3)
        return [[a for a in arrivals if a[0] < end_s], [a for a in arrivals if a[0] > end_s + down_s]]

    def mix(self, version, stream, inputs):
        # As in the controller's plans, a mixer's timeout is longer than those of the mixers before it.
        hold_ms = {100: 10, 101: 30, 102: 70}[stream]
        arrivals = [timed for feeder, _ in inputs for timed in self.carry(version, feeder, stream)]
        for life in self.lives(arrivals, "mixer restart", 0.001):
            sent = drive(coder(mix(inputs, stream, hold_ms, version)), life)
            check_true(sent, self.generations)
            check_mixer(inputs, hold_ms / 1000, life, sent)
            self.streams.setdefault((version, stream), []).extend(sent)

    def decode(self):
        hold_ms = 25 if "late frames" in self.faults else 160
        arrivals = [
            timed
            for version, code in enumerate(self.codes)
            for stream in code.received
            for timed in self.carry(version, stream, RECEIVER)
        ]
        self.delivered, self.due = [], []
        for life in self.lives(arrivals, "decoder restart", 0.001):
            self.delivered.append(drive(coder(self.in_family(decode(hold_ms))), life))
            self.due.append(decodable(life, hold_ms / 1000, self.generations))

    def check(self):
        for delivered, due in zip(self.delivered, self.due, strict=True):
            assert len(set(packets_of(delivered))) == len(delivered)
            assert packets_of(delivered) == [packet for _, packet in due]
            assert all(time <= end + 1e-6 for (time, _), (end, _) in zip(delivered, due, strict=True))
        return [packet for delivered in self.delivered for packet in packets_of(delivered)]


@pytest.fixture(params=[2, 256], ids=["xor", "gf256"])
def field(request):
    return request.param


@pytest.mark.parametrize("spare", [0, 1])
@pytest.mark.parametrize("faults", [*((fault,) for fault in HARMLESS), HARMLESS], ids="+".join)
def test_faults_that_destroy_no_frame_lose_nothing(field, spare, faults):
    for seed in range(2):
        run = Run(seed, field, spare, faults)
        delivered, offered = run.check(), packets_of(run.offered)
        if {"wrap", "reordering"} <= set(faults):
            # Starting near the wrap looks like joining mid-stream, where what the first frame overtook is dropped.
            assert len(delivered) >= len(offered) - 16
        else:
            assert delivered == offered


@pytest.mark.parametrize("spare", [0, 1])
@pytest.mark.parametrize("fault", HARMFUL)
def test_exactly_what_came_in_time_is_delivered_after_one_kind_of_fault(field, spare, fault):
    for seed in range(2):
        assert Run(seed, field, spare, (fault,)).check()


@pytest.mark.parametrize("seed", range(20))
def test_exactly_what_came_in_time_is_delivered_after_many_kinds_of_fault(field, seed):
    rng = random.Random(seed)
    faults = [fault for fault in HARMLESS + HARMFUL if seed < 4 or rng.random() < 0.6]
    assert Run(seed, field, seed // 2 % 2, faults).check()


@pytest.mark.parametrize("seed", range(2))
def test_with_a_spare_stream_no_cut_loses_anything_or_keeps_later_generations_waiting(field, seed):
    for cut in random_code(seed, field, 2 + seed % 2, 1).links():
        run = Run(seed, field, 1, ("duplication",), cut, (0.05, FOREVER))
        assert run.check() == packets_of(run.offered)
        # The links have no delay, so any wait after the encoder is a time-out.
        encoded = [time for time, frame in run.streams[0, 1] for length in parse(frame).lengths if length]
        late = [(sent, time) for sent, (time, _) in zip(encoded, run.delivered[0], strict=True) if sent > 0.35]
        assert len(late) > 20
        assert all(time - sent < 1e-6 for sent, time in late), cut


@pytest.mark.parametrize("seed", range(2))
def test_with_a_spare_stream_a_link_that_comes_back_loses_nothing_and_is_mixed_in_again(field, seed):
    code = random_code(seed, field, 2 + seed % 2, 1)
    for cut in code.links():
        run = Run(seed, field, 1, ("delays", "reordering"), cut, (0.05, 0.25))
        assert run.check() == packets_of(run.offered)
        for mixer in code.mixers:
            vectors = [parse(frame).vector for _, frame in run.streams[0, mixer]]
            assert all(a == b for a, b in pairwise([vectors[0], *vectors[-10:]])), cut


def test_without_a_spare_stream_a_cut_loses_datagrams(field):
    run = Run(0, field, 0, (), (1, None))
    assert 0 < len(run.check()) < len(run.offered)

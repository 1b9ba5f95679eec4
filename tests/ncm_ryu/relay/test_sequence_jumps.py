"""How mixers and decoders handle sequence-number jumps, both real ones and those from damaged generation numbers."""

import random

import pytest

from tests.ncm_ryu.relay.driving import coder, decode, drive, mix
from tests.ncm_ryu.relay.reference import coded, packet

STARTS = [0, 2**31 - 150, 2**32 - 150]


@pytest.fixture(params=[decode(), mix(((1, 1),))], ids=["decoder", "mixer"])
def passed(request):
    """The numbers of the packets that come out."""
    return lambda events: [int.from_bytes(frame[-4:]) for _, frame in drive(coder(request.param), events)]


def single(number, generation):
    return coded([packet(number, 32)], (1,), generation % 2**32)


def stream(start, count=300):
    return [(n / 100, single(n, start + n)) for n in range(count)]


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("jump", [2**15, 2**24, 2**31 - 1, 2**31, 2**31 + 1])
def test_a_copy_with_a_number_far_away_costs_a_live_stream_nothing(passed, start, jump):
    assert passed([*stream(start), *[(0.505, single(50, start + 50 + jump))] * 2]) == list(range(300))


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("jump", [500, 10_000, 2**20, 2**30])
@pytest.mark.parametrize("time", [0, 0.5, 2.505], ids=["first frame", "in silence", "live"])
def test_the_true_stream_is_back_a_second_and_a_timeout_after_a_damaged_number(passed, start, jump, time):
    events = [(2 + at, frame) for at, frame in stream(start)] + [(0.1, single(1000, start - 1))] * (time > 0)
    numbers = passed([*events, (time, single(999, start + jump))])
    back = 157 if time > 2 else 3
    assert numbers[back - 300 :] == list(range(back, 300))
    assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize("before", [1, 10])
@pytest.mark.parametrize("jump", range(2**31 - 3, 2**31 + 3))
def test_a_number_half_way_round_does_not_make_old_frames_new(passed, before, jump):
    events = [*stream(0, before), (5, single(999, before + jump))]
    assert passed(events + [(5.1 + time, frame) for time, frame in stream(0)]) == list(range(300))


def test_the_stream_is_back_each_time(passed):
    damaged = [(2 * n + 0.505, single(9000 + n, 5000 + 300 * n)) for n in range(20)]
    numbers = set(passed(stream(0, 4000) + damaged))
    assert all(200 * n + 160 in numbers for n in range(20))


def test_a_true_jump_of_a_live_stream_costs_one_generation(passed):
    events = [(n / 100, single(n, n + 10**6 * (n >= 100))) for n in range(300)]
    assert passed(events) == [n for n in range(300) if n != 100]


def test_the_stream_passes_a_jump_that_was_taken_back_without_repeating_it():
    events = [*stream(0, 600), (0.505, single(500, 500))]
    numbers = [int.from_bytes(frame[-4:]) for _, frame in drive(coder(decode()), events)]
    assert numbers.count(500) == 1
    assert numbers[-99:] == list(range(501, 600))


@pytest.mark.parametrize("seed", range(40))
def test_no_order_or_delay_of_true_frames_repeats_a_datagram(passed, seed):
    rng = random.Random(seed)
    start, numbers = rng.choice(STARTS), []
    for _ in range(rng.randint(2, 7)):
        first = rng.randrange(rng.choice([300, 3000, 100_000]))
        numbers += range(first, first + rng.choice([1, 1, 2, 3, 8]))
    if seed % 2:
        numbers.sort()
    events, time = [], 0
    for _ in range(60):
        at = rng.randrange(len(numbers))
        for number in numbers[at : at + rng.randint(1, 6)]:
            time += rng.choice([0, 0.01, 0.1, 2])
            events.append((time, single(number, start + number)))
    out = passed(events)
    assert 0 < len(out) == len(set(out))


def test_a_sparse_stream_is_not_repeated_when_old_frames_come_late(passed):
    numbers = [0, 1, 2, 3, *range(100, 3000, 100)]
    events = [(index / 10, single(n, n)) for index, n in enumerate(numbers)]
    out = passed(events + [(10 + n / 1000, single(n, n)) for n in range(3000)])
    assert set(numbers) <= set(out)
    assert len(out) == len(set(out))

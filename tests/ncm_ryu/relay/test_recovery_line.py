"""What loss recovery delivers, and at what cost, on four segments of 10 ms in virtual time."""

import random
from dataclasses import replace

import pytest

from tests.ncm_ryu.relay.line import FEEDBACK_FRAME, REPAIR_FRAME, SOURCE_FRAME, Line, Wire

SIZES = [(1000, 1000), (1000, 1472), (1472, 1472)]
UNITS = [(2.5, 1.25), (10, 1.5)]
FEEDBACK_OR_NOT = pytest.mark.parametrize("assumed_loss", [None, 0.06], ids=["feedback", "one-way"])


def excess_bytes(frames, mbps):
    """The most by which the frames of any interval exceed that rate."""
    most = backlog = last = 0
    for time, frame in frames:
        backlog, last = max(0, backlog - (time - last) * mbps * 1e6 / 8) + max(60, len(frame)), time
        most = max(most, backlog)
    return most


def cut_between(start, end):
    return lambda now, frame: None if start <= now < end else frame


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(("unit_mbps", "headroom"), UNITS)
@pytest.mark.parametrize(
    ("wire", "assumed_loss", "delivery", "cost"),
    [
        (Wire(0.05), None, 0.999, 1.25),
        (Wire(0.03, burst=4), None, 0.995, 1.35),
        (Wire(0.05), 0.05, 0.999, 1.45),
        (Wire(0.05), 0.07, 0.999, 1.45),
    ],
    ids=["5%", "bursts", "one-way", "one-way overestimated"],
)
def test_targets_at_2_mbps(wire, assumed_loss, delivery, cost, unit_mbps, headroom, sizes):
    line = Line(wire, unit_mbps=unit_mbps, headroom=headroom, assumed_loss=assumed_loss)
    line.stream(15_000 if wire.burst > 1 else 5000, sizes=sizes).run()
    assert line.delivery() >= delivery
    assert line.cost() <= cost


@pytest.mark.parametrize(("mbps", "unit_mbps"), [(0.05, 2.5), (200, 250)])
@pytest.mark.parametrize(
    ("wire", "delivery", "cost"), [(Wire(0.05), 0.999, 1.25), (Wire(0.03, burst=4), 0.995, 1.35)], ids=["5%", "bursts"]
)
def test_targets_with_feedback_hold_on_slow_and_fast_streams(wire, delivery, cost, mbps, unit_mbps):
    line = Line(wire, unit_mbps=unit_mbps).stream(5000, mbps).run()
    assert line.delivery() >= delivery
    assert line.cost() <= cost


@pytest.mark.parametrize(("mbps", "unit_mbps", "cost"), [(0.05, 2.5, 4.5), (200, 250, 1.45)])
def test_one_way_segments_deliver_slow_and_fast_streams(mbps, unit_mbps, cost):
    """A datagram that is alone within recovery_ms can only be repeated, so the slow stream costs far more."""
    line = Line(Wire(0.05), unit_mbps=unit_mbps, assumed_loss=0.05).stream(5000, mbps).run()
    assert line.delivery() >= 0.999
    assert line.cost() <= cost


@pytest.mark.parametrize("assumed_loss", [None, 0])
@pytest.mark.parametrize(
    ("mbps", "unit_mbps", "sizes"), [*((2, 2.5, sizes) for sizes in SIZES), (0.05, 2.5, SIZES[1]), (200, 250, SIZES[1])]
)
def test_without_loss_it_costs_little_and_adds_no_delay(mbps, unit_mbps, sizes, assumed_loss):
    line = Line(unit_mbps=unit_mbps, assumed_loss=assumed_loss).stream(1000, mbps, sizes).run()
    bare = Line(unit_mbps=unit_mbps, recovery=False).stream(1000, mbps, sizes).run()
    assert line.delivery() == 1
    assert line.cost() <= 1.06
    assert max(line.delays(4).values()) < max(bare.delays(4).values()) + 1e-4


@pytest.mark.parametrize(("recovery_ms", "delay_ms", "mbps"), [(1, 0.02, 200), (20, 1, 20), (2000, 100, 2)])
@FEEDBACK_OR_NOT
def test_short_and_long_recovery_times_serve_paths_that_match_them(recovery_ms, delay_ms, mbps, assumed_loss):
    wire = Wire(0.05, delay_s=delay_ms / 1000)
    line = Line(wire, hops=2, unit_mbps=2 * mbps, recovery_ms=recovery_ms, assumed_loss=assumed_loss)
    assert line.stream(5000, mbps).run().delivery() >= 0.999
    assert line.cost() <= (1.5 if recovery_ms == 1 else 1.45)  # 1 ms holds 20 frames, and at most one retry.


@pytest.mark.parametrize("delay_ms", [30, 50, 200])
def test_too_few_retries_are_made_up_for_by_unasked_repairs(delay_ms):
    line = Line(Wire(0.05, delay_s=delay_ms / 1000), hops=1).stream(6000).run()
    assert line.delivery(since=3) >= 0.999
    assert line.cost() <= 1.45


@pytest.mark.parametrize("since", [0, 5])
def test_unasked_repairs_take_over_while_feedback_is_cut(since):
    line = Line(Wire(0.05), hops=1)
    line.up[1].alter = cut_between(since, 20)
    line.stream(6000).run()
    assert line.delivery(since=since + 2) >= 0.999
    during, after = (sum(at < time < at + 8 for time, _ in line.frames(1, REPAIR_FRAME)) for at in (10, 21))
    assert during > 3 * after


def test_a_clean_segment_gets_no_repairs_when_its_feedback_stops():
    line = Line(hops=1)
    line.up[1].alter = cut_between(2, 99)
    assert line.stream(2000).run().cost() <= 1.06


def test_one_repair_frame_mends_different_losses_at_several_receivers():
    line = Line(Wire(0.05), hops=1, receivers=8, unit_mbps=25).stream(4000, 20).run()
    assert line.delivery() >= 0.999
    repaired = [line.relays[node].counters()[1]["frames_repaired"] for node in line.ends]
    assert line.relays[0].counters()[1]["repair_frames"] < min(sum(repaired) / 3, 2.5 * max(repaired))


@FEEDBACK_OR_NOT
@pytest.mark.parametrize("burst", [1, 5])
def test_the_tail_before_a_pause_is_repaired_and_then_the_line_is_silent(assumed_loss, burst):
    times = [2 * pause + index / 200 for pause in range(1, 1 + 1500 // burst) for index in range(burst)]
    line = Line(Wire(0.05), assumed_loss=assumed_loss).offer(times).run()
    assert line.delivery() >= 0.999
    assert max(time % 2 for sent in line.sent.values() for time, _ in sent) < 0.6


@FEEDBACK_OR_NOT
def test_the_first_and_only_datagram_is_repaired(assumed_loss):
    line = Line(assumed_loss=assumed_loss)
    for wire in line.down.values():
        wire.alter = lambda _, frame: None if frame[15] == SOURCE_FRAME else frame
    assert line.offer([1], (100, 100)).run().delivery() == 1


@FEEDBACK_OR_NOT
@pytest.mark.parametrize(("seconds", "mbps"), [(0.1, 2), (3, 2), (30, 2), (0.3, 200)])
def test_the_stream_is_whole_within_a_second_of_a_blackout(assumed_loss, seconds, mbps):
    line = Line(Wire(0.02), hops=2, unit_mbps=1.25 * mbps, assumed_loss=assumed_loss)
    line.down[1].alter = line.up[1].alter = cut_between(1.1, 1.1 + seconds)
    line.stream(round((seconds + 1.2) * mbps * 101) + 1000, mbps).run()
    assert line.delivery(since=2.1 + seconds) == 1


@FEEDBACK_OR_NOT
@pytest.mark.parametrize("node", [0, 1, 2])
def test_the_stream_is_whole_within_a_second_of_a_restart(assumed_loss, node):
    """The restarted relay numbers its frames as before, which is the worst case."""
    line = Line(Wire(0.02), hops=2, assumed_loss=assumed_loss, first_number=1000)
    line.at(4, lambda: line.restart(node))
    assert line.stream(2000).run().delivery(since=5) == 1


@FEEDBACK_OR_NOT
def test_sequence_numbers_wrap(assumed_loss):
    line = Line(Wire(0.02), assumed_loss=assumed_loss, first_number=2**32 - 500).stream(1000).run()
    assert line.delivery(since=1.1) == 1
    assert {frame[16] for _, frame in line.frames(2, SOURCE_FRAME)} == {0xFF, 0}


def shifted(frame, by):
    return frame[:16] + ((int.from_bytes(frame[16:20]) + by) % 2**32).to_bytes(4) + frame[20:]


@FEEDBACK_OR_NOT
@pytest.mark.parametrize("jump", [300, 4000, 5000, 40_000, 2**31 - 1, 2**31, -300, -5000, -40_000])
@pytest.mark.parametrize("until", [3.005, 3.1, 7200])
def test_the_stream_is_whole_within_a_second_of_a_jump(assumed_loss, jump, until):
    """The numbers are shifted for a frame, for a while, or for good; the stream also pauses for an hour."""
    line = Line(Wire(0.02), hops=1, assumed_loss=assumed_loss)
    line.down[1].alter = lambda now, frame: shifted(frame, jump * (3 <= now < until))
    line.up[1].alter = lambda now, frame: shifted(frame, -jump * (3 <= now < until))
    assert line.stream(1000).stream(200, start=3600).run().delivery(since=4.1) == 1


@FEEDBACK_OR_NOT
@pytest.mark.parametrize("loss", [0.3, 0.6])
@pytest.mark.parametrize("headroom", [1, 1.5])
def test_past_what_can_be_repaired_nothing_that_arrives_is_lost_and_the_rates_hold(assumed_loss, loss, headroom):
    arrived = set()

    def lose(_, frame):
        if rng.random() < loss:
            return None
        if frame[15] == SOURCE_FRAME:
            arrived.add(int.from_bytes(frame[67:71]))
        return frame

    rng = random.Random(1)
    line = Line(Wire(loss), hops=1, unit_mbps=2.2, headroom=headroom, assumed_loss=assumed_loss and loss)
    line.down[1] = Wire(alter=lose)
    line.stream(3000, sizes=(1200, 1200)).run()
    assert len(arrived) > 1000
    assert arrived <= line.delays(1).keys()
    assert line.relays[0].counters()[1]["repairs_over_rate"] > 0
    assert excess_bytes(line.frames(1, SOURCE_FRAME, REPAIR_FRAME), 2.2 * headroom) < 275 * headroom * 15 + 2 * 1300
    assert excess_bytes(line.frames(1, FEEDBACK_FRAME), 0.088) <= 2 * 11 * 15


@FEEDBACK_OR_NOT
def test_repairs_leave_room_for_the_bursts_of_a_source(assumed_loss):
    times = [1 + picture / 25 for picture in range(300) for _ in range(24)]
    line = Line(Wire(0.15), hops=1, unit_mbps=10, assumed_loss=assumed_loss and 0.3).offer(times, (1200, 1200)).run()
    assert line.delivery(since=2) > 0.99
    assert excess_bytes(line.frames(1, SOURCE_FRAME, REPAIR_FRAME), 12.5) < 12.5 * 125 * 15 + 2 * 1514


@FEEDBACK_OR_NOT
def test_no_repair_frame_combines_a_frame_older_than_recovery_ms(assumed_loss):
    line = Line(Wire(0.2, burst=6), hops=1, assumed_loss=assumed_loss, first_number=1000).stream(3000).run()
    sent_at = {int.from_bytes(frame[16:20]): time for time, frame in line.frames(1, SOURCE_FRAME)}
    ages = []
    for time, frame in line.frames(1, REPAIR_FRAME):
        first, mask = int.from_bytes(frame[16:20]) - int.from_bytes(frame[24:26]), int.from_bytes(frame[26:34])
        ages += [time - sent_at[first + bit] for bit in range(64) if mask >> bit & 1]
    assert 0.14 < max(ages) <= 0.150001


@FEEDBACK_OR_NOT
@pytest.mark.parametrize("wire", [Wire(0.05), Wire(0.1, burst=4), Wire(0.2, copies=2, jitter_s=0.02)])
def test_a_segment_counts_its_true_loss(assumed_loss, wire):
    line = Line(wire, hops=1, unit_mbps=10, assumed_loss=assumed_loss).stream(8000).run()
    (counts,) = line.relays[1].segments()
    assert counts[:3] == (1, 1, 1)
    assert counts.sent == pytest.approx(len(line.frames(1, SOURCE_FRAME, REPAIR_FRAME)), abs=20)
    if wire.copies == 1:
        assert counts.lost / counts.sent == pytest.approx(wire.loss, rel=0.15)
    else:
        assert counts.lost / counts.sent == pytest.approx(wire.loss**2, rel=0.15)
    assert counts.repaired == line.relays[1].counters()[1]["frames_repaired"] > 100


def test_a_recipe_that_stays_keeps_its_state():
    line = Line(Wire(0.05), hops=2)

    def change():
        for node, relay in enumerate(line.relays):
            mbps = line.rng.uniform(3, 4)
            relay.apply(replace(r, mbps=mbps) if hasattr(r, "recovery_ms") else r for r in line.recipes(node))

    for step in range(500):
        line.at(1 + step / 50, change)
    assert line.stream(2000).run().delivery() == 1
    assert line.relays[2].segments()[0].sent > 2000


@pytest.mark.parametrize("seed", range(40))
def test_under_loss_reordering_and_copies_each_frame_is_passed_on_whole_and_once(seed):
    rng = random.Random(seed)
    wire = Wire(rng.choice([0, 0.05, 0.3]), rng.choice([1, 4]), 0.005, rng.choice([0, 0.01, 0.1]), rng.choice([1, 2]))
    line = Line(
        wire,
        hops=2,
        receivers=rng.choice([1, 3]),
        unit_mbps=20,
        recovery_ms=rng.choice([1, 30, 150, 2000]),
        assumed_loss=rng.choice([None, None, 0.1, 0.4]),
        first_number=rng.choice([2**16, 2**31 - 200, 2**32 - 200]),
        seed=seed,
    )
    line.offer(sorted(rng.uniform(1, rng.choice([1.2, 3])) for _ in range(600)), (4, 1472)).run()
    first, second = ([frame[22:] for _, frame in line.frames(stream, SOURCE_FRAME)] for stream in (1, 2))
    assert len(set(second)) == len(second)
    assert set(second) == set(first) if not wire.loss else set(second) <= set(first)
    assert line.delivery() > 0

from dataclasses import replace

import pytest

from tests.ncm_ryu.relay.driving import coder, decode, drive, mix
from tests.ncm_ryu.relay.reference import coded, combine, packet, parse

PAIR = (packet(0, 60), packet(1, 200))


def first(generation=0, **fields):
    return coded(PAIR, (1, 0), generation, stream=1, **fields)


def second(generation=0, **fields):
    return coded(PAIR, (0, 1), generation, stream=2, **fields)


def vectors(sent):
    return {parse(frame).generation: parse(frame).vector for _, frame in sent}


def test_the_mix_leaves_once_as_soon_as_all_feeders_are_there():
    relay = coder(mix(((1, 3), (2, 200))))
    assert relay.feed(first(), 0) == relay.feed(first(), 0) == []
    ((link, frame),) = relay.feed(second(), 0.001)
    assert (link, parse(frame).stream, parse(frame).vector) == (0, 9, (3, 200))
    assert parse(frame).mix == combine((3, 200), PAIR)
    assert drive(relay, [(0.002, first()), (9, second())]) == []


def test_a_packet_that_cancels_out_no_longer_sets_the_length():
    ((_, frame),) = drive(coder(mix()), [(0, coded(PAIR, (1, 1), stream=1)), (0, second())])
    assert (parse(frame).vector, parse(frame).mix) == ((1, 0), PAIR[0])


def test_a_missing_feeder_gives_a_partial_mix_after_the_timeout():
    relay = coder(mix())
    ((time, frame),) = drive(relay, [(1, second()), (1.021, first())])
    assert (time, parse(frame).vector, parse(frame).mix) == (1.02, (0, 1), PAIR[1])
    assert relay.counters()[1]["partial_mixes"] == 1


def test_one_frame_feeds_several_mixers_and_the_decoder_but_no_other_version():
    relay = coder(mix(), mix(((1, 1), (2, 2)), stream=8), mix(version=2), decode())
    assert len(drive(relay, [(0, first()), (0, second())])) == 4
    assert (relay.counters()[1]["mixed"], relay.counters()[1]["datagrams_out"]) == (2, 2)


def test_a_dead_feeder_is_not_waited_for():
    sent = drive(coder(mix()), [(n / 1000, first(n)) for n in range(100)])
    assert len(sent) == 100
    assert all(time == parse(frame).generation / 1000 for time, frame in sent[-50:])


@pytest.mark.parametrize("returns_at", [5000, 400], ids=["for good", "for a while"])
def test_giving_a_feeder_up_never_overloads_the_link_and_the_wait_then_fades(returns_at):
    frame_s, hold_s = 0.001, 0.2
    recipe = replace(mix(), hold_ms=1000 * hold_s, unit_mbps=len(second()) * 8e-6 / frame_s)
    gap_s = frame_s / 0.94
    events = [(n * gap_s, second(n)) for n in range(5000)] + [(n * gap_s, first(n)) for n in range(returns_at, 5000)]
    sent = drive(coder(recipe), events)
    free_s = queued_s = 0
    for time, _ in sent:
        free_s = max(free_s, time) + frame_s
        queued_s = max(queued_s, free_s - time)
    waits_s = [time - parse(frame).generation * gap_s for time, frame in sent]
    assert (len(sent), queued_s < 0.02, max(waits_s) < hold_s + 1e-6) == (5000, True, True)
    assert max(waits_s[-1000:]) < 1e-6


def test_a_slower_feeder_is_waited_for_again_when_it_returns():
    events = [(n / 1000, first(n)) for n in range(300)]
    events += [(n / 1000 + 0.015, second(n)) for n in range(300) if not 50 <= n < 150]
    mixed = vectors(drive(coder(mix()), events))
    assert mixed[100] == (1, 0)
    assert all(mixed[n] == (1, 1) for n in range(170, 300))


def test_a_stall_just_past_the_timeout_costs_few_generations():
    events = [(n / 1000, first(n)) for n in range(200)]
    events += [(0.075 if 50 <= n < 75 else n / 1000, second(n)) for n in range(200)]
    assert 0 < list(vectors(drive(coder(mix()), events)).values()).count((1, 0)) <= 10


def test_scattered_loss_does_not_make_a_feeder_absent():
    events = [(n / 1000, first(n)) for n in range(200)]
    events += [(n / 1000 + 0.005, second(n)) for n in range(0, 200, 5)]
    mixed = vectors(drive(coder(mix()), events))
    assert all(mixed[n] == (1, 1) for n in range(0, 200, 5))


def test_overflow_forces_out_the_oldest():
    relay = coder(mix())
    forced = [parse(frame).generation for n in range(20_000) for _, frame in relay.feed(first(n), 0)]
    assert len(forced) > 10_000
    assert forced == list(range(len(forced)))
    assert relay.feed(second(0), 0) == []


def test_epochs_are_never_mixed_with_each_other():
    sent = drive(coder(mix()), [(0, first(epoch=1)), (0, second(epoch=2)), (0, second(epoch=1))])
    assert [(parse(frame).epoch, parse(frame).vector) for _, frame in sent] == [(1, (1, 0)), (2, (0, 1))]


def test_feeders_that_disagree_on_lengths_are_not_mixed():
    relay = coder(mix())
    assert vectors(drive(relay, [(0, first()), (0, coded(PAIR[::-1], (0, 1), stream=2))])) == {0: (1, 0)}
    assert relay.counters()[1]["inconsistent"] == 1

"""Real coders carry the rate that the planner promises for a request in Mbit/s."""

from dataclasses import replace

import pytest

from ncm_ryu.relay import wire
from ncm_ryu.relay._native import MAX_LANES, MAX_STREAMS
from optimizer.bandwidth import overhead
from tests.ncm_ryu.relay.driving import coder, drive, encode, lane, packets_of
from tests.ncm_ryu.relay.test_packing import MIXES, decoded, offer

LANES = [([(1, 1.5)], False), ([(2, 1)], True), ([(16, 0.1)], False), ([(1, 1.2), (1, 0.1), (4, 0.3)], True)]


def delivered_share(lanes, recovery, sizes, headroom):
    """Offer the promised rate for so long that a deficit of 1.5% would overflow the encoder's queue."""
    mbps = sum(rate * unit * overhead.relay_efficiency(rate, recovery) for rate, unit in lanes)
    recipe = encode(*(lane(rate, unit * headroom) for rate, unit in lanes))
    offered = offer(sizes, mbps, 12_000_000)
    sent = drive(coder(replace(recipe, format=2, mtu=1500, recovery=recovery)), offered)
    arrived = decoded(sent)
    return 1 if arrived == packets_of(offered) else min(len(arrived) / len(offered), 0.9999)


@pytest.mark.parametrize("sizes", [[200], [1498], [1500]], ids=str)
@pytest.mark.parametrize(("lanes", "recovery"), LANES)
def test_lanes_with_no_headroom_drop_nothing_if_their_frames_are_full(lanes, recovery, sizes):
    assert delivered_share(lanes, recovery, sizes, 1) == 1


@pytest.mark.parametrize(
    "sizes", [[760], [1028], [1344], MIXES["imix"], MIXES["random"]], ids=lambda sizes: str(sizes[:2])
)
@pytest.mark.parametrize(("lanes", "recovery"), LANES)
def test_lanes_with_headroom_drop_nothing_at_any_size(lanes, recovery, sizes):
    assert delivered_share(lanes, recovery, sizes, overhead.HEADROOM) == 1


def test_a_lane_that_is_too_slow_drops():
    assert delivered_share(*LANES[0], [1500], 0.98) < 1


def test_the_planner_keeps_within_the_limits_of_a_relay():
    assert overhead.MAX_RATE == wire.MAX_RATE
    assert overhead.MAX_SHARES <= MAX_LANES
    assert overhead.MAX_STREAMS == MAX_STREAMS

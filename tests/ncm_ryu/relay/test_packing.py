"""Format 2: small packets share a symbol, and large ones are cut."""

import random
from dataclasses import replace
from itertools import cycle

import pytest

from tests.ncm_ryu.relay.driving import coder, decode, drive, encode, in_ipv6, lane, packets_of
from tests.ncm_ryu.relay.reference import packet, packet6, plain

MIXES = {
    "imix": [64, 576, 64, 64, 576, 64, 1500, 64, 576, 64, 64, 576],
    "small": [64],
    "large": [1500],
    "half": [760],
    "under half": [720],
    "alternating": [64, 1500],
    "just fitting": [64, 1430],
    "runs": [1500] * 40 + [64] * 400,
    "random": random.Random(0).choices(range(52, 1501), k=997),
}


def packed(*lanes, **changes):
    return replace(encode(*lanes), format=2, **changes)


def offer(sizes, mbps, total_bytes, make=packet, burst=1):
    """Timed frames of numbered packets, whose IP bytes come at `mbps`."""
    events, offered, next_sizes = [], 0, cycle(sizes)
    while offered < total_bytes:
        number, size = len(events), next(next_sizes)
        time = events[-1][0] if number % burst else offered * 8 / mbps / 1e6
        events.append((time, plain(make(number, size - 20 * (make is packet6)))))
        offered += size
    return events


def decoded(sent, recipe=None):
    return packets_of(drive(coder(recipe or decode()), sent))


@pytest.mark.parametrize("sizes", MIXES.values(), ids=MIXES)
@pytest.mark.parametrize(
    ("rates", "unit_mbps", "mtu", "recovery", "make", "burst"),
    [
        ([1], 0.1, 1500, True, packet, 1),
        ([2], 10, 1500, False, packet6, 1),
        ([3], 5, 1560, False, packet, 20),
        ([1, 1, 2], 2, 1560, True, packet6, 20),
        ([16], 0.1, 1500, True, packet, 1),
    ],
)
def test_any_mix_at_90_percent_of_the_planned_rate_is_kept_up_with(sizes, rates, unit_mbps, mtu, recovery, make, burst):
    in_family = in_ipv6 if make is packet6 else lambda recipe: recipe
    recipe = packed(*(lane(rate, unit_mbps) for rate in rates), mtu=mtu, recovery=recovery)
    offered = offer(sizes, 0.9 * sum(rates) * unit_mbps, 600_000, make, burst)
    sent = drive(coder(in_family(recipe)), offered)
    assert max(len(frame) for _, frame in sent) <= 14 + mtu - 24 * recovery
    assert decoded(sent, in_family(decode())) == packets_of(offered)
    # The queue could hide a deficit for a while, so the backlog at the end counts too.
    assert (sent[-1][0] - offered[-1][0]) * sum(rates) * unit_mbps * 1e6 / 8 < 75_000

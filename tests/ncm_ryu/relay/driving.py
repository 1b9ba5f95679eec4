"""Recipes and a simulated clock for the coder's tests."""

from dataclasses import replace
from itertools import cycle

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Stream
from tests.ncm_ryu.relay.reference import GROUP, GROUP6, SOURCE, SOURCE6, packet, packet6, plain, unit


def lane(rate=2, mbps=10):
    return Lane(mbps, tuple(Stream(column + 1, unit(rate, column)) for column in range(rate)))


def encode(*lanes, version=1, max_packet=1500):
    return Encode(1, version, SOURCE, GROUP, lanes or (lane(),), max_packet)


def packed(*lanes, **changes):
    return replace(encode(*lanes), format=2, **changes)


def mix(inputs=((1, 1), (2, 1)), stream=9, hold_ms=20, version=1):
    return Mix(1, version, stream, inputs, hold_ms, 10)


def decode(hold_ms=50):
    return Decode(1, SOURCE, GROUP, hold_ms, 10)


def in_ipv6(recipe, **changes):
    return replace(recipe, source=SOURCE6, group=GROUP6, **changes)


def coder(*recipes, **options):
    made = Coder(**options)
    made.apply(recipes)
    return made


def offer(sizes, mbps, total_bytes, make=packet, burst=1):
    """Timed frames of numbered packets, whose IP bytes come at `mbps`."""
    events, offered, next_sizes = [], 0, cycle(sizes)
    while offered < total_bytes:
        number, size = len(events), next(next_sizes)
        time = events[-1][0] if number % burst else offered * 8 / mbps / 1e6
        events.append((time, plain(make(number, size - 20 * (make is packet6)))))
        offered += size
    return events


def drive(relay, events):
    """Play (time, frame or recipes) in time order, tick at every deadline, and return (time, frame) sent."""
    sent, now = [], 0
    for time, event in [*sorted(events, key=lambda timed: timed[0]), (float("inf"), None)]:
        while (deadline := relay.deadline_s()) is not None and deadline < time:
            now = max(now, deadline)
            sent += [(now, frame) for _, frame in relay.tick(now)]
        now = time
        if isinstance(event, bytes):
            sent += [(now, frame) for _, frame in relay.feed(event, now)]
        elif event is not None:
            relay.apply(event)
    return sent


def packets_of(sent):
    return [frame[14:] for _, frame in sent]

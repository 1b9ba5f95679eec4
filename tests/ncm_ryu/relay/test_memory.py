"""Checks the documented memory bounds against what malloc has really allocated."""

import ctypes
import gc
from dataclasses import replace

import pytest

from tests.ncm_ryu.relay.driving import coder, decode, encode, lane, mix
from tests.ncm_ryu.relay.reference import coded, fragments, packet, plain, unit

MB = 10**6


class Mallinfo(ctypes.Structure):
    _fields_ = (("_a", ctypes.c_size_t * 4), ("mapped", ctypes.c_size_t), ("_b", ctypes.c_size_t * 2))
    _fields_ += (("in_heap", ctypes.c_size_t), ("_c", ctypes.c_size_t * 2))


def allocated():
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = Mallinfo
    now = mallinfo()
    return now.mapped + now.in_heap


def unsolvable(rate, rows, generations):
    """Three epochs in which no generation gets its first packet, or its second feeder."""
    for epoch in range(3):
        frames = [coded([packet(0, 2000)] * rate, unit(rate, row + 1), epoch=epoch) for row in range(rows)]
        yield from (frame[:22] + n.to_bytes(4) + frame[26:] for n in range(generations) for frame in frames)


def flood():
    yield from [plain(packet(0, 2000))] * 16_000
    for ident in range(32):
        yield plain(fragments(ident, 60_000)[0])
    yield from (plain(piece) for ident in range(32) for piece in fragments(ident, 60_000)[1:])
    yield from [plain(packet(0, 2000))] * 20_000


def with_long_timeout(recipe):
    return replace(recipe, hold_ms=60_000, unit_mbps=1e6)


@pytest.mark.parametrize(
    ("recipe", "frames", "bound"),
    [
        (encode(lane(2, 2000), max_packet=2000), flood, 40 * MB),
        (with_long_timeout(mix()), lambda: unsolvable(2, 1, 22_000), 40 * MB),
        (with_long_timeout(decode()), lambda: unsolvable(3, 2, 20_000), 75 * MB),
        (with_long_timeout(decode()), lambda: unsolvable(16, 15, 2800), 75 * MB),
    ],
    ids=["encoder", "mixer", "decoder of many generations", "decoder of many frames"],
)
def test_memory_stays_bounded_while_nothing_can_leave_and_is_returned_with_the_recipe(recipe, frames, bound):
    gc.collect()
    before = allocated()
    relay = coder(recipe)
    for frame in frames():
        relay.feed(frame, 0)
    # Buffers are kept for reuse, so this is also the peak. The lower limit shows that the load did fill them.
    assert bound / 2 < allocated() - before < bound
    relay.apply([])
    assert allocated() - before < MB

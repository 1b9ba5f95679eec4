"""Builds the input frames and the expected output frames, independently of the relay's code."""

import socket
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from ncm_ryu.relay.recipes import Decode, Mix, Recover, Repair
from ncm_ryu.relay.wire import DATA_ETHERTYPE, header_bytes

FRAME_BYTES = 1400
_SOURCE, _GROUP = "10.0.0.1", "239.1.1.1"
_SENDER = b"\x02ncm\x00\x02"
_PLAIN = bytes.fromhex("01005e010101") + _SENDER + b"\x08\x00"
_PERIOD = 67
"""The generations in a cycle. It must exceed one batch, because the generator renumbers the frames in place."""

# A busy machine must not make a generation time out.
MIX = Mix(1, 1, 3, ((1, 1), (2, 1)), hold_ms=2000, unit_mbps=1000)
DECODE = Decode(1, _SOURCE, _GROUP, hold_ms=2000, unit_mbps=1000, inputs=((1, 1), (1, 2), (1, 3), (1, 4)))
RECOVERY = (
    Recover(1, 1, 1, recovery_ms=2000, mbps=100_000, round_trip_ms=5, peer=0, feedback_mbps=4000),
    Repair(1, 1, 2, recovery_ms=2000, mbps=100_000, round_trip_ms=5, forwards=1, peers=(0,)),
)


@dataclass(frozen=True)
class Workload:
    """The input frames and the expected output frames of some generations, which the generator repeats in a cycle."""

    inputs: Sequence[Sequence[bytes]]
    outputs: Sequence[Sequence[bytes]]
    generator: str = "load"

    def packed(self) -> bytes:
        """Serialize the workload for load.c."""
        ins, outs = self.inputs[0], self.outputs[0]
        shape = struct.pack("5I", len(self.inputs), len(ins), len(ins[0]), len(outs), len(outs[0]))
        return shape + b"".join(frame for generation in (*self.inputs, *self.outputs) for frame in generation)


def mixing() -> Workload:
    """Return a workload with two input streams, whose XOR must come out."""
    cycle = _cycle(rate=2, format=1)
    return Workload(
        [[_coded(1, (1, 0), packets), _coded(2, (0, 1), packets)] for packets in cycle],
        [[_coded(3, (1, 1), packets)] for packets in cycle],
    )


def forwarding(every: int) -> Workload:
    """Return the mixer's input as a workload in which each `every`th frame must come back unchanged."""
    inputs = mixing().inputs
    return Workload(inputs, [frames[every - 1 :: every] for frames in inputs])


def recovering() -> Workload:
    """Return one stream's coded frames, which lossy.c sends through `RECOVERY`. Each gets 8 more bytes of header."""
    frames = [[_coded(1, (1,), packets, format=2)] for packets in _cycle(rate=1, format=2)]
    return Workload(frames, frames, generator="lossy")


def decoding() -> Workload:
    """Return a workload at rate 4 in format 2. No coefficient is 0 or 1, and each generation has its own matrix."""
    cycle, random = _cycle(rate=4, format=2), Random(1)
    return Workload(
        [
            [_coded(1 + row, vector, packets, format=2) for row, vector in enumerate(_dense(4, random))]
            for packets in cycle
        ],
        [[_PLAIN + packet for packet in packets] for packets in cycle],
    )


def _times(a: int, b: int) -> int:
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


_PRODUCTS = np.array([[_times(a, b) for b in range(256)] for a in range(256)], np.uint8)


def _dense(rate: int, random: Random) -> list[list[int]]:
    """Return a Cauchy matrix with no entry of 1. Every square submatrix of it is invertible."""
    while True:
        points = random.sample(range(256), 2 * rate)
        rows = [[int(np.argmax(_PRODUCTS[x ^ y] == 1)) for y in points[rate:]] for x in points[:rate]]
        if all(1 not in row for row in rows):
            return rows


def _cycle(rate: int, format: int) -> list[list[bytes]]:
    """Return `rate` random UDP packets for each generation of the cycle."""
    random, size = Random(rate), FRAME_BYTES - 14 - header_bytes(rate, format)
    addresses = socket.inet_aton(_SOURCE) + socket.inet_aton(_GROUP)
    words = struct.unpack("!10H", struct.pack("!BxH4xBB2x", 0x45, size, 1, socket.IPPROTO_UDP) + addresses)
    headers = struct.pack("!14H", *words[:5], 0xFFFF - sum(words) % 0xFFFF, *words[6:], 5004, 5004, size - 20, 0)
    return [[headers + random.randbytes(size - len(headers)) for _ in range(rate)] for _ in range(_PERIOD)]


def _coded(stream: int, vector: Sequence[int], packets: Sequence[bytes], format: int = 1) -> bytes:
    terms = [_PRODUCTS[factor][np.frombuffer(packet, np.uint8)] for factor, packet in zip(vector, packets, strict=True)]
    ethernet = struct.pack("!BHBH6sH", 3, 1, 1, stream, _SENDER, DATA_ETHERTYPE)
    rate = len(vector)
    header = struct.pack("!BB2xII", 1, rate, 1, 0) if format == 1 else struct.pack("!BxBxIIH", 2, rate, 1, 0, 0)
    lengths = b"".join(len(packet).to_bytes(2) for packet in packets)
    return ethernet + header + bytes(vector) + lengths + bytes(np.bitwise_xor.reduce(terms))

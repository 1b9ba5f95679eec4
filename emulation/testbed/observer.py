"""Measures a stream that another program sends, by comparing the packets that leave and reach the hosts."""

import bisect
import contextlib
import socket
import struct
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from emulation.system.packet_socket import TIMEVAL, missed_frames, open_packet_socket
from emulation.testbed.traffic import Hosts

_IPV4, _UDP_HEADER_BYTES, _OFFSET_MASK = 0x0800, 8, 0x1FFF
_HEADER = struct.Struct("!BxHHHxB2x4s4s")
_READS_AT_ONCE = 5000
"""Lets the caller check its deadlines, even while a program sends faster than we read."""


class Packet(NamedTuple):
    """A UDP packet or fragment. `digest` stands for its IP identification and all of its content."""

    time_s: float
    digest: int
    payload_bytes: int


@dataclass
class Delivery:
    """What became of the sent packets at one receiver. `arrived` has the first copy of each, in order of arrival."""

    arrived: list[Packet] = field(default_factory=list)
    delays_ms: list[float] = field(default_factory=list)
    corrupt: int = 0
    duplicated: int = 0
    reordered: int = 0


class Observer:
    """A context manager that notes the UDP packets from the address `source` to `group` at a host's interfaces.

    It notes those that leave if `sending` is set, and otherwise those that arrive. It joins no group and binds no
    port, so the host's programs do not notice it.
    """

    def __init__(self, testbed: Hosts, host: str, source: str, group: str, *, sending: bool = False) -> None:
        with testbed.inside(host):
            self._socket = open_packet_socket(socket.SOCK_DGRAM)
        self._wanted = socket.IPPROTO_UDP, socket.inet_aton(source), socket.inet_aton(group)
        self._sending = sending
        links = {interface.name for interface in testbed.node(host).intfList() if interface.link}
        # A host with several links runs a relay. Its uncoded packets would count twice: on its TAP, and on a link.
        self._ignored = links if len(links) > 1 else set()
        self.packets: list[Packet] = []
        self.missed = 0
        """How many frames the kernel dropped, because they came faster than they were read."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.missed = missed_frames(self._socket)
        self._socket.close()

    def read(self) -> None:
        """Add the packets that the kernel has queued to `packets`."""
        for time_s, data in self._queued():
            first, length, identification, fragment, *flow = _HEADER.unpack_from(data)
            if tuple(flow) == self._wanted:
                body = data[4 * (first & 15) : length]
                size = len(body) - (0 if fragment & _OFFSET_MASK else _UDP_HEADER_BYTES)
                self.packets.append(Packet(time_s, hash((identification, fragment, body)), size))

    def _queued(self) -> Iterator[tuple[float, bytes]]:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_READS_AT_ONCE):
                data, stamps, _, address = self._socket.recvmsg(2**16, socket.CMSG_SPACE(TIMEVAL.size))
                interface, ethertype, kind, *_ = address
                if (
                    interface not in self._ignored
                    and ethertype == _IPV4
                    and len(data) >= _HEADER.size
                    and (kind == socket.PACKET_OUTGOING) == self._sending
                ):
                    seconds, microseconds = TIMEVAL.unpack(stamps[0][2])
                    yield seconds + microseconds / 1e6, data


def has_joined(testbed: Hosts, host: str, group: str) -> bool:
    """Whether some program on the host is a member of the group."""
    listed = f"{int.from_bytes(socket.inet_aton(group), sys.byteorder):08X}"
    return listed in Path(f"/proc/{testbed.node(host).pid}/net/igmp").read_text().split()


def compare(sent: Sequence[Packet], received: Sequence[Packet]) -> Delivery:
    """Find each received packet among the sent ones. Of equal packets, it is the latest that was sent before it."""
    numbers = defaultdict(list)
    for number, packet in enumerate(sent):
        numbers[packet.digest].append(number)
    delivery, newest = Delivery(), -1
    for packet in received:
        if packet.digest not in numbers:
            delivery.corrupt += 1
            continue
        waiting = numbers[packet.digest]
        earlier = bisect.bisect_right(waiting, packet.time_s, key=lambda number: sent[number].time_s)
        if not earlier:
            delivery.duplicated += 1
            continue
        number = waiting.pop(earlier - 1)
        delivery.arrived.append(packet)
        delivery.delays_ms.append(1000 * (packet.time_s - sent[number].time_s))
        delivery.reordered += number < newest
        newest = max(newest, number)
    return delivery

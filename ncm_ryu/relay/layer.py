"""Coded frames as Scapy layers, for captures and tests. The relay itself never imports Scapy."""

from typing import Any, ClassVar

from scapy.fields import (
    ByteField,
    ConditionalField,
    FieldLenField,
    FieldListField,
    IntField,
    LenField,
    ShortField,
    XByteField,
    XIntField,
    XLongField,
)
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_bottom_up, bind_top_down

from ncm_ryu.relay.wire import DATA_ETHERTYPE


def _is_packed(frame: Packet) -> bool:
    return bool(frame.format == 2)


def _whole_packets(symbol: bytes) -> list[bytes]:
    """Return the packets that both start and end in a symbol of format 2."""
    packets = []
    rest = symbol if symbol[0] >> 4 else symbol[2 + int.from_bytes(symbol[:2]) :]
    while rest:
        size = 40 + int.from_bytes(rest[4:6]) if rest[0] >> 4 == 6 else int.from_bytes(rest[2:4])
        if not 20 <= size <= len(rest):
            break
        packets.append(rest[:size])
        rest = rest[size:]
    return packets


class CodedFrame(Packet):
    """The header of a coded frame. Its payload is the mix: a linear combination of one generation's symbols."""

    name = "NCM coded frame"
    fields_desc: ClassVar[list[Any]] = [
        ByteField("format", 1),
        ConditionalField(ByteField("kind", 0), _is_packed),
        FieldLenField("rate", None, fmt="B", count_of="vector"),
        ConditionalField(ShortField("reserved", 0), lambda frame: not _is_packed(frame)),
        ConditionalField(XByteField("lane", 0), _is_packed),
        XIntField("epoch", 0),
        IntField("generation", 0),
        ConditionalField(ShortField("first_packet", 0), _is_packed),
        FieldListField("vector", [], ByteField("coefficient", 0), count_from=lambda frame: frame.rate),
        FieldListField("lengths", [], ShortField("length", 0), count_from=lambda frame: frame.rate),
    ]

    @classmethod
    def dispatch_hook(cls, _pkt: bytes | None = None, *args: Any, **kwargs: Any) -> type[Packet]:
        """Tell Scapy the class of a frame that belongs to loss recovery."""
        return _RECOVERY_FRAMES.get(bytes(_pkt or b"")[:2], cls)

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        size = max((length for c, length in zip(self.vector, self.lengths, strict=False) if c), default=0)
        return s[:size], s[size:]

    def uncoded_packets(self) -> list[Packet]:
        """Return the whole IPv4 or IPv6 packets in the mix if it is one unscaled symbol, and otherwise none."""
        factors = [c for c, length in zip(self.vector, self.lengths, strict=False) if c and length]
        mix, _ = self.extract_padding(bytes(self.payload))
        if factors != [1] or not mix:
            return []
        packets = _whole_packets(mix) if _is_packed(self) else [mix]
        return [IPv6(packet) if packet[0] >> 4 == 6 else IP(packet) for packet in packets]

    def uncoded_packet(self) -> Packet | None:
        """Return the first of `uncoded_packets`, which in format 1 is the only one, or None."""
        return next(iter(self.uncoded_packets()), None)

    def mysummary(self) -> str:
        return f"NCM generation {self.generation} vector {self.vector}"


def _recovery_fields(kind: int) -> list[Any]:
    fields = [ByteField("format", 2), ByteField("kind", kind), IntField("sequence", 0)]
    return fields if kind == 1 else [*fields, IntField("repair_number", 0), ShortField("back", 0)]


class SourceFrame(Packet):
    """Numbers the `CodedFrame` that is its payload, on a segment with loss recovery."""

    name = "NCM source frame"
    fields_desc: ClassVar[list[Any]] = [*_recovery_fields(1), LenField("inner_length", None)]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return s[: self.inner_length], s[self.inner_length :]


class RepairFrame(Packet):
    """Its payload combines the source frames `sequence - back + i`, for each bit i of `mask`. A probe has no bits."""

    name = "NCM repair frame"
    fields_desc: ClassVar[list[Any]] = [*_recovery_fields(2), XLongField("mask", 0)]


class FeedbackFrame(Packet):
    """A relay's report to the start of its segment."""

    name = "NCM feedback"
    fields_desc: ClassVar[list[Any]] = [
        *_recovery_fields(3),
        ShortField("loss", 0),
        ByteField("peer", 0),
        FieldLenField("request_count", None, fmt="B", count_of="requests"),
        FieldListField("requests", [], XIntField("request", 0), count_from=lambda frame: frame.request_count),
    ]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s

    def requested(self) -> list[int]:
        """Return the sequence numbers that the relay asks for, newest first."""
        return [
            (self.sequence - (request >> 16) - older) % 2**32
            for request in self.requests
            for older in range(17)
            if (request << 1 | 1) >> older & 1
        ]


_RECOVERY_FRAMES = {b"\x02\x01": SourceFrame, b"\x02\x02": RepairFrame, b"\x02\x03": FeedbackFrame}

for _layer in (CodedFrame, *_RECOVERY_FRAMES.values()):
    bind_top_down(Ether, _layer, type=DATA_ETHERTYPE)
bind_bottom_up(Ether, CodedFrame, type=DATA_ETHERTYPE)
bind_bottom_up(SourceFrame, CodedFrame)

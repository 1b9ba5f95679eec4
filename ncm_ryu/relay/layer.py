"""The coded frame as a Scapy layer, for captures and tests. The relay itself never imports Scapy."""

from typing import Any, ClassVar

from scapy.fields import (
    ByteField,
    ConditionalField,
    FieldLenField,
    FieldListField,
    IntField,
    ShortField,
    XByteField,
    XIntField,
)
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers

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


bind_layers(Ether, CodedFrame, type=DATA_ETHERTYPE)

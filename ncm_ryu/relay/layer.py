"""The coded frame as a Scapy layer, for captures and tests. The relay itself never imports Scapy."""

from typing import Any, ClassVar

from scapy.fields import ByteField, FieldLenField, FieldListField, IntField, ShortField, XIntField
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers

from ncm_ryu.relay.wire import DATA_ETHERTYPE


class CodedFrame(Packet):
    """The header of a coded frame. Its payload is the mix: a linear combination of one generation's packets."""

    name = "NCM coded frame"
    fields_desc: ClassVar[list[Any]] = [
        ByteField("format", 1),
        FieldLenField("rate", None, fmt="B", count_of="vector"),
        ShortField("reserved", 0),
        XIntField("epoch", 0),
        IntField("generation", 0),
        FieldListField("vector", [], ByteField("coefficient", 0), count_from=lambda frame: frame.rate),
        FieldListField("lengths", [], ShortField("length", 0), count_from=lambda frame: frame.rate),
    ]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        size = max((length for c, length in zip(self.vector, self.lengths, strict=False) if c), default=0)
        return s[:size], s[size:]

    def uncoded_packet(self) -> Packet | None:
        """Return the mix as an IPv4 or IPv6 packet if it is one unscaled packet, and otherwise None."""
        factors = [c for c, length in zip(self.vector, self.lengths, strict=False) if c and length]
        mix, _ = self.extract_padding(bytes(self.payload))
        if factors != [1] or not mix:
            return None
        return IPv6(mix) if mix[0] >> 4 == 6 else IP(mix)

    def mysummary(self) -> str:
        return f"NCM generation {self.generation} vector {self.vector}"


bind_layers(Ether, CodedFrame, type=DATA_ETHERTYPE)

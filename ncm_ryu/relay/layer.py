"""The coded frame as a Scapy layer, for captures and tests. The relay itself never imports Scapy."""

from typing import Any, ClassVar

from scapy.fields import ByteField, FieldLenField, FieldListField, IntField, ShortField, XIntField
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

    def mysummary(self) -> str:
        return f"NCM generation {self.generation} vector {self.vector}"


bind_layers(Ether, CodedFrame, type=DATA_ETHERTYPE)

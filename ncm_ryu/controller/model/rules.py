"""Switch rules as plain values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ncm_ryu.relay.wire import CONTROL_ETHERTYPE, DATA_ETHERTYPE

IPV4, ARP, LLDP = 0x0800, 0x0806, 0x88CC
IGMP, UDP = 2, 17
IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD

Match = tuple[tuple[str, int | str], ...]
"""OpenFlow 1.3 match fields by their Ryu names, sorted."""


class Port(NamedTuple):
    dpid: int
    number: int


class Priority(IntEnum):
    """The priorities of our rules. The manual promises them to other applications on the same switch."""

    MUTE = 60001
    CONTROL = 60000
    STREAM = 50000
    STRAY_STREAM = 49000
    UNICAST = 100


@dataclass(frozen=True, slots=True)
class Rule:
    """Copy matching frames to `outputs`. No output drops them; several need a group."""

    priority: int
    match: Match
    outputs: tuple[int, ...]

    @property
    def slot(self) -> tuple[int, Match]:
        """A switch holds one rule for each slot, and swaps it atomically."""
        return self.priority, self.match

    @property
    def ports(self) -> tuple[int, ...]:
        """The outputs, with IN_PORT replaced by the port's number."""
        return tuple(int(dict(self.match)["in_port"]) if port == IN_PORT else port for port in self.outputs)


Rules = Mapping[int, tuple[Rule, ...]]
"""Rules by datapath id."""


def rule(priority: Priority, outputs: Iterable[int], **fields: int | str) -> Rule:
    """Build a rule. An output to the ingress port becomes IN_PORT, since a switch would otherwise drop it."""
    ports = {IN_PORT if port == fields.get("in_port") else port for port in outputs}
    return Rule(int(priority), tuple(sorted(fields.items())), tuple(sorted(ports)))


BASE_RULES = (
    rule(Priority.CONTROL, [CONTROLLER], eth_type=LLDP),
    rule(Priority.CONTROL, [CONTROLLER], eth_type=ARP),
    rule(Priority.CONTROL, [CONTROLLER], eth_type=CONTROL_ETHERTYPE),
    rule(Priority.CONTROL, [CONTROLLER], eth_type=IPV4, ip_proto=IGMP),
    # Keeps another application's flooding rule away from coded frames that no plan expects.
    rule(Priority.STRAY_STREAM, [], eth_type=DATA_ETHERTYPE),
)

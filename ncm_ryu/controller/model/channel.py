"""What the controller's logic asks of a connection to a switch."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ncm_ryu.controller.model.rules import Group, Port, Rule

# Flows, groups and meters outside these marks belong to other applications, and are never touched.
COOKIE_MARK, COOKIE_MASK = 0x4E43 << 48, 0xFFFF << 48
COUNTED_BIT = 1 << 47
"""Set in the cookies of the flows whose counters are read often."""
GROUP_IDS = range(0x4E430000, 0x4E440000)
METER_IDS = GROUP_IDS
CONTROLLER_MAC = "02:4e:43:00:00:01"
CONTROLLER_IPV6 = "fe80::4e:43ff:fe00:1"
"""The link-local address that belongs to CONTROLLER_MAC."""

Emit = Callable[[Iterable[tuple[Port, bytes]]], None]
"""Sends each frame out of its port, on any switch."""


@dataclass(frozen=True, slots=True)
class AddFlow:
    rule: Rule
    cookie: int
    group: int | None
    meter: int | None = None


@dataclass(frozen=True, slots=True)
class DeleteFlow:
    cookie: int


@dataclass(frozen=True, slots=True)
class AddGroup:
    group: int
    content: Group


@dataclass(frozen=True, slots=True)
class ModifyGroup:
    group: int
    content: Group


@dataclass(frozen=True, slots=True)
class DeleteGroup:
    group: int


@dataclass(frozen=True, slots=True)
class SetMeter:
    """Add a meter, or change the rate of one that `exists`."""

    meter: int
    kbps: int
    burst_kbit: int
    exists: bool


@dataclass(frozen=True, slots=True)
class DeleteMeter:
    meter: int


Change = AddFlow | DeleteFlow | AddGroup | ModifyGroup | DeleteGroup | SetMeter | DeleteMeter


@dataclass(frozen=True, slots=True)
class PortState:
    number: int
    name: str
    up: bool
    mac: str = ""
    """The port's own hardware address. When it changes, the port number stands for another interface."""


@dataclass(frozen=True)
class Counters:
    """One reading of a switch's byte counts, for each port and for each counted rule.

    `changed_ports` are the outputs of the multicast sessions' rules that were added or removed since the last reading.
    """

    at_s: float
    ports: Mapping[int, int]
    rules: Mapping[Rule, int]
    changed_ports: frozenset[int]


class Channel(Protocol):
    """Each coroutine raises DeviceError when the switch does not answer."""

    def emit(self, frames: Iterable[tuple[int, bytes]]) -> None:
        """Send each frame out of its port."""

    async def apply(self, changes: Sequence[Change]) -> Mapping[Change, str]:
        """Send the changes and a barrier; return the reason for each that was refused."""

    async def flows(self, *, counted_only: bool = False) -> dict[int, int]:
        """Bytes matched so far by each of our flows, by cookie."""

    async def groups(self) -> dict[int, Group]:
        """Each of our groups, by id."""

    async def meters(self) -> dict[int, int]:
        """The rate of each of our meters, in kbit/s."""

    async def sent_bytes(self) -> dict[int, int]:
        """Bytes sent so far by each port."""

    async def received_frames(self, port: int) -> int:
        """Frames received so far by one port."""

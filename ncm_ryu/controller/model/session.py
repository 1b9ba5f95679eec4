"""A multicast session: what was asked for, what it is getting, and the bandwidth that it has reserved."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from ncm_ryu.controller.model.deployment import Deployment, Routing
from ncm_ryu.controller.model.detour import Detours
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.view import Endpoint, PortPair


class Stream(NamedTuple):
    """The traffic of one source to one group, which multicast routing calls (S, G)."""

    source: str
    group: str


class Sender(NamedTuple):
    """Where a stream has been seen to enter the network. It is `off` after its session was deleted."""

    port: Port | None
    off: bool = False


@dataclass(frozen=True)
class SessionVersion:
    """Whom a multicast session serves at one time, and how.

    `needs_search` marks a plan that a full search should replace, such as one from a fast reroute.
    """

    receivers: tuple[Endpoint, ...] = ()
    routing: Routing = field(default_factory=Routing)
    deployment: Deployment = field(default_factory=Deployment)
    needs_search: bool = False
    followed_mbps: float | None = field(default=None, compare=False)
    """The session's `following_mbps` when this version was planned."""

    @property
    def addresses(self) -> set[str]:
        return {receiver.address for receiver in self.receivers}


@dataclass(eq=False)
class Session:
    """A multicast session. Only its own methods change its version and its reservations.

    A change takes three steps: `reserve` the new version's links, `commit` once the devices run it, and
    `release` whichever version lost. `source` and `named` (the receivers that the request lists) are addresses,
    so that a new topology configuration cannot redirect a stream.
    """

    id: int
    spec: SessionSpec
    source: str
    named: tuple[str, ...]
    declared: bool = False
    """Whether it comes from the configuration file."""
    current: SessionVersion = field(default_factory=SessionVersion)
    problems: Mapping[str, str] = field(default_factory=dict)
    """Why a host does not get what was asked, by address. The key "" stands for the whole multicast session."""
    listed: bool = False
    """False while it is being created or deleted, when the API does not show it."""
    automatic: bool = False
    """Whether the controller made it by itself, for traffic that nobody had requested."""
    following_mbps: float | None = None
    """The rate to plan an automatic session for while one tree cannot carry it. `RateFollower` sets this."""
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    diverted: Detours = field(default_factory=dict)
    """The detours that its frames are on now. `DetourTable` sets this."""
    _in_transit: SessionVersion | None = None
    _released: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def group(self) -> str:
        assert self.spec.group, "the controller fills in a default"
        return self.spec.group

    @property
    def stream(self) -> Stream:
        return Stream(self.source, self.group)

    @property
    def served(self) -> list[Endpoint]:
        """The receivers that get the stream. A broken plan may stay installed if there is no other."""
        return [receiver for receiver in self.current.receivers if receiver.address not in self.problems]

    @property
    def state(self) -> Literal["active", "degraded", "idle"]:
        """It is degraded if someone is not served in full, and idle if nobody asks to be served."""
        return "degraded" if self.problems else "active" if self.current.receivers else "idle"

    @property
    def is_changing(self) -> bool:
        """Whether a second version, which is being installed or drained, also holds links."""
        return self._in_transit is not None

    def versions(self) -> tuple[SessionVersion, ...]:
        """Return the current version, and after it the one that is being installed or drained, if any."""
        return (self.current, self._in_transit) if self._in_transit else (self.current,)

    def reserve(self, version: SessionVersion) -> None:
        """Hold the links of a version that is about to be installed, beside those of the current one."""
        self._in_transit = version
        self._released.clear()

    def commit(self, spec: SessionSpec, named: tuple[str, ...], version: SessionVersion) -> None:
        """Make the reserved version the current one. The old one keeps its links until `release`."""
        self._in_transit = self.current
        self.spec, self.named, self.current = spec, named, version

    def release(self) -> None:
        """Free every link that the current version does not use."""
        self._in_transit = None
        self._released.set()

    async def wait_for_release(self) -> None:
        """Return once the change that is under way, if any, has freed its links."""
        if self.is_changing:
            await self._released.wait()

    def keep_current(self, instead_of: SessionVersion) -> None:
        """Give up the reserved version, because a search found nothing better than the current one."""
        self.current = replace(self.current, needs_search=False, followed_mbps=instead_of.followed_mbps)
        self.release()

    def redeclare(self, spec: SessionSpec) -> None:
        """Take a changed request from the configuration file. The current plan runs until it is replaced."""
        self.spec, self.named, self.declared = spec, spec.receivers, not self.automatic
        self.current = replace(self.current, needs_search=True)

    def inherit(self, automatic: "Session") -> None:
        """Start from what an automatic session has installed, so that taking it over is a change like any other."""
        self.current = automatic.current

    def reserved_mbps(self) -> dict[PortPair, float]:
        """The bandwidth held on each link. A datagram follows only one version, so the larger of the two counts."""
        reserved: dict[PortPair, float] = {}
        for deployment in (version.deployment for version in self.versions() if not version.deployment.yields):
            for ports, mbps in self.with_detours(deployment.reserved_mbps).items():
                reserved[ports] = max(mbps, reserved.get(ports, 0.0))
        return reserved

    def with_detours(self, link_mbps: Mapping[PortPair, float]) -> Mapping[PortPair, float]:
        """Return these rates, with that of each failed link added to the links of the detour that carries it."""
        if not self.diverted:
            return link_mbps
        total = dict(link_mbps)
        for link in self.diverted.keys() & link_mbps.keys():
            for hop in self.diverted[link].hops:
                total[hop.ports] = total.get(hop.ports, 0.0) + link_mbps[link]
        return total

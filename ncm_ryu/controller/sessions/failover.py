"""Decides which detours each multicast session has, and moves its frames onto one when a link is found dead.

Detours are no part of a session's plan. They are derived from the plans, the reservations and the measured rates, and
they come and go without disturbing a stream.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ncm_ryu.controller.devices.rollout import Rollout
from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.model.detour import Detour, Detours, as_hop
from ncm_ryu.controller.model.session import Session, Stream
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.controller.model.view import PortPair
from ncm_ryu.controller.routing.detours import Demand, Room, Ways

log = logging.getLogger(__name__)

_REVIEW_PAUSE_S = 0.1
"""The changes that come within this time share one review."""


class _Needs(NamedTuple):
    """What a session puts on each of its links, and whether it wants detours. A protected one needs none."""

    demands: Mapping[PortPair, Demand]
    wants_detours: bool


class Failover:
    def __init__(
        self,
        topology: Topology,
        directory: Directory,
        switches: Switches,
        rollout: Rollout,
        sessions: Callable[[], Iterable[Session]],
        meter: StreamMeter,
        background_mbps: Mapping[PortPair, float],
        *,
        enabled: bool,
    ) -> None:
        self._topology, self._directory, self._switches, self._rollout = topology, directory, switches, rollout
        self._sessions, self._meter, self._background_mbps = sessions, meter, background_mbps
        self.enabled = enabled
        self.detours: dict[Stream, Detours] = {}
        self.diverted: frozenset[Detour] = frozenset()
        """The detours that carry their streams now, because their links are down."""
        self._needs: dict[Stream, _Needs] = {}
        self._outdated = False
        self._basis: object = None
        self._ways = Ways(directory.view, set(), set())
        self._room = Room(self._ways, {})
        self._assumed_until_s = 0.0
        self._woken, self._network_changed = asyncio.Event(), asyncio.Event()

    def restore(self, detours: Mapping[Stream, Detours], diverted: frozenset[Detour]) -> None:
        """Take up the detours from before a restart, so that the switches keep what they have."""
        if self.enabled:
            for stream in {session.stream for session in self._sessions()} & detours.keys():
                self._set(stream, detours[stream])
            self.diverted = diverted
            self._switches.divert(diverted)

    def assume(self, until_s: float) -> None:
        """Until this time, a link that discovery has not found again is taken to be as it was before the restart."""
        self._assumed_until_s = until_s

    def wake(self) -> None:
        """Ask for a review, because rates or reservations have changed."""
        self._woken.set()

    def network_changed(self) -> None:
        self._network_changed.set()

    async def follow_network(self) -> None:
        """Wait for a change of the network. Divert the frames of dead links first, as all else is less urgent."""
        await self._network_changed.wait()
        self._network_changed.clear()
        self._read_network()
        await asyncio.sleep(0)
        if self._outdated:
            self._assign_all()

    async def review(self) -> None:
        await self._woken.wait()
        self._woken.clear()
        self._read_network()
        self._divert()
        self._assign_all()
        await asyncio.sleep(_REVIEW_PAUSE_S)

    def update(self, session: Session) -> None:
        """Bring a session's detours in step with its links, and withdraw any detour that now lacks room on those."""
        if not self.enabled:
            return
        self._read_network()
        if self._outdated:
            self._assign_all()
        stream, needs = session.stream, self._needs_of(session)
        if needs == self._needs.get(stream):
            return
        self._count(stream, -1)
        self._needs[stream] = needs
        for link, demand in needs.demands.items():
            self._room.carry(link, demand)
        self._assign(session, self._keep_diverted(session))
        if any(map(self._room.is_overbooked, needs.demands)):
            self._assign_all()
        elif not session.automatic:
            self.wake()

    def forget(self, stream: Stream) -> None:
        self._count(stream, -1)
        self._needs.pop(stream, None)
        self._set(stream, {})

    def carries(self, session: Session) -> bool:
        """Whether detours make up for all that the session's plan has lost."""
        lost = session.current.deployment.dependencies - self._directory.view.resources
        return bool(lost) and lost <= set(self.ready(session))

    def ready(self, session: Session) -> list[PortPair]:
        """Return the session's links that have a detour which works."""
        return [link for link, detour in self.detours.get(session.stream, {}).items() if self._ways.works(detour)]

    def delay_ms(self, session: Session) -> float:
        """Return how much longer the session's frames may take because they are on detours."""
        return sum(map(self._ways.delay_ms, session.diverted.values()))

    def _read_network(self) -> None:
        view, limits = self._directory.view, self._switches.limits()
        if (view.links, limits) != self._basis:
            self._ways, self._outdated = Ways(view, *limits), True
            self._divert()
        self._basis = view.links, limits

    def _divert(self) -> None:
        """A link gets its frames back only once a probe has crossed it, as a port can be up before it forwards."""
        used = self._rollout.detours_in_use
        diverted = frozenset(
            detour
            for detour in used
            if not self._ways.is_up(detour.link)
            and (detour in self.diverted or (self._ways.works(detour) and self._is_dead(detour)))
        )
        if diverted == self.diverted:
            return
        for link in {detour.link for detour in diverted - self.diverted}:
            log.info("the streams of link %s→%s take its detour", *map(self._topology.label, link))
        self.diverted, self._outdated = diverted, True
        self._switches.divert(diverted)

    def _is_dead(self, detour: Detour) -> bool:
        return (
            not self._is_assumed() or detour.link in self._ways.links or not all(map(self._topology.is_up, detour.link))
        )

    def _is_assumed(self) -> bool:
        return asyncio.get_running_loop().time() < self._assumed_until_s

    def _assign_all(self) -> None:
        """Give room first to the frames that are on a detour, then to requests, then to the slowest streams."""
        self._outdated = False
        # A request that is taking over an automatic session stands for both, as soon as it has its links.
        ranked = sorted(self._sessions(), key=lambda each: bool(each.versions()[-1].receivers) and not each.automatic)
        sessions = sorted({each.stream: each for each in ranked}.values(), key=self._rank)
        self._needs = {session.stream: self._needs_of(session) for session in sessions}
        self._room = Room(self._ways, self._background_mbps)
        for needs in self._needs.values():
            for link, demand in needs.demands.items():
                self._room.carry(link, demand)
        kept = [self._keep_diverted(session) for session in sessions]
        for session, detours in zip(sessions, kept, strict=True):
            self._assign(session, detours)
        for stream in self.detours.keys() - self._needs.keys():
            self._set(stream, {})

    def _rank(self, session: Session) -> tuple[bool, float]:
        return session.automatic, self._meter.peak_mbps(session.stream) if session.automatic else session.id

    def _needs_of(self, session: Session) -> _Needs:
        """While a session changes, both its versions count."""
        demands: dict[PortPair, Demand] = {}
        measured_mbps, versions = self._meter.peak_mbps(session.stream), session.versions()
        for deployment in (version.deployment for version in versions):
            for link, mbps in deployment.reserved_mbps.items():
                if deployment.yields:
                    mbps = min(mbps, measured_mbps) if deployment.recipes else measured_mbps
                demand = Demand(mbps, not deployment.yields, deployment.frame_mtu)
                if other := demands.get(link):
                    demand = Demand(
                        max(mbps, other.mbps), demand.reserved or other.reserved, max(demand.mtu, other.mtu)
                    )
                demands[link] = demand
        return _Needs(demands, any(version.receivers and not version.routing.protect for version in versions))

    def _keep_diverted(self, session: Session) -> dict[PortPair, Detour]:
        """Count the frames that are on a detour as that detour's load. After a second failure they may not fit."""
        kept, needs = {}, self._needs[session.stream]
        for link, detour in self.detours.get(session.stream, {}).items() if self.diverted else ():
            demand = needs.demands.get(link)
            if demand and detour in self.diverted and self._room.fits(detour, demand):
                kept[link] = detour
                for hop in detour.hops:
                    self._room.carry(hop, demand)
        session.diverted = dict(kept)
        return kept

    def _assign(self, session: Session, detours: dict[PortPair, Detour]) -> None:
        needs, old = self._needs[session.stream], self.detours.get(session.stream, {})
        for link, demand in needs.demands.items() if needs.wants_detours else ():
            if link not in detours and (detour := self._choose(link, demand, old.get(link))):
                self._room.promise(detour, demand)
                detours[link] = detour
        self._set(session.stream, detours)

    def _choose(self, link: PortPair, demand: Demand, old: Detour | None) -> Detour | None:
        """A detour that seems broken stays if there is no other, since a switch may only have lost its controller."""
        ways, hop = self._ways, as_hop(link)
        may_return = old is not None and all(each in ways.links for each in old.hops)
        undiscovered = old is not None and not may_return and self._is_assumed()
        if hop and ways.is_up(hop) and not undiscovered and (new := self._room.find(hop, demand)):
            return new
        if old and old not in self.diverted and (may_return or undiscovered):
            return old if ways.is_accepted(old) and self._room.fits(old, demand) else None
        return None

    def _count(self, stream: Stream, times: int) -> None:
        demands, detours = self._needs.get(stream, _Needs({}, False)).demands, self.detours.get(stream, {})
        for link, demand in demands.items():
            self._room.carry(link, demand, times)
            if link in detours and detours[link] in self.diverted:
                for hop in detours[link].hops:
                    self._room.carry(hop, demand, times)
            elif link in detours:
                self._room.promise(detours[link], demand, times)

    def _set(self, stream: Stream, detours: Detours) -> None:
        if detours != self.detours.get(stream, {}):
            self.detours[stream] = detours
            if not detours:
                del self.detours[stream]
            self._rollout.set_detours(stream, detours)

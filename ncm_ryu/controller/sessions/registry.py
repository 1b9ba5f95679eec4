"""Creates, changes and removes multicast sessions."""

import asyncio
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import IPv4Address

from ncm_ryu.controller.devices.rollout import Rollout
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.errors import Conflict, NotFound
from ncm_ryu.controller.model.session import Service, Session
from ncm_ryu.controller.model.spec import BadField, SessionChange, SessionRequest, SessionSpec
from ncm_ryu.controller.model.view import Cable
from ncm_ryu.controller.routing.compiler import Deployment
from ncm_ryu.controller.sessions.admission import Admission, Preview, Router, Wish
from ncm_ryu.controller.storage.store import Store
from ncm_ryu.relay.wire import MAX_SESSION
from topologies import BadInput

log = logging.getLogger(__name__)

_CACHE_S = 0.02
"""Open vSwitch answers a barrier just before it revises its cached flows, which may still drop the group."""
_FIRST_GROUP = IPv4Address("239.192.0.0")


class GroupTaken(Conflict):
    """Another multicast session has this source and group."""

    field = "group"


class Sessions:
    def __init__(
        self,
        directory: Directory,
        rollout: Rollout,
        route: Router,
        foreign_mbps: Mapping[Cable, float],
        store: Store,
        unit_mbps: float,
    ) -> None:
        self._directory, self._rollout, self._store, self._unit_mbps = directory, rollout, store, unit_mbps
        self._sessions: dict[int, Session] = {}
        self._ids: Iterator[int] = itertools.cycle(range(1, MAX_SESSION + 1))
        self.admission = Admission(directory, route, self._sessions.values, foreign_mbps)
        self.listeners: list[Callable[[], None]] = []
        self.deployments = 0

    def all(self) -> list[Session]:
        return [session for session in self._sessions.values() if session.listed]

    def get(self, number: int) -> Session:
        if number not in self._sessions or not self._sessions[number].listed:
            raise NotFound(f"there is no multicast session {number}; GET /sessions lists them")
        return self._sessions[number]

    async def create(self, request: SessionRequest) -> Session:
        spec = request.spec()
        session = self._register(spec, *await self._find_hosts(spec))
        try:
            service, _ = await self.admission.admit(session, Wish(session.spec, session.named, given=request.given()))
            await self.deploy(session, service, "created")
        except Exception:
            del self._sessions[session.id]
            raise
        await asyncio.sleep(_CACHE_S)
        self._list(session)
        return session

    async def preview(self, request: SessionRequest) -> Preview:
        """Plan as `create` would."""
        spec = request.spec()
        source, named = await self._find_hosts(spec)
        if spec.group:
            self._check_group(source, spec)
        session = Session(0, self._filled_in(spec, 0), source, named)
        return await self.admission.preview(session, Wish(session.spec, named, given=request.given()))

    async def preview_change(self, number: int, change: SessionChange) -> Preview:
        """Plan as `change` would. It takes no lock, so that a repair never waits for it."""
        session = self.get(number)
        wish, _ = await self._wish(session, change)
        return await self.admission.preview(session, wish)

    def restore(self, saved: Sequence[Session], declared: Sequence[SessionSpec]) -> None:
        """Take up the stored multicast sessions, and those of the configuration, which get a plan when they can.

        The configuration has the last word on the ones that it declares, or used to declare.
        """
        wanted = {(spec.source, spec.group): spec for spec in declared}
        if len(wanted) < len(declared):
            raise BadInput("two [group] sections have the same address and source")
        for session in saved:
            spec = wanted.pop((session.source, session.group), None)
            if spec is None and session.declared:
                self._store.delete_session(session.id)
                continue
            if spec and (spec := self._filled_in(spec, session.id)) != session.spec:
                session.spec, session.named, session.declared = spec, spec.receivers, True
                session.service = replace(session.service, provisional=True)
            self._sessions[session.id], session.listed = session, True
            self._rollout.adopt(session.id, session.service.deployment)
        # Ids go on from the highest, so that a recent one does not come to mean something else.
        self._ids = itertools.islice(self._ids, max(self._sessions, default=0), None)
        for spec in wanted.values():
            session = self._register(spec, spec.source, spec.receivers)
            session.declared = session.listed = True

    async def change(self, number: int, change: SessionChange) -> Session:
        """All or nothing: the named receivers, and the members that are served now, must all get the new rate."""
        async with self.get(number).lock:
            session = self.get(number)
            wish, named = await self._wish(session, change)
            service, _ = await self.admission.admit(session, wish)
            await self.deploy(session, service, "changed by request", asked=(wish.spec, named))
        self._list(session)
        return session

    async def delete(self, number: int) -> None:
        async with self.get(number).lock:
            session = self.get(number)
            self._store.delete_session(number)
            session.listed = False
            await self._rollout.settle(number, Deployment())
            del self._sessions[number]
        log.info("multicast session %d: removed", number)
        self._notify()

    async def deploy(
        self, session: Session, service: Service, why: str, asked: tuple[SessionSpec, tuple[str, ...]] | None = None
    ) -> None:
        """Move to an admitted service, or back to the old one if a device or the disk fails."""
        old, new = session.service.deployment, service.deployment
        # Frames may be under way on whichever version loses. A repair waits for them only if they can be decoded.
        drain_ms = max(old.drain_ms, new.drain_ms) if old.streams and old.version != new.version else 0.0
        hasty = service.provisional and not session.service.routing.protect
        try:
            await self._rollout.switch_over(session.id, old, new, patience_ms=0.0 if hasty else drain_ms)
            spec, named = asked or (session.spec, session.named)
            self._store.save_session(replace(session, spec=spec, named=named, service=service))
            session.spec, session.named, session.service, session.others = spec, named, service, (old,)
            session.problems = {} if asked else session.problems
            self.deployments += 1
            log.info("multicast session %d: %s; %s", session.id, why, _outline(session))
        finally:
            try:
                await self._rollout.settle(session.id, session.service.deployment, drain_ms)
            finally:
                session.others = ()

    async def _find_hosts(self, spec: SessionSpec) -> tuple[str, tuple[str, ...]]:
        await self._directory.look_for([spec.source, *spec.receivers])
        source = self._directory.find("source", spec.source).address
        return source, self._find_receivers(source, spec.receivers)

    async def _wish(self, session: Session, change: SessionChange) -> tuple[Wish, tuple[str, ...]]:
        """What the change asks for, and the receivers that are named after it."""
        spec, named = change.applied_to(session.spec), session.named
        if change.receivers is not None:
            await self._directory.look_for(change.receivers)
            named = self._find_receivers(session.source, change.receivers)
        members = sorted(session.service.addresses - set(session.named)) if spec.igmp else []
        return Wish(spec, tuple(dict.fromkeys((*named, *members))), given=change.given()), named

    def _register(self, spec: SessionSpec, source: str, named: tuple[str, ...]) -> Session:
        if len(self._sessions) >= MAX_SESSION:
            raise Conflict(f"all {MAX_SESSION} multicast sessions are in use; delete one")
        number = next(number for number in self._ids if number not in self._sessions)
        spec = self._filled_in(spec, number)
        self._check_group(source, spec)
        session = self._sessions[number] = Session(number, spec, source, named)
        return session

    def _check_group(self, source: str, spec: SessionSpec) -> None:
        for other in self._sessions.values():
            if (other.source, other.group) == (source, spec.group):
                raise GroupTaken(f"multicast session {other.id} already carries {spec.source} to {spec.group}")

    def _filled_in(self, spec: SessionSpec, number: int) -> SessionSpec:
        defaults = {"group": spec.group or str(_FIRST_GROUP + number), "unit_mbps": spec.unit_mbps or self._unit_mbps}
        return spec.model_copy(update=defaults)

    def _find_receivers(self, source: str, names: Iterable[str]) -> tuple[str, ...]:
        addresses = tuple(dict.fromkeys(self._directory.find("receivers", name).address for name in names))
        if source in addresses:
            raise BadField("receivers", f"{self._directory.name(source)} is the source, so it cannot be a receiver")
        return addresses

    def _list(self, session: Session) -> None:
        session.listed = True
        self._notify()

    def _notify(self) -> None:
        for listener in self.listeners:
            listener()


def _outline(session: Session) -> str:
    service = session.service
    plans = [layer.plan for layer in service.routing.layers]
    return (
        f"{session.source} to {session.group}, {len(service.receivers)} receivers, rate {service.routing.rate}"
        f"{' protected' * service.routing.protect}, "
        f"cost {sum(plan.link_cost for plan in plans):g}, {sum(plan.coding_links for plan in plans)} coding links"
    )

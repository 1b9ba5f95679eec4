"""Creates, changes and removes multicast sessions. `POST /sessions` starts at `Sessions.create`."""

import asyncio
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import IPv4Address

from ncm_ryu.controller.devices.rollout import Rollout
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.deployment import Deployment
from ncm_ryu.controller.model.errors import Conflict, GroupTaken, NotFound
from ncm_ryu.controller.model.session import Session, SessionVersion
from ncm_ryu.controller.model.spec import BadField, SessionChange, SessionRequest, SessionSpec
from ncm_ryu.controller.model.view import PortPair
from ncm_ryu.controller.routing.planning import PlanOptions
from ncm_ryu.controller.sessions.admission import Admission, Preview, Router
from ncm_ryu.controller.storage.store import Store
from ncm_ryu.relay.wire import MAX_SESSION
from topologies import BadInput

log = logging.getLogger(__name__)

_CACHE_S = 0.02
"""Open vSwitch answers a barrier just before it updates its flow cache, which may still drop the group's traffic."""
_FIRST_GROUP = IPv4Address("239.192.0.0")


class Sessions:
    """All multicast sessions, by id."""

    def __init__(
        self,
        directory: Directory,
        rollout: Rollout,
        route: Router,
        background_mbps: Mapping[PortPair, float],
        store: Store,
        unit_mbps: float,
    ) -> None:
        self._directory, self._rollout, self._store, self._unit_mbps = directory, rollout, store, unit_mbps
        self._sessions: dict[int, Session] = {}
        self._ids: Iterator[int] = itertools.cycle(range(1, MAX_SESSION + 1))
        self.admission = Admission(directory, route, self._sessions.values, background_mbps)
        self.listeners: list[Callable[[], None]] = []
        self.deployments = 0

    def all(self) -> list[Session]:
        return [session for session in self._sessions.values() if session.listed]

    def get(self, number: int) -> Session:
        if number not in self._sessions or not self._sessions[number].listed:
            raise NotFound(f"there is no multicast session {number}; GET /sessions lists them")
        return self._sessions[number]

    async def create(self, request: SessionRequest) -> Session:
        """Find the hosts, admit the request and install it. A failure leaves nothing behind."""
        spec = request.spec()
        session = self._register(spec, *await self._find_hosts(spec))
        try:
            version, _ = await self.admission.admit(session, session.spec, session.named, PlanOptions(request.given()))
            await self.deploy(session, session.spec, session.named, version, "created")
        except Exception:
            del self._sessions[session.id]
            raise
        await asyncio.sleep(_CACHE_S)
        self._list(session)
        return session

    async def change(self, number: int, change: SessionChange) -> Session:
        """Change a session, or fail and leave it as it was. All who are served now must get the new rate too."""
        async with self.get(number).lock:
            session = self.get(number)
            spec, named, receivers = await self._changed(session, change)
            version, _ = await self.admission.admit(session, spec, receivers, PlanOptions(change.given()))
            await self.deploy(session, spec, named, version, "changed by request")
            session.problems = {}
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
        self, session: Session, spec: SessionSpec, named: tuple[str, ...], version: SessionVersion, why: str
    ) -> None:
        """Install and store an admitted version. If a device or the disk fails, go back to the current one."""
        old, new = session.current.deployment, version.deployment
        drain_ms = max(old.drain_ms, new.drain_ms) if old.streams and old.version != new.version else 0.0
        # After a fault, the frames still on an unprotected plan cannot be decoded, so decoders do not wait for them.
        old_is_lost = version.needs_search and not session.current.routing.protect
        try:
            await self._rollout.switch_over(session.id, old, new, timeout_ms=0.0 if old_is_lost else drain_ms)
            self._store.save_session(replace(session, spec=spec, named=named, current=version))
            session.commit(spec, named, version)
            self.deployments += 1
            log.info("multicast session %d: %s; %s", session.id, why, _outline(session))
        finally:
            try:
                await self._rollout.settle(session.id, session.current.deployment, drain_ms)
            finally:
                session.release()

    async def preview(self, request: SessionRequest) -> Preview:
        """Plan as `create` would, and install nothing."""
        spec = request.spec()
        source, named = await self._find_hosts(spec)
        if spec.group:
            self._check_group(source, spec)
        session = Session(0, self._with_defaults(spec, 0), source, named)
        return await self.admission.preview(session, session.spec, named, PlanOptions(request.given()))

    async def preview_change(self, number: int, change: SessionChange) -> Preview:
        """Plan as `change` would, and install nothing. It takes no lock, so that a repair never waits for it."""
        session = self.get(number)
        spec, _, receivers = await self._changed(session, change)
        return await self.admission.preview(session, spec, receivers, PlanOptions(change.given()))

    def restore(self, saved: Sequence[Session], declared: Sequence[SessionSpec]) -> None:
        """Register the stored multicast sessions, and those of the configuration file, which are planned later.

        Where the two disagree about a session that the file declares or used to declare, the file wins.
        """
        by_stream = {(spec.source, spec.group): spec for spec in declared}
        if len(by_stream) < len(declared):
            raise BadInput("two [group] sections have the same address and source")
        for session in saved:
            spec = by_stream.pop((session.source, session.group), None)
            if spec is None and session.declared:
                self._store.delete_session(session.id)
                continue
            if spec and (spec := self._with_defaults(spec, session.id)) != session.spec:
                session.redeclare(spec)
            self._sessions[session.id], session.listed = session, True
            self._rollout.adopt(session.id, session.current.deployment)
        # New ids start above the highest, so that a recently used id does not come to mean another session.
        self._ids = itertools.islice(self._ids, max(self._sessions, default=0), None)
        for spec in by_stream.values():
            session = self._register(spec, spec.source, spec.receivers)
            session.declared = session.listed = True

    async def _find_hosts(self, spec: SessionSpec) -> tuple[str, tuple[str, ...]]:
        """Return the addresses of the source and of the named receivers."""
        await self._directory.look_for([spec.source, *spec.receivers])
        source = self._directory.find("source", spec.source).address
        return source, self._find_receivers(source, spec.receivers)

    async def _changed(
        self, session: Session, change: SessionChange
    ) -> tuple[SessionSpec, tuple[str, ...], tuple[str, ...]]:
        """Return the request after this change, its named receivers, and those together with the present members."""
        spec, named = change.applied_to(session.spec), session.named
        if change.receivers is not None:
            await self._directory.look_for(change.receivers)
            named = self._find_receivers(session.source, change.receivers)
        members = sorted(session.current.addresses - set(session.named)) if spec.igmp else []
        return spec, named, tuple(dict.fromkeys((*named, *members)))

    def _register(self, spec: SessionSpec, source: str, named: tuple[str, ...]) -> Session:
        if len(self._sessions) >= MAX_SESSION:
            raise Conflict(f"all {MAX_SESSION} multicast sessions are in use; delete one")
        number = next(number for number in self._ids if number not in self._sessions)
        spec = self._with_defaults(spec, number)
        self._check_group(source, spec)
        session = self._sessions[number] = Session(number, spec, source, named)
        return session

    def _check_group(self, source: str, spec: SessionSpec) -> None:
        for other in self._sessions.values():
            if (other.source, other.group) == (source, spec.group):
                raise GroupTaken(f"multicast session {other.id} already carries {spec.source} to {spec.group}")

    def _with_defaults(self, spec: SessionSpec, number: int) -> SessionSpec:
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
    version = session.current
    plans = [subflow.plan for subflow in version.routing.subflows]
    return (
        f"{session.source} to {session.group}, {len(version.receivers)} receivers, rate {version.routing.rate}"
        f"{' protected' * version.routing.protect}, "
        f"cost {sum(plan.link_cost for plan in plans):g}, {sum(plan.coding_links for plan in plans)} coding links"
    )

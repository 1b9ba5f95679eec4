"""Creates, changes and removes multicast sessions. `POST /sessions` starts at `Sessions.create`."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address

from ncm_ryu.controller.devices.rollout import CACHE_S, Rollout
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.addresses import is_ipv6
from ncm_ryu.controller.model.deployment import Deployment
from ncm_ryu.controller.model.errors import Conflict, GroupTaken, NotFound
from ncm_ryu.controller.model.session import Session, SessionVersion, Stream
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.spec import BadField, SessionChange, SessionRequest, SessionSpec
from ncm_ryu.controller.routing.jobs import PlanOptions
from ncm_ryu.controller.routing.timeouts import cut_off, hurried
from ncm_ryu.controller.sessions.admission import Admission, Preview
from ncm_ryu.controller.sessions.failover import Failover
from ncm_ryu.controller.storage.store import Store
from ncm_ryu.relay.wire import MAX_SESSION
from topologies import BadInput, Infeasible, NoPlanFound
from topologies.wording import counted

log = logging.getLogger(__name__)

_FIRST_IPV4_GROUP, _FIRST_IPV6_GROUP = IPv4Address("239.192.0.0"), IPv6Address("ff18::4e43:0")


class Sessions:
    """All multicast sessions, by id. Requests count their ids up from 1, and automatic sessions down from the last."""

    def __init__(
        self,
        directory: Directory,
        admission: Admission,
        rollout: Rollout,
        failover: Failover,
        store: Store,
        settings: Settings,
    ) -> None:
        self._directory, self.admission, self._rollout = directory, admission, rollout
        self.failover, self._store, self._settings = failover, store, settings
        self._sessions: dict[int, Session] = {}
        self._requested: dict[Stream, Session] = {}
        self._automatic: dict[Stream, Session] = {}
        self._ids: Iterator[int] = _round_and_round(range(1, MAX_SESSION + 1))
        self._automatic_ids = _round_and_round(range(MAX_SESSION, MAX_SESSION // 2, -1))
        self.listeners: list[Callable[[str | None], None]] = []
        """These are told the group of each new automatic session, and None when a request has come, changed or gone."""
        self.deletion_listeners: list[Callable[[Session], None]] = []
        self.deployments = 0

    def registered(self) -> Iterable[Session]:
        """Every session, also those that are still being created or deleted."""
        return self._sessions.values()

    def all(self, *, automatic: bool = False) -> list[Session]:
        """The requested sessions, and the automatic ones too if asked."""
        sessions = self._sessions if automatic else self._requested
        return [session for session in sessions.values() if session.listed]

    def find(self, stream: Stream) -> Session | None:
        """The session of this stream. While a request is taking an automatic one over, that is still the latter."""
        return self._automatic.get(stream) or self._requested.get(stream)

    def get(self, number: int) -> Session:
        if number not in self._sessions or not self._sessions[number].listed:
            raise NotFound(f"there is no multicast session {number}; GET /sessions lists them")
        return self._sessions[number]

    async def create(self, request: SessionRequest) -> Session:
        """Find the hosts, admit the request and install it. A failure leaves nothing behind.

        If the stream has an automatic session, the request starts from that one's rules and takes its place.
        """
        spec = request.spec()
        self._check_format(spec)
        session = self._register(spec, *await self._find_hosts(spec))
        automatic = self._automatic.get(session.stream)
        try:
            async with automatic.lock if automatic else contextlib.nullcontext():
                if automatic and automatic.listed:
                    session.inherit(automatic)
                receivers = self._with_members(session, session.spec, session.named)
                version = await self._admit_new(session, receivers, PlanOptions(request.given()))
                await self.deploy(session, session.spec, session.named, version, "created")
                if automatic and automatic.listed:
                    self._unregister(automatic)
        except Exception:
            self._unregister(session)
            self.failover.forget(session, successor=automatic)
            raise
        await asyncio.sleep(CACHE_S)
        self._list(session)
        return session

    async def _admit_new(self, session: Session, receivers: tuple[str, ...], options: PlanOptions) -> SessionVersion:
        """Members of an automatic session keep their stream if they can, but never make a request fail."""
        if receivers != session.named and options.given is None:
            with contextlib.suppress(Infeasible, NoPlanFound):
                return (await self.admission.admit(session, session.spec, receivers, options))[0]
        return (await self.admission.admit(session, session.spec, session.named, options))[0]

    def add_automatic(self, spec: SessionSpec) -> Session:
        """Register an automatic session. The supervisor plans it as soon as it has a member."""
        number = next(number for number in self._automatic_ids if number not in self._sessions)
        session = Session(number, self._with_defaults(spec, number, spec.source), spec.source, (), automatic=True)
        self._add(session)
        log.info("multicast session %d: automatic, for %s to %s", number, *session.stream)
        session.listed = True
        self._notify(session.group)
        return session

    async def remove_automatic(self, session: Session, why: str) -> None:
        async with session.lock:
            if session.listed:
                await self._remove(session, f"removed, as {why}")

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
            if not session.automatic:
                self._store.delete_session(number)
            for listener in self.deletion_listeners:
                listener(session)
            await self._remove(session, "removed")
        self._notify(None)

    async def _remove(self, session: Session, outcome: str) -> None:
        session.listed = False
        await self._rollout.settle(session.stream, Deployment())
        self._unregister(session)
        self.failover.forget(session)
        if not session.automatic:
            await self.failover.confirm()
        log.info("multicast session %d: %s", session.id, outcome)

    async def deploy(
        self, session: Session, spec: SessionSpec, named: tuple[str, ...], version: SessionVersion, why: str
    ) -> None:
        """Install and store an admitted version. If a device fails, go back to the current one.

        So too if the disk fails, unless the request is on it already: a full disk must not stop a repair or a join.
        """
        old, new = session.current.deployment, version.deployment
        drain_ms = max(old.drain_ms, new.drain_ms) if _moves_traffic(session.current, version) else 0.0
        try:
            is_coded = bool(old.recipes or new.recipes)  # A broken plain tree may come back to life while it is moved.
            old_is_lost = is_coded and version.needs_search and self._leaves_a_gap(session)
            drain_ms += self.failover.delay_ms(session) if drain_ms else 0.0
            session.reserve(version)
            self.failover.update(session)
            at_first = hurried(self._directory.view, session.current, version) if old_is_lost else new
            await self._rollout.switch_over(session.stream, old, at_first, timeout_ms=0.0 if old_is_lost else drain_ms)
            if not session.automatic:  # The checkpoint writes those.
                is_stored = session.listed and spec is session.spec
                self._store.save_session(replace(session, spec=spec, named=named, current=version), may_wait=is_stored)
            session.commit(spec, named, version)
            self.deployments += 1
            log.info("multicast session %d: %s; %s", session.id, why, _outline(session))
        finally:
            try:
                await self._rollout.settle(session.stream, session.current.deployment, drain_ms)
            finally:
                session.release()
                self.failover.update(session)
            if not session.listed:  # The answer to a request says which links have a detour, or that nothing is left.
                await self.failover.confirm()

    def _leaves_a_gap(self, session: Session) -> bool:
        """Whether a fault has lost frames for good that decoders would wait for.

        A detour comes too late for what a silent link has dropped. Decoders see that by themselves only where their
        streams keep order, which they do not with loss recovery or in format 1.
        """
        old, directory = session.current.deployment, self._directory
        if old.dependencies <= directory.view.resources:
            return False
        cannot_tell = bool(old.recovery or old.frame_format == 1) and any(map(directory.is_silent, old.reserved_mbps))
        return (cannot_tell or not self.failover.carries(session)) and bool(cut_off(directory.view, session.current))

    async def preview(self, request: SessionRequest) -> Preview:
        """Plan as `create` would, and install nothing."""
        spec = request.spec()
        source, named = await self._find_hosts(spec)
        if spec.group:
            self._check_group(source, spec)
        session = Session(0, self._with_defaults(spec, 0, source), source, named)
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
            self._adopt(session, spec)
        # New ids start above the highest, so that a recently used id does not come to mean another session.
        self._ids = itertools.islice(self._ids, max(self._sessions, default=0), None)
        for spec in by_stream.values():
            session = self._register(spec, spec.source, spec.receivers)
            session.declared = session.listed = True

    def restore_automatic(self, session: Session, spec: SessionSpec) -> None:
        """Register a stored automatic session, unless a request has taken its stream or its id since."""
        if session.stream not in self._requested and session.id not in self._sessions:
            self._adopt(session, spec)

    def _adopt(self, session: Session, configured: SessionSpec | None) -> None:
        if configured and (spec := self._with_defaults(configured, session.id, session.source)) != session.spec:
            session.redeclare(spec)
        self._add(session)
        session.listed = True
        self._rollout.adopt(session.stream, session.current.deployment)

    async def _find_hosts(self, spec: SessionSpec) -> tuple[str, tuple[str, ...]]:
        """Return the addresses of the source and of the named receivers."""
        await self._directory.look_for([spec.source, *spec.receivers])
        source = self._directory.find("source", spec.source).address
        ipv6 = is_ipv6(spec.group or source)
        source = self._directory.in_family(source, ipv6=ipv6)
        if is_ipv6(source) != ipv6:
            raise BadField("source", f"{spec.source} has no known IPv{6 if ipv6 else 4} address, as {spec.group} needs")
        if ipv6 and not self._settings.ipv6:
            raise BadField("group", "IPv6 is turned off; set ipv6 = true in [ncm]")
        return source, self._find_receivers(source, spec.receivers)

    async def _changed(
        self, session: Session, change: SessionChange
    ) -> tuple[SessionSpec, tuple[str, ...], tuple[str, ...]]:
        """Return the request after this change, its named receivers, and those together with the present members."""
        if session.automatic:
            raise Conflict(
                f"multicast session {session.id} is automatic; "
                f"to take it over, request one from {session.source} to {session.group}"
            )
        spec, named = self._with_defaults(change.applied_to(session.spec), session.id, session.source), session.named
        self._check_format(spec)
        if change.receivers is not None:
            await self._directory.look_for(change.receivers)
            named = self._find_receivers(session.source, change.receivers)
        return spec, named, self._with_members(session, spec, named)

    def _with_members(self, session: Session, spec: SessionSpec, named: tuple[str, ...]) -> tuple[str, ...]:
        members = sorted(session.current.addresses - set(session.named)) if spec.igmp else []
        return tuple(dict.fromkeys((*named, *members)))

    def _register(self, spec: SessionSpec, source: str, named: tuple[str, ...]) -> Session:
        if len(self._sessions) >= MAX_SESSION:
            raise Conflict(f"all {MAX_SESSION} multicast sessions are in use; delete one")
        number = next(number for number in self._ids if number not in self._sessions)
        spec = self._with_defaults(spec, number, source)
        self._check_group(source, spec)
        session = Session(number, spec, source, named)
        self._add(session)
        return session

    def _add(self, session: Session) -> None:
        self._sessions[session.id] = session
        (self._automatic if session.automatic else self._requested)[session.stream] = session

    def _unregister(self, session: Session) -> None:
        session.listed = False
        del self._sessions[session.id], (self._automatic if session.automatic else self._requested)[session.stream]

    def _check_format(self, spec: SessionSpec) -> None:
        if spec.recovery_ms and self._settings.frame_format == 1:
            raise BadField("recovery_ms", "it needs coded frames of format 2, but [ncm] has frame_format = 1")

    def _check_group(self, source: str, spec: SessionSpec) -> None:
        if other := self._requested.get(Stream(source, spec.group or "")):
            raise GroupTaken(f"multicast session {other.id} already carries {spec.source} to {spec.group}")

    def _with_defaults(self, spec: SessionSpec, number: int, source: str) -> SessionSpec:
        group = spec.group or str((_FIRST_IPV6_GROUP if is_ipv6(source) else _FIRST_IPV4_GROUP) + number)
        unit_mbps = None if spec.mbps else spec.unit_mbps or self._settings.unit_mbps
        return spec.model_copy(update={"group": group, "unit_mbps": unit_mbps})

    def _find_receivers(self, source: str, names: Iterable[str]) -> tuple[str, ...]:
        addresses = tuple(dict.fromkeys(self._directory.find("receivers", name).address for name in names))
        if source in addresses:
            raise BadField("receivers", f"{self._directory.name(source)} is the source, so it cannot be a receiver")
        return addresses

    def _list(self, session: Session) -> None:
        session.listed = True
        self._notify(None)

    def _notify(self, group: str | None) -> None:
        for listener in self.listeners:
            listener(group)


def _round_and_round(numbers: range) -> Iterator[int]:
    """Like `itertools.cycle`, which would keep a copy of each number that it has given out."""
    return itertools.chain.from_iterable(itertools.repeat(numbers))


def _moves_traffic(old: SessionVersion, new: SessionVersion) -> bool:
    """Whether packets may still be on the old version's paths when the new one has taken over."""
    if old.deployment.streams:
        return old.deployment.streams != new.deployment.streams
    before, after = (each.routing.subflows[0].plan.paths if each.routing.subflows else {} for each in (old, new))
    moved = any(before[node] != after[node] for node in before.keys() & after.keys())
    return moved or bool(before and new.deployment.recipes)


def _outline(session: Session) -> str:
    version = session.current
    plans = [subflow.plan for subflow in version.routing.subflows]
    return (
        f"{session.source} to {session.group}, {counted(len(version.receivers), 'receiver')}, "
        f"rate {version.routing.rate}"
        f"{' protected' * bool(version.routing.protect)}, "
        f"cost {sum(plan.link_cost for plan in plans):g}, {sum(plan.coding_links for plan in plans)} coding links"
    )

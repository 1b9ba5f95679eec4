"""Plans a multicast session on the capacity that is free, and reserves it (Eq. 4)."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.discovery.load import Load
from ncm_ryu.controller.discovery.loss import LinkLoss
from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.model.deployment import Deployment, Routing
from ncm_ryu.controller.model.errors import Conflict
from ncm_ryu.controller.model.session import Session, SessionVersion
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.view import Endpoint, PortPair, View
from ncm_ryu.controller.routing.compiler import compile_session
from ncm_ryu.controller.routing.jobs import Job, PlanOptions, usable_network
from ncm_ryu.controller.routing.recovery import Transport
from ncm_ryu.controller.sessions.yielding import Leftovers
from optimizer.model.plan import Paths
from topologies import Infeasible

Router = Callable[[Job], Awaitable[Routing]]
"""Runs `planning.route`, usually in a worker process."""
Problems = dict[str, str]
"""Why each receiver is not served, by address."""
_ATTEMPTS = 5


@dataclass(frozen=True)
class Preview:
    """What a request would get now, and one traditional tree to the same receivers. Nothing is reserved for either."""

    spec: SessionSpec
    job: Job
    routing: Routing
    tree: Routing


class Admission:
    """Decides what each multicast session may have. The reservations themselves are kept in the sessions."""

    def __init__(
        self,
        directory: Directory,
        route: Router,
        sessions: Callable[[], Iterable[Session]],
        load: Load,
        meter: StreamMeter,
        loss: LinkLoss,
        settings: Settings,
    ) -> None:
        self._loss, self.frame_format, self._has_detours = loss, settings.frame_format, settings.fast_failover
        self._directory, self._route, self._sessions = directory, route, sessions
        self._background_mbps, self._meter = load.background_mbps, meter
        # Searches take turns, so that each sees what the last reserved. Fast reroutes have a queue of their own.
        self._turns = {fast_reroute: asyncio.Lock() for fast_reroute in (False, True)}

    def reserved_mbps(self) -> dict[PortPair, float]:
        """The bandwidth that all requests together hold on each link."""
        total: defaultdict[PortPair, float] = defaultdict(float)
        for session in self._requests():
            for ports, mbps in session.reserved_mbps().items():
                total[ports] += mbps
        return total

    def losses(self) -> dict[PortPair, float]:
        return self._loss.for_planning(self._directory.view)

    def leftovers(self) -> Leftovers:
        return Leftovers(self._directory.view, self.reserved_mbps(), self._sessions(), self._meter)

    async def admit(
        self, session: Session, spec: SessionSpec, receivers: Sequence[str], options: PlanOptions
    ) -> tuple[SessionVersion, Problems]:
        """Plan the session and reserve its bandwidth. Return the new version, and a reason for each unserved receiver.

        Nothing is awaited between the last check and the reservation, so no link is ever overbooked.
        """
        for _ in range(_ATTEMPTS):
            try:
                async with self._turns[options.fast_reroute]:
                    changing = [other for other in self._requests() if other.is_changing and other is not session]
                    version, problems = await self._propose(session, spec, receivers, options)
                    if self._fits(session, version.deployment):
                        session.reserve(version)
                        return version, problems
            except Infeasible:
                if options.fast_reroute or not changing:
                    raise
                for other in changing:  # They may be about to free what is missing. Other searches go on meanwhile.
                    await other.wait_for_release()
        raise Conflict(f"the network changed during each of {_ATTEMPTS} searches; try again")

    async def preview(
        self, session: Session, spec: SessionSpec, receivers: Sequence[str], options: PlanOptions
    ) -> Preview:
        """Plan without reserving. The links that `session` holds count as free, and it need not be registered."""
        job, _, _ = self.prepare(session, spec, receivers, options)
        routing = await self._route(job)
        tree_spec = spec.as_tree().model_copy(update={"mbps": "max"} if spec.mbps else {})
        try:
            tree_job, _, _ = self.prepare(session, tree_spec, receivers, PlanOptions())
            tree = await self._route(replace(tree_job, earlier={}))
        except Infeasible:  # A tree can use only the first link of a host, and that one may be full.
            tree = Routing()
        return Preview(spec, job, routing, tree)

    def prepare(
        self, session: Session, spec: SessionSpec, receivers: Sequence[str], options: PlanOptions
    ) -> tuple[Job, tuple[Endpoint, ...], Problems]:
        """Return the job for the search, the receivers that it covers, and why each of the others is left out."""
        view = self._directory.view
        if spec.mbps and not (spec.protect or spec.recovery_ms) and self._lacks_relay(session, spec, receivers):
            spec = spec.model_copy(update={"mode": "tm"})  # One tree may still be enough.
        elif spec.mbps and options.best_effort and session.current.routing.plain:
            # It has lost its protection already, and a plan with relays would drop a receiver that the tree serves.
            served = sorted(session.current.addresses.intersection(receivers))
            if self._lacks_relay(session, spec, served):
                spec = spec.as_tree().model_copy(update={"mbps": spec.mbps})
        source, hosts, problems = self.endpoints(session, spec, receivers, options)
        nodes = tuple(dict.fromkeys(host.node for host in hosts if host.node != source.node))
        established = session.current.addresses | set(session.named)
        newcomers = frozenset(nodes) - {host.node for host in hosts if host.address in established}
        losses = self.losses() if spec.recovery_ms else {}
        network, request = usable_network(view, spec, source.node, nodes, self._loads_mbps(session, view), losses)
        earlier = tree_paths(session) if spec.mode == "tm" or spec.mbps else {}
        # A plain tree can use only the first of a relay host's links.
        needs_relays = spec.mode != "tm" and bool(spec.recovery_ms or any(not host.port for host in (source, *hosts)))
        job = Job(network, request, spec.method(), options, newcomers, earlier, spec.wanted_mbps, needs_relays)
        return job, hosts, problems

    def _lacks_relay(self, session: Session, spec: SessionSpec, receivers: Sequence[str]) -> str | None:
        """Say which of the attached hosts has no relay that this mode needs, if any."""
        view = self._directory.view
        source = view.endpoints.get(session.source)
        attached = (view.endpoints[address] for address in receivers if address in view.endpoints)
        return next(filter(None, (_obstacle(view, spec, source, host) for host in attached)), None) if source else None

    def _requests(self) -> Iterator[Session]:
        return (session for session in self._sessions() if not session.automatic)

    def endpoints(
        self, session: Session, spec: SessionSpec, receivers: Sequence[str], options: PlanOptions
    ) -> tuple[Endpoint, tuple[Endpoint, ...], Problems]:
        """Return the source, the receivers that a plan might serve, and why no plan can serve each of the others."""
        view = self._directory.view
        source = view.endpoints.get(session.source)
        if source is None:
            raise Infeasible(f"the source {spec.source} is not attached, or does not answer ARP")
        problems = {
            address: problem
            for address in receivers
            if (problem := _obstacle(view, spec, source, view.endpoints.get(address)))
        }
        if problems and not options.best_effort:
            address, problem = next(iter(problems.items()))
            raise Infeasible(f"receiver {self._directory.name(address)} cannot be served: {problem}")
        return source, tuple(view.endpoints[address] for address in receivers if address not in problems), problems

    async def _propose(
        self, session: Session, spec: SessionSpec, receivers: Sequence[str], options: PlanOptions
    ) -> tuple[SessionVersion, Problems]:
        """Search for a plan, and compile it into rules and recipes."""
        view = self._directory.view
        job, hosts, problems = self.prepare(session, spec, receivers, options)
        try:
            routing = session.current.routing if options.keep_routing else await self._route(job)
        except Infeasible as error:
            if job.method.mode == spec.mode:
                raise
            missing = self._lacks_relay(session, spec, receivers)
            raise Infeasible(f"{error}. More than one tree needs relays, and {missing}") from None
        transport = None if routing.plain else self._transport(session, spec, view)
        version, problems = compile_version(view, session, hosts, routing, problems, transport)
        return replace(version, needs_search=options.fast_reroute and job.method.mode != "tm"), problems

    def _transport(self, session: Session, spec: SessionSpec, view: View) -> Transport:
        if not spec.recovery_ms:
            return Transport(self.frame_format, has_detours=self._has_detours)
        loads = self._loads_mbps(session, view)
        free = {each.ports: each.link.capacity_mbps - loads[each.ports] for each in view.links.values() if each.up}
        return Transport(self.frame_format, spec.recovery_ms, free, self.losses(), self._has_detours)

    def _loads_mbps(self, session: Session, view: View) -> dict[PortPair, float]:
        """What others take of each link. A session keeps what it holds, whatever traffic has come since."""
        reserved, own, loads = self.reserved_mbps(), session.reserved_mbps(), {}
        for mapped in view.links.values():
            ports, held = mapped.ports, own.get(mapped.ports, 0.0)
            background = max(mapped.link.load_mbps, self._background_mbps.get(ports, 0.0))
            load = background + reserved.get(ports, 0.0) - held
            loads[ports] = max(0.0, min(load, mapped.link.capacity_mbps - held) if held else load)
        return loads

    def _fits(self, session: Session, deployment: Deployment) -> bool:
        """Whether the network, which may have changed during the search, still has all that the deployment needs."""
        view = self._directory.view
        loads, needed = self._loads_mbps(session, view), deployment.reserved_mbps
        used = [mapped for mapped in view.links.values() if mapped.ports in needed]
        return deployment.dependencies <= view.resources and all(
            mapped.link.has_room(needed[mapped.ports] + loads[mapped.ports] - mapped.link.load_mbps) for mapped in used
        )


def tree_paths(session: Session) -> Paths:
    """The paths of the plain tree that the session runs on now, if it does."""
    routing = session.current.routing
    return routing.subflows[0].plan.paths if routing.plain else {}


def compile_version(
    view: View,
    session: Session,
    hosts: Sequence[Endpoint],
    routing: Routing,
    problems: Problems,
    transport: Transport | None,
) -> tuple[SessionVersion, Problems]:
    """Compile a routing for the hosts that it reaches, and add the others to the problems."""
    problems = problems | {host.address: routing.left_out[host.node] for host in hosts if host.node in routing.left_out}
    served = tuple(host for host in hosts if host.address not in problems)
    deployment = compile_session(view.with_copies(routing.copies), session, served, routing.subflows, transport)
    return SessionVersion(served, routing, deployment), problems


def _obstacle(view: View, spec: SessionSpec, source: Endpoint, receiver: Endpoint | None) -> str | None:
    """Why no plan can serve this receiver, whatever the links' capacity; None if one might."""
    if receiver is None:
        return "it is not attached, or does not answer ARP"
    if spec.mode == "tm" or receiver.node == source.node:
        return None  # No relay is needed.
    for host in (source, receiver):
        if host.node not in view.relays:
            return f"switch {host.node} has no relay; run `ncm relay --bridge BRIDGE` there, or ask for mode tm"
    return None

"""Plans a multicast session on the capacity that is free, and reserves it (Eq. 4)."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.errors import Conflict
from ncm_ryu.controller.model.session import Service, Session
from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.view import Cable, Endpoint, View
from ncm_ryu.controller.routing.compiler import Audience, Deployment, compile_coded, compile_tree
from ncm_ryu.controller.routing.planning import Job, Routing, usable_network
from ncm_ryu.relay.wire import MAX_VERSION
from optimizer.model.plan import Paths
from topologies import Infeasible

Router = Callable[[Job], Awaitable[Routing]]
_ATTEMPTS = 5
_POLL_S = 0.05


@dataclass(frozen=True)
class Wish:
    """What to plan for; hosts go by address. See `Job` for the last four."""

    spec: SessionSpec
    receivers: tuple[str, ...]
    lenient: bool = False
    newcomers: frozenset[str] = frozenset()
    quick: bool = False
    given: Paths | None = None


@dataclass(frozen=True)
class Preview:
    """What a wish would get now, and one traditional tree to the same receivers. Nothing is reserved for either."""

    spec: SessionSpec
    routing: Routing
    tree: Routing


class Admission:
    def __init__(
        self,
        directory: Directory,
        route: Router,
        sessions: Callable[[], Iterable[Session]],
        foreign_mbps: Mapping[Cable, float],
    ) -> None:
        """`foreign_mbps` is kept up to date with the measured traffic that no multicast session accounts for."""
        self._directory, self._route, self._sessions, self._foreign_mbps = directory, route, sessions, foreign_mbps
        # Searches take turns, so each sees what the last reserved. Repairs have a queue of their own.
        self._turns = {quick: asyncio.Lock() for quick in (False, True)}

    def reserved_mbps(self) -> dict[Cable, float]:
        total: defaultdict[Cable, float] = defaultdict(float)
        for session in self._sessions():
            for cable, mbps in session.reserved_mbps().items():
                total[cable] += mbps
        return total

    async def admit(self, session: Session, wish: Wish) -> tuple[Service, dict[str, str]]:
        """The new service, with its links reserved in `session.others`, and why each host left out is.

        The last check and the reservation have no await between them, so no link is ever overbooked.
        """
        async with self._turns[wish.quick]:
            for _ in range(_ATTEMPTS):
                moving = [other for other in self._sessions() if other.others and other is not session]
                try:
                    service, problems = await self._propose(session, wish)
                except Infeasible:
                    if wish.quick or not moving:
                        raise
                    while any(other.others for other in moving):  # They may be about to free what is missing.
                        await asyncio.sleep(_POLL_S)
                    continue
                if self._fits(session, service.deployment):
                    session.others += (service.deployment,)
                    return service, problems
        raise Conflict(f"the network changed during each of {_ATTEMPTS} searches; try again")

    async def preview(self, session: Session, wish: Wish) -> Preview:
        """What `session` holds counts as free. It need not be registered."""
        job, _, _ = self.prepare(session, wish)
        routing = await self._route(job)
        spec = wish.spec.model_copy(update={"mode": "tm", "rate": 1, "protect": 0})
        try:
            job, _, _ = self.prepare(session, Wish(spec, wish.receivers))
            tree = await self._route(replace(job, earlier={}))
        except Infeasible:  # A tree has only the first link of a host, and that one may be full.
            tree = Routing()
        return Preview(wish.spec, routing, tree)

    def prepare(self, session: Session, wish: Wish) -> tuple[Job, Audience, dict[str, str]]:
        """The job for the worker, the hosts in it, and why each other host cannot be."""
        view, spec = self._directory.view, wish.spec
        source = view.endpoints.get(session.source)
        if source is None:
            raise Infeasible(f"the source {spec.source} is not attached, or does not answer ARP")
        problems = {
            address: problem
            for address in wish.receivers
            if (problem := _obstacle(view, spec, source, view.endpoints.get(address)))
        }
        if problems and not wish.lenient:
            address, problem = next(iter(problems.items()))
            raise Infeasible(f"receiver {self._directory.name(address)} cannot be served: {problem}")
        receivers = tuple(view.endpoints[address] for address in wish.receivers if address not in problems)
        nodes = tuple(dict.fromkeys(host.node for host in receivers if host.node != source.node))
        settled = {host.node for host in receivers if host.address not in wish.newcomers}
        network, request = usable_network(view, spec, source.node, nodes, self._loads_mbps(session, view))
        layers = session.service.routing.layers
        earlier = layers[0].plan.paths if layers and spec.mode == "tm" else {}
        job = Job(network, request, spec, wish.lenient, frozenset(nodes) - settled, wish.quick, wish.given, earlier)
        return job, Audience(session.id, session.group, source, receivers), problems

    async def _propose(self, session: Session, wish: Wish) -> tuple[Service, dict[str, str]]:
        view = self._directory.view
        job, audience, problems = self.prepare(session, wish)
        routing = await self._route(job)
        problems |= {
            each.address: routing.left_out[each.node] for each in audience.receivers if each.node in routing.left_out
        }
        audience = replace(
            audience, receivers=tuple(each for each in audience.receivers if each.address not in problems)
        )
        current = session.service.deployment
        deployment = _compile(view, wish.spec, audience, routing, current)
        return Service(audience.receivers, routing, deployment, wish.quick and wish.spec.mode != "tm"), problems

    def _loads_mbps(self, session: Session, view: View) -> dict[Cable, float]:
        """What others take of each link. A session keeps what it holds, whatever traffic has come since."""
        reserved, own, loads = self.reserved_mbps(), session.reserved_mbps(), {}
        for placed in view.links.values():
            cable, held = placed.cable, own.get(placed.cable, 0.0)
            load = max(placed.link.load_mbps, self._foreign_mbps.get(cable, 0.0)) + reserved.get(cable, 0.0) - held
            loads[cable] = max(0.0, min(load, placed.link.capacity_mbps - held) if held else load)
        return loads

    def _fits(self, session: Session, deployment: Deployment) -> bool:
        view = self._directory.view
        loads, needed = self._loads_mbps(session, view), deployment.reserved_mbps
        used = [placed for placed in view.links.values() if placed.cable in needed]
        return deployment.needs <= view.facts and all(
            placed.link.has_room(needed[placed.cable] + loads[placed.cable] - placed.link.load_mbps) for placed in used
        )


def _obstacle(view: View, spec: SessionSpec, source: Endpoint, receiver: Endpoint | None) -> str | None:
    if receiver is None:
        return "it is not attached, or does not answer ARP"
    for host in (source, receiver) if spec.mode != "tm" and receiver.node != source.node else ():
        if host.node not in view.stations:
            return f"switch {host.node} has no relay; run `ncm relay --bridge BRIDGE` there, or ask for mode tm"
    return None


def _compile(view: View, spec: SessionSpec, audience: Audience, routing: Routing, current: Deployment) -> Deployment:
    """The version stays if the streams do, as when a second host joins at one switch."""
    compiler = compile_tree if spec.mode == "tm" else compile_coded
    same = compiler(view, audience, routing.layers, current.version)
    if not current.streams or same.streams == current.streams:
        return same
    return compiler(view, audience, routing.layers, (current.version + 1) % (MAX_VERSION + 1))

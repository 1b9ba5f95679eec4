"""Plans automatic sessions. Each gets a tree first, and also whenever a plan with relays cannot serve everyone."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.session import Session, SessionVersion
from ncm_ryu.controller.routing.jobs import Job, PlanOptions, tree_network
from ncm_ryu.controller.routing.planning import route
from ncm_ryu.controller.sessions.admission import Admission, Problems, compile_version, tree_paths
from topologies import Infeasible, NoPlanFound, Request
from topologies.model import DEFAULT_UNIT_MBPS

_FOLLOWING_SEARCH_S = 1.0
"""A stream that has outgrown its tree loses packets while the search runs."""
_BATCH = 20
"""When many trees are due, this many are planned in a row, so that each switch gets their rules together."""


class AutomaticRouting:
    def __init__(self, directory: Directory, admission: Admission) -> None:
        self._directory, self._admission = directory, admission
        self._turn = asyncio.Semaphore(_BATCH)

    async def plan(
        self, session: Session, receivers: Sequence[str], options: PlanOptions
    ) -> tuple[SessionVersion, Problems]:
        spec, following_mbps, fallback = session.spec, session.following_mbps, None
        if following_mbps:
            spec = spec.model_copy(update={"mode": "ncm", "mbps": following_mbps, "time_limit_s": _FOLLOWING_SEARCH_S})
        needs_search = spec.mode != "tm" or bool(spec.mbps)
        if needs_search and receivers and session.current.receivers:
            hurry = options.fast_reroute or not session.current.addresses >= set(receivers)
            try:
                version, problems = await self._admission.admit(
                    session, spec, receivers, replace(options, fast_reroute=hurry)
                )
                if not problems:
                    return replace(version, followed_mbps=following_mbps), problems
                fallback = next(iter(problems.values()))
                session.release()
            except (Infeasible, NoPlanFound) as error:
                fallback = str(error)
        async with self._turn:
            await asyncio.sleep(0)  # The loop serves the switches between any two batches.
            version, problems = self._tree(session, receivers)
        if fallback:
            problems[""] = f"it runs on one tree, not in mode {spec.mode}: {fallback}"
        needs_search = needs_search and not fallback and bool(version.receivers)
        return replace(version, needs_search=needs_search, followed_mbps=following_mbps), problems

    def _tree(self, session: Session, receivers: Sequence[str]) -> tuple[SessionVersion, Problems]:
        """Plan on the loop itself, as a new stream must not wait for the worker. Try the best links first."""
        view, leftovers = self._directory.view, self._admission.leftovers()
        spec, options = session.spec.as_tree(), PlanOptions(best_effort=True)
        source, hosts, problems = self._admission.endpoints(session, spec, receivers, options)
        nodes = tuple(dict.fromkeys(host.node for host in hosts if host.node != source.node))
        request, earlier = Request(source.node, nodes, 1, spec.unit_mbps or DEFAULT_UNIT_MBPS), tree_paths(session)
        closed = leftovers.closed_to(session)
        poor = leftovers.crowded | {ports for ports, mbps in view.capacities_mbps.items() if mbps <= 0}
        for without in dict.fromkeys((closed | (poor - session.current.deployment.reserved_mbps.keys()), closed)):
            network = tree_network(view, source.node, nodes, without)
            routing = route(Job(network, request, spec.method(), options, frozenset(), earlier))
            if not routing.left_out:
                break
            earlier = routing.subflows[0].plan.paths if routing.subflows else {}
        reason = "no path leads to it" + " but over links that requests have reserved" * bool(closed)
        routing = replace(routing, left_out=dict.fromkeys(routing.left_out, reason))
        return compile_version(view, session, hosts, routing, problems, None)

"""Searches for the plan to install. Every function is pure, and `route` runs in the worker process."""

import json
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from ncm_ryu.controller.model.deployment import Routing, Subflow
from ncm_ryu.controller.model.spec import BadField, Method, SessionSpec
from ncm_ryu.controller.model.view import PortPair, View
from ncm_ryu.controller.routing.recovery import LEAST_HEADROOM
from optimizer.budget import Budget
from optimizer.coding.code import build_code
from optimizer.model.plan import Paths, Plan, as_paths, check_paths, make_plan
from optimizer.model.rates import receiver_rates
from optimizer.search import DEFAULT_ALGORITHM, choose_with_code, search, without_protection
from optimizer.trees import TREES
from topologies import Network, NoPlanFound, Request

FAST_REROUTE_S = 0.02
_LINKS_PER_LOSS = 10
"""To a stream with loss recovery, a loss of p counts as 10 p / (1 - p) further links of average cost and delay."""


@dataclass(frozen=True)
class PlanOptions:
    """What sets one run of planning apart from another for the same request."""

    given: Paths | None = None
    """The plan to install, in place of a search."""
    best_effort: bool = False
    """Give up protection, lower the rate or leave receivers out, rather than fail."""
    fast_reroute: bool = False
    """Search only for `FAST_REROUTE_S`, because the running plan is broken."""
    keep_routing: bool = False
    """Do not search, but compile the running plan again, because only its links' loss has changed."""


@dataclass(frozen=True)
class Job:
    """All that the search needs, in terms of nodes and links."""

    network: Network
    request: Request
    method: Method
    options: PlanOptions
    newcomers: frozenset[str]
    """Receivers that have just joined. Best effort never takes anything from the others for their sake."""
    earlier: Paths
    """The tree that runs now. A new tree keeps its branches, since plain datagrams cannot be put back in order."""


def usable_network(
    view: View,
    spec: SessionSpec,
    source: str,
    receivers: Sequence[str],
    loads_mbps: Mapping[PortPair, float],
    losses: Mapping[PortPair, float],
) -> tuple[Network, Request]:
    """Return the links that this request may use, and the request in terms of nodes.

    Hosts do not forward, and uncoded traffic uses only a host's first link.
    """
    assert spec.unit_mbps, "the controller fills in its default"
    links = tuple(
        replace(mapped.link, load_mbps=loads_mbps[mapped.ports], loss=losses.get(mapped.ports, 0.0))
        for mapped in view.links.values()
        if mapped.up
        and mapped.link.capacity_mbps
        and (mapped.ports.tail or mapped.link.tail == source)
        and (mapped.ports.head or mapped.link.head in receivers)
        and not (spec.mode == "tm" and mapped.host_link)
    )
    network = Network("the network", tuple(dict.fromkeys((*view.switches.values(), source, *receivers))), links)
    without_relay = frozenset(view.switches.values()) - view.relays.keys()
    return network, Request(source, tuple(receivers), spec.rate, spec.unit_mbps, without_relay, spec.protect)


def tree_network(view: View, source: str, receivers: Sequence[str], without: Container[PortPair]) -> Network:
    """Return the links that an automatic session's tree may use. It reserves nothing, so they all have room."""
    links = tuple(
        link
        for ports, link in view.unlimited_links.items()
        if ports not in without and (ports.tail or link.tail == source) and (ports.head or link.head in receivers)
    )
    return Network("the network", tuple(dict.fromkeys((*view.switches.values(), source, *receivers))), links)


def route(job: Job) -> Routing:
    """Find a routing for the whole request, or with best effort for as much of it as the network allows."""
    if not job.options.best_effort or not job.request.receivers:
        return _route(job, job.request)
    flows = receiver_rates(job.network, job.request)
    wanted = job.request.path_count if job.method.mode == "ncm" else 1
    paths = min([wanted, *(flow for node, flow in flows.items() if flow and node not in job.newcomers)])
    served = [node for node in job.request.receivers if flows[node] >= paths]
    while True:
        request = replace(job.request, receivers=tuple(served))
        if paths < wanted:
            request = replace(request, rate=paths, protect=0)
        try:
            left_out = {node: _reason(flow, paths, request) for node, flow in flows.items() if node not in served}
            return replace(_route(job, request), left_out=left_out)
        except NoPlanFound:
            if job.newcomers & set(served):
                served = [node for node in served if node not in job.newcomers]
            elif paths > 1:
                paths -= 1
            else:
                raise


def _reason(flow: int, paths: int, request: Request) -> str:
    if flow >= paths:
        return "no plan was found that serves it beside the others"
    if not flow:
        return "no path with a free unit flow leads to it"
    if flow >= request.rate:
        return f"it can get rate {request.rate}, but not the spare path that protection needs"
    return f"it can get rate {flow}, not {request.rate}"


def _route(job: Job, request: Request) -> Routing:
    network, method, options = job.network, job.method, job.options
    if not request.receivers:
        return Routing(rate=request.rate)
    if options.given is not None and method.mode == "tm-multi":
        raise BadField("paths", "mode tm-multi chooses its own trees")
    if method.recovery_ms and options.given is None:
        network = _as_recovery_sees_it(network, request)

    def true(plan: Plan) -> Plan:
        """The plan with the objectives that it has on the real links."""
        return plan if network is job.network else make_plan(job.network, plan.paths, plan.protect)

    budget = Budget(FAST_REROUTE_S if options.fast_reroute else method.time_limit_s)
    if method.mode == "tm-multi":
        from optimizer.packing import time_share  # SciPy is slow to import, and few requests need it.

        shares = time_share(network, request, budget)
        subflows = tuple(Subflow(true(plan), build_code(plan), share * request.unit_mbps) for plan, share in shares)
        return Routing(subflows, rate=request.rate, search_s=budget.elapsed_s)
    plans: Sequence[Plan]
    if options.given is not None:
        check_paths(network, replace(request, rate=1) if method.mode == "tm" else request, options.given)
        plans = [make_plan(network, options.given, request.protect)]
    elif method.mode == "tm":
        plans = [TREES[method.tree](network, request, {node: paths[0] for node, paths in job.earlier.items()})]
    else:
        algorithm = DEFAULT_ALGORITHM if options.fast_reroute else method.algorithm
        plans = search(network, request, algorithm, method.seed, budget).plans
    search_s = budget.elapsed_s
    chosen, code = choose_with_code(plans, method.weights)
    plans = list(map(true, plans))
    front = json.dumps([(plan.paths, *plan.point) for plan in plans], separators=(",", ":"))
    bare = None
    if request.protect and not options.fast_reroute and options.given is None:
        rest = Budget(max(FAST_REROUTE_S, budget.remaining_s))
        bare = without_protection(network, request, method.algorithm, method.seed, rest, method.weights)
    subflows = (Subflow(plans[chosen], code, request.unit_mbps),)
    unprotected = true(bare).point if bare else None
    return Routing(subflows, front, request.rate, {}, search_s, unprotected, given=options.given is not None)


def _as_recovery_sees_it(network: Network, request: Request) -> Network:
    """Make lossy links dearer and slower, and leave out those with no room for repair if the rate allows that."""
    mean_cost = fmean(link.cost for link in network.links) if network.links else 0.0
    mean_delay_ms = fmean(link.delay_ms for link in network.links) if network.links else 0.0
    links = []
    for link in network.links:
        extra = _LINKS_PER_LOSS * link.loss / (1 - link.loss)
        links.append(replace(link, cost=link.cost + extra * mean_cost, delay_ms=link.delay_ms + extra * mean_delay_ms))
    roomy = replace(
        network, links=tuple(link for link in links if link.has_room((1 + LEAST_HEADROOM) * request.unit_mbps))
    )
    return (
        roomy
        if min(receiver_rates(roomy, request).values()) >= request.path_count
        else replace(network, links=tuple(links))
    )


def read_front(routing: Routing) -> list[Plan]:
    return [
        replace(Plan(as_paths(paths), *point), protect=routing.protect) for paths, *point in json.loads(routing.front)
    ]

"""Searches for the plan to install. Every function is pure, and `route` runs in the worker process."""

import json
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

from ncm_ryu.controller.model.deployment import Routing, Subflow
from ncm_ryu.controller.model.spec import BadField, Method, SessionSpec
from ncm_ryu.controller.model.view import PortPair, View
from optimizer.budget import Budget
from optimizer.coding.code import build_code
from optimizer.model.plan import Paths, Plan, as_paths, check_paths, make_plan
from optimizer.model.rates import receiver_rates
from optimizer.search import DEFAULT_ALGORITHM, choose_with_code, search, without_protection
from optimizer.trees import TREES
from topologies import Network, NoPlanFound, Request

FAST_REROUTE_S = 0.02


@dataclass(frozen=True)
class PlanOptions:
    """What sets one run of planning apart from another for the same request."""

    given: Paths | None = None
    """The plan to install, in place of a search."""
    best_effort: bool = False
    """Give up protection, lower the rate or leave receivers out, rather than fail."""
    fast_reroute: bool = False
    """Search only for `FAST_REROUTE_S`, because the running plan is broken."""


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
    view: View, spec: SessionSpec, source: str, receivers: Sequence[str], loads_mbps: Mapping[PortPair, float]
) -> tuple[Network, Request]:
    """Return the links that this request may use, and the request in terms of nodes.

    Hosts do not forward, and uncoded traffic uses only a host's first link.
    """
    assert spec.unit_mbps, "the controller fills in its default"
    links = tuple(
        replace(mapped.link, load_mbps=loads_mbps[mapped.ports])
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
    budget = Budget(FAST_REROUTE_S if options.fast_reroute else method.time_limit_s)
    if method.mode == "tm-multi":
        from optimizer.packing import time_share  # SciPy is slow to import, and few requests need it.

        shares = time_share(network, request, budget)
        subflows = tuple(Subflow(plan, build_code(plan), share * request.unit_mbps) for plan, share in shares)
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
    front = json.dumps([(plan.paths, *plan.point) for plan in plans], separators=(",", ":"))
    bare = None
    if request.protect and not options.fast_reroute and options.given is None:
        rest = Budget(max(FAST_REROUTE_S, budget.remaining_s))
        bare = without_protection(network, request, method.algorithm, method.seed, rest, method.weights)
    subflows = (Subflow(plans[chosen], code, request.unit_mbps),)
    return Routing(subflows, front, request.rate, search_s=search_s, unprotected=bare.point if bare else None)


def read_front(routing: Routing) -> list[Plan]:
    return [
        replace(Plan(as_paths(paths), *point), protect=routing.protect) for paths, *point in json.loads(routing.front)
    ]

"""Searches for the plan to install. Every function is pure, and `route` runs in the worker process."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from ncm_ryu.controller.model.deployment import Routing, Subflow
from ncm_ryu.controller.model.spec import BadField
from ncm_ryu.controller.routing.jobs import FAST_REROUTE_S, Job, front_text, with_loss_as_length
from ncm_ryu.controller.routing.recovery import LEAST_HEADROOM
from optimizer.budget import Budget
from optimizer.coding.code import build_code
from optimizer.model.plan import Plan, check_paths, make_plan
from optimizer.model.rates import receiver_rates
from optimizer.search import DEFAULT_ALGORITHM, choose_with_code, search, without_protection
from optimizer.trees import TREES
from topologies import Infeasible, Network, NoPlanFound, Request


def route(job: Job) -> Routing:
    """Find a routing for the whole request, or with best effort for as much of it as the network allows."""
    if job.mbps and job.request.receivers:
        from ncm_ryu.controller.routing.bandwidth import route_mbps  # Only the worker needs SciPy, which loads slowly.

        return route_mbps(job)
    if not job.options.best_effort or not job.request.receivers:
        return _route(job, job.request)
    if job.method.mode == "tm":  # A tree mostly reaches everyone, and is quicker to find than the receivers' rates.
        with contextlib.suppress(Infeasible):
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
        network = _with_room_for_repair(with_loss_as_length(network), request)

    def true(plan: Plan) -> Plan:
        """The plan with the objectives that it has on the real links."""
        return plan if network is job.network else make_plan(job.network, plan.paths, plan.protect)

    budget = job.budget()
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
        plans = search(network, request, algorithm, method.seed, budget, method.weights, not options.fast_reroute).plans
    search_s = budget.elapsed_s
    chosen, code = choose_with_code(plans, method.weights)
    plans = list(map(true, plans))
    bare = None
    if request.protect and not options.fast_reroute and options.given is None:
        rest = Budget(max(FAST_REROUTE_S, budget.remaining_s))
        bare = without_protection(network, request, method.algorithm, method.seed, rest, method.weights)
    subflows = (Subflow(plans[chosen], code, request.unit_mbps),)
    unprotected = true(bare).point if bare else None
    given, plain = options.given is not None, method.mode == "tm"
    return Routing(subflows, front_text(plans), request.rate, {}, search_s, unprotected, given, plain)


def _with_room_for_repair(network: Network, request: Request) -> Network:
    """Leave out the links that have no room for repair traffic, if the rate and its protection do not need them."""
    needed_mbps = (1 + LEAST_HEADROOM) * request.unit_mbps
    roomy = replace(network, links=tuple(link for link in network.links if link.has_room(needed_mbps)))
    if min(receiver_rates(roomy, request).values()) < request.path_count:
        return network
    if request.protect == "node":
        from optimizer.model.disjoint import unavoidable_meetings  # SciPy is slow to import.

        if unavoidable_meetings(roomy, request) > unavoidable_meetings(network, request):
            return network
    return roomy

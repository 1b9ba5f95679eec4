"""Finds the routing for a request in Mbit/s. Every function is pure."""

import contextlib
import math
from dataclasses import replace

from ncm_ryu.controller.model.deployment import Routing, Subflow
from ncm_ryu.controller.routing.jobs import Job, front_text, with_loss_as_length
from ncm_ryu.controller.routing.recovery import LEAST_HEADROOM
from optimizer.bandwidth import Allocation, Demand, allocate
from optimizer.budget import Budget
from optimizer.coding.code import build_code
from optimizer.model.plan import Plan, make_plan
from optimizer.model.rates import receiver_rates
from optimizer.search import DEFAULT_ALGORITHM
from topologies import Infeasible, Network, NoPlanFound
from topologies.model import Protection

_REPAIR_AND_FEEDBACK = 1.05 + LEAST_HEADROOM


def route_mbps(job: Job) -> Routing:
    """With best effort, give up the newcomers first, then the protection, and then some of the rate."""
    request, budget = job.request, job.budget()
    if not job.options.best_effort:
        return _route(job, request.receivers, request.protect, budget, best_effort=False)
    flows = receiver_rates(job.network, request)
    reachable = tuple(node for node in request.receivers if flows[node])
    established = tuple(node for node in reachable if node not in job.newcomers) or reachable
    left_out = {node: "no path with free capacity leads to it" for node in request.receivers if not flows[node]}
    if not reachable:
        return Routing(left_out=left_out)
    for receivers, protect in dict.fromkeys(
        ((reachable, request.protect), (established, request.protect), (established, 0))
    ):
        left_out |= {
            node: "it cannot get the full rate beside the others" for node in reachable if node not in receivers
        }
        with contextlib.suppress(Infeasible, NoPlanFound):
            return replace(_route(job, receivers, protect, budget, best_effort=False), left_out=left_out)
    return replace(_route(job, established, 0, budget, best_effort=True), left_out=left_out)


def _route(job: Job, receivers: tuple[str, ...], protect: Protection, budget: Budget, *, best_effort: bool) -> Routing:
    assert job.mbps, "it is a request in Mbit/s"
    method, mbps = job.method, None if math.isinf(job.mbps) else job.mbps
    demand = Demand(job.request.source, receivers, mbps, job.request.forward_only, protect, job.needs_relays)

    def on(network: Network, *, best_effort: bool) -> Allocation:
        return allocate(
            network,
            demand,
            mode=method.mode,
            algorithm=DEFAULT_ALGORITHM if job.options.fast_reroute else method.algorithm,
            tree=method.tree,
            seed=method.seed,
            weights=method.weights,
            budget=budget,
            keep={node: paths[0] for node, paths in job.earlier.items()},
            best_effort=best_effort,
        )

    if not method.recovery_ms:
        return _routing(job.network, on(job.network, best_effort=best_effort), budget)
    network = with_loss_as_length(job.network)
    try:
        roomy = _routing(job.network, on(_less_repair_traffic(network), best_effort=False), budget)
    except (Infeasible, NoPlanFound):
        return _routing(job.network, on(network, best_effort=best_effort), budget)
    if roomy.weak_points:  # Covering a switch comes before room for repair traffic.
        with contextlib.suppress(Infeasible, NoPlanFound):
            tight = _routing(job.network, on(network, best_effort=False), budget)
            return tight if tight.weak_points < roomy.weak_points else roomy
    return roomy


def _less_repair_traffic(network: Network) -> Network:
    """Set a part of each link's free capacity aside."""
    free_mbps = (max(0.0, link.capacity_mbps - link.load_mbps) / _REPAIR_AND_FEEDBACK for link in network.links)
    links = (
        replace(link, load_mbps=link.capacity_mbps - free) for link, free in zip(network.links, free_mbps, strict=True)
    )
    return replace(network, links=tuple(links))


def _routing(network: Network, allocation: Allocation, budget: Budget) -> Routing:
    """The plans get the objectives that they have on the real links, whatever the search was shown."""
    by_id = {link.id: link for link in network.links}
    copies = (replace(by_id[real], key=copy.key) for copy, real in allocation.copies.items())
    widened = replace(network, links=(*network.links, *copies))

    def true(plan: Plan) -> Plan:
        return make_plan(widened, plan.paths, plan.protect)

    subflows = tuple(Subflow(true(each.plan), build_code(each.plan), each.unit_mbps) for each in allocation.shares)
    rate = max(each.plan.rate for each in subflows)
    return Routing(
        subflows,
        front_text(map(true, allocation.front)),
        rate,
        search_s=budget.elapsed_s,
        plain=allocation.plain,
        mbps=allocation.mbps,
        copies=allocation.copies,
    )

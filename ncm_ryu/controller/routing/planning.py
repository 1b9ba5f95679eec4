"""From a view and a request to the plan to install. `route` runs in the worker process."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ncm_ryu.controller.model.spec import BadField, SessionSpec
from ncm_ryu.controller.model.view import Cable, View
from optimizer.budget import Budget
from optimizer.coding.code import Code, build_code
from optimizer.model.plan import Paths, Plan, Point, as_paths, check_paths, make_plan
from optimizer.model.rates import receiver_rates
from optimizer.search import DEFAULT_ALGORITHM, choose_with_code, search, without_protection
from optimizer.trees import TREES
from topologies import Network, NoPlanFound, Request

QUICK_S = 0.02


@dataclass(frozen=True)
class Layer:
    """A plan with its code, taking `mbps` on each of its links."""

    plan: Plan
    code: Code
    mbps: float


@dataclass(frozen=True)
class Routing:
    """The layers to install: the chosen plan, or all the time-shared trees.

    There are none when no receiver is beyond the source's switch. `left_out` gives, for each node that is
    not served, the reason. `front` holds all the plans found as text, which is quick to hand over and keep;
    only `read_front` opens it. `unprotected` is what a protected plan would have cost with no spare path.
    """

    layers: tuple[Layer, ...] = ()
    front: str = "[]"
    rate: int = 0
    left_out: Mapping[str, str] = field(default_factory=dict)
    search_s: float = 0.0
    unprotected: Point | None = None

    @property
    def protect(self) -> int:
        return self.layers[0].plan.protect if self.layers else 0


@dataclass(frozen=True)
class Job:
    """A strict job serves the whole request or fails. A lenient one gives up protection, lowers the rate or leaves
    receivers out; it never gives up anything for the sake of the `newcomers`.
    """

    network: Network
    request: Request
    spec: SessionSpec
    lenient: bool = False
    newcomers: frozenset[str] = frozenset()
    quick: bool = False
    given: Paths | None = None
    """The plan to install, in place of a search."""
    earlier: Paths = field(default_factory=dict)
    """The plan that runs now. A tree keeps its branches, since plain datagrams cannot be put back in order."""


def usable_network(
    view: View, spec: SessionSpec, source: str, receivers: Sequence[str], loads_mbps: Mapping[Cable, float]
) -> tuple[Network, Request]:
    """Hosts do not forward, and uncoded traffic takes their first link."""
    assert spec.unit_mbps, "the controller fills in its default"
    links = tuple(
        replace(placed.link, load_mbps=loads_mbps[placed.cable])
        for placed in view.links.values()
        if placed.up
        and placed.link.capacity_mbps
        and (placed.cable.tail or placed.link.tail == source)
        and (placed.cable.head or placed.link.head in receivers)
        and not (spec.mode == "tm" and placed.host_link)
    )
    network = Network("the network", tuple(dict.fromkeys((*view.switches.values(), source, *receivers))), links)
    without_relay = frozenset(view.switches.values()) - view.stations.keys()
    return network, Request(source, tuple(receivers), spec.rate, spec.unit_mbps, without_relay, spec.protect)


def route(job: Job) -> Routing:
    if not job.lenient or not job.request.receivers:
        return _route(job, job.request)
    flows = receiver_rates(job.network, job.request)
    wanted = job.request.path_count if job.spec.mode == "ncm" else 1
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
    network, spec = job.network, job.spec
    if not request.receivers:
        return Routing(rate=request.rate)
    if job.given is not None and spec.mode == "tm-multi":
        raise BadField("paths", "mode tm-multi chooses its own trees")
    budget = Budget(QUICK_S if job.quick else spec.time_limit_s)
    if spec.mode == "tm-multi":
        from optimizer.packing import time_share  # SciPy is slow to import, and few requests need it.

        shares = time_share(network, request, budget)
        layers = tuple(Layer(plan, build_code(plan), share * request.unit_mbps) for plan, share in shares)
        return Routing(layers, rate=request.rate, search_s=budget.elapsed_s)
    plans: Sequence[Plan]
    if job.given is not None:
        check_paths(network, replace(request, rate=1) if spec.mode == "tm" else request, job.given)
        plans = [make_plan(network, job.given, request.protect)]
    elif spec.mode == "tm":
        plans = [TREES[spec.tree](network, request, {node: paths[0] for node, paths in job.earlier.items()})]
    else:
        algorithm = DEFAULT_ALGORITHM if job.quick else spec.algorithm
        plans = search(network, request, algorithm, spec.seed, budget).plans
    search_s = budget.elapsed_s
    chosen, code = choose_with_code(plans, spec.weights)
    front = json.dumps([(plan.paths, *plan.point) for plan in plans], separators=(",", ":"))
    bare = None
    if request.protect and not job.quick and job.given is None:
        rest = Budget(max(QUICK_S, budget.remaining_s))
        bare = without_protection(network, request, spec.algorithm, spec.seed, rest, spec.weights)
    layers = (Layer(plans[chosen], code, request.unit_mbps),)
    return Routing(layers, front, request.rate, search_s=search_s, unprotected=bare.point if bare else None)


def read_front(routing: Routing) -> list[Plan]:
    return [
        replace(Plan(as_paths(paths), *point), protect=routing.protect) for paths, *point in json.loads(routing.front)
    ]

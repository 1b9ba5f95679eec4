"""Runs with faults in them: what each receiver loses, and for how long."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emulation.experiments.bare_failover import bare_failover, quickest_way
from emulation.experiments.experiment import GROUP, multicast_session, offered_mbps, stream
from emulation.experiments.failure_points import failure_points
from emulation.experiments.installed import predict_receivers
from emulation.experiments.load import Load
from emulation.experiments.outage import BINS, Outage, measure_outage
from emulation.experiments.priority import precedence
from emulation.system.processes import wait_for
from emulation.testbed.faults import Faults
from emulation.testbed.network import Testbed
from optimizer.model.plan import Paths, as_paths
from topologies import Infeasible, LinkId, Request

MODES = ("replan", "protect", "tm", "auto", "floor")
FAULTS = ("link", "silent", "switch", "relay", "hang")
_FAULTS_BEFORE_RESTART = 3


@dataclass(frozen=True)
class FailoverRun:
    """The measurements of one run with a fault, as `results.json` stores them.

    `at` names what failed. `state`, `served_rate` and `protected` describe the multicast session at the end.
    """

    mode: str
    fault: str
    at: str
    fault_s: float
    interval_s: float
    offered_mbps: float
    link_cost: float
    state: str
    served_rate: int | None
    protected: bool
    receivers: Mapping[str, Outage]
    datagram_bytes: int
    gaps_ms: list[float] = field(default_factory=list)
    """For each of the faults, the worst receiver's gap. The other fields describe the fault with the longest one."""
    gap_median_ms: float = 0.0
    gap_worst_ms: float = 0.0
    excesses_ms: list[float] = field(default_factory=list)
    """For each of the faults, the largest of the receivers' excesses."""
    excess_median_ms: float | None = None
    excess_worst_ms: float | None = None
    lost_by_fault: list[int] = field(default_factory=list)
    """For each of the faults, the most datagrams that a receiver lost."""


@dataclass(frozen=True)
class FailoverTrial:
    """How a stream is carried and broken. With `unattended`, the controller is dead while it runs."""

    mode: str
    fault: str
    duration_s: float
    unattended: bool
    paths: Paths | None
    load: Load


def measure_failover(testbed: Testbed, request: Request, trial: FailoverTrial, faults: int = 1) -> FailoverRun:
    """Measure this many faults, each under a new stream, on the parts of the plan in turn."""
    hits: Counter[LinkId | str] = Counter()
    runs = [_measure_one(testbed, request, trial, number, hits) for number in range(faults)]
    gaps_ms = [max(got.gap_ms for got in run.receivers.values()) for run in runs]
    excesses_ms = [max(got.excess_ms or 0.0 for got in run.receivers.values()) for run in runs]
    return replace(
        runs[gaps_ms.index(max(gaps_ms))],
        gaps_ms=gaps_ms,
        gap_median_ms=float(np.median(gaps_ms)),
        gap_worst_ms=max(gaps_ms),
        excesses_ms=excesses_ms,
        excess_median_ms=float(np.median(excesses_ms)),
        excess_worst_ms=max(excesses_ms),
        lost_by_fault=[max(got.lost for got in run.receivers.values()) for run in runs],
    )


def _measure_one(
    testbed: Testbed, request: Request, trial: FailoverTrial, number: int, hits: Counter[LinkId | str]
) -> FailoverRun:
    """Send a stream, inject the fault a third of the way through, measure, and put everything right again.

    `hits` counts each part's faults. The controller waits ever longer before it trusts a link that keeps failing, so it
    is restarted after a part's third fault, once the measurement is over.
    """
    layout, duration_s, size = testbed.layout, trial.duration_s, trial.load.size()
    offered = trial.load.offered_mbps(offered_mbps(request, layout.unit_mbps), rate=request.rate)
    inject = getattr(Faults(testbed), trial.fault)
    with contextlib.ExitStack() as stack:
        session: Any = None
        plan: Any = None
        point: LinkId | str | None = None
        if trial.mode == "floor":
            request, plan, point = stack.enter_context(_under_bare_rules(testbed, request, number))
        elif trial.mode != "auto":
            fields = {"mode": "tm"} if trial.mode == "tm" else {"paths": trial.paths}
            session = stack.enter_context(multicast_session(testbed, request, **fields))
        is_automatic = trial.mode == "auto"
        with stream(testbed, request, offered, duration_s, sizes=[size], automatic=is_automatic) as (sender, receivers):
            start_s = time.monotonic()
            stack.enter_context(precedence(testbed, sender))
            if is_automatic:
                session = _automatic_session(testbed, len(receivers))
            plan = plan or session["plans"][session["chosen"]]
            points = [point] if point else failure_points(layout, request, plan, trial.fault)
            point = points[number % len(points)]
            stack.callback(testbed.wait_until_discovered)
            hits[point] += 1
            if trial.unattended or hits[point] == _FAULTS_BEFORE_RESTART:
                hits.clear()
                stack.callback(testbed.wait_for_controller)
                stack.callback(testbed.start_controller)
                stack.callback(testbed.controller.kill)
            if trial.unattended:
                testbed.controller.kill()
            time.sleep(max(0.0, start_s + duration_s / 3 - time.monotonic()))
            fault_s = time.time()
            inject(point, up=False)
            stack.callback(inject, point, up=True)
        after = testbed.api.call("GET", f"/sessions/{session['id']}") if session and not trial.unattended else {}
    protected = trial.mode == "protect"
    slower_ms = _spare_paths_ms(testbed, request, plan) if protected else _ways_round_ms(testbed, request, point)
    return FailoverRun(
        mode=trial.mode,
        fault=trial.fault,
        at=str(point),
        fault_s=fault_s - sender.sent_s[0],
        interval_s=duration_s / BINS,
        offered_mbps=offered,
        link_cost=plan["link_cost"],
        state=after.get("state", "unattended"),
        served_rate=after.get("served_rate"),
        protected=after.get("protected", False),
        receivers={
            node: measure_outage(sender, each.arrivals, fault_s, duration_s, slower_ms[node], protected=protected)
            for node, each in receivers.items()
        },
        datagram_bytes=size,
    )


def _automatic_session(testbed: Testbed, receivers: int) -> Any:
    """Wait until the running stream has a tree to all its receivers, and return its session."""

    def complete() -> Any:
        listed = testbed.api.call("GET", "/sessions?automatic=true")["sessions"]
        found = (testbed.api.call("GET", f"/sessions/{each['id']}") for each in listed if each["group"] == GROUP)
        return next((each for each in found if len(each["served"]) == receivers), None)

    return wait_for(complete, "the automatic session")


@contextlib.contextmanager
def _under_bare_rules(testbed: Testbed, request: Request, number: int) -> Iterator[tuple[Request, Any, LinkId]]:
    """Carry the stream by hand-made rules to one receiver behind a link of the controller's tree.

    Yields the request for that receiver, the tree's plan, and the link.
    """
    with multicast_session(testbed, request, mode="tm") as session:
        plan = session["plans"][session["chosen"]]
    points = [each for each in failure_points(testbed.layout, request, plan, "link") if isinstance(each, LinkId)]
    ways = {node: paths[0] for node, paths in as_paths(plan["paths"]).items()}
    with contextlib.ExitStack() as stack:
        for link in (points[(number + step) % len(points)] for step in range(len(points))):
            receiver = next(name for name in request.receivers if link in ways.get(_node_of(testbed, name), ()))
            try:
                way = ways[_node_of(testbed, receiver)]
                stack.enter_context(bare_failover(testbed, request.source, receiver, way, link))
            except Infeasible:
                continue
            yield replace(request, receivers=(receiver,)), plan, link
            return
    raise Infeasible("no link of the tree has a way round, so mode floor has nothing to measure")


def _node_of(testbed: Testbed, name: str) -> str:
    return testbed.layout.host_at(name).planned_node


def _spare_paths_ms(testbed: Testbed, request: Request, plan: Any) -> dict[str, float]:
    """Return how much later each receiver's last stream comes than those that it needs, by the links' delays."""
    predicted = predict_receivers(testbed.layout, request, [plan], gap_ms=0.0)
    return {node: each.plan_ms - each.slowest_ms for node, each in predicted.items()}


def _ways_round_ms(testbed: Testbed, request: Request, point: LinkId | str) -> dict[str, float]:
    """Return how much the loss of a link slows the quickest way from its start to each receiver, or else 0."""
    delays_ms = {link.id: link.delay_ms for link in testbed.layout.network.links}
    slower_ms = dict.fromkeys(request.receivers, 0.0)
    if isinstance(point, LinkId):
        for name in request.receivers:
            with contextlib.suppress(Infeasible):
                ways = (quickest_way(testbed, point.tail, name, barred) for barred in ({point}, set()))
                without_ms, with_ms = (sum(delays_ms[link] for link in way) for way in ways)
                slower_ms[name] = without_ms - with_ms
    return slower_ms

"""One run with a fault in it: what each receiver loses, and for how long."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulation.experiments.experiment import offered_mbps, open_session, stream
from emulation.experiments.load import Load
from emulation.testbed.faults import Faults
from emulation.testbed.layout import Layout
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import Arrivals, Sender
from optimizer.model.plan import Paths, as_paths
from optimizer.model.rates import best_rate
from topologies import Infeasible, Link, LinkId, Request

MODES = ("replan", "protect")
FAULTS = ("link", "silent", "switch", "relay")
_BINS = 30


@dataclass(frozen=True)
class Outage:
    """What one receiver got in a run with a fault.

    `gap_ms` is the longest time without a datagram after the fault. `timeline_mbps` is the goodput in each interval
    of the run.
    """

    goodput_mbps: float
    loss: float
    delay_ms: float | None
    corrupt: int
    duplicated: int
    lost: int
    gap_ms: float
    timeline_mbps: list[float]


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


def measure_failover(
    testbed: Testbed,
    request: Request,
    fault: str,
    duration_s: float,
    *,
    unattended: bool,
    paths: Paths | None,
    load: Load,
) -> FailoverRun:
    """Send a stream, inject the fault a third of the way through, and measure what each receiver loses.

    With `unattended`, the controller is killed before the stream starts, so nothing can replan.
    """
    layout = testbed.layout
    offered = load.offered_mbps(offered_mbps(request, layout.unit_mbps), rate=request.rate)
    session = open_session(testbed, request, paths=paths)
    plan = session["plans"][session["chosen"]]
    failure_point = choose_failure_point(layout, request, plan, fault)
    if unattended:
        testbed.controller.kill()
    with stream(testbed, request, offered, duration_s, sizes=[load.size()]) as (sender, receivers):
        time.sleep(duration_s / 3)
        fault_s = time.time()
        getattr(Faults(testbed), fault)(failure_point, up=False)
    after = {} if unattended else testbed.api.call("GET", f"/sessions/{session['id']}")
    return FailoverRun(
        mode=MODES[request.protect],
        fault=fault,
        at=str(failure_point),
        fault_s=fault_s - sender.sent_s[0],
        interval_s=duration_s / _BINS,
        offered_mbps=offered,
        link_cost=plan["link_cost"],
        state=after.get("state", "unattended"),
        served_rate=after.get("served_rate"),
        protected=after.get("protected", False),
        receivers={node: _outage(sender, each.arrivals, fault_s, duration_s) for node, each in receivers.items()},
        datagram_bytes=load.size(),
    )


def choose_failure_point(layout: Layout, request: Request, plan: Mapping[str, Any], fault: str) -> LinkId | str:
    """Choose the link, switch or relay of the plan that is to fail.

    Among the links or switches whose loss leaves the highest rate, it is the one that most paths use. Among relays,
    it is the one that codes for most paths.
    """
    links = [link for own in as_paths(plan["paths"]).values() for path in own for link in path]
    ends = {request.source, *request.receivers}
    used: Counter[LinkId | str] = Counter(links)
    if fault == "switch":
        used = Counter(link.tail for link in links if link.tail not in ends)
    elif fault == "relay":
        coding = {LinkId(*mix["link"]) for mix in plan["mixes"]}
        used = Counter(link.tail for link in links if link.tail not in ends and link in coding)
    if not used:
        raise Infeasible(f"the plan has no {fault} between the source and the receivers; try another --fault")
    if fault == "relay":
        return max(used, key=used.__getitem__)
    return max(used, key=lambda part: (_rate_without(layout, request, part), used[part]))


def _rate_without(layout: Layout, request: Request, part: LinkId | str) -> int:
    """Return the rate that is still possible without this duplex link or switch, capped at the request's rate."""
    left: list[Link] = []
    for duplex in layout.duplex_links():
        links = [link for link in (duplex.forward, duplex.backward) if link]
        if not any(part in (link.id, link.tail, link.head) for link in links):
            left += links
    # The testbed's links hold one unit of its own, which may be smaller than the request's.
    rate = best_rate(replace(layout.network, links=tuple(left)), replace(request, unit_mbps=layout.unit_mbps))
    return min(request.rate, rate)


def _outage(sender: Sender, arrivals: Arrivals, fault_s: float, duration_s: float) -> Outage:
    times_s, start_s = np.array(list(arrivals.times_s.values())), sender.sent_s[0]
    moments_s = np.sort([fault_s, *times_s[times_s > fault_s], sender.sent_s[-1]])
    counts, _ = np.histogram(times_s - start_s, _BINS, (0, duration_s))
    delays_ms = [1000 * (at_s - sender.sent_s[number]) for number, at_s in arrivals.times_s.items()]
    lost, datagram_mbit = len(sender.sent_s) - len(times_s), 8e-6 * len(sender.datagram(0))
    return Outage(
        goodput_mbps=len(times_s) * datagram_mbit / duration_s,
        loss=lost / len(sender.sent_s),
        delay_ms=float(np.mean(delays_ms)) if delays_ms else None,
        corrupt=arrivals.corrupt,
        duplicated=arrivals.duplicated,
        lost=lost,
        gap_ms=float(1000 * np.diff(moments_s).max()),
        timeline_mbps=(counts * datagram_mbit * _BINS / duration_s).round(4).tolist(),
    )

"""One run: request a multicast session, send, and measure what each receiver gets."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from emulation.experiments.prediction import Prediction, predict
from emulation.testbed.meters import SATURATED, Meters, Usage
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import PAYLOAD_BYTES, PAYLOAD_MBIT, Arrivals, Receiver, Sender
from ncm_ryu.relay.wire import header_bytes
from topologies import Request

MODES = ("tm", "tm-multi", "ncm")
GROUP = "239.1.1.1"
WARM_UP_S = 0.5
_FRAME_BYTES = 14 + 20 + 8 + PAYLOAD_BYTES
_FULL_LOAD = 0.94
_CALM_LOAD, _CALM_S = 0.8, 1.5
"""A plan's delay has no queues in it, so it is checked at a load at which they drain quickly."""
_QUIET_S = 0.6
_READ_EVERY_S = 0.05


@dataclass(frozen=True)
class Reception:
    """Loss is a fraction of all that was sent. Delays are None if nothing arrived.

    `slowest_ms` is the median delay of a generation's slowest datagram at 80% load; `predicted_ms` is to match it.
    """

    goodput_mbps: float
    loss: float
    corrupt: int
    duplicated: int
    reordered: int
    plan_delay_ms: float
    predicted_ms: float
    delay_ms: float | None = None
    delay_p50_ms: float | None = None
    delay_p95_ms: float | None = None
    delay_p99_ms: float | None = None
    slowest_ms: float | None = None

    @property
    def delay_agrees(self) -> bool:
        tolerance_ms = max(3.0, 0.15 * self.predicted_ms)
        return self.slowest_ms is not None and abs(self.slowest_ms - self.predicted_ms) <= tolerance_ms


@dataclass(frozen=True)
class Run:
    """`planned_mbps` is the mode's rate in whole frames; `link_use` is each link's load as a share of its rate."""

    mode: str
    offered_mbps: float
    planned_mbps: float
    receivers: Mapping[str, Reception]
    link_cost: float
    coding_links: int
    field: str
    flows: int
    groups: int
    relays: int
    link_use: Mapping[str, float]
    cpu: float
    cpu_limited: bool

    @property
    def worst_mbps(self) -> float:
        return min(got.goodput_mbps for got in self.receivers.values())


@dataclass(frozen=True)
class _Sent:
    sent_s: Sequence[float]
    arrivals: Mapping[str, Arrivals]
    duration_s: float
    usage: Usage

    def counted(self, node: str) -> dict[int, float]:
        """The arrivals in a window inside the run, so that no queue's filling or draining counts."""
        times_s = self.arrivals[node].times_s
        start_s = min(times_s.values(), default=0.0) + WARM_UP_S
        return {number: at_s for number, at_s in times_s.items() if 0 <= at_s - start_s < self.duration_s}

    def delays_ms(self, node: str) -> list[float]:
        return [1000 * (at_s - self.sent_s[number]) for number, at_s in self.counted(node).items()]


def offered_mbps(request: Request, unit_mbps: float) -> float:
    """94% of the planned rate, as headers take 4 to 5% of a link; a little less at rates with longer headers."""
    share = min(_FULL_LOAD, 0.99 * PAYLOAD_BYTES / (_FRAME_BYTES + header_bytes(request.rate)))
    return share * request.rate * unit_mbps


@contextlib.contextmanager
def multicast_session(testbed: Testbed, request: Request, **fields: object) -> Iterator[Any]:
    """Yields the controller's answer, and deletes the multicast session afterwards."""
    session = open_session(testbed, request, **fields)
    try:
        yield session
    finally:
        testbed.api.call("DELETE", f"/sessions/{session['id']}")


def open_session(testbed: Testbed, request: Request, **fields: object) -> Any:
    host_at = testbed.layout.host_at
    body = {
        "source": host_at(request.source).name,
        "receivers": [host_at(node).name for node in request.receivers],
        "rate": request.rate,
        "protect": request.protect if fields.get("mode", "ncm") == "ncm" else 0,
        "group": GROUP,
    }
    return testbed.api.call("POST", "/sessions", body | fields)


def measure(testbed: Testbed, request: Request, mode: str, duration_s: float, **fields: object) -> Run:
    """Every mode is offered the same load. A tree's traffic takes the hosts' first links, past their relays."""
    layout, rate = testbed.layout, request.rate if mode == "ncm" else 1
    offered = offered_mbps(request, layout.unit_mbps)
    with multicast_session(testbed, request, mode=mode, **fields) as session:
        plans = [plan for plan in session["plans"] if plan["mbps"]]
        calm_mbps = _CALM_LOAD * rate * sum(plan["mbps"] for plan in plans)
        calm = _send(testbed, request, calm_mbps, _CALM_S, first_link=False) if mode == "ncm" else None
        loaded = _send(testbed, request, offered, duration_s, first_link=mode == "tm")

    promised = [predict(layout.network, plan, gap_ms=1000 * PAYLOAD_MBIT / calm_mbps) for plan in plans]
    receptions = {
        node: _reception(loaded, calm, node, rate, max((each[node] for each in promised), key=attrgetter("slowest_ms")))
        for node in request.receivers
    }
    usage = loaded.usage
    planned = rate * sum(plan["mbps"] for plan in plans)
    short = min(got.goodput_mbps for got in receptions.values()) < 0.97 * min(offered, _FULL_LOAD * planned)
    late = mode == "ncm" and not all(got.delay_agrees for got in receptions.values())
    saturated = (short and usage.cpu >= SATURATED) or (late and calm is not None and calm.usage.cpu >= SATURATED)
    return Run(
        mode,
        offered,
        planned,
        receptions,
        link_cost=sum(plan["link_cost"] * plan["mbps"] for plan in plans) / layout.unit_mbps,
        coding_links=sum(plan["coding_links"] for plan in plans),
        field=plans[0]["field"],
        flows=session["flows"],
        groups=session["groups"],
        relays=len(session["relays"]),
        link_use={str(link): round(share, 4) for link, share in usage.link_use.items()},
        cpu=usage.cpu,
        cpu_limited=saturated and not layout.losses,
    )


def _send(testbed: Testbed, request: Request, mbps: float, duration_s: float, *, first_link: bool) -> _Sent:
    with stream(testbed, request, mbps, duration_s + 2 * WARM_UP_S, first_link=first_link) as (sender, receivers):
        time.sleep(WARM_UP_S)
        meters = Meters(testbed)
        _read_for(duration_s, sender, list(receivers.values()))
        usage = meters.read()
    arrivals = {node: receiver.arrivals for node, receiver in receivers.items()}
    return _Sent(sender.sent_s, arrivals, duration_s, usage)


@contextlib.contextmanager
def stream(
    testbed: Testbed, request: Request, mbps: float, duration_s: float, *, first_link: bool = False
) -> Iterator[tuple[Sender, dict[str, Receiver]]]:
    """The source sends while the block runs. Leaving the block waits for the stream's end."""
    host_at = testbed.layout.host_at
    with contextlib.ExitStack() as stack:
        receivers = {
            node: stack.enter_context(Receiver(testbed, host_at(node).name, GROUP, first_link=first_link))
            for node in request.receivers
        }
        with Sender(testbed, host_at(request.source).name, GROUP, mbps, duration_s, first_link=first_link) as sender:
            yield sender, receivers
            collect(sender, list(receivers.values()))


def collect(sender: Sender, receivers: list[Receiver]) -> None:
    """Read until the sender has finished, and either everything has come or nothing more comes."""
    count, progress_s = 0, time.monotonic()
    while True:
        finished, before = sender.finished, count
        count = sum(len(receiver.read(sender).times_s) for receiver in receivers)
        if count > before or not finished:
            progress_s = time.monotonic()
        if finished and (count == len(sender.sent_s) * len(receivers) or time.monotonic() - progress_s > _QUIET_S):
            return
        time.sleep(_READ_EVERY_S)


def _read_for(seconds: float, sender: Sender, receivers: list[Receiver]) -> None:
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        for receiver in receivers:
            receiver.read(sender)
        time.sleep(_READ_EVERY_S)


def _goodput_mbps(times_s: list[float], duration_s: float, rate: int) -> float:
    """Timed over whole generations, since on slow links one more or less would count for several percent.

    A stream that stops early is not credited with the shorter time.
    """
    count = (len(times_s) - 1) // rate * rate
    if count <= 0:
        return len(times_s) * PAYLOAD_MBIT / duration_s
    seconds = max(times_s[count] - times_s[0], duration_s * count / (count + 2 * rate))
    return count * PAYLOAD_MBIT / seconds


def _reception(loaded: _Sent, calm: _Sent | None, node: str, rate: int, promised: Prediction) -> Reception:
    arrivals, delays_ms = loaded.arrivals[node], loaded.delays_ms(node)
    figures = [np.mean(delays_ms), *np.percentile(delays_ms, [50, 95, 99])] if delays_ms else []
    if figures and calm and len(calm_ms := calm.delays_ms(node)) >= rate:
        # Any R datagrams in a row hold one from each place in a generation.
        figures.append(np.median(np.lib.stride_tricks.sliding_window_view(calm_ms, rate).max(axis=1)))
    return Reception(
        _goodput_mbps(sorted(loaded.counted(node).values()), loaded.duration_s, rate),
        1 - len(arrivals.times_s) / len(loaded.sent_s),
        arrivals.corrupt + (calm.arrivals[node].corrupt if calm else 0),
        arrivals.duplicated,
        arrivals.reordered,
        promised.plan_ms,
        promised.slowest_ms,
        *(round(float(figure), 3) for figure in figures),
    )

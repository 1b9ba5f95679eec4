"""One run: request a multicast session, send, and measure what each receiver gets."""

import contextlib
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulation.experiments.installed import installed_plans, planned_mbps, predict_receivers
from emulation.experiments.load import Load
from emulation.experiments.prediction import Prediction
from emulation.experiments.priority import precedence
from emulation.system.processes import wait_for
from emulation.testbed.meters import SATURATED, Meters, Usage
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import (
    HEADER_BYTES,
    PAYLOAD_BYTES,
    PAYLOAD_MBIT,
    PAYLOAD_SHARE,
    READ_EVERY_S,
    Arrivals,
    Receiver,
    Sender,
    collect,
)
from ncm_ryu.relay.wire import header_bytes
from topologies import NcmError, Request
from topologies.requests import protection_fields

MODES = ("tm", "tm-multi", "ncm")
GROUP = "239.1.1.1"
WARM_UP_S = 0.5
_FRAME_BYTES = HEADER_BYTES + PAYLOAD_BYTES
_FULL_LOAD = 0.94
_USUAL = Load()
_LIGHT_LOAD, _LIGHT_S = 0.8, 1.5
"""A plan's delay leaves queueing out, so it is checked in a separate run at a load that keeps the queues short."""


@dataclass(frozen=True)
class Reception:
    """What one receiver got. `loss` is a fraction of all that was sent, and delays are None if nothing arrived.

    `slowest_ms` is the median delay of a generation's slowest datagram at 80% load, and `predicted_ms` is the plan's
    prediction of it.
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
        """Whether the measured delay is within 15% or 3 ms of the prediction."""
        tolerance_ms = max(3.0, 0.15 * self.predicted_ms)
        return self.slowest_ms is not None and abs(self.slowest_ms - self.predicted_ms) <= tolerance_ms


@dataclass(frozen=True)
class Run:
    """The measurements of one mode, as `results.json` stores them.

    `planned_mbps` is the mode's rate with headers included. `link_use` is each link's load as a fraction of its rate.
    For a request in Mbit/s, `planned_mbps` counts IP packets, and `measured_mbps` is the worst receiver's rate of them.
    `cpu` and `waiting` are the `Usage` at full load. The `light_` ones are from the check of the delay.
    """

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
    measured_mbps: float | None = None
    datagram_bytes: int = PAYLOAD_BYTES
    waiting: float = 0.0
    light_cpu: float = 0.0
    light_waiting: float = 0.0

    @property
    def worst_mbps(self) -> float:
        """The goodput of the worst-served receiver."""
        return min(got.goodput_mbps for got in self.receivers.values())


@dataclass(frozen=True)
class _Trace:
    """The send times, the arrivals and the resource usage of one stream."""

    sent_s: Sequence[float]
    arrivals: Mapping[str, Arrivals]
    duration_s: float
    usage: Usage
    datagram_bytes: int

    def steady_arrivals(self, node: str) -> dict[int, float]:
        """Return the arrival times after the warm-up and before the end, when the queues neither fill nor drain."""
        times_s = self.arrivals[node].times_s
        start_s = min(times_s.values(), default=0.0) + WARM_UP_S
        return {number: at_s for number, at_s in times_s.items() if 0 <= at_s - start_s < self.duration_s}

    def delays_ms(self, node: str) -> list[float]:
        return [1000 * (at_s - self.sent_s[number]) for number, at_s in self.steady_arrivals(node).items()]


def offered_mbps(request: Request, unit_mbps: float) -> float:
    """Return the payload rate to send, which leaves room for the headers.

    That is 94% of the planned rate, or a little less at the high rates whose coding header is longer.
    """
    share = min(_FULL_LOAD, 0.99 * PAYLOAD_BYTES / (_FRAME_BYTES + header_bytes(request.rate)))
    return share * request.rate * unit_mbps


@contextlib.contextmanager
def multicast_session(testbed: Testbed, request: Request, **fields: object) -> Iterator[Any]:
    """Create a multicast session for a `with` block, and yield the controller's answer."""
    session = open_session(testbed, request, **fields)
    try:
        yield session
    finally:
        testbed.api.call("DELETE", f"/sessions/{session['id']}")


def open_session(testbed: Testbed, request: Request, **fields: object) -> Any:
    """Create a multicast session, and return the controller's answer. `fields` override those of the request."""
    host_at = testbed.layout.host_at
    body = {
        "source": host_at(request.source).name,
        "receivers": [host_at(node).name for node in request.receivers],
        "rate": request.rate,
        **protection_fields(request.protect if fields.get("mode", "ncm") == "ncm" else 0),
        "group": GROUP,
    }
    if "mbps" in fields:
        del body["rate"]
    if testbed.layout.recovery_ms and fields.get("mode") != "tm":
        body["recovery_ms"] = testbed.layout.recovery_ms
    session = testbed.api.call("POST", "/sessions", body | fields)
    for warning in session["warnings"]:
        print(f"warning: {warning}", file=sys.stderr, flush=True)
    return session


def measure(
    testbed: Testbed, request: Request, mode: str, duration_s: float, *, load: Load = _USUAL, **fields: object
) -> Run:
    """Create a session in this mode, send through it for `duration_s`, and measure what arrives.

    Every mode is offered the same load. In mode `tm`, traffic takes each host's first link and bypasses its relay.
    """
    layout = testbed.layout
    rate = request.rate if mode == "ncm" else 1
    offered = load.offered_mbps(offered_mbps(request, layout.unit_mbps), rate=request.rate)
    with multicast_session(testbed, request, mode=mode, **fields) as session:
        planned = planned_mbps(session, request, layout.unit_mbps)
        light_mbps = _LIGHT_LOAD * planned
        light = None
        if mode == "ncm":
            with precedence(testbed):
                light = _send(testbed, request, light_mbps, _LIGHT_S, first_link=False)
        loaded = _send(testbed, request, offered, duration_s, first_link=mode == "tm", size=load.size())

    predicted = predict_receivers(layout, request, installed_plans(session), 1000 * PAYLOAD_MBIT / light_mbps)
    receptions = {node: _reception(loaded, light, node, rate, predicted[node]) for node in request.receivers}
    usage = loaded.usage
    possible = replace(load, mbps=None).offered_mbps(_FULL_LOAD * planned, rate=rate)
    too_slow = min(got.goodput_mbps for got in receptions.values()) < 0.97 * min(offered, possible)
    too_late = mode == "ncm" and not all(got.delay_agrees for got in receptions.values())
    light_cpu = light.usage.cpu if light else 0.0
    saturated = (too_slow and usage.cpu >= SATURATED) or (too_late and light_cpu >= SATURATED)
    cpu_limited = saturated and not layout.lossy
    run = make_run(session, offered, planned, receptions, usage, load.size(), layout.unit_mbps, cpu_limited)
    return replace(run, light_cpu=light_cpu, light_waiting=light.usage.waiting if light else 0.0)


@contextlib.contextmanager
def mbps_session(
    testbed: Testbed, request: Request, mode: str, mbps: float | None, **fields: object
) -> Iterator[tuple[Any, float]]:
    """Like `multicast_session`, for `mbps` or for the most if that is None. Also yield the rate that was planned.

    A mode without coding that cannot carry the rate asks for its most.
    """
    with contextlib.ExitStack() as stack:
        try:
            session = stack.enter_context(multicast_session(testbed, request, mode=mode, mbps=mbps or "max", **fields))
        except NcmError as error:
            if mode == "ncm" or mbps is None:
                raise
            print(f"note: mode {mode} asks for its most instead: {error}", file=sys.stderr, flush=True)
            session = stack.enter_context(multicast_session(testbed, request, mode=mode, mbps="max", **fields))
        yield session, session["served_mbps"] or mbps or 0.0


def measure_mbps(
    testbed: Testbed,
    request: Request,
    mode: str,
    duration_s: float,
    mbps: float | None,
    *,
    load: Load = _USUAL,
    **fields: object,
) -> Run:
    """Like `measure`, for a request of `mbps` between the same nodes, or for the most if that is None.

    Each mode is offered what it planned to carry.
    """
    with mbps_session(testbed, request, mode, mbps, **fields) as (session, planned):
        offered = load.offered_mbps(PAYLOAD_SHARE * planned)
        loaded = _send(testbed, request, offered, duration_s, first_link=False, size=load.size())
    predicted = predict_receivers(testbed.layout, request, installed_plans(session), 1000 * PAYLOAD_MBIT / offered)
    receptions = {node: _reception(loaded, None, node, 1, predicted[node]) for node in request.receivers}
    goodput = min(got.goodput_mbps for got in receptions.values())
    too_slow = goodput < 0.97 * min(offered, replace(load, mbps=None).offered_mbps(PAYLOAD_SHARE * planned))
    saturated = too_slow and loaded.usage.cpu >= SATURATED and not testbed.layout.lossy
    run = make_run(session, offered, planned, receptions, loaded.usage, load.size(), planned, saturated)
    return replace(run, measured_mbps=goodput / load.share_of_ip)


def make_run(
    session: Any,
    offered_mbps: float,
    planned_mbps: float,
    receptions: Mapping[str, Reception],
    usage: Usage,
    datagram_bytes: int,
    unit_mbps: float,
    cpu_limited: bool,
) -> Run:
    """Join the measurements with what the session took. A link is paid for once for each `unit_mbps` on it."""
    plans = installed_plans(session)
    return Run(
        session["mode"],
        offered_mbps,
        planned_mbps,
        receptions,
        link_cost=sum(plan["link_cost"] * plan["mbps"] for plan in plans) / unit_mbps,
        coding_links=sum(plan["coding_links"] for plan in plans),
        field=plans[0]["field"] if plans else "none",
        flows=session["flows"],
        groups=session["groups"],
        relays=len(session["relays"]),
        link_use={str(link): round(share, 4) for link, share in usage.link_use.items()},
        cpu=usage.cpu,
        waiting=usage.waiting,
        cpu_limited=cpu_limited,
        datagram_bytes=datagram_bytes,
    )


def _send(
    testbed: Testbed, request: Request, mbps: float, duration_s: float, *, first_link: bool, size: int = PAYLOAD_BYTES
) -> _Trace:
    sending = stream(testbed, request, mbps, duration_s + 2 * WARM_UP_S, first_link=first_link, sizes=[size])
    with sending as (sender, receivers):
        time.sleep(WARM_UP_S)
        meters = Meters(testbed)
        _read_for(duration_s, sender, list(receivers.values()))
        usage = meters.read()
    arrivals = {node: receiver.arrivals for node, receiver in receivers.items()}
    return _Trace(sender.sent_s, arrivals, duration_s, usage, size)


@contextlib.contextmanager
def stream(
    testbed: Testbed,
    request: Request,
    mbps: float,
    duration_s: float,
    *,
    first_link: bool = False,
    sizes: Sequence[int] = (PAYLOAD_BYTES,),
    automatic: bool = False,
) -> Iterator[tuple[Sender, dict[str, Receiver]]]:
    """Send from the source to all receivers while the `with` block runs. Leaving it waits for the stream to end.

    An `automatic` stream has no request, and so starts only once the controller has acted on the receivers' joins.
    """
    host_at = testbed.layout.host_at
    with contextlib.ExitStack() as stack:
        receivers = {
            node: stack.enter_context(Receiver(testbed, host_at(node).name, GROUP, first_link=first_link))
            for node in request.receivers
        }
        if automatic:
            wait_for(lambda: _members(testbed) >= len(receivers), "the receivers' joins")
        source = host_at(request.source).name
        with Sender(testbed, source, GROUP, mbps, duration_s, sizes=sizes, first_link=first_link) as sender:
            yield sender, receivers
            collect(sender, list(receivers.values()), testbed.layout.recovery_ms)


def _members(testbed: Testbed) -> int:
    verdicts = testbed.api.call("GET", f"/groups/{GROUP}")["hosts"]
    return sum(each["cause"] not in ("no_join", "pending") for each in verdicts)


def _read_for(seconds: float, sender: Sender, receivers: list[Receiver]) -> None:
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        for receiver in receivers:
            receiver.read(sender)
        time.sleep(READ_EVERY_S)


def _goodput_mbps(times_s: list[float], duration_s: float, rate: int, size: int) -> float:
    """Compute the goodput from sorted arrival times.

    Only whole generations are timed, because on a slow link one datagram more or less makes several percent. A stream
    that stops early is still divided by nearly the whole duration.
    """
    count = (len(times_s) - 1) // rate * rate
    if count <= 0:
        return len(times_s) * size * 8e-6 / duration_s
    seconds = max(times_s[count] - times_s[0], duration_s * count / (count + 2 * rate))
    return count * size * 8e-6 / seconds


def _reception(loaded: _Trace, light: _Trace | None, node: str, rate: int, predicted: Prediction) -> Reception:
    """Summarize one receiver's arrivals at full load, with the slowest datagram's delay from the light load."""
    arrivals, delays_ms = loaded.arrivals[node], loaded.delays_ms(node)
    figures = [np.mean(delays_ms), *np.percentile(delays_ms, [50, 95, 99])] if delays_ms else []
    if figures and light and len(light_ms := light.delays_ms(node)) >= rate:
        # Any R datagrams in a row hold one from each place in a generation.
        figures.append(np.median(np.lib.stride_tricks.sliding_window_view(light_ms, rate).max(axis=1)))
    return Reception(
        _goodput_mbps(sorted(loaded.steady_arrivals(node).values()), loaded.duration_s, rate, loaded.datagram_bytes),
        1 - len(arrivals.times_s) / len(loaded.sent_s),
        arrivals.corrupt + (light.arrivals[node].corrupt if light else 0),
        arrivals.duplicated,
        arrivals.reordered,
        predicted.plan_ms,
        predicted.slowest_ms,
        *(round(float(figure), 3) for figure in figures),
    )

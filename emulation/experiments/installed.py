"""Reads the plans that a multicast session has installed, and predicts the delay from host to host."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from emulation.experiments.prediction import Prediction, predict
from emulation.testbed.layout import Host, Layout
from topologies import Request


def installed_plans(session: Any) -> list[Any]:
    """Return the plans that carry the stream. There are none if all receivers are at the source's switch."""
    return [plan for plan in session["plans"] if plan["mbps"]]


def planned_mbps(session: Any, request: Request, unit_mbps: float) -> float:
    """Return the rate, with headers, that a session carries for a request by rate."""
    rate = request.rate if session["mode"] == "ncm" else 1
    return rate * sum(plan["mbps"] for plan in installed_plans(session)) or request.rate * unit_mbps


def predict_receivers(layout: Layout, request: Request, plans: Sequence[Any], gap_ms: float) -> dict[str, Prediction]:
    """Predict each receiver's delay over the plan that is slowest for it, with the links of plain hosts."""
    predicted = [predict(layout.described_network(), plan, gap_ms) for plan in plans]
    source = layout.host_at(request.source)
    up_ms = source.access[0].up.delay_ms if _has_unplanned_link(source) else 0.0
    predictions = {}
    for name in request.receivers:
        host = layout.host_at(name)
        own = (each[host.planned_node] for each in predicted if host.planned_node in each)
        slowest = max(own, key=attrgetter("slowest_ms"), default=Prediction(0.0, 0.0))
        ends_ms = up_ms + (host.access[0].down.delay_ms if _has_unplanned_link(host) else 0.0)
        predictions[name] = Prediction(slowest.plan_ms + ends_ms, slowest.slowest_ms + ends_ms)
    return predictions


def _has_unplanned_link(host: Host) -> bool:
    """Whether the host has a link with keywords of its own, of which the controller knows nothing."""
    return len(host.access) == 1

"""Turns the stream of the user's own programs into the figures that our own stream has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emulation.experiments.experiment import Reception, Run, make_run
from emulation.experiments.installed import installed_plans, predict_receivers
from emulation.experiments.prediction import Prediction
from emulation.experiments.program_run import Observed
from emulation.testbed.layout import Layout
from emulation.testbed.meters import SATURATED
from emulation.testbed.observer import Delivery, Packet
from topologies import Request


def own_run(layout: Layout, request: Request, session: Any, planned_mbps: float, observed: Observed) -> Run:
    """Summarize an observed stream. Its `offered_mbps` and `datagram_bytes` are those that the sender really made."""
    sent = observed.sent
    sending_s = _span_s(sent) or observed.duration_s
    offered_mbps, gap_ms = _mbit(sent) / sending_s, 1000 * sending_s / max(1, len(sent))
    predicted = predict_receivers(layout, request, installed_plans(session), gap_ms)
    receptions = {
        name: _reception(delivery, len(sent), sending_s, predicted[name])
        for name, delivery in observed.deliveries.items()
    }
    too_slow = min(got.goodput_mbps for got in receptions.values()) < 0.9 * min(offered_mbps, planned_mbps)
    cpu_limited = too_slow and observed.usage.cpu >= SATURATED and not layout.lossy
    size = round(np.mean([packet.payload_bytes for packet in sent])) if sent else 0
    unit_mbps = planned_mbps if layout.scale else layout.unit_mbps
    return make_run(session, offered_mbps, planned_mbps, receptions, observed.usage, size, unit_mbps, cpu_limited)


def _mbit(packets: Sequence[Packet]) -> float:
    return 8e-6 * sum(packet.payload_bytes for packet in packets)


def _span_s(packets: Sequence[Packet]) -> float:
    """Return the time that the packets took, with the mean gap for the last one."""
    count = len(packets)
    return (packets[-1].time_s - packets[0].time_s) * count / (count - 1) if count > 1 else 0.0


def _reception(delivery: Delivery, sent: int, sending_s: float, predicted: Prediction) -> Reception:
    delays_ms = delivery.delays_ms
    figures = [np.mean(delays_ms), *np.percentile(delays_ms, [50, 95, 99])] if delays_ms else []
    return Reception(
        _mbit(delivery.arrived) / max(sending_s, _span_s(delivery.arrived)),
        1 - len(delivery.arrived) / sent if sent else 0.0,
        delivery.corrupt,
        delivery.duplicated,
        delivery.reordered,
        predicted.plan_ms,
        predicted.slowest_ms,
        *(round(float(figure), 3) for figure in figures),
    )

"""Lays out a request in Mbit/s: each link gets its own capacity, scaled so that this machine can carry the stream."""

import math
from collections.abc import Sequence

from emulation.experiments.scenario import Scenario, machine_mbps
from emulation.testbed.layout import Layout
from optimizer.bandwidth import Demand, allocate
from optimizer.budget import Budget

_OVER_TRUE_DELAYS = 3
"""These runs measure throughput, which stays true at this many times the load at which delays do."""
_PLANNING_S = 10


def scaled_layout(
    scenario: Scenario, mbps: float | None, scale: float | None, losses: Sequence[str] = (), recovery_ms: float = 0.0
) -> Layout:
    """Lay the scenario out for a stream of `mbps`, or for the most if that is None. Without a `scale`, choose one.

    This plans the stream, so an infeasible request fails before any testbed is built.
    """
    request = scenario.request
    demand = Demand(request.source, request.receivers, mbps, request.forward_only, request.protect, bool(recovery_ms))
    allocation = allocate(scenario.network, demand, budget=Budget(_PLANNING_S))
    forwarded_mbps = sum(allocation.loads_mbps().values()) + allocation.mbps * (1 + len(request.receivers))
    scale = scale or min(1.0, _round_factor(_OVER_TRUE_DELAYS * machine_mbps() / forwarded_mbps))
    layout = scenario.layout(scale * allocation.shares[0].unit_mbps, losses, recovery_ms)
    return layout.with_own_capacities(scenario.network, scale)


def _round_factor(most: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten.

    >>> _round_factor(0.0043), _round_factor(0.7)
    (0.002, 0.5)
    """
    exponent = math.floor(math.log10(most))
    return float(f"{max((digit for digit in (2, 5) if digit * 10**exponent <= most), default=1)}e{exponent}")

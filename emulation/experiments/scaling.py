"""Lays out a request in Mbit/s: each link gets its own capacity, scaled so that this machine can carry the stream."""

import math
from collections.abc import Sequence

from emulation.experiments.scenario import Scenario, machine_mbps
from emulation.experiments.topo_scenario import OVERLOAD, TopoScenario
from emulation.testbed.layout import Layout
from emulation.testbed.link_options import DEFAULT_MBPS
from optimizer.bandwidth import Allocation, Demand, allocate
from optimizer.budget import Budget
from optimizer.model.allocation import rounded_down
from topologies import Infeasible

_OVER_TRUE_DELAYS = 3
"""These runs measure throughput, which stays true at this many times the load at which delays do."""
_PLANNING_S = 10
_IP_SHARE = 0.98
"""The share of a host's link that IP packets can fill. Ethernet headers and the controller's probes take the rest."""


def scaled_layout(
    scenario: Scenario, mbps: float | None, scale: float | None, losses: Sequence[str] = (), recovery_ms: float = 0.0
) -> Layout:
    """Lay the scenario out for a stream of `mbps`, or for the most if that is None. Without a `scale`, choose one.

    This plans the stream, so an infeasible request fails before any testbed is built.
    """
    allocation = _allocate(scenario, mbps, recovery_ms)
    carried_mbps = allocation.mbps if allocation else mbps or DEFAULT_MBPS
    forwarded_mbps = carried_mbps * (1 + len(scenario.request.receivers))
    forwarded_mbps += sum(allocation.loads_mbps().values()) if allocation else 0.0
    if not scale and isinstance(scenario, TopoScenario) and forwarded_mbps <= OVERLOAD * machine_mbps():
        scale = 1.0
    scale = scale or min(1.0, _round_factor(_OVER_TRUE_DELAYS * machine_mbps() / forwarded_mbps))
    unit_mbps = allocation.shares[0].unit_mbps if allocation else carried_mbps
    return scenario.layout_at_scale(scale, scale * unit_mbps, losses, recovery_ms)


def within_host_links(scenario: Scenario, mbps: float | None, recovery_ms: float = 0.0) -> float | None:
    """Return the rate to ask for in place of `mbps`, where None stands for the most.

    The controller knows nothing of a plain host's own link, so it would plan more than that link carries.
    """
    link_mbps, host = scenario.host_limit()
    most_mbps = _IP_SHARE * link_mbps
    if mbps is not None:
        if mbps > most_mbps:
            raise Infeasible(f"the link of {host} carries {rounded_down(most_mbps)} Mbit/s of IP packets, not {mbps:g}")
        return mbps
    if not scenario.planned()[1].receivers:
        return min(most_mbps, DEFAULT_MBPS)
    if math.isinf(most_mbps):
        return None
    allocation = _allocate(scenario, None, recovery_ms)
    return None if allocation and allocation.mbps <= most_mbps else most_mbps


def _allocate(scenario: Scenario, mbps: float | None, recovery_ms: float) -> Allocation | None:
    """Plan the stream. There is nothing to plan if all receivers are at the source's switch."""
    network, request = scenario.planned()
    demand = Demand(request.source, request.receivers, mbps, request.forward_only, request.protect, bool(recovery_ms))
    return allocate(network, demand, budget=Budget(_PLANNING_S)) if request.receivers else None


def _round_factor(most: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten.

    >>> _round_factor(0.0043), _round_factor(0.7)
    (0.002, 0.5)
    """
    exponent = math.floor(math.log10(most))
    return float(f"{max((digit for digit in (2, 5) if digit * 10**exponent <= most), default=1)}e{exponent}")

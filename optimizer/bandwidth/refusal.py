"""Explains why a request in Mbit/s is refused."""

from decimal import ROUND_FLOOR, Context

from optimizer.bandwidth.capacity import ROUNDING, Capacities, free_mbps
from topologies import Infeasible, NcmError, NoPlanFound
from topologies.wording import listed

_LINKS_SHOWN = 20
_LIMITED_BY = {"tm": " over one tree", "tm-multi": " without coding"}


def rounded_down(mbps: float) -> str:
    """Write a rate with four digits, so that a request for what is written does not exceed it.

    >>> rounded_down(19.42999), rounded_down(12345.6), rounded_down(7.0)
    ('19.42', '12340', '7')
    """
    return f"{Context(4, ROUND_FLOOR).create_decimal(repr(mbps * (1 + ROUNDING / 2))).normalize():f}"


def refusal(capacities: Capacities, best_mbps: float, mode: str, out_of_time: bool) -> NcmError:
    """The error for a demand of which only `best_mbps` can be carried. It names the limiting cut."""
    demand, cut = capacities.demand, capacities.cut
    links = listed([f"{link.id} ({free_mbps(link):.6g})" for link in cut.links], _LINKS_SHOWN)
    limit = f"the limiting cut, before {cut.receiver}, has {cut.mbps:.6g} Mbit/s free: {links}"
    if not cut.mbps:
        reason = limit if cut.links else "no path leads to it"
        return Infeasible(
            f"receiver {cut.receiver} can get 0 Mbit/s from {demand.source}; {reason}; "
            "leave that receiver out or add capacity"
        )
    how = " with protection" if demand.protect else _LIMITED_BY.get(mode, "")
    best = rounded_down(best_mbps)
    asked = "" if demand.mbps is None else f", not {demand.mbps:.10g}"
    remedy = f"ask for {best} Mbit/s" if best_mbps else "ask without protection"
    if out_of_time and (demand.mbps or 0) < cut.mbps:
        return NoPlanFound(f"the time ran out at {best} Mbit/s{how}{asked}; {limit}; allow more time or {remedy}")
    return Infeasible(
        f"the best rate from {demand.source} to all receivers{how} is {best} Mbit/s after overhead{asked}; "
        f"{limit}; {remedy} or add capacity"
    )

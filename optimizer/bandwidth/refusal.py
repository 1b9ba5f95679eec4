"""Explains why a request in Mbit/s is refused."""

from optimizer.bandwidth.capacity import Capacities, free_mbps
from optimizer.model.allocation import rounded_down
from topologies import Infeasible, NcmError, NoPlanFound
from topologies.wording import listed

_LINKS_SHOWN = 20
_LIMITED_BY = {"tm": " over one tree", "tm-multi": " without coding"}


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

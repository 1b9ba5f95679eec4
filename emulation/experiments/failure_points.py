"""Chooses the links, switches or relays of a plan that are to fail."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from emulation.testbed.layout import Layout
from optimizer.model.plan import as_paths
from optimizer.model.rates import best_rate
from topologies import Infeasible, Link, LinkId, Request


def failure_points(layout: Layout, request: Request, plan: Mapping[str, Any], fault: str) -> list[LinkId | str]:
    """Return the parts of the plan whose loss leaves the highest rate, those that most paths use first.

    The relays are those that code, or with loss recovery all on the way.
    """
    links = [link for own in as_paths(plan["paths"]).values() for path in own for link in path]
    ends = {request.source, *request.receivers}
    used: Counter[LinkId | str] = Counter(links)
    at_relay = fault in ("relay", "hang")
    if fault == "switch":
        used = Counter(link.tail for link in links if link.tail not in ends)
    elif at_relay:
        coding = {LinkId(*mix["link"]) for mix in plan["mixes"]}
        used = Counter(link.tail for link in links if link.tail not in ends and (link in coding or layout.recovery_ms))
    if not used:
        part = "relay" if at_relay else "switch" if fault == "switch" else "link"
        raise Infeasible(f"the plan has no {part} between the source and the receivers; try another --fault")
    rates = {part: 0 if at_relay else _rate_without(layout, request, part) for part in used}
    return [part for part, _ in used.most_common() if rates[part] == max(rates.values())]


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

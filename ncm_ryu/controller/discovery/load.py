"""Measures from the switches' counters what each link carries, and how much of it no multicast session explains."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ncm_ryu.controller.model.rules import IN_PORT, Port, Priority, Rule
from ncm_ryu.controller.model.view import Cable, Placed, View

_COUNTER_LAG = 1.5
"""Open vSwitch updates flow counters up to half a second later than port counters."""
_NOISE, _NOISE_MBPS = 0.02, 0.05
"""Probes and hellos stay under this share of a link, or this rate, and must not keep a unit flow off it."""


@dataclass(frozen=True)
class Counters:
    """One switch's byte counts."""

    at_s: float
    ports: Mapping[int, int]
    rules: Mapping[Rule, int]


class Load:
    def __init__(self) -> None:
        self.carried_mbps: dict[Cable, float] = {}
        self.foreign_mbps: dict[Cable, float] = {}
        self._unexplained_mbps: dict[Cable, float] = {}
        self._last: dict[int, Counters] = {}

    def update(self, counters: Mapping[int, Counters], view: View, reserved_mbps: Mapping[Cable, float]) -> None:
        leaving: defaultdict[int, list[tuple[Port, Placed]]] = defaultdict(list)
        for placed in view.links.values():
            if placed.cable.tail:
                leaving[placed.cable.tail.dpid].append((placed.cable.tail, placed))
        for dpid, now in counters.items():
            before, self._last[dpid] = self._last.get(dpid), now
            if before is None or now.at_s <= before.at_s:
                continue
            to_mbps, earlier, current = 8e-6 / (now.at_s - before.at_s), _by_output(before), _by_output(now)
            for port, placed in leaving[dpid]:
                sent = max(0, now.ports.get(port.number, 0) - before.ports.get(port.number, 0))
                carried = self.carried_mbps[placed.cable] = sent * to_mbps
                # A rule that came or went took its count with it, so this interval cannot be told apart.
                if earlier[port.number].keys() == current[port.number].keys():
                    ours = to_mbps * (sum(current[port.number].values()) - sum(earlier[port.number].values()))
                    self._estimate(placed, carried, max(0.0, ours), reserved_mbps.get(placed.cable, 0.0))

    def _estimate(self, placed: Placed, carried: float, ours: float, reserved: float) -> None:
        """Only what shows in two intervals running counts, since a stream's start shows first at the port."""
        explained = _COUNTER_LAG * ours if ours > reserved else min(reserved, _COUNTER_LAG * ours)
        foreign = min(carried - explained, self._unexplained_mbps.get(placed.cable, 0.0))
        self._unexplained_mbps[placed.cable] = carried - explained
        self.foreign_mbps[placed.cable] = (
            foreign if foreign > max(_NOISE * placed.link.capacity_mbps, _NOISE_MBPS) else 0.0
        )


def _by_output(counters: Counters) -> defaultdict[int, dict[Rule, int]]:
    found: defaultdict[int, dict[Rule, int]] = defaultdict(dict)
    for rule, count in counters.rules.items():
        for output in rule.outputs if rule.priority == Priority.STREAM else ():
            found[int(dict(rule.match)["in_port"]) if output == IN_PORT else output][rule] = count
    return found

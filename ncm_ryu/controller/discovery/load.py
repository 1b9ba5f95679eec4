"""Measures from the switches' counters what each link carries, and how much of it no multicast session explains."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from ncm_ryu.controller.model.channel import Counters
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.view import Cable, Placed, View

_COUNTER_LAG = 1.5
"""Open vSwitch updates flow counters up to half a second later than port counters."""
_NOISE, _NOISE_MBPS = 0.02, 0.05
"""Probes and hellos stay under this share of a link, or this rate, and must not keep a unit flow off it."""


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
                if port.number in now.changed_ports:
                    self._lower(placed.cable, carried)
                else:
                    ours = to_mbps * max(0, current[port.number] - earlier[port.number])
                    self._estimate(placed, carried, ours, reserved_mbps.get(placed.cable, 0.0))

    def _lower(self, cable: Cable, carried: float) -> None:
        """A rule that is removed takes its count with it, so our own traffic cannot be told from the rest.

        Such an interval never raises the estimate. It only shows that the rest was no more than the whole.
        """
        self._unexplained_mbps[cable] = min(carried, self._unexplained_mbps.get(cable, 0.0))
        if carried < self.foreign_mbps.get(cable, 0.0):
            self.foreign_mbps[cable] = carried if carried > _NOISE_MBPS else 0.0

    def _estimate(self, placed: Placed, carried: float, ours: float, reserved: float) -> None:
        """Only what shows in two intervals running counts, since a stream's start shows first at the port."""
        explained = _COUNTER_LAG * ours if ours > reserved else min(reserved, _COUNTER_LAG * ours)
        foreign = min(carried - explained, self._unexplained_mbps.get(placed.cable, 0.0))
        self._unexplained_mbps[placed.cable] = carried - explained
        self.foreign_mbps[placed.cable] = (
            foreign if foreign > max(_NOISE * placed.link.capacity_mbps, _NOISE_MBPS) else 0.0
        )


def _by_output(counters: Counters) -> Counter[int]:
    """The bytes that the rules of multicast sessions have sent out of each port."""
    found: Counter[int] = Counter()
    for rule, count in counters.rules.items():
        found.update(dict.fromkeys(rule.ports, count))
    return found

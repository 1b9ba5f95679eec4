"""Measures from the switches' counters what each link carries, and how much of it no multicast session explains."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from ncm_ryu.controller.model.channel import Counters
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.view import MappedLink, PortPair, View

_COUNTER_LAG = 1.5
"""Open vSwitch updates flow counters up to half a second later than port counters."""
_NOISE, _NOISE_MBPS = 0.02, 0.05
"""Probes and hellos stay under this share of a link, or this rate, and must not keep a unit flow off it."""


class Load:
    """The measured Mbit/s on each link: all that it carries, and the background traffic among that."""

    def __init__(self) -> None:
        self.carried_mbps: dict[PortPair, float] = {}
        self.background_mbps: dict[PortPair, float] = {}
        self._unexplained_mbps: dict[PortPair, float] = {}
        self._last: dict[int, Counters] = {}

    def update(
        self,
        counters: Mapping[int, Counters],
        view: View,
        reserved_mbps: Mapping[PortPair, float],
        automatic_mbps: Mapping[PortPair, float],
    ) -> None:
        """`automatic_mbps` is what automatic sessions sent meanwhile. Their rules' counters are not among these."""
        leaving: defaultdict[int, list[tuple[Port, MappedLink]]] = defaultdict(list)
        for mapped in view.links.values():
            if mapped.ports.tail:
                leaving[mapped.ports.tail.dpid].append((mapped.ports.tail, mapped))
        for dpid, now in counters.items():
            before, self._last[dpid] = self._last.get(dpid), now
            if before is None or now.at_s <= before.at_s:
                continue
            to_mbps, earlier, current = 8e-6 / (now.at_s - before.at_s), _by_output(before), _by_output(now)
            for port, mapped in leaving[dpid]:
                sent = max(0, now.ports.get(port.number, 0) - before.ports.get(port.number, 0))
                carried = self.carried_mbps[mapped.ports] = sent * to_mbps
                if port.number in now.changed_ports:
                    self._lower(mapped.ports, carried)
                else:
                    ours = to_mbps * max(0, current[port.number] - earlier[port.number])
                    rest = max(0.0, carried - _COUNTER_LAG * automatic_mbps.get(mapped.ports, 0.0))
                    self._estimate(mapped, rest, ours, reserved_mbps.get(mapped.ports, 0.0))

    def _lower(self, ports: PortPair, carried: float) -> None:
        """A rule that is removed takes its count with it, so our own traffic cannot be told from the rest.

        Such an interval never raises the estimate. It only shows that the rest was no more than the whole.
        """
        self._unexplained_mbps[ports] = min(carried, self._unexplained_mbps.get(ports, 0.0))
        if carried < self.background_mbps.get(ports, 0.0):
            self.background_mbps[ports] = carried if carried > _NOISE_MBPS else 0.0

    def _estimate(self, mapped: MappedLink, carried: float, ours: float, reserved: float) -> None:
        """Count traffic as background only if it shows in two intervals in a row, since rules' counters lag."""
        explained = _COUNTER_LAG * ours if ours > reserved else min(reserved, _COUNTER_LAG * ours)
        foreign = min(carried - explained, self._unexplained_mbps.get(mapped.ports, 0.0))
        self._unexplained_mbps[mapped.ports] = carried - explained
        self.background_mbps[mapped.ports] = (
            foreign if foreign > max(_NOISE * mapped.link.capacity_mbps, _NOISE_MBPS) else 0.0
        )


def _by_output(counters: Counters) -> Counter[int]:
    """The bytes that the rules of multicast sessions have sent out of each port."""
    found: Counter[int] = Counter()
    for rule, count in counters.rules.items():
        found.update(dict.fromkeys(rule.ports, count))
    return found

"""Measures each link's loss from what the relays count at the ends of the segments that cross it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.topology import Relay
from ncm_ryu.controller.model.view import PortPair, View
from ncm_ryu.relay.recipes import SegmentCounts

_LEVELS = (0.01, 0.02, 0.03, 0.04, 0.055, 0.065, 0.075, 0.09, 0.12, 0.15, 0.2, 0.3, 0.5)
"""Plans use a link's loss rounded up to one of these, so that chance does not make them change."""
_MEASURED_MARGIN, _CONFIGURED_MARGIN = 1.1, 1.3
"""A segment with no feedback fails far more often if it expects too little loss, so plans expect more than the mean."""
_MEMORY_FRAMES = 3000
_ENOUGH_FRAMES, _ENOUGH_LOST = 600, 40
_FORGET_S = 600.0


@dataclass
class _History:
    sent: float = 0.0
    lost: float = 0.0
    repaired: int = 0
    level: float | None = None
    at_s: float = 0.0

    def add(self, sent: int, lost: float) -> None:
        """Older frames fade away. They are dropped at once if the new ones show that the loss has changed."""
        expected = sent * self.lost / self.sent if self.sent else lost
        changed = abs(lost - expected) > 4 * math.sqrt(max(lost, expected)) + 2
        kept = 0.0 if changed else min(1.0, _MEMORY_FRAMES / max(self.sent, 1.0))
        self.sent, self.lost = kept * self.sent + sent, kept * self.lost + lost
        if self.sent >= _ENOUGH_FRAMES or self.lost >= _ENOUGH_LOST:
            # It rises when the mean passes it, and falls only when a lower level is beyond doubt.
            if self.level is None or self._level(0) > self.level:
                self.level = self._level(1)
            else:
                self.level = min(self.level, self._level(3))

    def _level(self, deviations: float) -> float:
        loss = (_MEASURED_MARGIN * self.lost + deviations * math.sqrt(self.lost)) / self.sent
        return 0.0 if self.lost < 0.5 else next((level for level in _LEVELS if level >= loss), _LEVELS[-1])


class LinkLoss:
    """Only the links of streams with loss recovery are measured. A segment's loss is spread evenly over its links."""

    def __init__(self) -> None:
        self._links: dict[PortPair, _History] = {}
        self._last: dict[tuple[str, int, int, int], SegmentCounts] = {}

    def measured(self, ports: PortPair) -> float | None:
        history = self._links.get(ports)
        return history.lost / history.sent if history and history.sent else None

    def repaired(self, ports: PortPair) -> int:
        """How many frames the relay after this link has rebuilt."""
        return self._links[ports].repaired if ports in self._links else 0

    def for_planning(self, view: View) -> dict[PortPair, float]:
        """Each link's measured loss where there is enough evidence, and otherwise its configured one, if any."""
        lossy = (mapped for mapped in view.links.values() if mapped.link.loss)
        configured = {mapped.ports: min(_CONFIGURED_MARGIN * mapped.link.loss, 0.99) for mapped in lossy}
        return configured | {ports: own.level for ports, own in self._links.items() if own.level is not None}

    def update(self, sessions: Iterable[Session], relays: Mapping[str, Relay], now_s: float) -> None:
        deployments = {session.id: session.current.deployment for session in sessions}
        last, self._last = self._last, {}
        for name, relay in relays.items():
            for counts in relay.hello.segments:
                key, deployment = (name, counts.session, counts.version, counts.stream), deployments.get(counts.session)
                self._last[key] = counts
                if deployment and deployment.recovery and deployment.version == counts.version:
                    way = deployment.recovery.segments.get((name, counts.stream), ())
                    self._add(way, counts, last.get(key), now_s)
        for history in self._links.values():
            if history.at_s < now_s - _FORGET_S:
                history.sent, history.lost, history.level = 0.0, 0.0, None

    def _add(self, way: tuple[PortPair, ...], now: SegmentCounts, before: SegmentCounts | None, now_s: float) -> None:
        if before is None or before.sent > now.sent:  # The recipe is new, or its relay has restarted.
            before = now._replace(sent=0, lost=0, repaired=0)
        sent = now.sent - before.sent
        if not (sent and way):
            return
        loss = min(1.0, max(0, now.lost - before.lost) / sent)
        for ports in way:
            history = self._links.setdefault(ports, _History())
            history.add(sent, sent * (1 - (1 - loss) ** (1 / len(way))))
            history.at_s = now_s
        self._links[way[-1]].repaired += max(0, now.repaired - before.repaired)

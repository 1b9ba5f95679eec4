"""What the probes of one link or relay have shown so far."""

import math
from collections import deque
from dataclasses import dataclass, field

_SAMPLES = 8
_LONGEST_S, _REMEMBERED_S = 2.0, 60.0


@dataclass
class Answers:
    """`count` rises with every sign of life."""

    count: int = 0
    _transits_s: deque[float] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    _late_s: float = 0.0
    _late_until_s: float = -math.inf

    def add(self, sent_s: float | None, now_s: float) -> None:
        """Count an answer. `sent_s` is when its probe left, if the answer says so."""
        self.count += 1
        if sent_s is not None and 0 <= now_s - sent_s <= _REMEMBERED_S:
            self._transits_s.append(now_s - sent_s)

    def came_late(self, sent_s: float, now_s: float) -> None:
        """Note that a probe which was taken for lost has come after all, so that the next ones get as long."""
        if 0 <= now_s - sent_s <= _LONGEST_S:
            self._late_s = max(now_s - sent_s, self.transit_s(now_s))
            self._late_until_s = now_s + _REMEMBERED_S

    def transit_s(self, now_s: float) -> float:
        """How long an answer takes. The least of the recent times leaves out the controller's own delays."""
        return max(min(self._transits_s, default=0.0), self._late_s if now_s < self._late_until_s else 0.0)

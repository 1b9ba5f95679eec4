"""Tells a new problem from the repeat of a known one, so that a switch that keeps reconnecting is logged once."""

import time
from collections import OrderedDict
from collections.abc import Hashable

_QUIET_S = 600.0
_MAX_PROBLEMS = 4096


class Repeats:
    """The problems seen lately. One that has stayed away for ten minutes counts as new again."""

    def __init__(self) -> None:
        self._last_seen_s: OrderedDict[Hashable, float] = OrderedDict()

    def is_new(self, problem: Hashable) -> bool:
        """Note that the problem has occurred, and return whether it should be logged."""
        now_s, before_s = time.monotonic(), self._last_seen_s.pop(problem, None)
        self._last_seen_s[problem] = now_s
        if len(self._last_seen_s) > _MAX_PROBLEMS:
            self._last_seen_s.popitem(last=False)
        return before_s is None or now_s - before_s > _QUIET_S

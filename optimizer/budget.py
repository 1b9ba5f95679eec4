"""The time limit of a search, and the reporting of its progress."""

import math
import time
from collections.abc import Callable


class Budget:
    """A time limit, counted from when the budget is made.

    `on_progress` is called with the fraction of the work that is done, from 0 to 1. `cut_short` becomes true when
    `spent` finds that the time is up.
    """

    def __init__(self, time_limit_s: float | None = None, on_progress: Callable[[float], None] | None = None) -> None:
        self.time_limit_s = math.inf if time_limit_s is None else time_limit_s
        self.cut_short = False
        self._on_progress = on_progress
        self._start_s = time.monotonic()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._start_s

    @property
    def remaining_s(self) -> float:
        """The seconds that are left. This is infinite without a time limit, and never negative."""
        return max(0.0, self.time_limit_s - self.elapsed_s)

    def part(self, share: float) -> "Budget":
        """A budget for this share of the time that is left. Its progress is reported as this budget's."""

        def report(_done: float) -> None:
            self.spent()

        return Budget(self.remaining_s * share, report)

    def spent(self, done: float = 0.0) -> bool:
        """Report progress, and return whether the time is up.

        An algorithm calls this between its steps. `done` is its own estimate of its progress, from 0 to 1.
        """
        elapsed = self.elapsed_s / self.time_limit_s if self.time_limit_s > 0 else 1.0
        if self._on_progress:
            self._on_progress(min(1.0, max(done, elapsed)))
        self.cut_short = elapsed >= 1
        return self.cut_short

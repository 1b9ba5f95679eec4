"""The part of the objective space that may still hold a Pareto point.

This is the search region of multi-objective integer programming, kept as its local upper bounds.
"""

import math
from typing import NamedTuple

COST, CODING, DELAY = range(3)
Score = tuple[int, int, int]
"""A plan's objectives in the solver's integers. Delay is summed over the receivers."""


class Box(NamedTuple):
    """The scores that are strictly below this corner in every objective."""

    cost: float = math.inf
    coding: float = math.inf
    delay: float = math.inf

    def below(self, objective: int, limit: float) -> "Box":
        return Box(*(min(own, limit) if axis == objective else own for axis, own in enumerate(self)))

    def holds(self, score: Score) -> bool:
        return all(value < limit for value, limit in zip(score, self, strict=True))

    def within(self, other: "Box") -> bool:
        return all(own <= limit for own, limit in zip(self, other, strict=True))


class Region:
    """The boxes that hold every score that no known plan dominates or equals. With none left, the front is complete."""

    def __init__(self) -> None:
        self.boxes = [Box()]
        self._empty = [Box().below(objective, 0) for objective in (COST, CODING, DELAY)]

    def add_plan(self, score: Score) -> None:
        """Remove the scores that this one dominates or equals, by splitting the boxes that hold it."""
        split = [box for box in self.boxes if box.holds(score)]
        self.boxes = [box for box in self.boxes if not box.holds(score)]
        parts = {box.below(objective, value) for box in split for objective, value in enumerate(score)}
        # A part sorts before those within it, so it is kept first.
        for part in sorted(parts, reverse=True):
            if not any(part.within(other) for other in self.boxes + self._empty):
                self.boxes.append(part)

    def add_empty(self, empty: Box) -> None:
        """Remove a box that is proved to hold no plan."""
        self._empty.append(empty)
        self.boxes = [box for box in self.boxes if not box.within(empty)]

    def floor(self, box: Box, objective: int) -> float:
        """The lower bound on this objective in the box that follows from the boxes proved empty."""
        return max(empty[objective] for empty in self._empty if box.below(objective, empty[objective]).within(empty))

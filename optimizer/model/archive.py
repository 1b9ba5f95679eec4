"""The external population (EP): the non-dominated solutions found so far."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from optimizer.model.plan import Point

TOLERANCE = 1e-6
_T = TypeVar("_T")


def covers(a: Point, b: Point) -> bool:
    """Whether `a` dominates or equals `b`, rounding errors apart."""
    return a[0] <= b[0] + TOLERANCE and a[1] <= b[1] and a[2] <= b[2] + TOLERANCE


class Archive(Generic[_T]):
    """Keeps the first solution found at each non-dominated point, and yields them by rising cost."""

    def __init__(self) -> None:
        self._members: dict[Point, _T] = {}

    def add(self, point: Point, solution: _T) -> bool:
        """Add a solution unless a member dominates or equals its point, and return whether it was added."""
        if point in self._members or any(covers(member, point) for member in self._members):
            return False
        self._members = {member: kept for member, kept in self._members.items() if not covers(point, member)}
        self._members[point] = solution
        return True

    def __iter__(self) -> Iterator[_T]:
        return (self._members[point] for point in sorted(self._members))

"""The result of a search."""

from dataclasses import dataclass

from optimizer.model.plan import Plan


@dataclass(frozen=True, slots=True)
class Front:
    """Plans of which none dominates another, sorted by cost, then coding links, then delay.

    `complete` is true only if it is proved that the Pareto front has no other point.
    """

    plans: tuple[Plan, ...]
    complete: bool = False

"""Costs and delays as the integers that CP-SAT needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from optimizer.model.archive import TOLERANCE

_LARGEST_SUM = 1e14
"""Sums stay exact in the solver's floating-point relaxation, and far from overflow in its 64-bit arithmetic."""


@dataclass(frozen=True, slots=True)
class Scaled:
    values: tuple[int, ...]
    faithful: bool
    """Whether any two sums that rounding puts in the wrong order are within the archive's tolerance."""


def scale(values: Sequence[float], repeats: int = 1) -> Scaled:
    """Round to the coarsest power of ten that is faithful, or else to the finest that leaves room for the sums.

    A sum may hold each value `repeats` times.

    >>> scale([0.1, 2.5, 30])
    Scaled(values=(1, 25, 300), faithful=True)
    """
    largest = max(values, default=0.0)
    if largest == 0:
        return Scaled((0,) * len(values), faithful=True)
    step = 10.0 ** max(-12, math.floor(math.log10(largest)))
    while True:
        rounded = tuple(round(value / step) for value in values)
        error = sum(abs(whole * step - value) for whole, value in zip(rounded, values, strict=True))
        if error <= TOLERANCE / 2 or 10 * repeats * sum(rounded) > _LARGEST_SUM:
            return Scaled(rounded, faithful=error <= TOLERANCE / 2)
        step /= 10

"""Tests whether one sample is significantly lower than another. Lower is better, as for IGD."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from optimizer.evolution.problem import Floats
from optimizer.model.archive import TOLERANCE

LEVEL = 0.05
_MOST_TO_PERMUTE = 12

Sign = Literal["+", "~", "-"]


class Verdict(NamedTuple):
    """A two-tailed p-value, and whether the first sample is the lower."""

    p: float
    lower: bool

    @property
    def sign(self) -> Sign:
        """The paper's sign: + if the first sample is significantly lower, - if it is higher, and ~ if neither."""
        if self.p >= LEVEL:
            return "~"
        return "+" if self.lower else "-"


_NO_EVIDENCE = Verdict(1.0, False)


def merge_close(values: ArrayLike) -> Floats:
    """Replace each value that is within TOLERANCE of the next lower one with that one."""
    distinct, places = np.unique(np.asarray(values, dtype=np.float64), return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > TOLERANCE
    return np.asarray(distinct[starts][np.cumsum(starts) - 1][places])


def deviation(sample: Floats) -> float:
    """The sample's standard deviation, with n − 1; 0 for a single value."""
    return float(sample.std(ddof=1)) if np.ptp(sample) else 0.0


def t_test(first: ArrayLike, second: ArrayLike) -> Verdict:
    """Section 5.2: Student's test with pooled variance, so that 30 runs each give 58 degrees of freedom.

    Two samples with no variance give p = 0 if they differ, which is the test's limit. A single run gives p = 1.
    """
    if not (samples := _testable(first, second)):
        return _NO_EVIDENCE
    a, b = samples
    lower = bool(a.mean() < b.mean())
    if not deviation(a) and not deviation(b):
        return Verdict(0.0, lower)
    result = stats.ttest_ind_from_stats(a.mean(), deviation(a), len(a), b.mean(), deviation(b), len(b))
    return Verdict(float(result.pvalue), lower)


def rank_test(first: ArrayLike, second: ArrayLike) -> Verdict:
    """Mann-Whitney's U test. Small samples with ties get a permutation test, as the normal approximation is too lax."""
    if not (samples := _testable(first, second)):
        return _NO_EVIDENCE
    a, b = samples
    few_with_ties = len(np.union1d(a, b)) < len(a) + len(b) <= _MOST_TO_PERMUTE
    result = stats.mannwhitneyu(a, b, method=stats.PermutationMethod() if few_with_ties else "auto")
    return Verdict(float(result.pvalue), bool(result.statistic < len(a) * len(b) / 2))


def holm(family: Sequence[Verdict]) -> list[Verdict]:
    """Holm's correction: the i-th smallest of m p-values is multiplied by m − i + 1, and their order is kept."""
    corrected, floor = list(family), 0.0
    for done, place in enumerate(sorted(range(len(family)), key=lambda place: family[place].p)):
        floor = min(1.0, max(floor, (len(family) - done) * family[place].p))
        corrected[place] = family[place]._replace(p=floor)
    return corrected


def ranks(values: ArrayLike) -> Floats:
    """Rank the values, from 1 for the lowest. Equal values share the mean of their ranks."""
    return np.asarray(stats.rankdata(merge_close(values)), dtype=np.float64)


def _testable(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats] | None:
    """Return the samples without rounding errors, or None if one has a single value or all values are equal."""
    pooled, count = merge_close(np.concatenate([first, second])), np.size(first)
    return (pooled[:count], pooled[count:]) if 1 < count < len(pooled) - 1 and np.ptp(pooled) else None

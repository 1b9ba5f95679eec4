"""Whether one sample is significantly lower than another. Lower is better, as for IGD."""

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
        return "~" if self.p >= LEVEL else "+" if self.lower else "-"


_NO_EVIDENCE = Verdict(1.0, False)


def levelled(values: ArrayLike) -> Floats:
    """Each value that is within TOLERANCE of the next lower becomes equal to it."""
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
    a, b = ((sample.mean(), deviation(sample), len(sample)) for sample in samples)
    return Verdict(float(stats.ttest_ind_from_stats(*a, *b).pvalue) if a[1] or b[1] else 0.0, bool(a[0] < b[0]))


def rank_test(first: ArrayLike, second: ArrayLike) -> Verdict:
    """Mann-Whitney's U. Small samples with ties are permuted, as the normal approximation overrates them."""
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
    """1 for the lowest. Equal values share the mean of their ranks."""
    return np.asarray(stats.rankdata(levelled(values)), dtype=np.float64)


def _testable(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats] | None:
    pooled, count = levelled(np.concatenate([first, second])), np.size(first)
    return (pooled[:count], pooled[count:]) if 1 < count < len(pooled) - 1 and np.ptp(pooled) else None

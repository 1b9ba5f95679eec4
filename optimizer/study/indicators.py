"""How near a front is to the reference front (section 5.2). A front is an array with a row for each point.

The objectives are not scaled, and neither front may be empty.
"""

import math

import moocore
import numpy as np
from scipy.spatial import KDTree

from optimizer.evolution.problem import Floats
from optimizer.model.archive import TOLERANCE

_SAME_POINT = math.hypot(TOLERANCE, TOLERANCE)
_MARGIN = 0.1


def zero_rounding_errors(distances: Floats) -> Floats:
    """Set distances that are only rounding errors to 0. The root in GD would turn 1e-9 into 3e-5."""
    return np.where(distances <= _SAME_POINT, 0.0, distances)


def nearest(points: Floats, others: Floats) -> Floats:
    """d(v, others) for each v of `points`: the Euclidean distance to the nearest."""
    return zero_rounding_errors(np.asarray(KDTree(others, balanced_tree=False).query(points)[0]))


def igd(front: Floats, reference: Floats) -> float:
    """Eq. 12: IGD = Σ d(v, front) / |reference|, over the v of the reference."""
    return float(nearest(reference, front).mean())


def gd(front: Floats, reference: Floats) -> float:
    """Eq. 13: GD = √(Σ d(v, reference) / |front|), over the v of the front. Most libraries take no root."""
    return math.sqrt(nearest(front, reference).mean())


def maximum_spread(front: Floats, reference: Floats) -> float:
    """Eq. 14: MS = √(mean of ((min(f_max, F_max) − max(f_min, F_min)) / (F_max − F_min))²), over the objectives.

    Ranges that do not overlap count 0, where the equation would square the gap into a reward. An objective in which
    the reference has a single value counts 1 if the front's range holds that value, and otherwise 0.
    """
    low, high = reference.min(axis=0), reference.max(axis=0)
    overlap = np.minimum(front.max(axis=0), high) - np.maximum(front.min(axis=0), low)
    shares = np.divide(overlap, high - low, out=1.0 * (overlap >= -TOLERANCE), where=high - low > TOLERANCE)
    return math.sqrt(np.mean(shares.clip(0, 1) ** 2))


def hypervolume_corner(reference: Floats) -> Floats:
    """The reference point: F_max + (F_max − F_min) / 10, or F_max + max(F_max, 1) / 10 where there is no range."""
    high, span = reference.max(axis=0), np.ptp(reference, axis=0)
    return np.asarray(high + _MARGIN * np.where(span > TOLERANCE, span, np.maximum(high, 1)))


def hypervolume(front: Floats, reference: Floats) -> float:
    """HV(front) / HV(reference), where HV is the volume that a front dominates below `hypervolume_corner`."""
    corner = hypervolume_corner(reference)
    return min(1.0, float(moocore.hypervolume(front, ref=corner) / moocore.hypervolume(reference, ref=corner)))

"""IGD in the course of a run (Fig. 9)."""

from collections.abc import Sequence
from typing import NamedTuple

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from optimizer.evolution.problem import Effort, Floats
from optimizer.study.indicators import zero_rounding_errors
from optimizer.study.outcome import Run
from optimizer.study.scoring import Reference, Scores, as_array, without_rounding_errors

_STEPS = 40
_LEAST_SECONDS = 1e-4


class Curve(NamedTuple):
    """The mean IGD at each of some amounts of effort."""

    efforts: Floats
    igd: Floats


def igd_after(run: Run, reference: Reference, counts: Sequence[int]) -> Floats:
    """Compute a run's IGD after each of these numbers of found points. The numbers must rise, from 1 or more."""
    points = as_array(find.point for find in run.finds)
    exact = without_rounding_errors(points)
    front, done, values = np.arange(0), 0, {}
    # Each reference point's nearest point of the front, and its distance. Each step updates only those that change.
    closest, distances = np.zeros(len(reference.points), dtype=int), np.full(len(reference.points), np.inf)
    for count in dict.fromkeys(counts):
        front = np.append(front, np.arange(done, count))
        front = front[moocore.is_nondominated(exact[front])]
        lost = ~np.isin(closest, front)
        distances[lost] = np.inf
        for rows, candidates in (np.flatnonzero(lost), front), (np.flatnonzero(~lost), front[front >= done]):
            if len(candidates):
                squares = cdist(reference.points[rows], points[candidates], "sqeuclidean")
                best = squares.argmin(axis=1)
                least = np.sqrt(squares[np.arange(len(rows)), best])
                nearer = least < distances[rows]
                closest[rows[nearer]], distances[rows[nearer]] = candidates[best[nearer]], least[nearer]
        done, values[count] = count, zero_rounding_errors(distances).mean()
    return np.array([values[count] for count in counts])


def mean_curve(runs: Sequence[Run], reference: Reference, kind: str) -> Curve:
    """Average the runs' IGD over one kind of effort, from when every run has a point until the last run ends.

    A run that never finds a point is scored as an empty front.
    """
    spent = [[getattr(find.effort, kind) for find in run.finds] for run in runs]
    first = max((own[0] for own in spent if own), default=0)
    last = max(first, *(getattr(run.effort, kind) for run in runs), *(own[-1] for own in spent if own))
    if kind == "generations":
        # The steps are closer together at the start, where IGD changes most.
        efforts = np.unique(np.round(first + (last - first) * np.linspace(0, 1, _STEPS) ** 2))
    else:
        least = _LEAST_SECONDS if kind == "seconds" else 1
        efforts = np.geomspace(max(first, least), max(last, least), _STEPS).clip(first)
    each = [
        igd_after(run, reference, np.searchsorted(own, efforts, side="right").tolist())
        if own and len(reference.points)
        else np.full(len(efforts), reference.worst_distance)
        for run, own in zip(runs, spent, strict=True)
    ]
    return Curve(efforts, np.mean(each, axis=0))


def curves(scores: Scores, network: str, algorithm: str) -> dict[str, Curve]:
    """Compute an algorithm's curve for each kind of effort.

    Each uses the runs under the largest limit of that kind, or under a limit on generations if there is none.
    """
    runs = {limit: scores.runs(limit, network, algorithm) for limit in scores.outcome.limits}
    recorded = [limit for limit in runs if any(run.finds for run in runs[limit])] or list(runs)
    found = {}
    for kind in Effort._fields:
        limit = max(recorded, key=lambda limit: (limit.kind == kind, limit.kind == "generations", limit.amount))
        found[kind] = mean_curve(runs[limit], scores.references[network], kind)
    return found

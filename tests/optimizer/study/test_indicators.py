import math

import moocore
import numpy as np
import pytest

from optimizer.evolution.problem import PAPER_LIMIT, Effort, Find
from optimizer.model.archive import Archive
from optimizer.study.convergence import igd_after, mean_curve
from optimizer.study.indicators import gd, hypervolume, igd, maximum_spread
from optimizer.study.outcome import Instance, Run
from optimizer.study.scoring import as_array, reference_front

pytestmark = pytest.mark.filterwarnings("error")

ENDS = ((0.0, 0, 10.0), (10.0, 0, 0.0))


def run_of(*front, finds=()):
    return Run("net", "some", PAPER_LIMIT, 0, front, Effort(4, 40, 1.0), tuple(finds))


def reference_of(*runs, exact=(), complete=False):
    return reference_front(Instance(7, 9, 2, 2, 4, exact, complete), runs)


def test_igd_averages_over_the_reference_and_gd_is_the_root_of_the_mean_over_the_front():
    front = as_array([(3, 0, 14), (10, 0, 13), (22, 0, 5)])
    # From the ends, the nearest are 5 and 13 away. From the front, they are 5, √109 and 13 away.
    assert igd(front, as_array(ENDS)) == pytest.approx(9)
    assert gd(front, as_array(ENDS)) == pytest.approx(math.sqrt((5 + math.sqrt(109) + 13) / 3))


@pytest.mark.parametrize(
    ("front", "shares"),
    [
        (ENDS, (1, 1, 1)),
        ([(2, 0, 14), (7, 1, 6)], (0.5, 1, 0.4)),
        ([(2, 1, 14), (7, 2, 6)], (0.5, 0, 0.4)),
        ([(30, 0, 14), (40, 0, 6)], (0, 1, 0.4)),
        ([(5, 1, 5)], (0, 0, 0)),
    ],
    ids=["all", "part", "misses the only value", "no overlap", "one point"],
)
def test_maximum_spread_is_the_root_mean_square_of_the_covered_shares(front, shares):
    assert maximum_spread(as_array(front), as_array(ENDS)) == pytest.approx(math.hypot(*shares) / math.sqrt(3))


@pytest.mark.parametrize(("point", "area"), [((0, 0, 10), 11), ((8, 0, 9), 6), ((12, 0, 5), 0), ((5, 1, 5), 0)])
def test_hypervolume_is_a_share_of_the_references_up_to_a_tenth_beyond_it(point, area):
    # The corner is (11, 0.1, 11), and the ends dominate an area of 11 + 11 − 1.
    assert hypervolume(as_array([point]), as_array(ENDS)) == pytest.approx(area / 21)


@pytest.mark.parametrize("seed", range(5))
def test_the_indicators_agree_with_moocore(seed):
    rng = np.random.default_rng(seed)
    front = moocore.filter_dominated(rng.uniform(0, 100, (200, 3)))
    reference = moocore.filter_dominated(np.vstack([front, rng.uniform(0, 100, (400, 3))]))
    assert igd(front, reference) == pytest.approx(moocore.igd(front, ref=reference))
    assert gd(front, reference) ** 2 == pytest.approx(moocore.igd(reference, ref=front))
    low, span = reference.min(axis=0), np.ptp(reference, axis=0)
    ours, best = (moocore.hypervolume((each - low) / span, ref=[1.1] * 3) for each in (front, reference))
    assert hypervolume(front, reference) == pytest.approx(ours / best)


def test_one_point_that_differs_only_by_rounding_scores_perfectly():
    runs = run_of((9 + 1e-9, 0, 16 - 1e-9)), run_of((9.0, 0, 16.0))
    reference = reference_of(*runs, exact=((9 - 1e-9, 0, 16 + 1e-9),), complete=True)
    assert (len(reference.points), reference.only_exact, reference.complete) == (1, 0, True)
    for score in map(reference.score, runs):
        assert (score.igd, score.gd, score.ms, score.hypervolume) == (0, 0, 1, pytest.approx(1))


def test_the_reference_is_the_nondominated_union_of_runs_and_exact_points():
    reference = reference_of(run_of(ENDS[0], (6, 1, 6)), run_of((11, 0, 0), (2, 0, 8)), exact=(*ENDS, (5, 1, 5)))
    assert reference.points.tolist() == [[0, 0, 10], [2, 0, 8], [5, 1, 5], [10, 0, 0]]
    assert (reference.only_exact, reference.complete) == (2, False)


def test_a_proof_that_a_run_contradicts_does_not_count():
    assert reference_of(run_of((11, 0, 11)), exact=ENDS, complete=True).complete
    assert not reference_of(run_of((5, 0, 5)), exact=ENDS, complete=True).complete


@pytest.mark.parametrize("others", [(), ((9, 1, 16),), ((9, 1, 16), (900, 5, 70))])
def test_an_empty_front_scores_worse_than_any_other(others):
    runs = [run_of(point) for point in others]
    reference = reference_of(run_of(), *runs)
    empty = reference.score(run_of())
    assert (empty.ms, empty.hypervolume, empty.points) == (0, 0, 0)
    assert 0 < empty.gd <= empty.igd < math.inf
    assert all(score.igd < empty.igd and score.gd < empty.gd for score in map(reference.score, runs))


def test_igd_in_the_course_of_a_run_is_that_of_the_archive_at_the_time():
    rng, archive, finds, fronts = np.random.default_rng(1), Archive(), [], []
    for step in range(400):
        point = (rng.integers(30) + rng.normal(0, 1e-9), int(rng.integers(4)), rng.uniform(0, 30) + 400 / (step + 1))
        if archive.add(point, point):
            finds.append(Find(Effort(step, step, step), point))
            fronts.append(as_array(archive))
    run = run_of(*archive, finds=finds)
    reference, counts = reference_of(run), [1, 1, *range(2, len(finds), 3), len(finds)]
    expected = [igd(fronts[count - 1], reference.points) for count in counts]
    assert igd_after(run, reference, counts) == pytest.approx(expected)
    assert expected[0] > expected[-1] == 0


def test_a_mean_curve_starts_when_every_run_has_a_point():
    best = (1.0, 0, 1.0)
    early = run_of(best, finds=[Find(Effort(0, 1, 0), (4.0, 0, 5.0)), Find(Effort(3, 30, 0.7), best)])
    late = run_of((1.0, 0, 2.0), finds=[Find(Effort(1, 10, 0.2), (1.0, 0, 2.0))])
    curve = mean_curve([early, late], reference_of(early, late), "generations")
    assert (curve.efforts.tolist(), curve.igd.tolist()) == ([1, 2, 3, 4], [3, 3, 0.5, 0.5])
    for kind, ends in ("evaluations", [10, 40]), ("seconds", [0.2, 1]):
        curve = mean_curve([early, late], reference_of(early, late), kind)
        assert (curve.efforts[[0, -1]].tolist(), curve.igd[[0, -1]].tolist()) == (ends, [3, 0.5])

import math

import numpy as np
import pytest

from optimizer.study.statistics import Verdict, holm, rank_test, ranks, t_test

pytestmark = pytest.mark.filterwarnings("error")


def test_the_t_test_is_two_tailed_with_pooled_variance():
    # The variances are 2 and 18, so t = 5 / √10. With two degrees of freedom, p = 1 − t / √(2 + t²).
    assert t_test([1, 3], [4, 10]) == (pytest.approx(1 - math.sqrt(2.5 / 4.5)), True)


@pytest.mark.parametrize(("t", "sign"), [(2.003, "+"), (2.001, "~"), (-2.001, "~"), (-2.003, "-")])
def test_thirty_runs_each_have_the_critical_value_of_58_degrees_of_freedom(t, sign):
    sample = np.array([-1, 1] * 15)  # The difference of two such means has a standard error of √(2 / 29).
    assert t_test(sample, sample + t * math.sqrt(2 / 29)).sign == sign


@pytest.mark.parametrize(
    ("first", "second", "p", "sign"),
    [
        ([1, 2, 3, 4], [5, 6, 7, 800], 2 / 70, "+"),
        ([5, 6, 7, 8], [1, 2, 3, 4], 2 / 70, "-"),
        ([1, 2, 3, 5], [4, 6, 7, 8], 4 / 70, "~"),
        ([0, 0, 0], [1, 1, 1], 2 / 20, "~"),
    ],
)
def test_the_rank_test_counts_the_orders_that_are_as_extreme(first, second, p, sign):
    verdict = rank_test(first, second)
    assert (verdict.p, verdict.sign) == (pytest.approx(p), sign)


def test_the_rank_test_takes_its_direction_from_ranks_not_means():
    assert rank_test([0] * 29 + [1000], [1] * 30).sign == "+"


@pytest.mark.parametrize("test", [t_test, rank_test])
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_samples_with_no_variance_tie_if_equal_and_otherwise_differ(test, noise):
    flat = 0.1 + noise * np.linspace(0, 1, 30)
    assert test(flat, flat + 5 * noise) == (1, False)
    assert (test(flat, flat + 0.01).sign, test(flat + 0.01, flat).sign) == ("+", "-")
    assert test(flat, np.linspace(1, 2, 30)).sign == "+"


@pytest.mark.parametrize("test", [t_test, rank_test])
def test_single_runs_show_no_difference(test):
    assert test([0], [100]).p == 1


def test_holm_multiplies_by_the_tests_left_and_keeps_the_order():
    family = [Verdict(p, lower=p != 0.005) for p in (0.01, 0.03, 0.025, 0.005, 0.6, 0.7)]
    corrected = holm(family)
    assert [verdict.p for verdict in corrected] == pytest.approx([0.05, 0.1, 0.1, 0.03, 1, 1])
    assert "".join(verdict.sign for verdict in corrected) == "~~~-~~"


def test_values_that_differ_by_rounding_share_a_rank():
    assert ranks([3, 1 + 1e-9, 1, 2]).tolist() == [4, 1.5, 1.5, 3]

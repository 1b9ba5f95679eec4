import pytest

from optimizer.budget import Budget


def test_a_budget_of_no_time_is_spent_at_once():
    shares = []
    budget = Budget(0, shares.append)
    assert (budget.spent(), budget.cut_short, budget.remaining_s, shares) == (True, True, 0, [1])


@pytest.mark.parametrize("time_limit_s", [None, 10**6])
def test_a_budget_with_time_left_reports_the_algorithms_own_progress(time_limit_s):
    shares = []
    budget = Budget(time_limit_s, shares.append)
    assert (budget.spent(0.5), budget.cut_short, shares) == (False, False, [0.5])

import numpy as np
import pytest

from vbp_scheduler.solvers import highs
from vbp_scheduler.solvers.budget import Budget

# Taken before conftest.py keeps time limits from HiGHS.
SET_OPTIONS = highs.Program.set_options


class AlmostSpent(Budget):
    """A budget that has not expired, but leaves no time for any solve."""

    expired = False
    remaining = 1e-9


def covering(integer=False):
    """Minimise 3a + 4b such that 2a + 4b >= 5."""
    program = highs.Program([5], [highs.INFINITY])
    program.add_columns([3, 4], np.array([[2, 4]]), integer=integer)
    return program


def test_a_linear_program_gives_its_optimum_and_duals():
    result = covering().solve(Budget(60))
    assert result.status is highs.Status.OPTIMAL
    assert result.values == pytest.approx([0, 1.25])
    assert (result.objective, result.bound, *result.duals) == pytest.approx((5, 5, 1))


def test_an_integer_program_gives_whole_values_and_a_bound():
    result = covering(integer=True).solve(Budget(60))
    assert result.status is highs.Status.OPTIMAL
    assert result.values == pytest.approx([1, 1])
    assert (highs.whole_bound(result.bound), result.duals) == (7, None)


def test_a_program_can_be_changed_and_solved_again():
    program, budget = covering(), Budget(60)
    program.solve(budget)
    added = program.add_columns(1, np.array([[5]]))
    assert program.solve(budget).objective == pytest.approx(1)
    program.set_row_bounds(np.array([0]), 10, highs.INFINITY)
    assert program.solve(budget).objective == pytest.approx(2)
    program.set_costs(added, 2)
    assert program.solve(budget).objective == pytest.approx(4)
    program.set_column_bounds(np.arange(3), 0, 0)
    assert program.solve(budget).status is highs.Status.INFEASIBLE


def test_a_solve_counts_as_work_and_does_not_start_once_the_work_is_used_up():
    budget = Budget(60)
    covering().solve(budget)
    assert budget.work > 0
    budget.most_work = budget.work
    result = covering().solve(budget)
    assert (result.status, result.values) == (highs.Status.STOPPED, None)


@pytest.mark.parametrize("integer", [False, True])
def test_highs_stops_when_the_time_that_is_left_runs_out(monkeypatch, integer):
    monkeypatch.setattr(highs.Program, "set_options", SET_OPTIONS)

    def solve(budget):
        rng = np.random.default_rng(0)
        program = highs.Program(np.ones(12), np.full(12, highs.INFINITY))
        program.add_columns(rng.uniform(1, 2, 30), rng.random((12, 30)), integer=integer)
        return program.solve(budget).status

    assert solve(AlmostSpent(0)) is highs.Status.STOPPED
    assert solve(Budget(3600)) is highs.Status.OPTIMAL


def test_an_unknown_option_is_an_error():
    with pytest.raises(highs.HighsError):
        highs.Program([0], [1], no_such_option=1)


@pytest.mark.parametrize(
    ("bound", "whole"), [(3.2, 4), (3.0001, 3), (2.9999, 3), (-highs.INFINITY, 0)]
)
def test_a_bound_is_rounded_up_but_not_for_a_rounding_error(bound, whole):
    assert highs.whole_bound(bound) == whole

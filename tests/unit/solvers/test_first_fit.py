import numpy as np
import pytest

from tests.unit import problems
from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit
from vbp_scheduler.solvers.budget import Budget


def one_at_a_time(problem):
    """First Fit as a textbook has it, on the model's own check."""
    host_of = np.full(problem.vm_count, model.UNPLACED)
    for vm in range(problem.vm_count):
        used = problem.in_use | np.isin(np.arange(problem.host_count), host_of)
        for host_of[vm] in [*np.argsort(~used, kind="stable"), model.UNPLACED]:
            try:
                problem.check(host_of)
                break
            except model.InfeasiblePlan:
                continue
    return host_of.tolist()


@pytest.mark.parametrize("first_seed", [0, 100])
def test_equal_vms_go_where_they_would_one_at_a_time(first_seed):
    for seed in range(first_seed, first_seed + 100):
        problem = problems.random_problem(seed, max_vms=12, max_hosts=6)
        plan = first_fit.solve(problem, Budget(300), 0)
        assert plan.host_of.tolist() == one_at_a_time(problem), seed


def test_decreasing_puts_the_largest_vm_on_the_largest_host():
    problem = model.Problem([[6], [10], [6]], [[3], [4], [6]])
    assert first_fit.decreasing(problem).tolist() == [0, 1, 1]


def test_when_time_is_up_the_rest_is_still_placed(monkeypatch):
    monkeypatch.setattr(first_fit, "GRACE_SECONDS", 0)
    rng = np.random.default_rng(0)
    problem = model.Problem(
        free=rng.integers(60, 100, (200, 2)),
        demand=rng.integers(1, 30, (300, 2)),
        allowed=rng.random((2, 200)) < 0.8,
        allowed_row=rng.integers(0, 2, 300),
        groups=[model.Group(model.Policy.ANTI_AFFINITY, range(10))],
    )
    hurried = model.Plan(problem, first_fit.decreasing(problem, Budget(0)))
    assert hurried.unplaced == 0
    assert hurried.hosts_used > problem.hosts_used(first_fit.decreasing(problem))

import math

import pytest

from tests.unit import problems
from tools.generators import mixed_clouds
from vbp_scheduler import model
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.solvers import auto, first_fit, reduction, worst_fit
from vbp_scheduler.solvers.budget import Budget


def test_it_mixes_flavors_that_first_fit_keeps_apart():
    """First Fit puts three of one flavor on a host, which then has no room for the other."""
    problem = model.Problem([[12, 12]] * 9, [[4, 2]] * 12 + [[2, 4]] * 12)
    assert problem.hosts_used(first_fit.decreasing(problem)) == 8
    assert problem.hosts_used(worst_fit.decreasing(problem, Budget(math.inf))) == 6


def test_its_assignments_keep_every_rule():
    for seed in range(200):
        problem = reduction.reduce(problems.random_problem(seed)).problem
        if problem.vm_count:
            problem.check(worst_fit.decreasing(problem, Budget(math.inf)))


@pytest.mark.parametrize("seed", [7, 8])
def test_the_default_solver_is_near_the_bound_before_it_searches(seed):
    cloud = mixed_clouds.week_of_boots(100, seed)
    problem, budget = Cloud(cloud).problem(cloud.vms.waiting), Budget(math.inf)
    budget.most_work = 1e-9
    plan = auto.solve(problem, budget, 0)
    assert not plan.unplaced
    assert (
        plan.hosts_used <= plan.lower_bound + 1 < problem.hosts_used(first_fit.decreasing(problem))
    )

import numpy as np
import pytest

from tests.unit import problems
from tools import exact_optimum
from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import ilp

# First Fit Decreasing needs 3 hosts; 5 + 3 + 2 and 4 + 3 + 3 fill 2.
FOOLS_FIRST_FIT = [[5], [4], [3], [3], [3], [2]]


def test_finds_and_proves_the_brute_force_optimum():
    for seed in range(300):
        problem = problems.random_problem(seed)
        plan = ilp.solve(problem, Budget(30), seed)
        assert problem.cost(plan.host_of) == problems.brute_force(problem), seed
        assert plan.optimal, seed


def test_reaches_the_optimum_from_an_empty_plan():
    for seed in range(300, 400):
        problem = problems.random_problem(seed)
        plan = ilp.improve(model.Plan(problem, [model.UNPLACED] * problem.vm_count), Budget(30))
        assert problem.cost(plan.host_of) == problems.brute_force(problem), seed
        assert plan.optimal, seed


def test_bounds_stay_valid_when_sums_miss_the_capacity_by_one_part_in_a_trillion():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        unit = model.MAX_AMOUNT // 11
        demand = rng.integers(2, 7, (6, 2)) * unit + rng.integers(-1, 2, (6, 2))
        problem = model.Problem(np.full((4, 2), 10 * unit), demand)
        plan = ilp.solve(problem, Budget(30), seed)
        unplaced, hosts = problems.brute_force(problem)
        assert plan.least_unplaced <= unplaced, seed
        assert plan.lower_bound <= hosts, seed


def test_places_more_vms_before_it_saves_hosts():
    plan = ilp.solve(model.Problem([[10], [10]], [[9], [9], [5], [5], [5], [5]]), Budget(30), 0)
    assert (plan.unplaced, plan.hosts_used, plan.optimal) == (2, 2, True)


def test_without_time_it_returns_its_start_and_claims_no_proof():
    problem = model.Problem([[10]] * 3, FOOLS_FIRST_FIT)
    plan = ilp.improve(model.Plan(problem, [0, 0, 1, 1, 1, 2], lower_bound=2), Budget(0))
    assert (plan.hosts_used, plan.lower_bound, plan.optimal) == (3, 2, False)


@pytest.mark.parametrize("quick", [False, True])
def test_improves_on_its_start(quick):
    problem = model.Problem([[10]] * 3, FOOLS_FIRST_FIT)
    plan = ilp.improve(model.Plan(problem, [0, 0, 1, 1, 1, 2]), Budget(30, quick))
    assert (plan.hosts_used, plan.optimal) == (2, True)


def test_a_program_too_large_for_the_budget_is_not_built(caplog):
    demand = np.random.default_rng(0).integers(200, 600, (1500, 2))
    problem = model.Problem(np.full((1500, 2), 1000), demand)
    plan = ilp.solve(problem, Budget(3600), 0)
    assert plan.hosts_used == problem.hosts_used(first_fit.decreasing(problem))
    assert not plan.optimal
    assert "too large" in caplog.text


def test_ordering_equal_hosts_loses_no_optimum():
    for seed in range(30):
        demand = np.random.default_rng(seed).integers(2, 7, (10, 2))
        problem = model.Problem(np.full((10, 2), 10), demand)
        plan = ilp.improve(model.Plan(problem, np.arange(10)), Budget(30))
        assert plan.lower_bound == plan.hosts_used == exact_optimum.fewest_hosts(demand, 10, 10)

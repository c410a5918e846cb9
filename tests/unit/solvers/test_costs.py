"""Hosts that cost different amounts."""

import numpy as np
import pytest

from tests.unit import problems
from vbp_scheduler import model, solvers
from vbp_scheduler.solvers import auto, first_fit
from vbp_scheduler.solvers.budget import Budget

NEVER = 120
PRICE_LISTS = ([1, 2, 3], [450, 700, 1400], [0, 0.29, 1.07], [1e-3, 3.14159, 2000.5], [7, 7])


def costed(seed, **size):
    problem, rng = problems.random_problem(seed, **size), np.random.default_rng(seed)
    costs = rng.choice(PRICE_LISTS[seed % len(PRICE_LISTS)], problem.host_count)
    return problems.with_costs(problem, costs)


@pytest.mark.parametrize("name", ["auto", "ilp"])
def test_small_problems_get_the_least_cost_and_its_proof(name):
    for seed in range(250):
        problem = costed(seed)
        plan = solvers.load(name)(problem, Budget(NEVER), 0)
        assert problem.cost(plan.host_of) == problems.brute_force(problem), seed
        assert plan.optimal or problem.costs.max() > 10**8, seed
        assert plan.lower_bound <= problems.brute_force(problems.random_problem(seed))[1], seed


@pytest.mark.parametrize("name", ["auto", "first-fit", "packing-vectors", "quadratic"])
def test_no_bound_is_above_the_least_cost(name):
    for seed in range(300, 380):
        problem = costed(seed)
        plan = solvers.load(name)(problem, Budget(NEVER, quick=True), 0)
        assert plan.least_cost <= problems.brute_force(problem)[1], seed


@pytest.mark.parametrize("seed", range(10))
def test_larger_problems_with_every_rule_cost_no_more_than_by_first_fit(seed):
    problem = costed(seed, max_vms=120, max_hosts=60)
    plan = auto.solve(problem, Budget(NEVER).step(0.002), 0)
    assert problem.cost(plan.host_of) <= problem.cost(first_fit.decreasing(problem))


def test_whole_hosts_prove_what_the_lp_cannot():
    """100 VMs take 8 1/3 efficient hosts. The rest is cheapest on a small one: 8 * 300 + 170."""
    free = [[64, 256]] * 20 + [[48, 192]] * 20 + [[16, 64]] * 20
    problem = model.Problem(free, [[4, 16]] * 100, costs=[900] * 20 + [300] * 20 + [170] * 20)
    plan = auto.solve(problem, Budget(NEVER), 0)
    assert (plan.hosts_used, plan.cost, plan.cost_bound, plan.optimal) == (9, 2570, 2570, True)
    assert plan.lower_bound == 7


def test_a_host_in_use_is_paid_for_anyway():
    problem = model.Problem([[8], [8]], [[4]], in_use=[True, False], costs=[9.5, 0.25])
    plan = auto.solve(problem, Budget(NEVER), 0)
    assert (plan.host_of.tolist(), plan.cost, plan.optimal) == ([0], 9.5, True)


@pytest.mark.parametrize("costs", [[1], [1, -1], [1, np.nan], [1, np.inf]])
def test_bad_costs_are_refused(costs):
    with pytest.raises(ValueError, match="costs needs a number"):
        model.Problem([[8], [8]], [[4]], costs=costs)

import numpy as np
import pytest

from tests.unit import problems
from vbp_scheduler import model
from vbp_scheduler.solvers import auto, first_fit
from vbp_scheduler.solvers.budget import Budget

# These solves end on a proof or after counted work; the limit only guards against a hang.
NEVER = 120


def solve(problem, quick=False):
    return auto.solve(problem, Budget(NEVER, quick), 0)


def cut_up(hosts, parts, seed):
    """Cut each host into VMs that fill it exactly, and shuffle them."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(parts, 12), np.shape(hosts)).transpose(0, 2, 1)
    ends = np.rint(np.cumsum(shares, axis=1) * np.asarray(hosts)[:, None])
    return rng.permutation(np.diff(ends, axis=1, prepend=0).reshape(-1, np.shape(hosts)[1]))


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_small_problems_are_solved_and_proved(first_seed):
    for seed in range(first_seed, first_seed + 100):
        problem = problems.random_problem(seed)
        plan = solve(problem)
        assert (plan.unplaced, plan.hosts_used) == problems.brute_force(problem), seed
        assert plan.optimal, seed


@pytest.mark.parametrize("first_seed", range(1000, 1400, 100))
def test_a_quick_plan_lies_between_its_bounds_and_first_fit_decreasing(first_seed):
    for seed in range(first_seed, first_seed + 100):
        problem = problems.random_problem(seed)
        plan, optimum = solve(problem, quick=True), problems.brute_force(problem)
        assert plan.least_unplaced <= optimum[0] and plan.lower_bound <= optimum[1], seed
        greedy = problem.cost(first_fit.decreasing(problem))
        assert optimum <= (plan.unplaced, plan.hosts_used) <= greedy, seed


@pytest.mark.parametrize("seed", range(30))
def test_larger_problems_with_every_rule_get_a_feasible_plan_that_repeats(seed):
    problem = problems.random_problem(seed, max_vms=150, max_hosts=90)
    plan = solve(problem, quick=True)
    assert (plan.unplaced, plan.hosts_used) <= problem.cost(first_fit.decreasing(problem))
    assert plan.host_of.tolist() == solve(problem, quick=True).host_of.tolist()


@pytest.mark.parametrize(
    ("hosts", "parts"),
    [
        pytest.param([[1000] * 5] * 40, 3, id="few large VMs a host"),
        pytest.param([[1000, 1000]] * 6, 12, id="many small VMs a host"),
        pytest.param([[640, 262_144, 4000], [960, 196_608, 2000]] * 4, 3, id="unequal, real units"),
    ],
)
def test_hosts_that_were_cut_up_are_put_together_again(hosts, parts):
    problem = model.Problem(hosts + hosts, cut_up(hosts, parts, seed=1))
    assert problem.hosts_used(first_fit.decreasing(problem)) > len(hosts)
    plan = solve(problem)
    assert (plan.unplaced, plan.hosts_used, plan.optimal) == (0, len(hosts), True)


def test_thousands_of_vms_in_few_flavors_are_solved_by_patterns():
    """Two VMs of each flavor fill a host; First Fit Decreasing strands CPU or RAM."""
    flavors = [[26, 24], [14, 72], [8, 32]]
    problem = model.Problem([[96, 256]] * 2000, np.repeat(flavors, 2000, axis=0))
    assert problem.hosts_used(first_fit.decreasing(problem)) > 1050
    plan = solve(problem, quick=True)
    assert (plan.hosts_used, plan.lower_bound) == (1000, 1000)


def test_the_bound_sees_more_than_volume():
    """No two VMs of 6 share a host of 10, although 100 of them have the volume of 60 hosts."""
    assert solve(model.Problem([[10]] * 120, [[6]] * 99 + [[1]]), quick=True).lower_bound == 99


def test_many_small_vms_go_before_one_large_one():
    plan = solve(model.Problem([[8]], [[8], [3], [3], [2]]), quick=True)
    assert plan.host_of.tolist() == [model.UNPLACED, 0, 0, 0]


def test_an_affinity_group_goes_where_all_of_it_fits():
    group = model.Group(model.Policy.AFFINITY, [0, 1])
    problem = model.Problem([[4], [8]], [[4], [4]], in_use=[True, False], groups=[group])
    assert solve(problem, quick=True).host_of.tolist() == [1, 1]


@pytest.mark.parametrize("quick", [True, False])
def test_on_a_full_fleet_an_affinity_group_counts_by_its_members(quick):
    """16 of 17 and all 14 small VMs take two hosts, and two VMs of 6 take each other one."""
    groups = [model.Group(model.Policy.AFFINITY, vms) for vms in (range(12, 29), range(29, 43))]
    problem = model.Problem([[16]] * 5, [[6]] * 12 + [[1]] * 31, groups=groups)
    assert solve(problem, quick).unplaced == 43 - (16 + 14 + 3 * 2)


def test_anti_affinity_groups_share_the_hosts_that_they_need():
    groups = [model.Group(model.Policy.ANTI_AFFINITY, range(g, 400, 10), 2) for g in range(10)]
    plan = solve(model.Problem([[32, 64]] * 50, [[1, 2], [2, 4]] * 200, groups=groups))
    assert (plan.unplaced, plan.hosts_used, plan.optimal) == (0, 20, True)


def test_without_any_time_the_answer_is_first_fit_decreasing():
    problem = model.Problem([[100] * 3] * 60, cut_up([[100] * 3] * 20, 3, seed=0))
    plan = auto.solve(problem, Budget(0), 0)
    assert plan.host_of.tolist() == first_fit.decreasing(problem).tolist()
    assert plan.lower_bound == 20


@pytest.mark.parametrize(
    ("free", "demand", "cost"),
    [([], [], (0, 0)), ([[4]], [], (0, 0)), ([], [[1]], (1, 0)), ([[0]] * 2, [[0]] * 3, (0, 1))],
)
def test_empty_problems(free, demand, cost):
    plan = solve(model.Problem(free, demand))
    assert (plan.unplaced, plan.hosts_used) == cost
    assert plan.optimal

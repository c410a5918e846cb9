"""SolveLP, and what holds for both solvers that round it."""

import numpy as np
import pytest

from tests.unit import problems
from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import packing_vectors, quadratic, relaxation

both_solvers = pytest.mark.parametrize("solver", [packing_vectors, quadratic])


def solve_lp(problem):
    vms = np.arange(problem.vm_count)
    return relaxation.Relaxation(packing.Packing(problem), vms, Budget(30)).solve_lp()


def test_on_equal_hosts_the_least_m_is_the_volume_bound():
    for seed in range(20):
        demand = np.random.default_rng(seed).integers(1, 80, (20, 3))
        m, x = solve_lp(model.Problem(np.full((20, 3), 100), demand))
        assert m == np.ceil(demand.sum(axis=0).max() / 100)
        assert x.sum(axis=1) == pytest.approx(1)
        assert (x.T @ demand <= 100 + 1e-4).all()


def test_anti_affinity_raises_m():
    group = model.Group(model.Policy.ANTI_AFFINITY, range(6), max_per_host=2)
    assert solve_lp(model.Problem([[10]] * 6, [[1]] * 6, groups=[group]))[0] == 3


def test_on_too_few_hosts_x_holds_as_much_as_fits():
    m, x = solve_lp(model.Problem([[10]] * 2, [[4]] * 7 + [[9]]))
    assert (m, x.sum()) == (2, pytest.approx(5))


@both_solvers
def test_bounds_hold_and_first_fit_decreasing_never_places_more(solver):
    for seed in range(100):
        problem = problems.random_problem(seed)
        plan = solver.solve(problem, Budget(30, quick=True), seed)
        unplaced, hosts = problems.brute_force(problem)
        assert plan.least_unplaced <= unplaced and plan.lower_bound <= hosts, seed
        assert plan.unplaced <= problem.cost(first_fit.decreasing(problem))[0], seed


@both_solvers
def test_no_vm_is_left_out_while_a_host_has_room_for_it(solver, monkeypatch):
    monkeypatch.setattr(relaxation, "BATCH_SIZE", 25)
    for seed in range(20):
        problem = problems.random_problem(seed, max_vms=60, max_hosts=25)
        plan = solver.solve(problem, Budget(30, quick=True), seed)
        state = packing.Packing(problem, plan.host_of)
        assert not any(state.room(vm).any() for vm in state.unplaced), seed


@both_solvers
def test_sums_that_miss_the_capacity_by_one_part_in_a_trillion_do_not_fit(solver):
    third = model.MAX_AMOUNT // 3
    problem = model.Problem([[3 * third]] * 9, [[third + extra] for extra in range(1, 10)])
    plan = solver.solve(problem, Budget(30, quick=True), 0)
    assert np.bincount(plan.host_of).max() == 2


@both_solvers
def test_an_affinity_group_goes_where_all_of_it_fits(solver):
    group = model.Group(model.Policy.AFFINITY, [0, 1])
    problem = model.Problem([[4], [10]], [[4], [4]], in_use=[True, False], groups=[group])
    assert solver.solve(problem, Budget(30), 0).host_of.tolist() == [1, 1]


@both_solvers
def test_first_fit_finishes_when_the_lp_runs_out_of_time(solver, monkeypatch):
    def out_of_time(*args, **kwargs):
        raise relaxation.RelaxationTimedOut

    monkeypatch.setattr(relaxation.Relaxation, "maximise", out_of_time)
    plan = solver.solve(model.Problem([[10]] * 9, [[3]] * 9), Budget(30), 0)
    assert (plan.unplaced, plan.hosts_used) == (0, 3)

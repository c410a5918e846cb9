import numpy as np

from tests.unit import problems
from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, reduction
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.search import local_search


def improve(problem, host_of, slices):
    best = Incumbent(problem, np.array(host_of))
    search = local_search.search(best, Budget(60), np.random.default_rng(0))
    for _ in range(slices):
        if best.proved:
            break
        next(search)
        problem.check(best.host_of)
    return best


def test_a_swap_frees_a_host():
    problem = model.Problem([[10]] * 3, [[4], [4], [6], [6]])
    assert improve(problem, [0, 0, 1, 2], slices=5).hosts_used == 2


def test_small_hosts_are_exchanged_for_a_large_one():
    problem = model.Problem([[4], [4], [8]], [[4], [4]])
    assert improve(problem, [0, 1], slices=5).host_of.tolist() == [2, 2]


def test_room_is_made_for_a_vm_that_was_left_out():
    problem = model.Problem([[8], [8]], [[4], [4], [6]])
    assert improve(problem, [0, 1, model.UNPLACED], slices=5).unplaced == 0


def test_every_rule_holds_after_every_slice():
    improved = 0
    for seed in range(40):
        problem = reduction.reduce(problems.random_problem(seed, max_vms=40, max_hosts=30)).problem
        start = first_fit.solve(problem, Budget(300), 0)
        best = improve(problem, start.host_of, slices=15)
        improved += (best.unplaced, best.hosts_used) < (start.unplaced, start.hosts_used)
    assert improved >= 10


def test_a_large_problem_is_improved_one_part_at_a_time():
    demand = np.random.default_rng(0).integers(5, 40, (3000, 3))
    problem = model.Problem([[100] * 3] * 1000, demand)
    start = first_fit.decreasing(problem)
    assert improve(problem, start, slices=30).hosts_used < problem.hosts_used(start) - 5

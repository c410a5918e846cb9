import numpy as np
import pytest

from vbp_scheduler import model
from vbp_scheduler.solvers import kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import pattern_lp


def converged(problem):
    lp = pattern_lp.PatternLP(kinds.merge(problem).kinds())
    return lp, list(lp.rounds(Budget(300)))


def test_prices_say_what_part_of_a_host_each_flavor_costs():
    """A host of 10 takes 6 + 4, or 4 + 4: 2 VMs of 6 and 7 of 4 need 2 + 2.5 hosts."""
    _, rounds = converged(model.Problem([[10]] * 9, [[4]] * 7 + [[6]] * 2))
    assert rounds[-1].objective == pytest.approx(4.5)
    assert rounds[-1].prices == pytest.approx([0.5, 0.5])


def test_hosts_in_use_cost_nothing():
    _, rounds = converged(model.Problem([[10]] * 3, [[5]] * 3, in_use=[True, False, False]))
    assert rounds[-1].objective == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(5))
def test_every_round_brackets_the_optimum(seed):
    rng = np.random.default_rng(seed)
    hosts = np.repeat(rng.integers(20, 40, (3, 2)), 30, axis=0)
    _, rounds = converged(model.Problem(hosts, np.repeat(rng.integers(1, 15, (6, 2)), 20, axis=0)))
    optimum = rounds[-1].objective
    assert rounds[-1].bound == pytest.approx(optimum)
    assert all(r.bound - 1e-6 <= optimum <= r.objective + 1e-6 for r in rounds)


def test_the_lp_follows_new_counts():
    lp, _ = converged(model.Problem([[10]] * 9, [[4]] * 7 + [[6]] * 2))
    lp.set_counts(np.array([3, 0]), lp.hosts_left)
    assert lp.solve(Budget(300)).objective == pytest.approx(1.5)


def test_the_rough_solution_comes_close_to_the_simplex():
    demand = np.random.default_rng(0).integers(20, 60, (80, 3))
    lp, rounds = converged(model.Problem([[100] * 3] * 80, demand))
    rough = lp.by_volume(30)
    for _ in range(20):
        rough = lp.estimate(rough)
    assert rough.objective == pytest.approx(rounds[-1].objective, abs=0.02)

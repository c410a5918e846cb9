"""However unevenly time passes, a search that ends before its limit gives the same plan."""

import itertools
import pathlib
import random
import time

import numpy as np
import pytest

from tests.unit import problems
from tests.unit.solvers.test_auto import cut_up
from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.formats import tables
from vbp_scheduler.solvers import auto, sparing
from vbp_scheduler.solvers.budget import Budget

EXAMPLES = pathlib.Path(__file__).parents[3] / "examples"


def on_busy_machines(monkeypatch, solve):
    """Return the different plans under three clocks that jump at random."""
    plans = set()
    for rng in map(random.Random, range(3)):
        ticks = itertools.accumulate(iter(lambda rng=rng: rng.lognormvariate(-9, 2), None))
        monkeypatch.setattr(time, "monotonic", ticks.__next__)
        budget = Budget(10_000, planned=0.4)
        plans.add(tuple(solve(budget).host_of.tolist()))
        assert not budget.expired
    return plans


def example():
    inventory = tables.read(EXAMPLES / "hosts.csv", EXAMPLES / "vms.csv")
    return Cloud(inventory).problem(inventory.vms.waiting)


def many_sizes():
    return model.Problem([[1000] * 3] * 30, cut_up([[1000] * 3] * 15, 3, seed=2))


def with_costs():
    return problems.with_costs(example(), np.repeat([700, 260, 410, 333], 4))


@pytest.mark.parametrize("make", [example, many_sizes, with_costs])
def test_searches_are_interleaved_in_the_same_order(monkeypatch, make):
    problem = make()
    assert len(on_busy_machines(monkeypatch, lambda budget: auto.solve(problem, budget, 0))) == 1


def test_a_step_that_proves_nothing_ends_at_the_same_point(monkeypatch):
    sizes = np.random.default_rng(0).integers(5, 45, (70, 6))
    free = np.column_stack((np.full((40, 6), 100), np.arange(40) == 39))
    problem = model.Problem(free, np.pad(sizes, ((0, 0), (0, 1))))
    devices = scarce.Devices([*"abcdef", "VGPU"], problem.free, problem.demand)

    def solve(budget):
        plan = sparing.solve(auto.solve, devices, problem, budget, 0)
        assert not plan.optimal
        return plan

    assert len(on_busy_machines(monkeypatch, solve)) == 1


def test_a_steps_work_counts_for_the_whole():
    whole = Budget(100, planned=8)
    step = whole.step(1 / 4)
    step.step(1 / 2).spend(2)
    assert (step.expired, whole.expired, whole.step(1 / 2).most_work) == (True, False, 3)

"""Every mode of the planner obeys a rule that it has never heard of."""

import pytest

from tests.unit.cloud.test_new_rule import Heat, TwoOfATenant, counts, small_vms
from tests.unit.migration import clouds
from vbp_scheduler import migration
from vbp_scheduler.cloud import plan_check, rules
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import periodic
from vbp_scheduler.migration.settings import Limits, Settings
from vbp_scheduler.solvers.budget import Budget

EITHER_RULE = pytest.mark.parametrize("rule", [Heat, TwoOfATenant])
ANY_SIZE = pytest.mark.parametrize("limits", [Limits(), Limits(ilp_pairs=0, failed_changes=10)])


@pytest.fixture
def add(monkeypatch):
    return lambda rule: monkeypatch.setattr(rules, "RULES", (*rules.RULES, rule))


@EITHER_RULE
@ANY_SIZE
@pytest.mark.parametrize("rearranges", [False, True])
def test_a_plan_puts_two_vms_on_a_host(add, rule, limits, rearranges):
    add(rule)
    inventory = small_vms(6, range(6))
    plan = migration.consolidate(inventory, Budget(60), rearrange=rearranges, limits=limits)
    assert (counts(inventory, plan.host_of), len(plan.moves)) == ([0, 0, 0, 2, 2, 2], 3)


@EITHER_RULE
def test_a_round_puts_two_vms_on_a_host(add, rule):
    add(rule)
    inventory = small_vms(4, range(4))
    best = periodic.best_candidate(DrainProblem(inventory, Settings()), veto=lambda _: False)
    assert counts(inventory, best.assignment()) == [0, 0, 2, 2]


@ANY_SIZE
@pytest.mark.parametrize(("rule", "left_behind"), [(Heat, 1), (TwoOfATenant, 0)])
def test_a_drain_passes_a_preference_but_no_hard_rule(add, rule, left_behind, limits):
    add(rule)
    plan = migration.consolidate(small_vms(2, [0, 0, 1]), Budget(60), drain=[0], limits=limits)
    assert (plan.host_of == 0).sum() == left_behind


@ANY_SIZE
def test_a_drain_does_not_take_a_host_that_breaks_the_rule_for_merely_full(add, limits):
    """The 5 fits only on host 1. That has four VMs, and host 2 can take only two of them."""
    add(Heat)
    inventory = clouds.cloud([5, 100, 4], [5, 1, 1, 1, 1], [0, 1, 1, 1, 1])
    assert migration.consolidate(inventory, Budget(60), drain=[0], limits=limits).moves == []


@EITHER_RULE
def test_a_move_waits_for_the_departure_that_the_rule_needs(add, rule):
    add(rule)
    cloud = plan_check.start(small_vms(3, [0, 1, 1]))
    assert sequence.dependencies(cloud, [Move(1, 1, 2), Move(0, 0, 1)]) == [[], [0]]

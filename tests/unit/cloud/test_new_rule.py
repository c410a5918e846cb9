"""A rule that is written here, and only added to the list, is obeyed by every part of vbp.

The files of the same name in ``migration`` and ``capacity`` go further into those parts.
"""

import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler import failover, migration, model
from vbp_scheduler.cloud import explain, plan_check, rules
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.cloud.pack import pack_waiting
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.simulation import replay
from vbp_scheduler.solvers import auto
from vbp_scheduler.solvers.budget import Budget


class Heat(base.Rule):
    """A hard rule with a column of its own: each VM gives off 2, and a host can cool 5."""

    def __init__(self, inventory, purpose):
        super().__init__(inventory, purpose)
        self.heat = np.full((len(self.vms.names), 1), 2)

    def how_many(self, cloud, vm):
        return np.maximum(5 - cloud.total(self.heat)[:, 0], 0) // self.heat[vm]

    def why_not(self, cloud, vm, host):
        return "it would overheat the host"

    def compile(self, cloud, builder):
        builder.add_columns(5 - cloud.total(self.heat), builder.sums(self.heat))


class TwoOfATenant(base.Rule):
    """A preference with a limit for each host. All VMs belong to one tenant."""

    purposes = (base.Purpose.BOOT, base.Purpose.MIGRATION)
    is_preference = True

    def how_many(self, cloud, vm):
        return np.maximum(2 - cloud.vm_counts, 0)

    def why_not(self, cloud, vm, host):
        return "its tenant has two VMs there"

    def compile(self, cloud, builder):
        for _, positions in builder.by_label(np.zeros(len(self.vms.names), dtype=np.int64)):
            builder.keep_apart(positions, cloud.vm_counts, 2)


@pytest.fixture
def add(monkeypatch):
    return lambda rule: monkeypatch.setattr(rules, "RULES", (*rules.RULES, rule))


@pytest.fixture(params=[Heat, TwoOfATenant])
def two_a_host(request, add):
    add(request.param)


def small_vms(hosts, host_of, **more):
    """Without a new rule, any one host has room for all VMs."""
    return clouds.cloud([100] * hosts, [1] * len(host_of), host_of, **more)


def counts(inventory, host_of):
    return sorted(inventory.vm_counts(host_of).tolist())


def pack(inventory):
    return pack_waiting(inventory, auto.solve, Budget(60), seed=0).host_of


def first_hosts(policy):
    return lambda inventory: replay.run(inventory, policy).host_of


BOOTS = pytest.mark.parametrize("boot", [pack, first_hosts("vbp"), first_hosts("nova-stack")])


@BOOTS
def test_without_a_new_rule_all_share_one_host(boot):
    inventory = small_vms(4, [NOWHERE] * 6)
    assert counts(inventory, boot(inventory)) == [0, 0, 0, 6]


@BOOTS
@pytest.mark.parametrize("group", [[-1] * 6, [0, 0, -1, -1, -1, -1]])
def test_packing_and_replays_obey_it(two_a_host, boot, group):
    inventory = small_vms(4, [NOWHERE] * 6, groups=[(model.Policy.ANTI_AFFINITY,)], group=group)
    host_of = boot(inventory)
    assert counts(inventory, host_of) == [0, 2, 2, 2]
    assert group[0] == -1 or host_of[0] != host_of[1]


@BOOTS
def test_a_hard_rule_refuses_a_boot_and_is_named_as_the_reason(add, boot):
    add(Heat)
    inventory = small_vms(2, [NOWHERE] * 5)
    reasons = explain.unplaced(inventory, boot(inventory))
    assert list(reasons.values()) == ["it would overheat the host"]


@BOOTS
def test_a_preference_never_costs_a_boot(add, boot):
    add(TwoOfATenant)
    inventory = small_vms(2, [NOWHERE] * 5)
    assert counts(inventory, boot(inventory)) == [2, 3]


def test_the_check_of_a_plan_obeys_it(two_a_host):
    moves = [plan_check.Move(1, 1, 0), plan_check.Move(2, 2, 0)]
    with pytest.raises(model.InfeasiblePlan, match=r"move 2, of vm-2: it.*(overheat|tenant)"):
        plan_check.in_order(small_vms(3, [0, 1, 2]), moves)


def test_a_plan_obeys_it_but_need_not_repair_what_breaks_it_already(two_a_host):
    inventory = small_vms(3, [0, 0, 0, 0, 0, 1, 2])
    plan = migration.consolidate(inventory, Budget(60), failures=0)
    assert counts(inventory, plan.host_of) == [0, 2, 5]
    assert plan.lower_bound <= 2


def test_a_hard_rule_keeps_a_vm_on_a_drained_host_and_is_named_as_the_reason(add):
    add(Heat)
    inventory = small_vms(2, [0, 0, 1])
    plan = migration.consolidate(inventory, Budget(60), drain=[0])
    reasons = explain.staying(inventory, plan.host_of, drained=[0])
    assert list(reasons.values()) == ["it would overheat the host"]


@pytest.mark.parametrize(("hosts", "after"), [(2, [0, 3]), (3, [0, 1, 2])])
def test_a_drain_breaks_a_preference_only_if_it_must(add, hosts, after):
    add(TwoOfATenant)
    inventory = small_vms(hosts, [0, 0, 1])
    plan = migration.consolidate(inventory, Budget(60), drain=[0])
    assert counts(inventory, plan.host_of) == after


@pytest.mark.parametrize(("rule", "at_risk"), [(Heat, [0, 1]), (TwoOfATenant, [])])
def test_failover_obeys_it_if_it_binds_restarts(add, rule, at_risk):
    add(rule)
    assert failover.prove(small_vms(2, [0, 0, 1]), 1).at_risk.tolist() == at_risk

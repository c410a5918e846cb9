import numpy as np
import pytest

from vbp_scheduler import model

APART = model.Policy.ANTI_AFFINITY
TOGETHER = model.Policy.AFFINITY


def three_small_vms(**rules):
    return model.Problem(free=[[4, 8]] * 3, demand=[[1, 2]] * 3, **rules)


@pytest.mark.parametrize(
    ("rules", "host_of", "fault"),
    [
        ({}, [0, 0], "does not list"),
        ({}, [0, 0, 3], "does not exist"),
        ({}, [0, 0, -2], "does not exist"),
        ({"allowed": [[1, 1, 1], [0, 1, 1], [1, 1, 1]]}, [0, 0, 0], "VM 1 may not use host 0"),
        ({"groups": [model.Group(APART, [0, 2])]}, [0, 1, 0], "anti-affinity"),
        ({"groups": [model.Group(APART, [0, 1, 2], 2)]}, [0, 0, 0], "anti-affinity"),
        ({"groups": [model.Group(APART, [0], residents={1: 1})]}, [1, 0, 0], "anti-affinity"),
        ({"groups": [model.Group(TOGETHER, [0, 1])]}, [0, 1, 0], "its affinity"),
        ({"groups": [model.Group(TOGETHER, [0], residents={2: 1})]}, [0, 0, 0], "its affinity"),
    ],
)
def test_a_plan_that_breaks_a_rule_cannot_be_made(rules, host_of, fault):
    with pytest.raises(model.InfeasiblePlan, match=fault):
        model.Plan(three_small_vms(**rules), host_of)


@pytest.mark.parametrize(
    ("group", "host_of"),
    [
        (model.Group(APART, [0, 1, 2], 2), [0, 0, 1]),
        (model.Group(APART, [0, 1, 2]), [0, -1, -1]),
        (model.Group(APART, [0], residents={1: 5}), [0, 1, 1]),
        (model.Group(TOGETHER, [0, 1, 2]), [1, 1, -1]),
        (model.Group(TOGETHER, [0, 1], residents={0: 1, 2: 1}), [0, 2, 1]),
    ],
)
def test_groups_allow_what_nova_allows(group, host_of):
    assert model.Plan(three_small_vms(groups=[group]), host_of).host_of.tolist() == host_of


def test_capacity_is_checked_to_the_last_unit():
    half = model.MAX_AMOUNT // 2
    assert model.Plan(model.Problem([[2 * half]], [[half], [half]]), [0, 0]).hosts_used == 1
    with pytest.raises(model.InfeasiblePlan, match="host 0 is over capacity in resource 0"):
        model.Plan(model.Problem([[2 * half]], [[half], [half + 1]]), [0, 0])


def test_a_host_over_capacity_still_takes_vms_that_need_none_of_that_resource():
    assert model.Plan(model.Problem([[4, -10]], [[2, 0]], in_use=[True]), [0]).unplaced == 0


def test_hosts_in_use_count_even_without_a_new_vm():
    plan = model.Plan(three_small_vms(in_use=[False, False, True]), [0, 0, -1], lower_bound=2)
    assert (plan.hosts_used, plan.hosts_opened, plan.unplaced) == (2, 1, 1)
    assert not plan.optimal


def test_a_plan_cannot_beat_its_own_bound():
    with pytest.raises(model.InfeasiblePlan, match="own bound"):
        model.Plan(three_small_vms(), [0, 0, 0], lower_bound=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand": [[1.5, 1]]}, "whole numbers"),
        ({"demand": [[np.nan, 1]]}, "whole numbers"),
        ({"demand": [[2**41, 1]]}, "whole numbers"),
        ({"demand": [[-1, 1]]}, "negative"),
        ({"demand": [[1]]}, "1 resources, not 2"),
        ({"demand": [[1, 1], [1]]}, "equally long"),
        ({"demand": [1, 1]}, "equally long"),
        ({"in_use": [True, False]}, "one flag for each"),
        ({"allowed": [[True, True]]}, "1 flags"),
        ({"allowed": [[True]], "allowed_row": [1]}, "needs a row"),
        ({"groups": [model.Group(APART, [1])]}, "VM 1, which does not exist"),
        ({"groups": [model.Group(APART, [0])] * 2}, "twice"),
        ({"groups": [model.Group(APART, [0], residents={4: 1})]}, "host that does not exist"),
    ],
)
def test_a_malformed_problem_says_what_is_wrong(arguments, message):
    with pytest.raises(ValueError, match=message):
        model.Problem(**{"free": [[4, 8]], "demand": [[1, 2]], **arguments})


def test_a_soft_policy_is_no_rule():
    with pytest.raises(ValueError, match="preference"):
        model.Group("soft-affinity", [0])

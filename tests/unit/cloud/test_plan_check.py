import pytest

from tests.unit.migration import clouds
from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check

APART, TOGETHER = (model.Policy.ANTI_AFFINITY,), (model.Policy.AFFINITY,)


def carry_out(moves, capacity=(10, 10, 10), demand=(4, 4), host=(0, 1), **rules):
    inventory = clouds.cloud(capacity, demand, host, **rules)
    return plan_check.in_any_order(inventory, [plan_check.Move(*move) for move in moves]).tolist()


def test_a_good_move_is_carried_out():
    assert carry_out([(0, 0, 1)]) == [1, 1]
    assert carry_out([(0, 0, 1)], groups=[(*APART, 2)], group=[0, 0]) == [1, 1]


@pytest.mark.parametrize(
    ("moves", "cloud", "fault"),
    [
        ([(0, 2, 1)], {}, "not on the source"),
        ([(0, 0, 0)], {}, "on the destination already"),
        ([(0, 0, 1)], {"movable": [False, True]}, "marked to stay"),
        ([(0, 0, 1)], {"enabled": [True, False, True]}, "disabled"),
        ([(0, 0, 1)], {"zones": ["a", ""], "host_zones": "abb"}, "another zone"),
        ([(0, 0, 1)], {"demand": [7, 4]}, "does not fit"),
        ([(0, 0, 1), (1, 1, 0)], {"demand": [6, 6]}, "move 1, of vm-0: it does not fit"),
        ([(0, 0, 1)], {"groups": [APART], "group": [0, 0]}, "anti-affinity"),
        ([(0, 0, 1)], {"groups": [TOGETHER], "group": [0, -1]}, "the affinity"),
        ([(0, 0, 1)], {"host": [0, 0]}, "host-0 is not emptied"),
        ([(0, 0, 2)], {}, "open as many hosts as they empty"),
    ],
)
def test_each_kind_of_bad_move_is_refused(moves, cloud, fault):
    with pytest.raises(model.InfeasiblePlan, match=fault):
        carry_out(moves, **cloud)

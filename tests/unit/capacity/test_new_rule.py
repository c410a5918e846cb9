"""A rule that is only added to the list binds failover and capacity."""

import numpy as np
import pytest

from tests.unit.cloud.test_new_rule import Heat, TwoOfATenant, small_vms
from vbp_scheduler import capacity, failover
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import Vms


class HeatOnRestart(Heat):
    purposes = (rules.Purpose.RESTART,)


@pytest.mark.parametrize(
    ("added", "standby", "without_failover", "fits"),
    [((), 0, 397, 297), ((Heat,), 1, 5, 3), ((TwoOfATenant,), 0, 397, 297)],
)
def test_a_hard_rule_binds_and_a_preference_does_not(
    monkeypatch, added, standby, without_failover, fits
):
    monkeypatch.setattr(rules, "RULES", (*rules.RULES, *added))
    inventory = small_vms(4, [0, 0, 1])
    count = capacity.count(inventory, Vms.of(["new"], np.array([[1]]))).flavors[0]
    assert len(failover.prove(inventory).standby) == standby
    assert (count.fits_without_failover, count.fits) == (without_failover, fits)


def test_a_rule_for_restarts_alone_lowers_only_the_count_with_failover_room(monkeypatch):
    monkeypatch.setattr(rules, "RULES", (*rules.RULES, HeatOnRestart))
    count = capacity.count(small_vms(4, [0, 0, 1]), Vms.of(["new"], np.array([[1]]))).flavors[0]
    assert (count.fits_without_failover, count.fits) == (397, 3)

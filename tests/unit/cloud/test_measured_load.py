import dataclasses

import numpy as np
import pytest

from tests.unit.loads import loaded
from vbp_scheduler.ceilings import Ceilings
from vbp_scheduler.cloud.inventory import Resource
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.errors import BadInput

GAP = np.nan


def test_a_host_is_judged_by_the_sum_of_its_vms_series():
    load = MeasuredLoad.of(loaded([[7, 1], [1, 7], [7, 1], [7, 1]]))
    host_of = np.array([0, 0, 1, 1])
    assert load.percentiles(host_of).tolist() == [0.8, 1.4]
    assert load.hot(host_of).tolist() == [False, True]
    assert load.unserved_share(host_of) == 4 / 32


def test_one_sample_in_a_hundred_may_be_over_the_limit():
    load = MeasuredLoad.of(loaded([[9] * 2 + [1] * 199, [9] * 3 + [1] * 198]))
    assert load.hot(np.array([0, 1])).tolist() == [False, True]


def test_rounding_does_not_make_a_host_at_its_limit_hot():
    assert not MeasuredLoad.of(loaded([12.8, 12.8], cpus=[32])).hot(np.array([0, 0])).any()


def test_a_short_gap_holds_the_last_sample_and_an_outage_is_left_out():
    inventory = loaded([[3, GAP, GAP, 5], [1, 1, GAP, 1]])
    load = MeasuredLoad.of(inventory)
    assert load.times_s.tolist() == [0, 300, 900]
    assert load.series[0].tolist() == [3, 3, 5]
    assert np.isnan(inventory.cpu_samples.cpus).sum() == 3


def test_a_young_vm_keeps_its_daily_peak_on_the_days_before_it():
    day = [1] * 23 + [6]
    load = MeasuredLoad.of(loaded([[GAP] * 48 + day, [1] * 72], step_s=3600))
    assert load.series[0].tolist() == day * 3
    assert not load.is_estimated.any()


def test_a_vm_without_samples_is_estimated_from_its_project_and_is_never_idle():
    series = [6, 6, 6, 0, 0, 0, GAP, GAP, GAP]
    load = MeasuredLoad.of(loaded(series, projects=list("aaabbbabc")))
    assert load.series[6:, 0].tolist() == pytest.approx([6, 0.8, 3])
    assert load.is_estimated.tolist() == [False] * 6 + [True] * 3


def test_without_peers_a_vm_uses_all_its_vcpus_up_to_what_a_host_takes():
    load = MeasuredLoad.of(loaded([GAP, GAP], vcpus=[4, 16]))
    assert load.series[:, 0].tolist() == [4, 8]


def test_a_few_idle_samples_do_not_make_a_vm_idle():
    load = MeasuredLoad.of(loaded([[GAP] * 99 + [0], [4] * 100]))
    assert load.is_estimated.tolist() == [True, False]
    assert load.series[0, 0] == pytest.approx(4 * 0.98)


def test_one_figure_stands_in_for_samples():
    inventory = loaded([GAP, GAP], cpu_used=np.array([2.5, GAP]))
    load = MeasuredLoad.of(dataclasses.replace(inventory, cpu_samples=None))
    assert load.series.tolist() == [[2.5], [2.5]]
    assert load.is_estimated.tolist() == [False, True]


def test_pinned_vms_do_not_load_the_shared_cpus():
    inventory = loaded([4, GAP, 3])
    vms = dataclasses.replace(inventory.vms, demand=np.array([[0, 4], [0, 4], [4, 0]]))
    resources = [Resource("VCPU"), Resource("PCPU")]
    load = MeasuredLoad.of(dataclasses.replace(inventory, vms=vms, resources=resources))
    assert load.series[:, 0].tolist() == [0, 0, 3]
    assert not load.is_estimated.any()


def test_samples_need_physical_cpus():
    inventory = loaded([1], cpus=[GAP], cpu_used=np.ones(1))
    with pytest.raises(BadInput, match="physical_cpus"):
        MeasuredLoad.of(inventory)
    assert MeasuredLoad.of(dataclasses.replace(inventory, cpu_samples=None)) is None


@pytest.mark.parametrize("strict_time, is_hot", [(0, False), (600, False), (900, True)])
def test_within_the_strict_time_one_sample_makes_a_host_hot(strict_time, is_hot):
    inventory = loaded([[1] * 500 + [9, 1, 1]])
    strict = dataclasses.replace(inventory, ceilings=Ceilings(strict_time=strict_time))
    assert MeasuredLoad.of(strict).hot(np.array([0]))[0] == is_hot

import numpy as np

from tests.unit.failover.brute_force import APART, TOGETHER, survives
from tests.unit.migration import clouds
from vbp_scheduler.failover import scenarios
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.table import RestartKinds, ScenarioTable


def first_fit(inventory, failures):
    """Map each set of failed hosts to the hosts that take its VMs, or to None."""
    evacuation, everyone = Evacuation.of(inventory), range(len(inventory.hosts.names))
    listed = scenarios.sets_with(everyone, everyone, failures)
    hosts = np.flatnonzero(evacuation.takes_vms)
    table = ScenarioTable(RestartKinds(evacuation), listed)
    fits, took = table.first_fit(np.arange(len(listed)), hosts, evacuation.free[hosts])
    return {
        s.failed: hosts[row].tolist() if fit else None for s, fit, row in zip(listed, fits, took)
    }


def test_what_first_fit_serves_can_restart_on_the_hosts_that_it_names():
    served = 0
    for seed in range(150):
        inventory = clouds.random_cloud(seed, max_vms=8, max_hosts=6)
        for failed, hosts in first_fit(inventory, 2).items():
            if hosts is not None:
                unused = set(range(len(inventory.hosts.names))) - set(hosts)
                assert survives(inventory, failed, unused), (seed, failed)
                served += len(hosts) > 0
    assert served > 300


def test_unequal_members_of_an_anti_affinity_group_restart_apart():
    inventory = clouds.cloud([9] * 4, [3, 2, 1], [0, 0, 1], [APART], group=[0, -1, 0])
    assert first_fit(inventory, 2)[0, 1] == [2, 3]


def test_an_affinity_group_restarts_on_one_host():
    inventory = clouds.cloud([5, 3, 5], [3, 2], [0, 0], [TOGETHER], group=[0, 0])
    assert first_fit(inventory, 1)[0,] == [2]

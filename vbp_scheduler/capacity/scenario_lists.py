"""The scenarios that must keep a restart plan while new VMs are added.

They are those of the failover proof, except that every domain is listed: each may get new VMs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.failover import partitions, scenarios
from vbp_scheduler.failover.evacuation import Evacuation, RestartSearch
from vbp_scheduler.failover.scenarios import Scenario
from vbp_scheduler.failover.standby import Standby
from vbp_scheduler.failover.table import RestartKinds, ScenarioTable
from vbp_scheduler.solvers.budget import Budget

# Hosts whose free room is left alone for a host at risk. With fewer, moves are less likely to make
# a place for its lost VMs; with more, one outsized VM hides more of a large cloud's room.
_HELD_FOR_LOST_VMS = 10


class PresentVms:
    """What the VMs that run now need, which is the same for every flavor.

    ``evacuation`` leaves out those that are lost when their domain fails alone. ``closed`` flags
    the hosts that get no new VM: those ``at_risk``, and those nearest to taking their lost VMs.
    """

    def __init__(self, evacuation: Evacuation, at_risk: model.Ints) -> None:
        self.evacuation, self._search = evacuation, RestartSearch(Budget(math.inf))
        self.at_risk = np.isin(np.arange(len(evacuation.capacity)), at_risk)
        self.closed = self.at_risk.copy()
        lost = [at_risk[:0]]
        for domain in np.flatnonzero(evacuation.domains.with_any(self.at_risk)).tolist():
            vms, places = self.restart([domain], evacuation.takes_vms)
            lost.append(vms[places == NOWHERE])
            self.closed |= self.lacking_room(lost[-1], [domain])
        self.evacuation = evacuation.without(np.concatenate(lost))
        self.kinds = RestartKinds(self.evacuation)

    def restart(self, failed: Sequence[int], usable: model.Bools) -> tuple[model.Ints, model.Ints]:
        """Plan a scenario without any new VM. Return its VMs, and the new host of each."""
        vms = self.evacuation.vms_in(failed)
        return vms, self.evacuation.restart(vms, failed, usable, usable, self._search)

    def lacking_room(self, lost: model.Ints, failed: Sequence[int]) -> model.Bools:
        """Flag the roomiest of the open hosts that would take a lost VM if they had more room."""
        evacuation, lacking = self.evacuation, np.zeros_like(self.closed)
        is_up = ~evacuation.domains.hosts_in(failed)
        columns = evacuation.demand[lost], evacuation.allowed_row[lost], evacuation.group_of[lost]
        for *demand, row, group in np.unique(np.column_stack(columns), axis=0).tolist():
            suits = is_up & evacuation.allowed[row] & (evacuation.capacity >= demand).all(axis=1)
            suits &= evacuation.group_allows(group, is_up)
            hosts = evacuation.roomiest_first
            lacking[hosts[(suits & ~self.closed)[hosts]][:_HELD_FOR_LOST_VMS]] = True
        return lacking


class ScenarioList:
    """Scenarios that together prove failover.

    ``hosts_of_part`` has the rows of ``partition``, and a last one for ALL_HOSTS, which is -1.

    A partition of empty domains holds only while they stay empty, and a later proof splits the
    remaining ones anew. Domains go to the parts in rotation: with 2 parts, domains 0 and 1 are
    round 0, and domains 2 and 3 round 1. The parts stay the same if each round is left empty or
    filled as a whole. For such a partition, ``round_of`` has each host's round, or else -1.
    """

    def __init__(
        self,
        present: PresentVms,
        listed: Sequence[Scenario],
        partition: Sequence[model.Bools] | model.Bools = (),
        round_of: model.Ints | None = None,
    ) -> None:
        evacuation = present.evacuation
        self.present, self.table = present, ScenarioTable(present.kinds, listed)
        self.hosts_of_part = np.array([*partition, evacuation.takes_vms])
        self.round_of = round_of
        size = present.kinds.demand @ evacuation.per_largest_host
        self.volume = (size[self.table.kind] * self.table.count).sum(axis=1)
        self._plans: dict[int, tuple[model.Ints, model.Ints]] = {}

    def usable_hosts(self, scenario: int) -> model.Bools:
        failed, part, _ = self.table.scenarios[scenario]
        return self.hosts_of_part[part] & ~self.present.evacuation.domains.hosts_in(failed)

    def restart(self, scenario: int) -> tuple[model.Ints, model.Ints]:
        """As ``PresentVms.restart``, but worked out only once for all flavors."""
        if scenario not in self._plans:
            failed = self.table.scenarios[scenario].failed
            self._plans[scenario] = self.present.restart(failed, self.usable_hosts(scenario))
        return self._plans[scenario]


def provable(present: PresentVms, failures: int, most_sets: int) -> list[ScenarioList]:
    """Return the lists, each a whole proof, that the cloud can serve without any new VM."""
    evacuation = present.evacuation
    domains = range(len(evacuation.domains))
    failures = min(failures, len(domains))
    most_sets = evacuation.domains.most_sets(most_sets)
    most_doubtful = scenarios.most_listed(len(domains), failures, most_sets)
    if most_doubtful == len(domains):
        return [ScenarioList(present, scenarios.sets_with(domains, domains, failures))]

    def by_parts(partition: model.Bools, round_of: model.Ints | None = None) -> ScenarioList | None:
        if not partition.any(axis=1).all():
            return None
        in_use = np.flatnonzero(evacuation.domains_in_use).tolist()
        standby = Standby(evacuation, Budget(math.inf))
        doubtful = partitions.doubtful(standby, in_use, partition, most_doubtful)
        if doubtful is None:
            return None
        proved = np.setdiff1d(domains, doubtful).tolist()
        listed = [Scenario((domain,), part) for domain in proved for part in range(len(partition))]
        listed += scenarios.sets_with(doubtful, domains, failures)
        return ScenarioList(present, listed, partition, round_of)

    rounds = partitions.order_of_empty_domains(evacuation) // failures
    # New VMs change the partition by room, so a later proof may need more room than is held.
    lists = (
        by_parts(partitions.by_host_model(evacuation, failures))
        or by_parts(partitions.by_room(evacuation, failures)),
        by_parts(partitions.of_empty_domains(evacuation, failures), rounds),
    )
    return [each for each in lists if each is not None]

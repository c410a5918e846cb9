"""Plan, from a new snapshot, the hosts that the run has not finished."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from vbp_scheduler.cloud.inventory import DOWN, PARKED, Inventory
from vbp_scheduler.errors import name_some
from vbp_scheduler.maintenance import out_of_service
from vbp_scheduler.maintenance.record import HostState, Record
from vbp_scheduler.migration.modes import waves
from vbp_scheduler.migration.modes.waves.schedule import LeftHost, Maintenance, Obstacle, Request
from vbp_scheduler.openstack import nodes
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.openstack.snapshot import Snapshot
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers.budget import Budget


class Survey(NamedTuple):
    """A snapshot, with what the command line adds to it and asks of it."""

    taken: Snapshot
    inventory: Inventory
    request: Request

    def nodes_of(self, hosts: Sequence[int]) -> list[nodes.ComputeNode]:
        return [self.taken.nodes[host] for host in hosts]


class Planner:
    """Its methods take hosts by the names of their services."""

    def __init__(
        self,
        take_survey: Callable[[], Survey],
        optimize: OptimizeSettings,
        time_limit_s: float,
    ) -> None:
        self.take_survey, self._optimize, self._time_limit_s = take_survey, optimize, time_limit_s
        self._earlier: Maintenance | None = None
        self.given_up: dict[str, str] = {}  # the cause, by the host's name in the tables
        self.woken: set[str] = set()  # each is tried once
        self.was_cut = False  # whether the time limit cut the last plan short

    def plan(
        self, survey: Survey, record: Record, only: Collection[str] | None = None
    ) -> Maintenance:
        """Plan all that is still to do, or ``only`` some hosts that are out of service already."""
        states = [record.state(node.service) for node in survey.taken.nodes]
        unfinished = {host for host, state in enumerate(states) if state is HostState.UNFINISHED}
        to_do = [
            host
            for host in sorted(unfinished.union(survey.request.hosts))
            if states[host] is not HostState.PATCHED
            and (only is None or survey.taken.nodes[host].service_host in only)
        ]
        aside = {host: left for host in to_do if (left := self._set_aside(survey.taken, host))}
        hosts = [host for host in to_do if host not in aside]
        started = [
            host
            for host, node in zip(hosts, survey.nodes_of(hosts))
            if host in unfinished or (node.is_up and out_of_service.is_ours(node.service))
        ]
        request = dataclasses.replace(survey.request, hosts=hosts, started=started)
        budget = Budget(self._time_limit_s)
        # Such a host takes servers after its wave, or is put back at once if it is in no wave.
        counts = survey.inventory.vm_counts(survey.inventory.vms.host)
        returning = [h for h in started if only is None and not (h in unfinished and counts[h])]
        inventory = self._with_states(survey, returning)
        plan = waves.plan(inventory, request, budget, earlier=self._earlier)
        self.was_cut = budget.expired or budget.was_cut
        if only is None:
            self._earlier = plan
        return dataclasses.replace(
            plan,
            request=dataclasses.replace(plan.request, hosts=to_do),
            left=sorted([*plan.left, *aside.values()], key=lambda left: left.host),
        )

    def _with_states(self, survey: Survey, returning: Sequence[int]) -> Inventory:
        """The hosts that we have disabled will be enabled again, and not every parked one wakes."""
        hosts = survey.inventory.hosts
        enabled, unavailable = hosts.enabled.copy(), list(hosts.unavailable)
        for host, node in enumerate(survey.taken.nodes):
            if not node.can_migrate or node.is_reserved:
                continue
            if host in returning and out_of_service.is_ours(node.service):
                enabled[host], unavailable[host] = True, ""
            elif parked.mark_of(node.service):
                unavailable[host] = DOWN if self._why_asleep(node) else PARKED
        hosts = dataclasses.replace(hosts, enabled=enabled, unavailable=unavailable)
        return dataclasses.replace(survey.inventory, hosts=hosts)

    def _set_aside(self, taken: Snapshot, host: int) -> LeftHost | None:
        """What rules a host out, and no table shows."""
        node = taken.nodes[host]
        if parked.mark_of(node.service) and (asleep := self._why_asleep(node)):
            return LeftHost(host, Obstacle.STATE, *asleep)
        if nodes.has_lost_hypervisor(node.service):
            reason = "Nova has disabled it, because its hypervisor does not answer"
            return LeftHost(host, Obstacle.STATE, reason, "start libvirtd there")
        if leaks := taken.leaks.get(node.name):
            reason = f"Placement has allocations on it without a server ({name_some(leaks)})"
            remedy = "see that no guest runs there, and run 'nova-manage placement audit --delete'"
            return LeftHost(host, Obstacle.STATE, reason, remedy)
        if cause := self.given_up.get(node.name):
            return LeftHost(host, Obstacle.VMS, cause, "see the warnings above")
        return None

    def _why_asleep(self, node: nodes.ComputeNode) -> tuple[str, str] | None:
        """Return the reason and the remedy for a parked host that this run cannot wake."""
        if node.service_host in self.woken:
            return "it is parked, and did not wake", "see why it does not come up"
        if not (node.is_up or self._optimize.power_on_command):
            return "it is parked and off", "give the --config-file that has power_on_command"
        return None

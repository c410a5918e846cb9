"""A run: wave after wave, each planned from a new snapshot, until no host can be done."""

from __future__ import annotations

import collections
import dataclasses
import logging
from collections.abc import Collection, Iterable, Sequence

from vbp_scheduler.errors import name_some
from vbp_scheduler.maintenance import out_of_service
from vbp_scheduler.maintenance.context import Context, Stopped
from vbp_scheduler.maintenance.emptying import Damaged, Emptying
from vbp_scheduler.maintenance.health import Health
from vbp_scheduler.maintenance.patching import Patching
from vbp_scheduler.maintenance.planning import Planner, Survey
from vbp_scheduler.maintenance.record import HostState, Record
from vbp_scheduler.migration.modes.waves.schedule import Maintenance
from vbp_scheduler.openstack import nodes, occupancy
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.apply import waiting
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization.service import loop
from vbp_scheduler.optimization.service.journal import Journal

LOG = logging.getLogger(__name__)
# A move may fail, or a server may arrive late. So a wave gets this many plans, and a host this
# many waves. More get further on a restless cloud, and repeat more moves that cannot work.
_PLANS_PER_WAVE, _WAVES_PER_HOST = 3, 2
# A busy server, or the allocation of one that is being deleted, holds a host up only for a moment.
_LAST_PLANS = 3


class Run:
    """The caller holds the lock. The methods raise Stopped, Locked or CloudError."""

    def __init__(self, context: Context, record: Record, planner: Planner) -> None:
        self._context, self._record, self._planner = context, record, planner
        self._api, self._say = context.api, context.say
        self._emptying = Emptying(context)
        self._waves_of: collections.Counter[str] = collections.Counter()  # by host
        self.waves = 0

    def carry_out(self) -> Maintenance:
        """Return the last plan, which has no wave. The run has ended unless that leaves a host."""
        self._emptying.finish_earlier_migrations()
        patched = self._record.hosts(HostState.PATCHED, parked.services(self._api))
        put_back(self._context, self._record, patched)
        plans_without_wave = 0
        while True:
            survey = self._planner.take_survey()
            self._check_patched_hosts(survey)
            plan = self._plan(survey)
            if plan.waves:
                plans_without_wave = 0
                if not self._wake(survey, plan):
                    self._do_wave(survey, plan)
                continue
            plans_without_wave += 1
            if plans_without_wave == _LAST_PLANS or not self._may_change(survey, plan):
                break
        put_back(self._context, self._record)
        if not plan.left:
            self._context.change(self._context.lock.end_with_all_notes)
        return plan

    def _plan(self, survey: Survey) -> Maintenance:
        """An unfinished wave goes first and alone: what failed there may fail on any host."""
        services = _services(survey)
        if unfinished := self._record.hosts(HostState.UNFINISHED, services):
            ours = [host for host, each in services.items() if out_of_service.is_ours(each)]
            if (plan := self._planner.plan(survey, self._record, {*unfinished, *ours})).waves:
                return plan
        return self._planner.plan(survey, self._record)

    def _check_patched_hosts(self, survey: Survey) -> None:
        """A host that fails just after its patch has not come back either."""
        lost = [
            service
            for host, service in _services(survey).items()
            if host in self._waves_of
            and self._record.state(service) is HostState.PATCHED
            and not parked.mark_of(service)
            and (not nodes.is_up(service) or nodes.has_lost_hypervisor(service))
        ]
        for service in lost:
            self._take_back(service)
        if lost:
            hosts = name_some([service["host"] for service in lost])
            raise Stopped(f"{hosts} came back after the command, but has failed since")

    def _take_back(self, service: Json) -> None:
        self._context.change(lambda: self._record.note(self._api, service, HostState.UNFINISHED))
        out_of_service.disable(self._context, service["host"])

    def _may_change(self, survey: Survey, plan: Maintenance) -> bool:
        """Wait for what is under way on the hosts that are left, and say if there was any."""
        left = survey.nodes_of([each.host for each in plan.left])
        rows = [vm for each in plan.left for vm in each.vms]
        ids = {plan.inventory.vms.server_ids[vm] for vm in rows}
        hosts = {node.service_host for node in left}
        there = (s for s in survey.taken.servers.values() if s.host in hosts or s.id in ids)
        return self._emptying.wait_for(there) or any(n.name in survey.taken.leaks for n in left)

    def _wake(self, survey: Survey, plan: Maintenance) -> bool:
        """Wake the parked hosts that the first wave needs, and return whether there were any."""
        needed = {node.service_host for node in survey.nodes_of(plan.to_wake(plan.waves[0]))}
        if not needed:
            return False
        self._say(f"Waking {name_some(sorted(needed))}.")
        self._planner.woken |= needed
        settings = self._context.settings.optimize
        # It is not run. But with it, a host that only seems up is not taken to be on.
        settings = dataclasses.replace(settings, power_off_command=("false",))
        self._context.lock.require()
        waker = loop.Loop(self._api, settings, Journal(self._say), self._context.lock.is_held)
        waker.wake_all(but=_services(survey).keys() - needed, why="as the next wave needs it")
        return True

    def _do_wave(self, survey: Survey, plan: Maintenance) -> None:
        wave = survey.nodes_of(plan.waves[0].hosts)
        self._announce(survey, plan)
        self._put_back_all_but(_hosts(wave))
        for host in _hosts(wave):
            out_of_service.disable(self._context, host)
        try:
            empty = self._empty(survey, plan)
            causes = Patching(self._context, self._record).run(empty)
        except Damaged as damaged:
            self._put_back_all_but({n.service_host for n in wave if n.name in damaged.sources})
            raise
        except Stopped:
            self._put_back_all_but(())
            raise
        for node in wave:
            host = node.service_host
            self._waves_of[host] += 1
            is_patched = self._record.state(node.service) is HostState.PATCHED
            if not is_patched and self._waves_of[host] >= _WAVES_PER_HOST:
                cause = causes.get(host, "its servers could not all be moved")
                self._planner.given_up.setdefault(node.name, f"{cause}, also in a second wave")

    def _empty(self, survey: Survey, plan: Maintenance) -> list[nodes.ComputeNode]:
        """Return those of the wave's hosts that are empty. They are all disabled already."""
        being_placed = self._emptying.being_placed()
        wave = survey.nodes_of(plan.waves[0].hosts)
        for plans_left in reversed(range(_PLANS_PER_WAVE)):
            self._planner.given_up |= self._emptying.move(plan, plan.waves[0])
            self._emptying.wait_for(being_placed)
            being_placed = []
            occupants = {node: occupancy.occupants(self._api, node) for node in wave}
            empty = [node for node in wave if occupants[node].is_empty]
            if len(empty) == len(wave) or not plans_left:
                break
            self._say(f"Not yet empty: {name_some(sorted(_hosts(wave) - _hosts(empty)))}.")
            self._emptying.wait_for(s for each in occupants.values() for s in each.servers)
            survey = self._planner.take_survey()
            plan = self._planner.plan(survey, self._record, _hosts(wave))
            if not plan.waves or plan.to_wake(plan.waves[0]):
                break
            wave = survey.nodes_of(plan.waves[0].hosts)
        return empty

    def _announce(self, survey: Survey, plan: Maintenance) -> None:
        self.waves += 1
        asked = [self._record.state(n.service) for n in survey.nodes_of(survey.request.hosts)]
        names = ", ".join(node.name for node in survey.nodes_of(plan.waves[0].hosts))
        self._say(
            f"Wave {self.waves} of {self.waves + len(plan.waves) - 1}, with "
            f"{asked.count(HostState.PATCHED):,} of {len(asked):,} hosts patched so far. "
            f"{len(plan.waves[0].moves):,} move(s) empty {names}."
        )

    def _put_back_all_but(self, kept: Collection[str]) -> None:
        services = parked.services(self._api)
        untouched = set(self._record.hosts(HostState.TO_DO, services)).difference(kept)
        put_back(self._context, self._record, untouched)


def put_back(context: Context, record: Record, hosts: Iterable[str] | None = None) -> None:
    """Put hosts back in service once they show that they are healthy, but no unfinished one.

    Raises Stopped if a patched host does not show it.
    """

    def bring_back(service: Json) -> waiting.Work[None]:
        host, is_patched = service["host"], record.state(service) is HostState.PATCHED
        fault = "it is down" if not (is_patched or nodes.is_up(service)) else None
        if not (fault := fault or (yield from health.wait(host))):
            state = "patched" if is_patched else "not patched yet"
            context.say(f"{host}: {state}, and {out_of_service.put_back(context, service)}")
        elif is_patched:
            faults.append(f"{host} has not come back: {fault}")
        else:
            LOG.warning("%s stays disabled, since %s", host, fault)

    services, health, faults = parked.services(context.api), Health(context), list[str]()
    held = {host for host, service in services.items() if out_of_service.is_ours(service)}
    patched = record.hosts(HostState.PATCHED, services)
    held |= out_of_service.without_ha(context, services).intersection(patched)
    held &= set(services if hosts is None else hosts)
    held -= set(record.hosts(HostState.UNFINISHED, services))
    waiting.finish_all([bring_back(services[host]) for host in sorted(held)])
    if faults:
        raise Stopped(*faults)


def abandon(context: Context, record: Record) -> list[str]:
    """End the recorded run. Return the hosts that stay disabled, for the operator to look at."""
    try:
        put_back(context, record)
    except Stopped as stopped:
        for message in stopped.args:
            LOG.warning("%s", message)
    services = parked.services(context.api)
    left = sorted(host for host, service in services.items() if out_of_service.is_ours(service))
    for host in left:
        out_of_service.hand_over(context, host)
    context.change(context.lock.end_with_all_notes)
    return left


def _services(survey: Survey) -> dict[str, Json]:
    return {node.service_host: node.service for node in survey.taken.nodes}


def _hosts(wave: Sequence[nodes.ComputeNode]) -> set[str]:
    return {node.service_host for node in wave}

"""The result of ``vbp capacity``."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import capacity, remedies
from vbp_scheduler.capacity.outlook import Outlook
from vbp_scheduler.errors import name_some
from vbp_scheduler.results import cpu_load, description, exposure, hosts_on, wording
from vbp_scheduler.results.description import (
    Figure,
    HostList,
    ReportParts,
    ResultColumn,
    ResultTable,
)


class CapacityResult(description.Description):
    def __init__(self, outlook: Outlook, wakings: Sequence[remedies.Waking]) -> None:
        self.inventory = outlook.inventory
        self._outlook, self._wakings = outlook, wakings
        self._domain = self.inventory.hosts.failure_domain_name or "host"

    @property
    def succeeded(self) -> bool:
        return not len(self.inventory.vms.waiting)

    def warnings(self) -> Iterator[str]:
        now = self._outlook.now
        if unplaced := [self.inventory.vms.names[vm] for vm in self.inventory.vms.waiting]:
            yield f"no host was found for these VMs: {name_some(unplaced)}"
        if at_risk := self._at_risk(now):
            yield (
                f"not all VMs of these hosts could be restarted: {name_some(at_risk)}; "
                "the hosts that come nearest to taking them count as full"
            )
        if self._time_ran_out:
            yield "time ran out while planning the consolidation: give a longer --time-limit"
        if not now.provable:
            yield (
                f"there are too many ways for {now.failover.failures} {self._domain}s to fail to "
                "prove room for more VMs; try fewer --failures"
            )
        yield from (waking.advice for waking in self._wakings)
        yield from cpu_load.blind_warnings(
            self.inventory, self._outlook.plan.host_of, takes_load=False
        )

    def figures(self) -> Iterator[Figure]:
        inventory, now, plan = self.inventory, self._outlook.now, self._outlook.plan
        in_use, failures = inventory.vm_counts(inventory.vms.host) > 0, now.failover.failures
        text = f"{plan.hosts_before:,} of {len(in_use):,}"
        yield Figure("hosts_used", "Hosts in use", plan.hosts_before, text)
        yield Figure("unplaced", "", len(inventory.vms.waiting))
        yield from hosts_on.parked(inventory)
        yield hosts_on.capacity(inventory, in_use)
        yield from hosts_on.energy(inventory, in_use)
        text = f"for {wording.counted(failures, self._domain)}" if failures else "none"
        yield Figure("failures", "Failover room", failures, text)
        if name := inventory.hosts.failure_domain_name:
            yield Figure("failure_domain", "", name)
        at_risk = self._at_risk(now)
        with_rack = f" with its {name}" if name else ""
        meaning = f"If such a host fails{with_rack}, no place has been found for some of its VMs."
        yield Figure(
            "hosts_at_risk", "Hosts at risk", at_risk, name_some(at_risk) or "none", meaning
        )
        summary = {
            "moves": len(plan.moves),
            "hosts_used": plan.hosts_after,
            "hosts_at_risk": self._at_risk(self._outlook.after),
        }
        moves = wording.counted(len(plan.moves), "move")
        text = f"{moves}, to {wording.counted(plan.hosts_after, 'host')} in use"
        if self._time_ran_out:
            text = f"{text}, when time ran out" if plan.moves else "none was found in time"
        elif not plan.moves:
            text = "empties no host"
        yield Figure("consolidation", "Consolidation", summary, text)
        if self._time_ran_out:
            yield Figure("time_ran_out", "", True)

    def host_lists(self) -> Iterator[HostList]:
        hosts = self.inventory.hosts
        if parked := [hosts.names[host] for host in np.flatnonzero(hosts.is_parked).tolist()]:
            yield HostList("parked_hosts", "", parked)

    def tables(self) -> Iterator[ResultTable]:
        yield self.csv_table()
        yield self._exposures.table()

    def csv_table(self) -> ResultTable:
        return ResultTable("flavors", "Flavors", list(self._columns()))

    def report_parts(self) -> ReportParts:
        plan, host_of = self._outlook.plan, self.inventory.vms.host
        states = {description.BEFORE: host_of, description.AFTER: plan.host_of}
        return ReportParts(
            "Capacity",
            self._headline(),
            states if plan.moves else {"Now": host_of},
            host_lists=[HostList("", "Hosts at risk", self._at_risk(self._outlook.now))],
        )

    @functools.cached_property
    def _exposures(self) -> exposure.Exposures:
        now = exposure.State(self.inventory.vms.host, self._outlook.now.failover)
        return exposure.Exposures(self.inventory, {"Now": now})

    @property
    def _time_ran_out(self) -> bool:
        """Whether a longer search might have consolidated further."""
        plan = self._outlook.plan
        may_improve = self._outlook.plan_was_cut and plan.hosts_after > plan.lower_bound
        return bool(may_improve or not plan.failover.complete)

    def _columns(self) -> Iterator[ResultColumn]:
        now, hosts = self._outlook.now.flavors, self.inventory.hosts.names
        yield ResultColumn("name", "Flavor", [flavor.name for flavor in now])
        yield ResultColumn(
            "fits",
            "Fits",
            [flavor.fits for flavor in now],
            wording.number,
            "How many more of the flavor can boot, if no other does, such that the VMs of failed "
            f"{self._domain}s can still be restarted.",
        )
        yield ResultColumn(
            "fits_without_failover",
            "Without failover room",
            [flavor.fits_without_failover for flavor in now],
            wording.number,
            "How many more Placement accepts, as the cloud is now.",
        )
        labels = {resource.name: resource.label for resource in self.inventory.resources}
        yield ResultColumn(
            "runs_out",
            "Runs out first",
            [flavor.runs_out and flavor.runs_out.name for flavor in now],
            lambda name: labels[name] if name else "no host suits it",
            "The resource that by itself has room for the fewest of the flavor.",
        )
        yield ResultColumn(
            "fits_after_consolidation",
            "After consolidation",
            [flavor.fits for flavor in self._outlook.after.flavors],
            wording.number,
            "How many fit once the moves of 'vbp consolidate' have gathered the free room, with "
            "all hosts still on.",
        )
        if self._outlook.awake:
            yield ResultColumn(
                "fits_with_parked_hosts",
                "With parked hosts",
                [flavor.fits for flavor in self._outlook.awake.flavors],
                wording.number,
                "How many fit once 'vbp optimize' has woken the parked hosts.",
            )
        held_back = (
            {host: int(count) for host, count in zip(hosts, flavor.room - flavor.placed) if count}
            for flavor in now
        )
        yield ResultColumn("held_back", "", held_back)

    def _headline(self) -> str:
        now, awake = self._outlook.now, self._outlook.awake
        if awake and (
            len(awake.failover.at_risk) < len(now.failover.at_risk)
            or any(a.fits > b.fits for a, b in zip(awake.flavors, now.flavors))
        ):
            parked = wording.counted(int(self.inventory.hosts.is_parked.sum()), "parked host")
            return f"{self._room_now()}; waking {parked} makes more room."
        return f"{self._room_now()}."

    def _room_now(self) -> str:
        """Describe the hosts at risk, or else the flavor of which the fewest, but some, fit."""
        if at_risk := len(self._outlook.now.failover.at_risk):
            hosts = wording.counted(at_risk, "host")
            return f"If {self._domain}s fail, not all VMs of {hosts} can restart"
        pairs = [
            (now, after)
            for now, after in zip(self._outlook.now.flavors, self._outlook.after.flavors)
            if now.fits or after.fits
        ]
        if not pairs:
            return "There is no room for another VM of any flavor"
        now, after = min(pairs, key=lambda pair: pair[0].fits)
        gain = f", and for {after.fits:,} after consolidation" if after.fits > now.fits else ""
        return f"There is room for {now.fits:,} more of {now.name}{gain}"

    def _at_risk(self, counted: capacity.Capacity) -> list[str]:
        return [self.inventory.hosts.names[host] for host in counted.failover.at_risk]

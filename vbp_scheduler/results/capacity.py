"""The result of ``vbp capacity``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import capacity, remedies
from vbp_scheduler.capacity.outlook import Outlook
from vbp_scheduler.errors import name_some
from vbp_scheduler.results import description, hosts_on, wording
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

    @property
    def succeeded(self) -> bool:
        return not len(self.inventory.vms.waiting)

    def warnings(self) -> Iterator[str]:
        now, plan = self._outlook.now, self._outlook.plan
        if unplaced := [self.inventory.vms.names[vm] for vm in self.inventory.vms.waiting]:
            yield f"no host was found for these VMs: {name_some(unplaced)}"
        if at_risk := self._at_risk(now):
            yield (
                f"not all VMs of these hosts could be restarted: {name_some(at_risk)}; "
                "the hosts that come nearest to taking them count as full"
            )
        may_improve = self._outlook.plan_was_cut and plan.hosts_after > plan.lower_bound
        if may_improve or not plan.failover.complete:
            yield "time ran out while planning the consolidation: give a longer --time-limit"
        if not now.provable:
            yield (
                f"there are too many ways for {now.failover.failures} hosts to fail to prove "
                "room for more VMs; try fewer --failures"
            )
        yield from (waking.advice for waking in self._wakings)

    def figures(self) -> Iterator[Figure]:
        inventory, now, plan = self.inventory, self._outlook.now, self._outlook.plan
        in_use, failures = inventory.vm_counts(inventory.vms.host) > 0, now.failover.failures
        text = f"{plan.hosts_before:,} of {len(in_use):,}"
        yield Figure("hosts_used", "Hosts in use", plan.hosts_before, text)
        yield Figure("unplaced", "", len(inventory.vms.waiting))
        yield from hosts_on.parked(inventory)
        yield hosts_on.capacity(inventory, in_use)
        yield from hosts_on.energy(inventory, in_use)
        text = f"for {wording.counted(failures, 'host')}" if failures else "none"
        yield Figure("failures", "Failover room", failures, text)
        at_risk = self._at_risk(now)
        meaning = "If such a host fails, no place has been found for some of its VMs."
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
        yield Figure(
            "consolidation", "Consolidation", summary, text if plan.moves else "empties no host"
        )

    def host_lists(self) -> Iterator[HostList]:
        hosts = self.inventory.hosts
        if parked := [hosts.names[host] for host in np.flatnonzero(hosts.is_parked).tolist()]:
            yield HostList("parked_hosts", "", parked)

    def tables(self) -> Iterator[ResultTable]:
        yield self.csv_table()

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

    def _columns(self) -> Iterator[ResultColumn]:
        now, hosts = self._outlook.now.flavors, self.inventory.hosts.names
        yield ResultColumn("name", "Flavor", [flavor.name for flavor in now])
        yield ResultColumn(
            "fits",
            "Fits",
            [flavor.fits for flavor in now],
            wording.number,
            "How many more of the flavor can boot, if no other does, such that the VMs of failed "
            "hosts can still be restarted.",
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
            return f"If hosts fail, not all VMs of {wording.counted(at_risk, 'host')} can restart"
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

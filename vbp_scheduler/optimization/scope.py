"""What a round may move, and how much."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.cloud.rules import mobility
from vbp_scheduler.optimization import exemptions, reserve
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings


@dataclasses.dataclass(frozen=True, eq=False)
class PastMoves:
    times: model.Floats  # of the moves that count against the daily budget
    last_of_vm: model.Floats  # when each VM last moved; -inf for never
    source_of_vm: model.Ints | None = None  # the host that each VM then left, or NOWHERE

    def allowance(self, now: float, settings: OptimizeSettings) -> int:
        today = int((self.times > now - DAY_S).sum())
        return max(min(settings.max_moves_per_round, settings.max_moves_per_day - today), 0)

    def left_today(self, now: float) -> model.Ints:
        """Return the host that each VM has left within a day, or NOWHERE."""
        sources = NOWHERE if self.source_of_vm is None else self.source_of_vm
        return np.where(self.last_of_vm > now - DAY_S, sources, NOWHERE)


@dataclasses.dataclass(frozen=True, eq=False)
class Scope:
    """The cloud as the next step of a round finds it. Get the first with ``Scope.of``."""

    inventory: Inventory  # in which only the VMs and the hosts that the step may use are usable
    wakeable: model.Bools  # the hosts that count as failover room: those that are on or parked
    max_moves: int

    @classmethod
    def of(
        cls,
        inventory: Inventory,
        parked: model.Bools,
        past: PastMoves,
        now: float,
        settings: OptimizeSettings,
    ) -> Scope:
        hosts = inventory.hosts
        whole = cls(inventory, hosts.enabled | parked, past.allowance(now, settings))
        return whole.leaving_alone(
            vms=np.logical_or.reduce(list(_held_back(inventory, now, past, settings).values())),
            hosts=~hosts.enabled | exemptions.hosts(hosts, settings),
        )

    @property
    def for_failover(self) -> Inventory:
        return reserve.with_hosts_on(self.inventory, self.wakeable)

    def leaving_alone(
        self, vms: model.Bools | bool = False, hosts: model.Bools | None = None
    ) -> Scope:
        """Return this with some VMs that stay, and some hosts that neither give nor take any."""
        old, movable = self.inventory, self.inventory.vms.movable & np.logical_not(vms)
        new_hosts = old.hosts
        if hosts is not None:
            movable &= ~hosts[old.vms.host]
            new_hosts = dataclasses.replace(old.hosts, enabled=old.hosts.enabled & ~hosts)
        new_vms = dataclasses.replace(old.vms, movable=movable)
        new = dataclasses.replace(old, hosts=new_hosts, vms=new_vms)
        return dataclasses.replace(self, inventory=new)

    def after(self, moves: Sequence[Move]) -> Scope:
        """Return this once some moves are made. No VM moves twice in a round."""
        if not moves:
            return self
        before, host_of = self.inventory.vms.host, self.inventory.vms.host.copy()
        host_of[[move.vm for move in moves]] = [move.destination for move in moves]
        moved = reserve.with_vms_on(self.inventory, host_of)
        scope = Scope(moved, self.wakeable, self.max_moves - len(moves))
        return scope.leaving_alone(vms=host_of != before)


def why_stay(
    inventory: Inventory, now: float, past: PastMoves, settings: OptimizeSettings
) -> dict[str, model.Bools]:
    """Flag the VMs that a round does not move, for each cause. A cause completes "a server..."."""
    hosts, host_of = inventory.hosts, inventory.vms.host
    return {
        "is on a host that is out of service": ~hosts.enabled[host_of],
        "is on an exempt host": exemptions.hosts(hosts, settings)[host_of],
        **_held_back(inventory, now, past, settings),
        "cannot be migrated": mobility.must_stay(inventory),
    }


def _held_back(
    inventory: Inventory, now: float, past: PastMoves, settings: OptimizeSettings
) -> dict[str, model.Bools]:
    return {
        "is exempt": exemptions.vms(inventory.vms, settings),
        # One of unknown age is not.
        "is younger than min_vm_age": now - inventory.vms.created_s < settings.min_vm_age,
        "has moved within move_pause": now - past.last_of_vm < settings.move_pause,
    }

"""Say why a host is in no wave, and what the operator can do about it."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import inventory as states
from vbp_scheduler.cloud import rules, stay_reasons
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.migration.modes.waves.schedule import LeftHost, Obstacle, Request

_BY_STATE = {
    states.DOWN: ("it is down", "bring it back first"),
    states.RESERVED: ("Blazar governs it", "take it out of Blazar's pool, or maintain it by hand"),
    states.BARE_METAL: ("it is a bare-metal node", "maintain it through Ironic"),
    states.MULTI_NODE: ("its compute service has several nodes", "maintain it by hand"),
}


def known_at_once(inventory: Inventory, request: Request) -> Iterator[LeftHost]:
    """Yield the hosts that no order of waves can do."""
    cloud = Cloud(inventory, Purpose.MIGRATION)
    mobility, vms = rules.Mobility(inventory, Purpose.MIGRATION), inventory.vms
    staying: dict[int, dict[int, str]] = collections.defaultdict(dict)
    is_asked = np.isin(vms.host, request.hosts)
    for vm in np.flatnonzero(mobility.must_stay & is_asked).tolist():
        staying[vms.host.item(vm)][vm] = (
            mobility.why_not(cloud, vm, NOWHERE)
            if vms.movable[vm]
            else stay_reasons.explain(
                vms.stay_reasons[vm], request.cold_migrate, request.move_locked
            )
        )
    for host in request.hosts:
        state = inventory.hosts.unavailable[host]
        if state in _BY_STATE and host not in request.started:
            yield LeftHost(host, Obstacle.STATE, *_BY_STATE[state])
        elif reasons := staying.get(host):
            reason = f"{len(reasons):,} of its VMs cannot be migrated"
            yield LeftHost(host, Obstacle.VMS, reason, _to_free(inventory, reasons), reasons)


def for_room(inventory: Inventory, host: int, reasons: Mapping[int, str]) -> LeftHost:
    own = {vm: why for vm, why in reasons.items() if inventory.vms.host[vm] == host}
    remedy = "add or enable a host that suits them, or make room on one"
    if all("--break-soft-groups" in why for why in own.values()):
        remedy = "give --break-soft-groups"
    return LeftHost(
        host, Obstacle.ROOM, f"no other host takes {len(own):,} of its VMs", remedy, own
    )


def for_failover(inventory: Inventory, host: int, failures: int) -> LeftHost:
    unit = inventory.hosts.failure_domain_name or "host"
    failure = f"one more {unit}" if failures == 1 else f"{failures} more {unit}s"
    reason = f"while it is down, not all VMs could be restarted if {failure} failed"
    remedy = "add or enable a host, or accept the risk with a lower --failures"
    return LeftHost(host, Obstacle.FAILOVER, reason, remedy)


def for_time(hosts: model.Ints) -> list[LeftHost]:
    reason, remedy = "the time limit came before its wave", "give a longer --time-limit"
    return [LeftHost(host, Obstacle.TIME, reason, remedy) for host in hosts.tolist()]


def _to_free(inventory: Inventory, vms: Mapping[int, str]) -> str:
    """Say what would move all of some VMs that must stay."""
    reasons = [set(stay_reasons.split(inventory.vms.stay_reasons[vm])) for vm in vms]
    named = {
        reason for vm, own in zip(vms, reasons) if not inventory.vms.movable[vm] for reason in own
    }
    steps = ["resume the suspended ones"] if stay_reasons.SUSPENDED in named else []
    flags = [
        flag for flag in stay_reasons.FLAGS.values() if any(flag in why for why in vms.values())
    ]
    if flags:
        steps.append(f"give {' and '.join(flags)}")
    if not all(why.endswith(" to move it") for why in vms.values()):
        steps.append(f"move {'the others' if steps else 'them'} by other means, or delete them")
    return ", and ".join(steps)

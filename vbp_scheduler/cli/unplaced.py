"""Say why VMs were left without a host."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import quote
from vbp_scheduler.formats import columns

LOG = logging.getLogger(__name__)

_WARNINGS = 20
# Each reason takes a look at every host, so a flood of different VMs shares a plain one.
_LOOKS, _MOST_REASONS = 3_000_000, 2000
_NO_ROOM = "no room was found"


def reasons(inventory: Inventory, host_of: model.Ints) -> dict[int, str]:
    """Give a reason for each VM without a host. Those too large for every host come first."""
    vms = np.flatnonzero(host_of == NOWHERE)
    if not len(vms):
        return {}
    free = np.maximum(inventory.hosts.capacity - inventory.load(host_of), 0)
    said = _for_each(
        inventory, vms, lambda vm: _misfit(inventory, vm) or _crowded_out(inventory, vm, free)
    )
    return {vm: reason or _NO_ROOM for vm, reason in said}


def misfits(inventory: Inventory, vms: model.Ints) -> dict[int, str]:
    """Give the reason for those of ``vms`` that would not even fit an empty host."""
    said = _for_each(inventory, vms, lambda vm: _misfit(inventory, vm))
    return {vm: reason for vm, reason in said if reason}


def warn(inventory: Inventory, why: dict[int, str]) -> None:
    """Name the first of these VMs on standard error."""
    for vm, reason in itertools.islice(why.items(), _WARNINGS):
        LOG.warning("VM %s is not placed: %s", quote(inventory.vms.names[vm]), reason)
    if len(why) > _WARNINGS:
        LOG.warning("%s more VMs are not placed", f"{len(why) - _WARNINGS:,}")


def warn_if_none_waits(inventory: Inventory) -> None:
    """A snapshot's VMs stay where they run, which would pass for "nothing to save"."""
    if (
        not len(inventory.vms.waiting)
        and np.count_nonzero(inventory.vm_counts(inventory.vms.host)) > 1
    ):
        LOG.warning(
            "every VM has a host and stays there: to place them anew, ignore that column, as with "
            "--column host=; to plan migrations, use 'vbp consolidate'"
        )


def _for_each(
    inventory: Inventory, vms: model.Ints, explain: Callable[[int], str]
) -> Iterator[tuple[int, str]]:
    """Explain equal VMs once."""
    capacity = inventory.hosts.capacity
    may_fit = (inventory.vms.demand[vms] <= capacity.max(axis=0)).all(axis=1)
    vms = vms[np.argsort(may_fit, kind="stable")]
    requests = np.column_stack((inventory.vms.demand[vms], inventory.vms.group[vms]))
    as_bytes = requests.view(f"V{requests.shape[1] * requests.itemsize}").ravel().tolist()
    most = max(min(_LOOKS // capacity.size, _MOST_REASONS), _WARNINGS)
    known: dict[tuple[bytes, str, str], str] = {}
    for vm, request in zip(vms.tolist(), as_bytes):
        key = (request, inventory.vms.zones[vm], inventory.vms.required_traits[vm])
        if key not in known and len(known) < most:
            known[key] = explain(vm)
        yield vm, known.get(key, "")


def _misfit(inventory: Inventory, vm: int) -> str:
    rows, row_of = inventory.allowed
    if rows[row_of[vm]].any():
        return _shortage(inventory, vm, inventory.hosts.capacity, "has")
    zone = inventory.vms.zones[vm]
    if (left := _in_zone(inventory, vm)).any():
        unmet = []
        for rule, meets in inventory.trait_rules(vm):
            if (left & ~meets).any():
                unmet.append(rule)
                left = left & meets
        usable = "" if inventory.hosts.enabled.all() else "usable "
        return f"it requires {' and '.join(unmet)}, which no {usable}{_host(zone)} offers"
    enabled = "" if zone and zone not in inventory.hosts.zones else "enabled "
    return f"there is no {enabled}{_host(zone)}"


def _crowded_out(inventory: Inventory, vm: int, free: model.Ints) -> str:
    shortage = _shortage(inventory, vm, free, "has left")
    if not shortage and inventory.vms.group[vm] != model.NO_GROUP:
        group = inventory.groups[inventory.vms.group[vm]]
        if group.policy.is_hard:
            return f"the {group.policy.value} rule of group {quote(group.name)} leaves it no host"
    return shortage


def _shortage(inventory: Inventory, vm: int, room: model.Ints, has: str) -> str:
    """Name what is short, unless one of the VM's hosts has enough of everything."""
    rows, row_of = inventory.allowed
    room, demand = room[rows[row_of[vm]]], inventory.vms.demand[vm]
    short = room < demand
    if not short.any(axis=1).all():
        return ""
    host = ("" if inventory.hosts.enabled.all() else "usable ") + _host(inventory.vms.zones[vm])
    if len(room) < _in_zone(inventory, vm).sum():
        host += " with the traits that it requires"
    everywhere, resources = np.flatnonzero(short.all(axis=0)).tolist(), inventory.resources
    if len(everywhere):
        return "; ".join(
            f"short of {_name(inventory, k)}: it needs {resources[k].describe(demand[k])}, "
            f"and the most that a {host} {has} is {resources[k].describe(room[:, k].max())}"
            for k in everywhere
        )
    somewhere = np.flatnonzero(short.any(axis=0)).tolist()
    needs = " and ".join(inventory.resources[k].describe(demand[k]) for k in somewhere)
    names = " or ".join(_name(inventory, k) for k in somewhere)
    return f"short of {names}: it needs {needs}, which no one {host} {has}"


def _in_zone(inventory: Inventory, vm: int) -> model.Bools:
    """Flag the enabled hosts of a VM's zone, whatever their traits."""
    zone = inventory.vms.zones[vm]
    if not zone:
        return inventory.hosts.enabled
    return inventory.hosts.enabled & (np.array(inventory.hosts.zones, dtype=object) == zone)


def _host(zone: str) -> str:
    return f"host in zone {quote(zone)}" if zone else "host"


def _name(inventory: Inventory, k: int) -> str:
    return columns.heading(inventory.resources[k].name)

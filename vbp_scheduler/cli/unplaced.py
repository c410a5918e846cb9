"""Say why VMs were left without a host."""

from __future__ import annotations

import itertools
import logging

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.formats import columns
from vbp_scheduler.formats.errors import quote

LOG = logging.getLogger(__name__)

_WARNINGS = 20
# Each reason takes a look at every host, so a flood of different VMs shares a plain one.
_LOOKS = 3_000_000


def reasons(found: inventory.Inventory, host_of: model.Ints) -> dict[int, str]:
    """Give a reason for each VM without a host. Those too large for every host come first."""
    vms = np.flatnonzero(host_of == inventory.NOWHERE)
    if not len(vms):
        return {}
    demand, capacity = found.vms.demand[vms], found.hosts.capacity
    vms = vms[np.argsort((demand <= capacity.max(axis=0)).all(axis=1), kind="stable")]
    traits = np.column_stack((found.vms.demand[vms], found.vms.group[vms]))
    free = np.maximum(capacity - found.load(host_of), 0)
    most = max(min(_LOOKS // capacity.size, 2000), _WARNINGS)
    known: dict[tuple[bytes, str], str] = {}
    said = {}
    for vm, trait in zip(vms.tolist(), traits):
        key = (trait.tobytes(), found.vms.zones[vm])
        if key not in known and len(known) < most:
            known[key] = _reason(found, free, vm)
        said[vm] = known.get(key, "no room was found")
    return said


def warn(found: inventory.Inventory, why: dict[int, str]) -> None:
    """Name the first of these VMs on standard error."""
    for vm, reason in itertools.islice(why.items(), _WARNINGS):
        LOG.warning("VM %s is not placed: %s", quote(found.vms.names[vm]), reason)
    if len(why) > _WARNINGS:
        LOG.warning("%s more VMs are not placed", f"{len(why) - _WARNINGS:,}")


def _reason(found: inventory.Inventory, free: model.Ints, vm: int) -> str:
    rows, row_of = found.allowed
    allowed, zone = rows[row_of[vm]], found.vms.zones[vm]
    host = f"host in zone {quote(zone)}" if zone else "host"
    if not allowed.any():
        return f"there is no {'' if zone and zone not in found.hosts.zones else 'enabled '}{host}"
    demand = found.vms.demand[vm]
    for room, has in ((found.hosts.capacity[allowed], "has"), (free[allowed], "has left")):
        if not (room >= demand).all(axis=1).any():
            return _shortage(found, demand, room, host, has)
    if found.vms.group[vm] != model.NO_GROUP:
        group = found.groups[found.vms.group[vm]]
        if group.policy.is_hard:
            return f"the {group.policy.value} rule of group {quote(group.name)} leaves it no host"
    return "no room was found"


def _shortage(
    found: inventory.Inventory, demand: model.Ints, room: model.Ints, host: str, has: str
) -> str:
    short = room < demand
    everywhere = np.flatnonzero(short.all(axis=0)).tolist()
    if len(everywhere):
        return "; ".join(
            f"short of {_name(found, k)}: it needs {found.resources[k].describe(demand[k])}, "
            f"and the most that a {host} {has} is {found.resources[k].describe(room[:, k].max())}"
            for k in everywhere
        )
    somewhere = np.flatnonzero(short.any(axis=0)).tolist()
    needs = " and ".join(found.resources[k].describe(demand[k]) for k in somewhere)
    names = " or ".join(_name(found, k) for k in somewhere)
    return f"short of {names}: it needs {needs}, which no one {host} {has}"


def _name(found: inventory.Inventory, k: int) -> str:
    return columns.heading(found.resources[k].name)

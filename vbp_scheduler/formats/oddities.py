"""Warn of what the tables describe that can be read, but is probably not meant or not sound."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from vbp_scheduler.cloud import broken_groups
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import name_some, quote
from vbp_scheduler.formats import columns, reading
from vbp_scheduler.formats.spellings import Spellings

_OVERCOMMITTED = (columns.VCPU, columns.MEMORY, columns.DISK)


def warnings(inventory: Inventory, options: reading.Options) -> Iterator[str]:
    yield from _look_alikes(inventory)
    yield from _over_capacity(inventory, options)
    yield from _broken_groups(inventory)


def _look_alikes(inventory: Inventory) -> Iterator[str]:
    names = {
        "zones": inventory.hosts.zones,
        "groups": [group.name for group in inventory.groups],
        "failure domains": inventory.hosts.failure_domains,
    }
    for noun, spellings in names.items():
        if pair := Spellings(spellings).look_alikes():
            yield f"{pair} count as different {noun}"


def _over_capacity(inventory: Inventory, options: reading.Options) -> Iterator[str]:
    vms, capacity = inventory.vms, inventory.hosts.capacity
    load = inventory.load(vms.host)
    at_once = np.isinf(vms.lifetime_s) | (options.use is reading.Use.PLACE)
    at_once &= (vms.demand <= capacity.max(axis=0)).all(axis=1)  # no ratio helps a larger VM
    needed, offered = (
        vms.demand[at_once].sum(axis=0, dtype=float),
        capacity.sum(axis=0, dtype=float),
    )
    for k, resource in enumerate(inventory.resources):
        if len(hosts := np.flatnonzero(load[:, k] > capacity[:, k])):
            others = f" and {len(hosts) - 1:,} more" if len(hosts) > 1 else ""
            sized = hosts[capacity[hosts, k] > 0]
            ratio = (load[sized, k] / capacity[sized, k]).max(initial=0)
            yield (
                f"already over capacity in {resource.name}: "
                f"host {quote(inventory.hosts.names[hosts[0]])}{others}"
                f"{_ratio_advice(inventory, k, ratio, options)}"
            )
        elif needed[k] > offered[k] > 0 and (
            advice := _ratio_advice(inventory, k, needed[k] / offered[k], options)
        ):
            need, have = resource.describe(needed[k]), resource.describe(offered[k])
            yield f"the VMs need {need}, and the hosts have {have}{advice}"


def _ratio_advice(inventory: Inventory, k: int, least: float, options: reading.Options) -> str:
    """Name --allocation-ratio, unless the hosts' capacity is known to include a ratio."""
    resource, hosts = inventory.resources[k], inventory.hosts
    if resource.name not in _OVERCOMMITTED or not least:
        return ""
    given = float(options.allocation_ratios.get(resource.name, 0))
    ratio = math.ceil(least * (given or 1) * 10 - 1e-9) / 10
    flag = f"--allocation-ratio {resource.heading}={ratio:g}"
    if given:
        return f"; it would take {flag} or more"
    cpus = hosts.physical_cpus
    if cpus is not None and "VCPU" in (classes := [each.name for each in inventory.resources]):
        vcpu = classes.index("VCPU")
        if (hosts.capacity[:, vcpu] > cpus * inventory.resources[vcpu].scale).any():
            return ""
    return f"; if the table gives physical sizes of overcommitted hosts, give {flag} or more"


def _broken_groups(inventory: Inventory) -> Iterator[str]:
    broken = broken_groups.find(inventory, inventory.vms.host)
    if named := [broken_groups.describe(inventory, *each) for each in broken.items()]:
        yield f"server groups whose policy is already broken: {name_some(named)}"

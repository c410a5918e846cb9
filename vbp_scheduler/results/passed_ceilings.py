"""Warn where a plan passes --max-fill or --max-project-share, which give way for lack of room."""

from __future__ import annotations

import collections
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import ceilings, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import name_some, quote


def warnings(inventory: Inventory, host_of: model.Ints) -> Iterator[str]:
    """Name the hosts that take a VM and end over a ceiling. The others are no worse than before."""
    arrivals = np.flatnonzero((host_of != inventory.vms.host) & (host_of != NOWHERE))
    for flag, passed in (
        ("--max-fill", _over_fill(inventory, host_of, arrivals)),
        ("--max-project-share", _over_share(inventory, host_of, arrivals)),
    ):
        if passed:
            yield f"the plan passes {flag}, for lack of other room, on {name_some(passed)}"


def _over_fill(inventory: Inventory, host_of: model.Ints, arrivals: model.Ints) -> list[str]:
    if not inventory.ceilings.max_fill.is_set:
        return []
    booked, capacity = inventory.load(host_of), inventory.hosts.capacity
    is_over = (booked > inventory.fill_limits) & (inventory.fill_limits < capacity)
    passed = []
    for host in np.intersect1d(np.flatnonzero(is_over.any(axis=1)), host_of[arrivals]).tolist():
        k = int(is_over[host].argmax())
        resource = inventory.resources[k]
        use = resource.use(booked.item(host, k), capacity.item(host, k))
        passed.append(f"{quote(inventory.hosts.names[host])} ({resource.label} {use})")
    return passed


def _over_share(inventory: Inventory, host_of: model.Ints, arrivals: model.Ints) -> list[str]:
    share, projects = inventory.ceilings.max_project_share, inventory.vms.projects
    if share is None:
        return []
    sizes = collections.Counter(projects)
    most = dict(zip(sizes, ceilings.most_on_a_host(share, list(sizes.values())).tolist()))
    held = collections.Counter(zip(host_of.tolist(), projects))
    joined = sorted({(host_of.item(vm), projects[vm]) for vm in arrivals.tolist() if projects[vm]})
    return [
        f"{quote(inventory.hosts.names[host])} ({held[host, project]:,} of the "
        f"{sizes[project]:,} VMs of project {quote(project)})"
        for host, project in joined
        if held[host, project] > most[project]
    ]

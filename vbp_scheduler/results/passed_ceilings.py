"""Warn of the hosts that a plan leaves over a ceiling, and of groups that it gathers."""

from __future__ import annotations

import collections
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.errors import name_some, quote

# Whether the plan has added to the excess, and the host with its figures.
_Excess = tuple[bool, str]


def warnings(inventory: Inventory, host_of: model.Ints, remedy: str = "") -> Iterator[str]:
    """Name the hosts that the plan takes over a ceiling, and those that were over it before.

    ``remedy`` ends the warning about the latter.
    """
    cloud = Cloud(inventory, host_of=host_of)
    has_arrived = (host_of != inventory.vms.host) & (host_of != NOWHERE)
    for flag, excess in (
        ("--max-fill", list(_over_fill(cloud, has_arrived))),
        ("--max-project-share", list(_over_share(cloud, has_arrived))),
    ):
        if passed := [host for is_new, host in excess if is_new]:
            yield f"the plan passes {flag}, for lack of other room, on {name_some(passed)}"
        if old := [host for is_new, host in excess if not is_new]:
            yield f"hosts that were over {flag} and stay so: {name_some(old)}{remedy}"


def group_warnings(inventory: Inventory, host_of: model.Ints) -> Iterator[str]:
    """Name the groups of which moves bring two members into one rack. Only a drain does that."""
    cloud = Cloud(inventory, Purpose.MIGRATION, host_of=host_of)
    rule = cloud.rule(rules.GroupsAcrossDomains)
    if rule and (groups := rule.brought_together(cloud)):
        yield (
            "for lack of other room, the plan brings members of these groups into one "
            f"{inventory.hosts.failure_domain_name}: "
            f"{name_some([quote(inventory.groups[group].name) for group in groups])}"
        )


def _over_fill(cloud: Cloud, has_arrived: model.Bools) -> Iterator[_Excess]:
    if not (rule := cloud.rule(rules.MaxFill)):
        return
    inventory, booked, excess = cloud.inventory, cloud.load, rule.excess(cloud)
    arrivals = cloud.count(np.flatnonzero(has_arrived))
    for host in np.flatnonzero(excess.any(axis=1)).tolist():
        k = int(excess[host].astype(bool).argmax())
        resource = inventory.resources[k]
        use = resource.use(booked.item(host, k), inventory.hosts.capacity.item(host, k))
        yield bool(arrivals[host]), f"{quote(inventory.hosts.names[host])} ({resource.label} {use})"


def _over_share(cloud: Cloud, has_arrived: model.Bools) -> Iterator[_Excess]:
    if not (rule := cloud.rule(rules.ProjectShare)):
        return
    names, projects = cloud.inventory.hosts.names, cloud.inventory.vms.projects
    sizes, together = collections.Counter(projects), collections.defaultdict(list)
    for vm in rule.crowded(cloud).tolist():
        together[cloud.host_of.item(vm), projects[vm]].append(vm)
    for (host, project), vms in sorted(together.items()):
        held = f"{len(vms):,} of the {sizes[project]:,} VMs of project {quote(project)}"
        yield bool(has_arrived[vms].any()), f"{quote(names[host])} ({held})"

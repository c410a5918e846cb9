"""The table of each VM's host, and the warnings of VMs without one, which results share."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import quote
from vbp_scheduler.formats import table_writer
from vbp_scheduler.results.description import ResultColumn, ResultTable

_MOST_NAMED = 20


def for_json(inventory: Inventory, host_of: model.Ints) -> ResultTable:
    """List every VM in input order, with its host or null."""
    hosts = table_writer.look_up(inventory.hosts.names, host_of, None)
    columns = [ResultColumn("vm", "", inventory.vms.names), ResultColumn("host", "", hosts)]
    return ResultTable("assignment", "", columns)


def for_csv(inventory: Inventory, host_of: model.Ints) -> ResultTable:
    """List each VM with its host and its other columns, in a table that --vms can read."""
    columns = {"vm": inventory.vms.names, **table_writer.vm_columns(inventory, host_of)}
    return ResultTable("", "", [ResultColumn(key, key, cells) for key, cells in columns.items()])


def unplaced_warnings(inventory: Inventory, reasons: Mapping[int, str]) -> Iterator[str]:
    """Name the first VMs that have no host, each with its reason."""
    for vm, reason in itertools.islice(reasons.items(), _MOST_NAMED):
        yield f"VM {quote(inventory.vms.names[vm])} is not placed: {reason}"
    if len(reasons) > _MOST_NAMED:
        yield f"{len(reasons) - _MOST_NAMED:,} more VMs are not placed"


def affinity_warnings(
    inventory: Inventory, placed: model.Bools, misfits: Collection[int]
) -> Iterator[str]:
    """Explain a replay's refusals of affinity members, which may come while hosts are empty."""
    group_of = inventory.vms.group
    is_tied = inventory.has_policy(model.Policy.AFFINITY) & np.isin(group_of, group_of[placed])
    if refused := [vm for vm in np.flatnonzero(is_tied & ~placed).tolist() if vm not in misfits]:
        group = quote(inventory.groups[group_of[refused[0]]].name)
        yield (
            f"{len(refused):,} of the refused VMs are in affinity groups, such as {group}: a later "
            "member must fit on its group's host, however many are empty, so boot them together"
        )


def nothing_to_place_warnings(inventory: Inventory) -> Iterator[str]:
    """Warn if every VM has a host already, since the result would look like "nothing to save"."""
    hosts_in_use = np.count_nonzero(inventory.vm_counts(inventory.vms.host))
    if not len(inventory.vms.waiting) and hosts_in_use > 1:
        yield (
            "every VM has a host and stays there: to place them anew, ignore that column, as with "
            "--column host=; to plan migrations, use 'vbp consolidate'"
        )

"""Read the column of the hosts that ``--failure-domain`` names, or else their racks."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import name_some, quote
from vbp_scheduler.formats import columns
from vbp_scheduler.formats.parsed_table import ParsedTable


def add(inventory: Inventory, table: ParsedTable, name: str) -> Inventory:
    """Return the inventory with each host's domain. Raise BadInput unless each has exactly one.

    A snapshot writes "r1,r2" for a host whose aggregates disagree, as Nova lists a key's values.
    A host that runs no VM and can take none needs no domain.
    """
    hosts, heading = inventory.hosts, table.sheet.column(columns.FAILURE_DOMAIN).heading
    domains = table.texts(columns.FAILURE_DOMAIN)
    matters = hosts.enabled | hosts.is_parked | (inventory.vm_counts(inventory.vms.host) > 0)
    matter = np.flatnonzero(matters).tolist()
    if without := [host for host in matter if not domains[host]]:
        names = name_some([quote(hosts.names[host]) for host in without])
        cause = f"{heading} is empty for {names}; --failure-domain needs a value for every host"
        raise table.error(without[0], f"{cause}, so fill it in, or add the host to an aggregate")
    if several := [host for host in matter if "," in domains[host]]:
        first = several[0]
        cause = f"host {quote(hosts.names[first])} has more than one {heading}"
        others = f", as have {len(several) - 1:,} more" if len(several) > 1 else ""
        advice = "--failure-domain needs one value for each host, without a comma"
        raise table.error(first, f"{cause}, {quote(domains[first])}{others}; {advice}")
    hosts = dataclasses.replace(hosts, failure_domains=domains, failure_domain_name=name)
    return dataclasses.replace(inventory, hosts=hosts)


def add_racks(inventory: Inventory, table: ParsedTable) -> Inventory:
    """Note the racks for results to show, if a column ``rack`` has one for every host.

    Nobody has asked for them, so they bind no plan, and a column with faults is left out.
    """
    racks = table.texts(columns.FAILURE_DOMAIN)
    if not all(rack and "," not in rack for rack in racks):
        return inventory
    return dataclasses.replace(inventory, hosts=dataclasses.replace(inventory.hosts, racks=racks))

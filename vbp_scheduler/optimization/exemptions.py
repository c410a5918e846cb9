"""The servers and hosts that the operator has told ``vbp optimize`` to leave alone."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Vms
from vbp_scheduler.errors import quote
from vbp_scheduler.optimization.settings import OptimizeSettings


def hosts(table: Hosts, settings: OptimizeSettings) -> model.Bools:
    """Flag the hosts that are never emptied, filled by a migration, or parked."""
    index, exempt = traits.Index(table.names, table.traits), table.is_governed.copy()
    for aggregate in settings.exempt_aggregates:
        exempt |= index.meeting(traits.named("aggregate", aggregate))
    return exempt


def vms(table: Vms, settings: OptimizeSettings) -> model.Bools:
    exempt = set(settings.exempt_servers)
    listed = [name in exempt or uuid in exempt for name, uuid in zip(table.names, table.server_ids)]
    projects = set(settings.exempt_projects)
    return np.array(listed, bool) | np.array([each in projects for each in table.projects], bool)


def unknown(
    settings: OptimizeSettings,
    servers: Container[str],
    projects: Container[str],
    aggregates: Container[str],
) -> list[str]:
    """Return a warning for each exempt name that is not among these. It may be misspelt."""
    lists = (
        ("exempt_servers", servers, "no server has the name or id"),
        ("exempt_projects", projects, "no server belongs to a project with the id"),
        ("exempt_aggregates", aggregates, "the cloud has no aggregate"),
    )
    return [
        f"{option}: {fault} {quote(name)}"
        for option, known, fault in lists
        for name in getattr(settings, option)
        if name not in known
    ]


def unknown_in_tables(inventory: Inventory, settings: OptimizeSettings) -> list[str]:
    index, listed = traits.Index(inventory.hosts.names, inventory.hosts.traits), inventory.vms
    aggregates = [
        name
        for name in settings.exempt_aggregates
        if index.meeting(traits.named("aggregate", name)).any()
    ]
    return unknown(settings, {*listed.names, *listed.server_ids}, set(listed.projects), aggregates)

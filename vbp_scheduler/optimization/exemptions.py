"""The servers and hosts that the operator has told ``vbp optimize`` to leave alone."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Hosts, Vms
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

"""Warn of VMs that were left without a host."""

from __future__ import annotations

import itertools
import logging

from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import quote

LOG = logging.getLogger(__name__)

_WARNINGS = 20


def warn(inventory: Inventory, why: dict[int, str]) -> None:
    """Name the first of these VMs on standard error."""
    for vm, reason in itertools.islice(why.items(), _WARNINGS):
        LOG.warning("VM %s is not placed: %s", quote(inventory.vms.names[vm]), reason)
    if len(why) > _WARNINGS:
        LOG.warning("%s more VMs are not placed", f"{len(why) - _WARNINGS:,}")

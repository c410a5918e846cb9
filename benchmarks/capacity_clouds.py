"""Boot what ``vbp capacity`` has counted, on paper, so that the failover proof can check it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vbp_scheduler import inventory, model


def booted(
    found: inventory.Inventory, flavors: inventory.Vms, flavor: int, placed: model.Ints
) -> inventory.Inventory:
    """Return the cloud with ``placed`` more VMs of a flavor on each host."""
    count = int(placed.sum())
    added = inventory.Vms.of(
        inventory.default_names(flavors.names[flavor], count),
        np.tile(flavors.demand[flavor], (count, 1)),
        zones=[flavors.zones[flavor]] * count,
        required_traits=[flavors.required_traits[flavor]] * count,
        host=np.repeat(np.arange(len(placed)), placed),
    )
    columns: dict[str, Any] = {}
    for field in dataclasses.fields(added):
        old, new = getattr(found.vms, field.name), getattr(added, field.name)
        columns[field.name] = np.concatenate((old, new)) if hasattr(new, "shape") else [*old, *new]
    return dataclasses.replace(found, vms=inventory.Vms(**columns))

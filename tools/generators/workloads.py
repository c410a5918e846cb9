"""Fleets and request sequences for the ranking's benchmark and tests."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms, default_names

RESOURCES = ("VCPU", "MEMORY_MB", "DISK_GB", "CUSTOM_A", "CUSTOM_B", "CUSTOM_C")
_TYPICAL_HOST = np.array([96, 385_000, 3500, 1000, 800, 600])
_PLENTY_OF_VMS = 30_000


def workload(capacity: npt.ArrayLike, demand: npt.ArrayLike, **fields: Any) -> Inventory:
    """Name the hosts and VMs; ``fields`` are those of ``Vms``."""
    capacity, demand = np.array(capacity, dtype=np.int64), np.array(demand, dtype=np.int64)
    return Inventory(
        [Resource(name) for name in RESOURCES[: capacity.shape[1]]],
        Hosts.of(default_names("host", len(capacity)), capacity),
        Vms.of(
            default_names("vm", len(demand)),
            demand.reshape(-1, capacity.shape[1]),
            **{name: np.array(values) for name, values in fields.items()},
        ),
    )


def up_to(load: float, capacity: model.Ints, demand: model.Ints) -> model.Ints:
    """Cut a sequence where it asks for this share of the fleet's scarcest resource."""
    asked = (np.cumsum(demand, axis=0) / capacity.sum(axis=0)).max(axis=1)
    return demand[: np.searchsorted(asked, load)]


@dataclasses.dataclass(frozen=True)
class Generated:
    """Hosts and flavors of odd sizes in real units. Flavors take 1% to 35% of a typical host."""

    hosts: int
    dimensions: int
    flavors: int = 20
    host_kinds: int = 3
    phases: int = 1  # each with another mix of the flavors

    def make(self, load: float, seed: int) -> tuple[model.Ints, model.Ints]:
        rng = np.random.default_rng(seed)
        typical = _TYPICAL_HOST[: self.dimensions]
        shapes = (typical * rng.uniform(0.5, 1.4, (self.host_kinds, self.dimensions))).astype(int)
        capacity = shapes[rng.integers(0, self.host_kinds, self.hosts)]
        scale = np.exp(rng.uniform(np.log(0.012), np.log(0.35), (self.flavors, 1)))
        sizes = typical * scale * np.exp(rng.normal(0, 0.4, (self.flavors, self.dimensions)))
        sizes = np.clip(sizes.astype(int), 1, shapes.max(axis=0) // 2)
        phases = []
        for _ in range(self.phases):
            odds = rng.dirichlet(np.ones(self.flavors)) / np.sqrt(scale[:, 0])
            demand = sizes[rng.choice(self.flavors, _PLENTY_OF_VMS, p=odds / odds.sum())]
            phases.append(up_to(load / self.phases, capacity, demand))
        return capacity, np.vstack(phases)

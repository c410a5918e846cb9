"""Seeded fleets with devices and NUMA cells, and bursts of boots that load them to 70%."""

from __future__ import annotations

import collections
import dataclasses
import random
from collections.abc import Iterator, Mapping

GB = 1024
LOAD = 0.7  # of each resource, at most
PINNED, GPU = {"hw:cpu_policy": "dedicated"}, {"pci_passthrough:alias": "gpu:1"}
POLICIES = ("affinity", "anti-affinity", "soft-anti-affinity")


@dataclasses.dataclass(frozen=True)
class Host:
    vcpus: int
    ram_mb: int
    hardware: Mapping[str, int]  # as in nova_in_process.driver.Hardware


@dataclasses.dataclass(frozen=True)
class Request:
    vcpus: int
    ram_mb: int
    specs: Mapping[str, str]
    needs: Mapping[str, int]  # of one instance, by the fields of Host and of its hardware
    count: int = 1
    policy: str | None = None


def hosts(draw: random.Random, count: int) -> list[Host]:
    """Half are plain, and the others come in pairs or more, of two or three special kinds."""
    special = [
        Host(32, 128 * GB, {"pci_gpus": draw.choice([1, 2, 4])}),
        Host(32, 128 * GB, {"vgpus": 2}),
        Host(8, 128 * GB, {"cells": 2, "pcpus": draw.choice([20, 28])}),
        Host(8, 128 * GB, {"cells": 2, "pcpus": 24, "pci_gpus": 2}),
        Host(32, 128 * GB, {"cells": 2, "huge_pages_mb": 56 * GB}),
    ]
    kinds = draw.sample(special, max(min(count // 4, 3), 1))
    plain = [Host(32, 128 * GB, {}), Host(24, 64 * GB, {})]
    return [kinds[n // 2 % len(kinds)] if n % 2 else draw.choice(plain) for n in range(count)]


def bursts(draw: random.Random, fleet: list[Host]) -> Iterator[list[Request]]:
    left: collections.Counter[str] = collections.Counter()
    for host in fleet:
        left.update({"vcpus": host.vcpus, "ram_mb": host.ram_mb, **host.hardware})
    room = {name: LOAD * total for name, total in left.items()}
    flavors, misses = [each for each in _flavors() if each.needs.keys() <= room.keys()], 0
    while misses < 10:
        burst = []
        for _ in range(draw.choice([1, 1, 3, 6])):
            request = draw.choice(flavors)
            if draw.random() < 0.2:
                policy = draw.choice([None, *POLICIES])
                request = dataclasses.replace(request, count=2, policy=policy)
            if all(request.count * n <= room[name] for name, n in request.needs.items()):
                room.update({k: room[k] - request.count * n for k, n in request.needs.items()})
                burst.append(request)
        misses += not burst
        yield burst


def _flavors() -> Iterator[Request]:
    def flavor(vcpus: int, gb: int, specs: Mapping[str, str], **needs: int) -> Request:
        cpus = "pcpus" if "hw:cpu_policy" in specs else "vcpus"
        return Request(vcpus, gb * GB, specs, {cpus: vcpus, "ram_mb": gb * GB, **needs})

    yield from (flavor(vcpus, gb, {}) for vcpus, gb in [(4, 8), (4, 16), (8, 32), (16, 32)])
    yield flavor(8, 32, GPU, pci_gpus=1)
    yield flavor(8, 32, {"resources:VGPU": "1"}, vgpus=1)
    yield flavor(4, 16, PINNED)
    yield flavor(8, 16, PINNED)
    yield flavor(4, 16, {**PINNED, **GPU}, pci_gpus=1)
    yield flavor(4, 8, {"hw:mem_page_size": "large"}, huge_pages_mb=8 * GB)

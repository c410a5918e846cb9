"""Servers that the demo, the tests and the benchmarks boot on the one-process cloud."""

from __future__ import annotations

from collections.abc import Sequence

from tools.nova_in_process import Cloud

GB = 1024
Size = tuple[int, int]  # vCPUs, RAM in MB

TWELVE_HOST: Size = (16, 32 * GB)
# Each row fills a host exactly, in both resources.
_TWELVE_BY_HOST = (
    ((2, 4), (4, 12), (10, 16)),
    ((2, 8), (6, 8), (8, 16)),
    ((3, 4), (4, 8), (9, 20)),
    ((1, 2), (3, 6), (12, 24)),
)
TWELVE: list[Size] = sorted((vcpus, gb * GB) for row in _TWELVE_BY_HOST for vcpus, gb in row)


def boot_together(cloud: Cloud, sizes: Sequence[Size]) -> list[str | None]:
    """Make all servers pending, then let them be scheduled in order; return their hosts."""
    with cloud.holding() as held:
        servers = [cloud.create(cloud.flavor(*size))[0] for size in sizes]
    hosts = []
    for server, release in zip(servers, held):
        release()
        hosts += cloud.hosts_of([server])
    return hosts


def boot_twelve(cloud: Cloud) -> list[str | None]:
    """Boot twelve servers, smallest first, on four new hosts that they fill exactly."""
    for number in range(len(_TWELVE_BY_HOST)):
        cloud.add_host(f"host-{number}", *TWELVE_HOST)
    return boot_together(cloud, TWELVE)

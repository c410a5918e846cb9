"""Estimate how long a wave takes. Nothing here is measured: the operator can set the speeds."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence

from vbp_scheduler.cloud.plan_check import Move

_SETUP_S = 20  # for each migration, besides copying
_GIGABITS_PER_MB = 8 * 2**20 / 1e9


@dataclasses.dataclass(frozen=True)
class Speeds:
    gbps: float = 10.0  # of one migration
    host_s: float = 900.0  # from a host's being empty until it is back
    parallel: int = 1  # migrations at once, each from another host

    def seconds(self, moves: Sequence[Move], ram_mb: Sequence[float]) -> float:
        """At 10 Gbit/s, two VMs of 16 GB take 2 * (20 + 13.7) s, and then their host 900 s."""
        by_source: dict[int, float] = collections.defaultdict(float)
        for move, copied in zip(moves, ram_mb):
            by_source[move.source] += _SETUP_S + copied * _GIGABITS_PER_MB / self.gbps
        each = by_source.values()
        return max(sum(each) / self.parallel, max(each, default=0)) + self.host_s

    @property
    def assumptions(self) -> str:
        at_once = "one migration" if self.parallel == 1 else f"{self.parallel} migrations"
        return (
            f"The estimate assumes {at_once} at a time (--parallel), each taking {_SETUP_S} s and "
            f"copying its RAM once at {self.gbps:g} Gbit/s (--migration-gbps), and then "
            f"{self.host_s / 60:g} minutes for a wave's hosts together (--host-minutes). Local "
            "disks and busy VMs take longer."
        )


def in_words(seconds: float) -> str:
    """Format a duration, such as "40 min" or "6 h 5 min". From 10 hours on, minutes are noise."""
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 10:
        return f"{round(seconds / 3600):,} h"
    return f"{hours:,} h {minutes} min" if hours else f"{minutes} min"

"""Loads of concurrent boots, and the schedulers to try them under."""

from __future__ import annotations

import random
from collections.abc import Mapping

from vbp_scheduler.check import nova_conf

AT_ONCE = 20
_STOCK = f"""\
[filter_scheduler]
enabled_filters = {",".join(nova_conf.DEFAULT_FILTERS)}
weight_classes = {nova_conf.NOVA_WEIGHERS}
"""
_STACK = "".join(f"{name}_weight_multiplier = -1\n" for name in ("ram", "cpu", "disk"))
POLICIES = {"plugin": "", "stacking": _STOCK + _STACK, "stock": _STOCK}
LOADS = {
    # 252 vCPUs and 644 GB: at least six of the eight hosts.
    "room for all": {"tiny": 38, "small": 30, "medium": 12, "cpu": 6, "ram": 9, "large": 5},
    # 92% of the vCPUs and 95% of the RAM. A packing of all of them exists.
    "nearly full": {
        "medium": 6,
        "cpu": 9,
        "ram": 4,
        "large": 6,
        "cpu-large": 5,
        "ram-large": 5,
        "huge": 3,
    },
}


def shuffled(load: Mapping[str, int], seed: int) -> list[str]:
    """Return the flavor of each boot, in an order given by the seed."""
    flavors = [name for name, count in load.items() for _ in range(count)]
    random.Random(seed).shuffle(flavors)
    return flavors

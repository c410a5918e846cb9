"""Nova's weighers, and what packing does with each. The plugin and ``vbp check`` both go by it."""

from __future__ import annotations

import enum
from typing import NamedTuple


class Rule(enum.Enum):
    OVERRULED = "overruled"  # by default: see the option overruled_weighers
    FIRST = "comes first"  # the plugin runs it, and packs among the hosts that it likes best
    BUILT_IN = "always comes first"  # by a rule of the plugin's own, or by its large multiplier


class Weigher(NamedTuple):
    name: str
    module: str  # in nova.scheduler.weights
    multiplier: str  # the option
    default: float
    rule: Rule
    section: str = "filter_scheduler"


def _weigher(name: str, module: str, stem: str, default: float, rule: Rule) -> Weigher:
    return Weigher(f"{name}Weigher", module, f"{stem}_weight_multiplier", default, rule)


NOVAS = (
    _weigher("RAM", "ram", "ram", 1.0, Rule.OVERRULED),
    _weigher("CPU", "cpu", "cpu", 1.0, Rule.OVERRULED),
    _weigher("Disk", "disk", "disk", 1.0, Rule.OVERRULED),
    _weigher("IoOps", "io_ops", "io_ops", -1.0, Rule.OVERRULED),
    _weigher("NumInstances", "num_instances", "num_instances", 0.0, Rule.OVERRULED),
    _weigher("PCI", "pci", "pci", 1.0, Rule.OVERRULED),
    Weigher("MetricsWeigher", "metrics", "weight_multiplier", 1.0, Rule.OVERRULED, "metrics"),
    _weigher("HypervisorVersion", "hypervisor_version", "hypervisor_version", 1.0, Rule.FIRST),
    _weigher("ImageProperties", "image_props", "image_props", 0.0, Rule.FIRST),
    _weigher("ServerGroupSoftAffinity", "affinity", "soft_affinity", 1.0, Rule.BUILT_IN),
    _weigher("ServerGroupSoftAntiAffinity", "affinity", "soft_anti_affinity", 1.0, Rule.BUILT_IN),
    _weigher("BuildFailure", "compute", "build_failure", 1e6, Rule.BUILT_IN),
    _weigher("CrossCell", "cross_cell", "cross_cell_move", 1e6, Rule.BUILT_IN),
)


def names(rule: Rule) -> list[str]:
    return [weigher.name for weigher in NOVAS if weigher.rule is rule]


FAILED_BUILDS_ADVICE = (
    "Nova shuns a host after one failed build, even if the image was at fault, until a build "
    "succeeds there or its nova-compute restarts. To turn that off, set [compute] "
    "consecutive_build_service_disable_threshold = 0 on the computes, or [filter_scheduler] "
    "build_failure_weight_multiplier = 0."
)

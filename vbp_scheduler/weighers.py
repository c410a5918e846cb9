"""Nova's weighers, and how packing treats each. The plugin and ``vbp check`` both use this."""

from __future__ import annotations

import enum
from typing import NamedTuple


class Treatment(enum.Enum):
    OVERRULED = "overruled"  # packing ignores it, unless overruled_weighers is changed
    FIRST = "comes first"  # the plugin runs it, and packs among the hosts that it weighs highest
    # The plugin has the same rule, or its multiplier is larger than the plugin's.
    BUILT_IN = "always comes first"


class Weigher(NamedTuple):
    name: str
    module: str  # in nova.scheduler.weights
    multiplier: str  # the name of its multiplier's option
    default: float
    treatment: Treatment
    section: str = "filter_scheduler"


def _weigher(name: str, module: str, stem: str, default: float, treatment: Treatment) -> Weigher:
    return Weigher(f"{name}Weigher", module, f"{stem}_weight_multiplier", default, treatment)


NOVA_WEIGHERS = (
    _weigher("RAM", "ram", "ram", 1.0, Treatment.OVERRULED),
    _weigher("CPU", "cpu", "cpu", 1.0, Treatment.OVERRULED),
    _weigher("Disk", "disk", "disk", 1.0, Treatment.OVERRULED),
    _weigher("IoOps", "io_ops", "io_ops", -1.0, Treatment.OVERRULED),
    _weigher("NumInstances", "num_instances", "num_instances", 0.0, Treatment.OVERRULED),
    _weigher("PCI", "pci", "pci", 1.0, Treatment.OVERRULED),
    Weigher("MetricsWeigher", "metrics", "weight_multiplier", 1.0, Treatment.OVERRULED, "metrics"),
    _weigher("HypervisorVersion", "hypervisor_version", "hypervisor_version", 1.0, Treatment.FIRST),
    _weigher("ImageProperties", "image_props", "image_props", 0.0, Treatment.FIRST),
    _weigher("ServerGroupSoftAffinity", "affinity", "soft_affinity", 1.0, Treatment.BUILT_IN),
    _weigher(
        "ServerGroupSoftAntiAffinity", "affinity", "soft_anti_affinity", 1.0, Treatment.BUILT_IN
    ),
    _weigher("BuildFailure", "compute", "build_failure", 1e6, Treatment.BUILT_IN),
    _weigher("CrossCell", "cross_cell", "cross_cell_move", 1e6, Treatment.BUILT_IN),
)


def names(treatment: Treatment) -> list[str]:
    return [weigher.name for weigher in NOVA_WEIGHERS if weigher.treatment is treatment]


FAILED_BUILDS_ADVICE = (
    "Nova avoids a host after one failed build, even if the image was at fault, until a build "
    "succeeds there or its nova-compute restarts. To turn that off, set [compute] "
    "consecutive_build_service_disable_threshold = 0 on the computes, or [filter_scheduler] "
    "build_failure_weight_multiplier = 0."
)

"""The nova.conf of each scheduler that is compared."""

from __future__ import annotations

from collections.abc import Sequence

NOVA_FILTERS = (
    "ComputeFilter",
    "ComputeCapabilitiesFilter",
    "ImagePropertiesFilter",
    "ServerGroupAntiAffinityFilter",
    "ServerGroupAffinityFilter",
)

DEFAULTS = ""

STACKING = """
[filter_scheduler]
ram_weight_multiplier = -1.0
cpu_weight_multiplier = -1.0
disk_weight_multiplier = -1.0
"""

# Under every configuration: no quotas, no overcommit, and no heartbeats to wait for.
COMMON = """
[DEFAULT]
service_down_time = 86400
initial_cpu_allocation_ratio = 1.0
initial_ram_allocation_ratio = 1.0
reserved_host_memory_mb = 0
allow_resize_to_same_host = true
[api]
response_validation = ignore
[notifications]
notification_format = unversioned
[quota]
driver = nova.quota.NoopQuotaDriver
"""


def with_plugin(
    filters: Sequence[str] = (*NOVA_FILTERS, "VectorPackingFilter"), **options: object
) -> str:
    """Return the lines that an operator adds, with ``options`` in [vbp_scheduler]."""
    return f"""
[filter_scheduler]
available_filters = nova.scheduler.filters.all_filters
available_filters = vbp_scheduler.plugin.all_filters
enabled_filters = {",".join(filters)}
weight_classes = nova.scheduler.weights.all_weighers,vbp_scheduler.plugin.all_weighers
[vbp_scheduler]
""" + "".join(f"{name} = {value}\n" for name, value in options.items())


SCHEDULERS = {
    "Nova's defaults": DEFAULTS,
    "Nova's stacking": STACKING,
    "vbp-scheduler": with_plugin(),
}

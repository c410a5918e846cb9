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

HARDWARE_FILTERS = (
    *NOVA_FILTERS,
    "NUMATopologyFilter",
    "PciPassthroughFilter",
    "DifferentHostFilter",
    "SameHostFilter",
)

DEFAULTS = ""

# For the devices of driver.Hardware. A flavor asks with pci_passthrough:alias = gpu:1.
PCI = """
[pci]
alias = {"name": "gpu", "vendor_id": "10de", "product_id": "20b5", "device_type": "type-PCI"}
device_spec = {"vendor_id": "10de", "product_id": "20b5"}
# Its name before Nova 26
passthrough_whitelist = {"vendor_id": "10de", "product_id": "20b5"}
"""
PCI_IN_PLACEMENT = """
[pci]
report_in_placement = true
[filter_scheduler]
pci_in_placement = true
"""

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


def for_hardware(scheduler: str, **options: object) -> str:
    """Return the nova.conf of "plugin", "stock" or "stacking" for NUMA cells and PCI devices."""
    filters = f"[filter_scheduler]\nenabled_filters = {','.join(HARDWARE_FILTERS)}\n"
    own = {
        "plugin": with_plugin((*HARDWARE_FILTERS, "VectorPackingFilter"), **options),
        "stock": filters,
        "stacking": STACKING + filters,
    }
    return f"{own[scheduler]}{PCI}[filter_scheduler]\nshuffle_best_same_weighed_hosts = true\n"


SCHEDULERS = {
    "Nova's defaults": DEFAULTS,
    "Nova's stacking": STACKING,
    "vbp-scheduler": with_plugin(),
}

"""What a server without an allocation would hold, as Nova derives it from the flavor."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Container

from vbp_scheduler.openstack.providers import Amounts
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec

Estimator = Callable[[BootSpec, bool], Amounts]  # also given whether it boots from a volume
_RESOURCE_KEY = re.compile(r"resources[\w-]{0,64}:(\w+)")


def estimator(offered: Container[str]) -> Estimator:
    """``offered`` are the hosts' resource classes. Others come from sharing providers."""

    @functools.cache
    def estimate(boot_spec: BootSpec, boots_from_volume: bool) -> Amounts:
        amounts = asked(boot_spec, boots_from_volume, "PCPU" in offered)
        return Amounts({name: n for name, n in amounts.items() if n and name in offered})

    return estimate


def asked(boot_spec: BootSpec, boots_from_volume: bool, has_pcpus: bool) -> Amounts:
    flavor, amounts = boot_spec.flavor, Amounts()
    for key, value in boot_spec.specs.items():
        if (match := _RESOURCE_KEY.fullmatch(key)) and value.isdecimal():
            amounts[match[1]] += int(value)
    if "VCPU" not in amounts and "PCPU" not in amounts:
        if has_pcpus and boot_spec.get("hw:cpu_policy") == "dedicated":
            amounts["PCPU"] = flavor.vcpus + (
                boot_spec.get("hw:emulator_threads_policy") == "isolate"
            )
        else:
            amounts["VCPU"] = flavor.vcpus
    amounts.setdefault("MEMORY_MB", flavor.ram_mb)
    amounts.setdefault("DISK_GB", flavor.other_disks_gb + flavor.root_gb * (not boots_from_volume))
    return amounts

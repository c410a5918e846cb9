"""Say what packing does to overcommitted CPUs, and check the options that limit it.

The allocation ratio and the monitors are options of the computes. What a scheduler's nova.conf
says of them is taken as true, and what it leaves out gives only a note.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

from oslo_config import cfg

from vbp_scheduler import ceilings, options, scarce
from vbp_scheduler.check.finding import Finding, Level

_OURS = f"[{options.GROUP.name}]"
_MONITOR_FIX = ["[DEFAULT]", "compute_monitors = cpu.virt_driver"]
_NOVAS_RATIO = 4.0  # since Nova 27; it was 16 before
_DEFAULT_INTERVAL_S = 60
_RESOURCE_CLASS = re.compile(
    r"[VP][CG]PU|MEMORY_MB|DISK_GB|FPGA|(CUSTOM|NET|NUMA|PCI|SRIOV|IPV4|VGPU|MEM_ENCRYPTION)_\w+"
)


def limits(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    try:
        settings = options.load(conf)
    except options.BadOption:
        yield Finding(Level.NOTE, f"Not checked until {_OURS} is valid.")
        return
    yield from _overcommitted_cpus(conf, settings)
    if settings.max_load:
        yield from _monitor(conf, settings.load_max_age)
    for name in settings.max_fill.by_class if settings.max_fill else ():
        if not _RESOURCE_CLASS.fullmatch(name):
            problem = (
                f"max_fill names {name}, which is no resource class of Placement. The usual ones "
                "are VCPU, MEMORY_MB and DISK_GB."
            )
            yield Finding(Level.WARNING, problem)
    if not settings.max_pending and (settings.max_project_share or settings.failure_domain):
        problem = (
            "With max_pending = 0, boots that are pending together do not see each other, and may "
            "pass max_project_share or share a failure domain."
        )
        yield Finding(Level.WARNING, problem, [_OURS, f"max_pending = {options.MAX_PENDING}"])
    if key := settings.failure_domain:
        problem = (
            f"failure_domain needs each host in one aggregate with the property {key}=NAME. "
            "Aggregates are not checked here; the scheduler's log names the hosts that lack it."
        )
        yield Finding(Level.NOTE, problem)


def _overcommitted_cpus(conf: cfg.ConfigOpts, settings: Any) -> Iterator[Finding]:
    stated = conf.cpu_allocation_ratio or conf.initial_cpu_allocation_ratio
    fill = settings.max_fill or ceilings.MaxFill()
    ratio, share = stated or _NOVAS_RATIO, fill.by_class.get("VCPU", fill.share)
    if ratio * share <= 1:
        return
    source = "the CPU allocation ratio of" if stated else "Nova's default CPU allocation ratio of"
    problem = (
        f"Packing goes by bookings. At {source} {ratio:g}, it puts up to {ratio * share:g} vCPUs "
        "on each CPU of a host while other hosts stand empty, and busy servers then wait for CPU. "
        "max_load passes over the hosts that are busy now, and vbp optimize with prometheus_url "
        "relieves those that become busy. Without that service, also set max_fill so that no CPU "
        "is shared until all are booked."
    )
    fix = [_OURS, *([] if settings.max_load else [f"max_load = {ceilings.DEFAULT_MAX_LOAD}"])]
    shares = {
        **dict.fromkeys(scarce.ORDINARY if fill.share < 1 else (), fill.share),
        **fill.by_class,
    }
    shares["VCPU"] = max(math.floor(1000 / ratio), 1) / 1000
    fix.append(f"max_fill = {','.join(f'{name}={share:g}' for name, share in shares.items())}")
    # Packing idle servers tightly is a fair choice, so this is no warning.
    yield Finding(Level.NOTE, problem, fix)


def _monitor(conf: cfg.ConfigOpts, max_age: int) -> Iterator[Finding]:
    monitors = conf.compute_monitors
    # Nova takes a name without a dot to be in the namespace "cpu".
    if not any(name.startswith("cpu.") or "." not in name for name in monitors or ()):
        problem = "max_load has no effect unless the computes report cpu.percent. "
        if monitors is not None or conf.compute_driver:
            problem += "This file gives them no CPU monitor."
            yield Finding(Level.WARNING, problem, _MONITOR_FIX)
        else:
            problem += "This file does not show whether they do. Their nova.conf needs the fix."
            yield Finding(Level.NOTE, problem, _MONITOR_FIX)
    interval = conf.update_resources_interval or _DEFAULT_INTERVAL_S
    if interval < 0:
        problem = "With update_resources_interval below 0, cpu.percent is never measured again."
        yield Finding(Level.WARNING, problem, ["[DEFAULT]", "update_resources_interval = 0"])
    elif max_age < 2 * interval:
        problem = (
            f"The computes measure cpu.percent every {interval} s. With load_max_age = {max_age} "
            "it will often be stale, and max_load then ignores it."
        )
        yield Finding(Level.WARNING, problem, [_OURS, f"load_max_age = {5 * interval}"])

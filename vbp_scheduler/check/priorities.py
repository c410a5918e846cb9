"""Report which of Nova's weighers packing overrules, and what else comes before packing."""

from __future__ import annotations

import difflib
from collections.abc import Iterator

from oslo_config import cfg

from vbp_scheduler import options, weighers
from vbp_scheduler.check import nova_conf
from vbp_scheduler.check.finding import Finding, Level
from vbp_scheduler.weighers import Treatment

_OURS = f"[{options.GROUP.name}]"
_SPREADERS = ("RAMWeigher", "CPUWeigher", "DiskWeigher", "IoOpsWeigher")
# Filters that turn a host away before it is full, with the option that says when.
_LIMITS = {
    "IoOpsFilter": "max_io_ops_per_host",
    "AggregateIoOpsFilter": "max_io_ops_per_host",
    "NumInstancesFilter": "max_instances_per_host",
    "AggregateNumInstancesFilter": "max_instances_per_host",
}


def other_weighers(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    overruled = conf[options.GROUP.name].overruled_weighers
    active = {w.name: w for w in nova_conf.loaded_weighers(conf) if _is_active(conf, w)}
    added = [
        path.rpartition(".")[2]
        for path in conf.filter_scheduler.weight_classes
        if not path.startswith(("nova.scheduler.weights.", "vbp_scheduler."))
    ]
    yield from _entries_without_effect(overruled, added)
    if spreading := [name for name in _SPREADERS if name in active and name not in overruled]:
        problem = f"overruled_weighers lacks {', '.join(spreading)}, so nothing is left to pack."
        yield Finding(Level.WARNING, problem, _overruled_fix([*overruled, *spreading]))
    for name, weigher in active.items():
        value = conf[weigher.section][weigher.multiplier]
        if name in overruled and _is_customised(weigher, value):
            problem = (
                f"{name} is set up, and packing overrules it. To let it come first instead, "
                "which leaves little to pack, take it out of overruled_weighers."
            )
            yield Finding(Level.NOTE, problem)
    built_in = weighers.names(Treatment.BUILT_IN)
    first = [name for name in (*active, *added) if name not in (*overruled, *built_in, *spreading)]
    if first:
        problem = (
            f"These come before packing: {', '.join(first)}. Instances are packed among the hosts "
            f"that they favor. To overrule one, add its class to {_OURS} overruled_weighers."
        )
        yield Finding(Level.NOTE, problem)


def _entries_without_effect(overruled: list[str], added: list[str]) -> Iterator[Finding]:
    known = [*weighers.names(Treatment.OVERRULED), *weighers.names(Treatment.FIRST), *added]
    # A lower-case name is a function, which may load any weigher.
    may_be_loaded = any(name.islower() for name in added)
    built_in = weighers.names(Treatment.BUILT_IN)
    for name in overruled:
        if name in built_in:
            problem = f"{name} always comes first; a multiplier of 0 turns it off."
        elif name not in known and not may_be_loaded:
            close = difflib.get_close_matches(name, known, n=1)
            problem = f"overruled_weighers names {name}, which is not loaded."
            problem += f" Is it {close[0]}?" if close else ""
        else:
            continue
        yield Finding(Level.WARNING, problem, _overruled_fix([n for n in overruled if n != name]))


def _is_active(conf: cfg.ConfigOpts, weigher: weighers.Weigher) -> bool:
    has_settings = weigher.section != "metrics" or conf.metrics.weight_setting
    return bool(has_settings and conf[weigher.section][weigher.multiplier])


def _is_customised(weigher: weighers.Weigher, multiplier: float) -> bool:
    is_changed = multiplier != weigher.default and weigher.name not in _SPREADERS
    return is_changed or weigher.section == "metrics"


def _overruled_fix(names: list[str]) -> list[str]:
    return [_OURS, f"overruled_weighers = {','.join(names)}"]


def failed_builds(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    is_loaded = any(w.name == "BuildFailureWeigher" for w in nova_conf.loaded_weighers(conf))
    if is_loaded and conf.filter_scheduler.build_failure_weight_multiplier > 0:
        problem = "Packing sends most builds to a few hosts, and their room is lost if they fail."
        yield Finding(Level.NOTE, f"{problem} {weighers.FAILED_BUILDS_ADVICE}")


def scheduler_options(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    section = conf.filter_scheduler
    if conf.scheduler.max_attempts == 1:
        problem = "With max_attempts = 1, a build that fails on its host has no alternate."
        yield Finding(Level.NOTE, problem)
    for name in section.enabled_filters:
        if option := _LIMITS.get(name):
            problem = f"{name} comes first: a host at {option} = {section[option]} takes no more."
            yield Finding(Level.NOTE, problem)
    if conf.pci.alias and "PciPassthroughFilter" not in section.enabled_filters:
        problem = "There is a [pci] alias, but enabled_filters lacks PciPassthroughFilter."
        yield Finding(Level.NOTE, problem)

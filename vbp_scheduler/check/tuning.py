"""Check that the plugin's options are valid, and that nothing overrides its choice of host."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from typing import Any

from oslo_config import cfg

from vbp_scheduler import options, weighers
from vbp_scheduler.check import nova_conf
from vbp_scheduler.check.finding import Finding, Level

_OURS = f"[{options.GROUP.name}]"
_DEFAULTS: dict[str, Any] = {option.dest: option.default for option in options.OPTS}


def plugin_options(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    written = nova_conf.options_in_files(conf)
    ours = written.pop(options.GROUP.name, set())
    for section in sorted(written):
        if "vbp" in section or "vpb" in section:
            yield Finding(Level.WARNING, f"[{section}] is ignored. Rename it to {_OURS}.")
    for name in sorted(ours - set(_DEFAULTS)):
        close = difflib.get_close_matches(name, _DEFAULTS, n=1)
        advice = f"Rename it to {close[0]}." if close else "Remove it."
        yield Finding(Level.WARNING, f"{_OURS} has no option {name}, so it is ignored. {advice}")
    try:
        settings = options.load(conf)
    except options.BadOption as error:
        yield Finding(Level.FAILURE, f"The scheduler does not start with {error}")
        return
    if settings.mode == options.SHADOW:
        problem = "In shadow mode, plans are logged and nothing is packed."
        yield Finding(Level.WARNING, problem, [_OURS, f"mode = {options.ENFORCE}"])


def host_subset_size(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    size = conf.filter_scheduler.host_subset_size
    if size > 1:
        problem = f"host_subset_size is {size}: Nova picks at random among the best {size} hosts."
        yield Finding(Level.WARNING, problem, ["[filter_scheduler]", "host_subset_size = 1"])


def multipliers(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    try:
        ours = options.load(conf).weight_multiplier
    except options.BadOption:
        yield Finding(Level.NOTE, f"Not checked until {_OURS} is valid.")
        return
    if ours == 0:
        problem = (
            "weight_multiplier is 0, so only hosts in an aggregate with "
            f"{options.AGGREGATE_MULTIPLIER} are packed. If that is not what you want:"
        )
        yield Finding(Level.WARNING, problem, _our_default())
        return
    yield from _outweighed(conf, ours)
    failures = conf.filter_scheduler.build_failure_weight_multiplier
    if 0 < failures <= ours:
        problem = (
            f"weight_multiplier ({ours:.15g}) outweighs build_failure_weight_multiplier "
            f"({failures:.15g}), so boots keep going to a host on which builds fail."
        )
        fix = ["[filter_scheduler]", f"build_failure_weight_multiplier = {ours * 100:.15g}"]
        yield Finding(Level.WARNING, problem, fix)


def _outweighed(conf: cfg.ConfigOpts, ours: float) -> Iterator[Finding]:
    # Weights run from 0 to 1 before they are multiplied, and the planned host leads by half.
    novas = _novas_multipliers(conf)
    total = sum(abs(value) for value, _ in novas.values())
    if total < ours / 2:
        return
    problem = (
        f"Nova's multipliers add up to {total:.15g} and can outweigh the plan. "
        f"They must stay below half of {_OURS} weight_multiplier, which is {ours:.15g}."
    )
    fix: list[str] = []
    for (section, name), (value, default) in novas.items():
        if abs(value) > max(abs(default), 1):
            heading = [] if f"[{section}]" in fix else [f"[{section}]"]
            fix += [*heading, f"{name} = {default}"]
    if ours < _DEFAULTS["weight_multiplier"]:
        fix += _our_default()
    yield Finding(Level.WARNING, problem, fix)


def _novas_multipliers(conf: cfg.ConfigOpts) -> dict[tuple[str, str], tuple[float, float]]:
    """The value and default of each multiplier whose weigher is loaded, by section and name."""
    # Built-in weighers are meant to outweigh the plan.
    return {
        (weigher.section, weigher.multiplier): (
            conf[weigher.section][weigher.multiplier],
            weigher.default,
        )
        for weigher in nova_conf.loaded_weighers(conf)
        if weigher.treatment is not weighers.Treatment.BUILT_IN
    }


def _our_default() -> list[str]:
    return [_OURS, f"weight_multiplier = {_DEFAULTS['weight_multiplier']:.15g}"]

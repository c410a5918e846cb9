"""Check that the plugin's filter and weigher are loaded, and Nova's own as well."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from oslo_config import cfg

from vbp_scheduler.check import nova_conf
from vbp_scheduler.check.finding import Finding, Level

FILTER = "VectorPackingFilter"
FILTERS, WEIGHERS = "vbp_scheduler.plugin.all_filters", "vbp_scheduler.plugin.all_weighers"
# Nova also accepts the dotted path of a class.
_OUR_FILTERS = {FILTERS, f"vbp_scheduler.plugin.filter.{FILTER}"}
_OUR_WEIGHERS = {WEIGHERS, "vbp_scheduler.plugin.weigher.VectorPackingWeigher"}
_SECTION = "[filter_scheduler]"


def plugin_lines(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    section = conf.filter_scheduler
    if any("," in line for line in section.available_filters):
        problem = "available_filters takes a line for each value; with commas Nova does not start."
        yield Finding(Level.FAILURE, problem, available_filters_fix(conf))
    elif not _OUR_FILTERS & set(section.available_filters):
        problem = f"available_filters lacks {FILTERS}, so Nova cannot find {FILTER}."
        yield Finding(Level.FAILURE, problem, available_filters_fix(conf))
    if FILTER not in section.enabled_filters:
        yield Finding(Level.FAILURE, f"enabled_filters lacks {FILTER}.", enabled_filters_fix(conf))
    if not _OUR_WEIGHERS & set(section.weight_classes):
        problem = f"weight_classes lacks {WEIGHERS}, so nothing is packed."
        yield Finding(Level.FAILURE, problem, _weight_classes_fix(conf))
    yield from _unloadable(conf)


def _unloadable(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    section = conf.filter_scheduler
    for option, entries, fix in (
        ("available_filters", available(conf), available_filters_fix),
        ("enabled_filters", section.enabled_filters, enabled_filters_fix),
        ("weight_classes", section.weight_classes, _weight_classes_fix),
    ):
        if bad := [repr(entry) for entry in entries if not _may_exist(entry)]:
            problem = f"Remove {', '.join(bad)} from {option}: with that, Nova does not start."
            yield Finding(Level.FAILURE, problem, fix(conf))


def nova_filters_and_weighers(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    section = conf.filter_scheduler
    named = {path.rpartition(".")[2] for path in available(conf)}
    unknown = set(section.enabled_filters) - named - {FILTER}
    if unknown and nova_conf.NOVA_FILTERS not in available(conf):
        problem = (
            f"available_filters lacks {nova_conf.NOVA_FILTERS}, so the scheduler cannot find "
            f"{', '.join(sorted(unknown))} and does not start."
        )
        yield Finding(Level.FAILURE, problem, available_filters_fix(conf))
    dropped = [name for name in nova_conf.DEFAULT_FILTERS if name not in section.enabled_filters]
    if dropped:
        yield Finding(
            Level.FAILURE if "ComputeFilter" in dropped else Level.WARNING,
            f"enabled_filters lacks Nova's {', '.join(dropped)}. {FILTER} does not replace them.",
            enabled_filters_fix(conf),
        )
    if not _has_novas_weighers(conf):
        problem = (
            "weight_classes lacks Nova's weighers, so failed builds and cells are not weighed."
        )
        yield Finding(Level.WARNING, problem, _weight_classes_fix(conf))


def filter_position(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    enabled = conf.filter_scheduler.enabled_filters
    if FILTER in enabled[:-1]:
        problem = f"{FILTER} must come once and last, to plan on the hosts that the others pass."
        yield Finding(Level.WARNING, problem, enabled_filters_fix(conf))


def available(conf: cfg.ConfigOpts) -> list[str]:
    """Return the paths in available_filters, even if commas wrongly join them on one line."""
    lines = conf.filter_scheduler.available_filters
    return [path.strip() for line in lines for path in line.split(",")]


# An option has one fix for all of its faults, so that two findings never contradict each other.
def available_filters_fix(conf: cfg.ConfigOpts, *more: str) -> Sequence[str]:
    paths = _valid_entries([nova_conf.NOVA_FILTERS, *available(conf), *more, FILTERS])
    return [_SECTION, *(f"available_filters = {path}" for path in paths)]


def enabled_filters_fix(conf: cfg.ConfigOpts, *more: str) -> Sequence[str]:
    names = _valid_entries(
        [*conf.filter_scheduler.enabled_filters, *nova_conf.DEFAULT_FILTERS, *more]
    )
    others = [name for name in names if name != FILTER]
    return [_SECTION, f"enabled_filters = {','.join([*others, FILTER])}"]


def _weight_classes_fix(conf: cfg.ConfigOpts) -> Sequence[str]:
    present = conf.filter_scheduler.weight_classes
    novas = [] if _has_novas_weighers(conf) else [nova_conf.NOVA_WEIGHERS]
    ours = [] if _OUR_WEIGHERS & set(present) else [WEIGHERS]
    return [_SECTION, f"weight_classes = {','.join(_valid_entries([*novas, *present, *ours]))}"]


def _has_novas_weighers(conf: cfg.ConfigOpts) -> bool:
    return any(path.startswith("nova.") for path in conf.filter_scheduler.weight_classes)


def _valid_entries(entries: Sequence[str]) -> list[str]:
    return [entry for entry in dict.fromkeys(entries) if _may_exist(entry)]


def _may_exist(entry: str) -> bool:
    """Return False for an entry that is not a Python name, or misspells one of our paths."""
    if entry.startswith("vbp_scheduler"):
        return entry in _OUR_FILTERS | _OUR_WEIGHERS
    return all(part.isidentifier() for part in entry.split("."))

"""Run every check through oslo.upgradecheck, which prints the table and sets the exit status."""

from __future__ import annotations

import functools
import textwrap
from collections.abc import Callable, Iterator

from oslo_config import cfg
from oslo_upgradecheck import upgradecheck

from vbp_scheduler.check import blazar, host_count, limits, loading, priorities, tuning
from vbp_scheduler.check.finding import Finding

_Check = Callable[[cfg.ConfigOpts], Iterator[Finding]]


def run(conf: cfg.ConfigOpts, fleet_size: int | None, as_json: bool) -> int:
    arguments = ["upgrade", "check", *(["--json"] if as_json else [])]
    checks = _Checks(conf, fleet_size)
    return int(upgradecheck.main(cfg.ConfigOpts(), "vbp-scheduler", checks, arguments, []))


class _Checks(upgradecheck.UpgradeCommands):
    display_title = "vbp-scheduler Check Results"

    def __init__(self, conf: cfg.ConfigOpts, fleet_size: int | None) -> None:
        checks: dict[str, _Check] = {
            "The plugin's lines": loading.plugin_lines,
            "Nova's filters and weighers": loading.nova_filters_and_weighers,
            "The filter's position": loading.filter_position,
            "Blazar's filter": lambda conf: blazar.filter_is_enabled(
                conf, may_log_in=fleet_size is None
            ),
            "The plugin's options": tuning.plugin_options,
            "Limits on packing": limits.limits,
            "Host subset size": tuning.host_subset_size,
            "Multipliers": tuning.multipliers,
            "Other weighers": priorities.other_weighers,
            "Failed builds": priorities.failed_builds,
            "Other scheduler options": priorities.scheduler_options,
            "Placement results": lambda conf: host_count.max_placement_results(conf, fleet_size),
        }
        self._upgrade_checks = tuple(
            (name, functools.partial(_result, check, conf)) for name, check in checks.items()
        )

    def _get_details(self, upgrade_check_result: upgradecheck.Result) -> str | None:
        # The base class wraps it, which would break the lines to be copied.
        return upgrade_check_result.details


def _result(check: _Check, conf: cfg.ConfigOpts, _: object) -> upgradecheck.Result:
    findings = list(check(conf))
    lines = []
    for finding in findings:
        lines += textwrap.wrap(finding.problem, 70, break_long_words=False, break_on_hyphens=False)
        if finding.fix:
            lines += ["Fix:", *(f"  {line}" for line in finding.fix)]
    level = max((finding.level for finding in findings), default=0)
    return upgradecheck.Result(upgradecheck.Code(level), "\n".join(lines) or None)

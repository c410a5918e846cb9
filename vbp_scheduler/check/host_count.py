"""Check that max_placement_results lets the scheduler see every host."""

from __future__ import annotations

from collections.abc import Iterator

from oslo_config import cfg

from vbp_scheduler.check import nova_conf
from vbp_scheduler.check.finding import Finding, Level

_UNCOUNTED = "Give the number of hosts with --fleet-size."


def max_placement_results(conf: cfg.ConfigOpts, fleet_size: int | None) -> Iterator[Finding]:
    limit = conf.scheduler.max_placement_results
    if fleet_size is None and not nova_conf.has_credentials(conf):
        # A lowered limit is suspect even when the number of hosts is unknown.
        level = Level.WARNING if limit < nova_conf.DEFAULT_MAX_RESULTS else Level.NOTE
        problem = (
            f"max_placement_results is {limit}, and must be at least the number of hosts. "
            f"There is no [placement] auth_type with which to count them. {_UNCOUNTED}"
        )
        yield Finding(level, problem, _fix(nova_conf.DEFAULT_MAX_RESULTS) if level else ())
        return
    try:
        hosts = _count_hosts(conf) if fleet_size is None else fleet_size
    except Exception as error:  # keystoneauth and its plugins raise many kinds
        problem = f"Placement could not count the hosts for max_placement_results: {error}."
        yield Finding(Level.WARNING, f"{problem} {_UNCOUNTED}")
        return
    if limit < hosts:
        problem = (
            f"max_placement_results is {limit}, but there are {hosts} hosts. A request sees only "
            "some of them, and opens a host while others have room."
        )
        yield Finding(Level.WARNING, problem, _fix(max(2 * hosts, nova_conf.DEFAULT_MAX_RESULTS)))
    else:
        yield Finding(Level.NOTE, f"{hosts} hosts, and max_placement_results is {limit}.")


def _fix(limit: int) -> list[str]:
    return ["[scheduler]", f"max_placement_results = {limit}"]


def _count_hosts(conf: cfg.ConfigOpts) -> int:
    reply = nova_conf.placement_client(conf).get(
        "/resource_providers?required=!MISC_SHARES_VIA_AGGREGATE", microversion="1.22"
    )
    return len({provider["root_provider_uuid"] for provider in reply.json()["resource_providers"]})

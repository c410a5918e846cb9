"""Does the scheduler see every host?"""

from __future__ import annotations

from collections.abc import Iterator

from oslo_config import cfg

from vbp_scheduler.check import nova_conf
from vbp_scheduler.check.finding import Finding, Level

_TIMEOUT_S = 20
_UNCOUNTED = "Give the number of hosts with --fleet-size."


def max_placement_results(conf: cfg.ConfigOpts, fleet_size: int | None) -> Iterator[Finding]:
    limit = conf.scheduler.max_placement_results
    if fleet_size is None and "auth_type" not in nova_conf.written(conf).get("placement", set()):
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
    """Ask Placement with the scheduler's own credentials."""
    from keystoneauth1 import loading  # comes with Nova

    loading.register_auth_conf_options(conf, "placement")
    loading.register_session_conf_options(conf, "placement")
    loading.register_adapter_conf_options(conf, "placement", include_deprecated=False)
    conf.set_default("timeout", _TIMEOUT_S, "placement")
    conf.set_default("service_type", "placement", "placement")
    conf.set_default("valid_interfaces", ["internal", "public"], "placement")
    auth = loading.load_auth_from_conf_options(conf, "placement")
    session = loading.load_session_from_conf_options(conf, "placement", auth=auth)
    placement = loading.load_adapter_from_conf_options(conf, "placement", session=session)
    reply = placement.get(
        "/resource_providers?required=!MISC_SHARES_VIA_AGGREGATE", microversion="1.22"
    )
    return len({provider["root_provider_uuid"] for provider in reply.json()["resource_providers"]})

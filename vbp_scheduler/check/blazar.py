"""Check that a cloud with Blazar still has Blazar's filter.

A deployment tool that replaces a whole option drops that filter when the plugin's lines are added.
"""

from __future__ import annotations

from collections.abc import Iterator

from oslo_config import cfg

from vbp_scheduler.check import loading, nova_conf
from vbp_scheduler.check.finding import Finding, Level

FILTER = "BlazarFilter"
PATH = f"blazarnova.scheduler.filters.blazar_filter.{FILTER}"
_SECTION = "blazar:physical:host"


def filter_is_enabled(conf: cfg.ConfigOpts, may_log_in: bool) -> Iterator[Finding]:
    is_available = any(
        path.startswith("blazarnova.") or path.endswith(f".{FILTER}")
        for path in loading.available(conf)
    )
    # These lines include the fixes of ``loading``, so that copying them undoes none of those.
    fix = [
        *loading.available_filters_fix(conf, *([] if is_available else [PATH])),
        *loading.enabled_filters_fix(conf, FILTER)[1:],
    ]
    if FILTER in conf.filter_scheduler.enabled_filters:
        if not is_available:
            problem = f"available_filters lacks {PATH}, so the scheduler does not start."
            yield Finding(Level.FAILURE, problem, fix)
        return
    if is_available:
        evidence = f"available_filters offers {FILTER}"
    elif _SECTION in nova_conf.options_in_files(conf):
        evidence = f"There is a [{_SECTION}] section"
    elif may_log_in and _is_in_catalog(conf):
        evidence = "Keystone's catalog lists Blazar"
    else:
        return
    problem = (
        f"{evidence}, but enabled_filters lacks {FILTER}, so any server may take a reserved host."
    )
    yield Finding(Level.WARNING, problem, fix)


def _is_in_catalog(conf: cfg.ConfigOpts) -> bool:
    """Ask Keystone, because under Kolla the lost lines are nova.conf's only sign of Blazar."""
    if not nova_conf.has_credentials(conf):
        return False
    try:
        placement = nova_conf.placement_client(conf)
        catalog = placement.session.auth.get_access(placement.session).service_catalog
        endpoints = catalog.get_endpoints("reservation", region_name=placement.region_name)
    except Exception:  # There is no Keystone, or the login failed, which ``host_count`` reports.
        return False
    return any(endpoints.values())

"""Log in with the scheduler's own credentials, those of ``[placement]``."""

from __future__ import annotations

from typing import Any

from oslo_config import cfg

from vbp_scheduler.check import nova_conf

_TIMEOUT_S = 20


def has_credentials(conf: cfg.ConfigOpts) -> bool:
    return "auth_type" in nova_conf.written(conf).get("placement", set())


def placement(conf: cfg.ConfigOpts) -> Any:
    """Return keystoneauth's adapter for Placement."""
    from keystoneauth1 import loading  # comes with Nova

    loading.register_auth_conf_options(conf, "placement")
    loading.register_session_conf_options(conf, "placement")
    loading.register_adapter_conf_options(conf, "placement", include_deprecated=False)
    conf.set_default("timeout", _TIMEOUT_S, "placement")
    conf.set_default("service_type", "placement", "placement")
    conf.set_default("valid_interfaces", ["internal", "public"], "placement")
    auth = loading.load_auth_from_conf_options(conf, "placement")
    session = loading.load_session_from_conf_options(conf, "placement", auth=auth)
    return loading.load_adapter_from_conf_options(conf, "placement", session=session)

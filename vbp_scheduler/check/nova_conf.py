"""Read nova.conf as the scheduler does, and log in with its credentials, without Nova's code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from oslo_config import cfg

from vbp_scheduler import options, weighers
from vbp_scheduler.errors import BadInput

NOVA_FILTERS = "nova.scheduler.filters.all_filters"
NOVA_WEIGHERS = "nova.scheduler.weights.all_weighers"
DEFAULT_FILTERS = (
    "ComputeFilter",
    "ComputeCapabilitiesFilter",
    "ImagePropertiesFilter",
    "ServerGroupAntiAffinityFilter",
    "ServerGroupAffinityFilter",
)
DEFAULT_MAX_RESULTS = 1000
_LOGIN_TIMEOUT_S = 20
# Options of the computes, in [DEFAULT]. A scheduler's file has them only if they share it.
_COMPUTE_OPTS = [
    cfg.FloatOpt("cpu_allocation_ratio"),
    cfg.FloatOpt("initial_cpu_allocation_ratio"),
    cfg.ListOpt("compute_monitors"),
    cfg.StrOpt("compute_driver"),
    cfg.IntOpt("update_resources_interval"),
]
NOVA_OPTS: dict[str, list[cfg.Opt]] = {
    "scheduler": [
        cfg.IntOpt("max_placement_results", default=DEFAULT_MAX_RESULTS, min=1),
        cfg.IntOpt("max_attempts", default=3, min=1),
    ],
    "metrics": [
        cfg.FloatOpt("weight_multiplier", default=1.0),
        cfg.ListOpt("weight_setting", default=[]),
    ],
    "filter_scheduler": [
        cfg.MultiStrOpt("available_filters", default=[NOVA_FILTERS]),
        cfg.ListOpt("enabled_filters", default=list(DEFAULT_FILTERS)),
        cfg.ListOpt("weight_classes", default=[NOVA_WEIGHERS]),
        cfg.IntOpt("host_subset_size", default=1, min=1),
        cfg.IntOpt("max_io_ops_per_host", default=8),
        cfg.IntOpt("max_instances_per_host", default=50),
        *(
            cfg.FloatOpt(weigher.multiplier, default=weigher.default)
            for weigher in weighers.NOVA_WEIGHERS
            if weigher.section == "filter_scheduler"
        ),
    ],
}


def read(files: Sequence[str], folders: Sequence[str] = ()) -> cfg.ConfigOpts:
    """Return the options. Later files override earlier ones; the default is nova-scheduler's."""
    conf = cfg.ConfigOpts()
    options.register(conf)
    conf.register_opts(_COMPUTE_OPTS)
    conf.register_opt(cfg.MultiStrOpt("alias", default=[]), group="pci")
    for section, opts in NOVA_OPTS.items():
        conf.register_opts(opts, group=section)
    arguments = [f"--config-file={name}" for name in files]
    arguments += [f"--config-dir={name}" for name in folders]
    try:
        conf(arguments, project="nova", prog="nova-scheduler")
        for section, opts in NOVA_OPTS.items():
            for opt in opts:
                conf[section][opt.dest]  # oslo.config checks a value when it is first read
        for opt in _COMPUTE_OPTS:
            conf[opt.dest]
    except (cfg.Error, OSError, ValueError) as error:
        raise BadInput(
            str(error), None if isinstance(error, cfg.Error) else ", ".join(files)
        ) from None
    if not (conf.config_file or folders):
        raise BadInput("found no nova.conf; name it with --config-file")
    return conf


def loaded_weighers(conf: cfg.ConfigOpts) -> list[weighers.Weigher]:
    paths = conf.filter_scheduler.weight_classes
    return [
        weigher
        for weigher in weighers.NOVA_WEIGHERS
        if NOVA_WEIGHERS in paths
        or f"nova.scheduler.weights.{weigher.module}.{weigher.name}" in paths
    ]


def options_in_files(conf: cfg.ConfigOpts) -> dict[str, set[str]]:
    """Return the names of the options that the files set, by section, registered or not."""
    # oslo.config has no public way to list options that nobody registered.
    names: dict[str, set[str]] = {}
    for parsed in conf._namespace._normalized if conf._namespace else ():
        for section, values in parsed.items():
            names.setdefault(section, set()).update(values)
    return names


def has_credentials(conf: cfg.ConfigOpts) -> bool:
    return "auth_type" in options_in_files(conf).get("placement", set())


def placement_client(conf: cfg.ConfigOpts) -> Any:
    """Return keystoneauth's adapter for Placement, with the credentials of ``[placement]``."""
    from keystoneauth1 import loading  # comes with Nova

    loading.register_auth_conf_options(conf, "placement")
    loading.register_session_conf_options(conf, "placement")
    loading.register_adapter_conf_options(conf, "placement", include_deprecated=False)
    conf.set_default("timeout", _LOGIN_TIMEOUT_S, "placement")
    conf.set_default("service_type", "placement", "placement")
    conf.set_default("valid_interfaces", ["internal", "public"], "placement")
    auth = loading.load_auth_from_conf_options(conf, "placement")
    session = loading.load_session_from_conf_options(conf, "placement", auth=auth)
    return loading.load_adapter_from_conf_options(conf, "placement", session=session)

"""Read nova.conf as the scheduler does, without importing Nova."""

from __future__ import annotations

from collections.abc import Sequence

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
    """Later files override earlier ones. Without any, look where nova-scheduler looks."""
    conf = cfg.ConfigOpts()
    options.register(conf)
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
        each
        for each in weighers.NOVA_WEIGHERS
        if NOVA_WEIGHERS in paths or f"nova.scheduler.weights.{each.module}.{each.name}" in paths
    ]


def written(conf: cfg.ConfigOpts) -> dict[str, set[str]]:
    """The sections of the files and the options that each sets, known or not."""
    # oslo.config has no public way to list options that nobody registered.
    names: dict[str, set[str]] = {}
    for parsed in conf._namespace._normalized if conf._namespace else ():
        for section, values in parsed.items():
            names.setdefault(section, set()).update(values)
    return names

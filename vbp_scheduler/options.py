"""The [vbp_scheduler] section of nova.conf. Importing this needs no Nova."""

from __future__ import annotations

import math
from collections.abc import Callable

from oslo_config import cfg, types

from vbp_scheduler import ceilings, solvers, weighers

ENFORCE, SHADOW = "enforce", "shadow"
AGGREGATE_MULTIPLIER = "vbp_weight_multiplier"
LIMITS_ON_ANY_BOOT = ("max_fill", "max_load", "max_project_share")
MAX_PENDING, HISTORY_SIZE = 200, 1000  # defaults that the simulator follows too


class _Share(types.Float):
    def __call__(self, value: object) -> float:
        share = super().__call__(value)
        if share is None or math.isnan(share):  # which oslo.config's own limits let through
            raise ValueError("the value must be a number")
        return share


class _Parsed(types.ConfigType):
    """A value that is read as the command's flag of the same name is. An empty one is unset."""

    def __init__(self, parse: Callable[[str], object], type_name: str) -> None:
        super().__init__(type_name)
        self._parse = parse

    def __call__(self, value: object) -> object:
        return None if value is None or not str(value).strip() else self._parse(str(value))

    def _formatter(self, value: object) -> str:
        return str(value)


_SHARE = _Parsed(ceilings.parse_share, "share")
PEAK_LOAD = _Share(min=0.01, max=1)

GROUP = cfg.OptGroup(
    "vbp_scheduler",
    title="Vector packing scheduler",
    help="Options of VectorPackingFilter and VectorPackingWeigher, which pack instances on as few "
    "hosts as possible. Restart nova-scheduler after a change.",
)

OPTS = [
    cfg.StrOpt(
        "mode",
        default=ENFORCE,
        choices=[
            (ENFORCE, "Rank hosts by the plan."),
            (SHADOW, "Log the plan, and leave the choice of host to Nova."),
        ],
        help="Whether plans take effect. Use shadow to try the plugin on a running cloud.",
    ),
    cfg.StrOpt(
        "solver",
        default=solvers.DEFAULT,
        help="The algorithm that plans a batch: auto, ilp, packing-vectors, quadratic, first-fit, "
        "or one that another package adds to the vbp_scheduler.solvers entry points.",
    ),
    cfg.FloatOpt(
        "time_limit",
        default=1.0,
        min=0.001,
        max=600,
        help="Seconds that one solve may take; most need a few milliseconds. A solver that has "
        "not answered one second after this limit is abandoned, and the request is ranked by "
        "best fit.",
    ),
    cfg.FloatOpt(
        "read_timeout",
        default=2.0,
        min=0.001,
        max=600,
        help="Seconds that a request waits for the plugin's own reads from Placement, and again "
        "for those from Nova's databases. After that it is planned with what is known.",
    ),
    cfg.FloatOpt(
        "weight_multiplier",
        default=10000.0,
        min=0,
        help="The weight of the planned host; every other host gets less than half of it. Keep it "
        "far above Nova's ordinary multipliers (1 by default) and far below "
        "build_failure_weight_multiplier (1000000). The aggregate metadata key "
        f"{AGGREGATE_MULTIPLIER} overrides it; a host in several aggregates takes the smallest "
        "value. Hosts with 0 are left out of plans and weighed by Nova alone.",
    ),
    cfg.ListOpt(
        "overruled_weighers",
        default=weighers.names(weighers.Treatment.OVERRULED),
        help="The weighers that packing overrules, by class name. Any other one, yours included, "
        "comes first: instances are packed among the hosts that they weigh highest. A weigher "
        "that gives each host a different weight leaves nothing to pack, and belongs in this list. "
        "Soft server groups, failed builds and cells always come first.",
    ),
    cfg.Opt(
        "expected_peak_load",
        type=PEAK_LOAD,
        sample_default="0.65",
        help="The highest share of the fleet's scarcest resource that you expect to be in use, "
        "with allocation ratios counted in. A growing cloud keeps room for the large flavors that "
        "come until then, which costs hosts. Unset, room is kept up to 0.85. If the cloud grows "
        "past this value, large flavors may be refused while there is room for small ones. With "
        "max_fill, it is a share of what that allows.",
    ),
    cfg.Opt(
        "max_fill",
        type=_Parsed(ceilings.MaxFill.parse, "share"),
        sample_default="VCPU=0.5",
        help="Pack hosts until bookings take this share of their capacity, with allocation ratios "
        "counted in. Once no host has room below it, spread. Give one share for CPUs, RAM and "
        "disk, such as 0.9, or one for each resource class, such as VCPU=0.5,MEMORY_MB=0.9. "
        "Unset, hosts are filled: at a CPU allocation ratio of 4, with 4 vCPUs on each CPU.",
    ),
    cfg.Opt(
        "max_load",
        type=_SHARE,
        sample_default=str(ceilings.DEFAULT_MAX_LOAD),
        help="A host whose CPUs are busier than this share comes after every other with room. The "
        "figure is Nova's cpu.percent, so the computes need [DEFAULT] compute_monitors = "
        "cpu.virt_driver. Unset, load is not looked at.",
    ),
    cfg.IntOpt(
        "load_max_age",
        default=300,
        min=1,
        help="Seconds after which a host's cpu.percent is stale, and max_load ignores it. Keep it "
        "at several times the computes' update_resources_interval, which is 60 by default.",
    ),
    cfg.Opt(
        "max_project_share",
        type=_SHARE,
        sample_default="0.25",
        help="A host gets at most this share of a project's servers, rounded up, unless no other "
        "host has room. The members of an affinity group stay together whatever the share.",
    ),
    cfg.StrOpt(
        "failure_domain",
        sample_default="rack",
        help="A key of aggregate metadata. Hosts with the same value fail together, and the "
        "members of an anti-affinity or soft-anti-affinity group are spread over the values as "
        "evenly as room allows.",
    ),
    cfg.IntOpt(
        "max_pending",
        default=MAX_PENDING,
        min=0,
        max=10000,
        help="The most instances of other requests that are planned together with a request, "
        "oldest first. With 0, each request is planned alone.",
    ),
    cfg.IntOpt(
        "pending_max_age",
        default=120,
        min=1,
        max=86400,
        help="Seconds after which a build request is assumed to be left over from a crash, and no "
        "room is kept for it. Raise it if boots queue for longer than this.",
    ),
    cfg.IntOpt(
        "history_size",
        default=HISTORY_SIZE,
        min=0,
        max=10000,
        help="How many of the latest request specs a worker reads from the API database to learn "
        "the mix of flavors, after a restart and from other workers. With 0, a worker learns "
        "only from the requests that it schedules.",
    ),
    cfg.IntOpt(
        "fleet_refresh_interval",
        default=60,
        min=1,
        help="The least number of seconds between two background reads of all hosts from "
        "Placement, by each worker. They cover the hosts that a request cannot use; numbers for "
        "the hosts that it can use are always fresh. An idle scheduler reads nothing.",
    ),
]


class BadOption(cfg.Error):
    def __init__(self, name: str, cause: object) -> None:
        super().__init__(f"[{GROUP.name}] {name}: {cause}")


def register(conf: cfg.ConfigOpts) -> None:
    conf.register_group(GROUP)
    conf.register_opts(OPTS, group=GROUP)


def load(conf: cfg.ConfigOpts) -> cfg.ConfigOpts.GroupAttr:
    """Return the section with every value checked, or raise BadOption.

    Left to itself, oslo.config would check a value only when a request first uses it.
    """
    register(conf)
    section = conf[GROUP.name]
    for option in OPTS:
        try:
            value = section[option.dest]
        except (cfg.Error, ValueError) as error:
            raise BadOption(option.dest, error) from error
        is_missing = value is None and option.default is not None
        if is_missing or (isinstance(value, float) and not math.isfinite(value)):
            raise BadOption(option.dest, "the value must be a finite number")
    try:
        solvers.load(section.solver)
    except solvers.UnknownSolver as error:
        raise BadOption("solver", error) from error
    return section


def list_opts() -> list[tuple[cfg.OptGroup, list[cfg.Opt]]]:
    """The entry point for oslo-config-generator and oslo-config-validator."""
    return [(GROUP, OPTS)]

"""The [vbp_scheduler] section of nova.conf. Importing this needs no Nova."""

from __future__ import annotations

import math

from oslo_config import cfg, types

from vbp_scheduler import solvers, weighers

ENFORCE, SHADOW = "enforce", "shadow"
AGGREGATE_MULTIPLIER = "vbp_weight_multiplier"
MAX_PENDING, HISTORY_SIZE = 200, 1000  # defaults that the simulator follows too


class _Share(types.Float):
    def __call__(self, value: object) -> float:
        share = super().__call__(value)
        if share is None or math.isnan(share):  # which oslo.config's own limits let through
            raise ValueError("the value must be a number")
        return share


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
        "past this value, large flavors may be refused while there is room for small ones.",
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

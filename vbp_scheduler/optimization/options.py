"""The [optimize] section of vbp.conf."""

from __future__ import annotations

import difflib
import logging
import math
import os
import shlex
import shutil
from collections.abc import Callable, Sequence
from typing import Any

from oslo_config import cfg

from vbp_scheduler import ceilings
from vbp_scheduler.errors import BadInput
from vbp_scheduler.optimization.migration_hours import MigrationHours
from vbp_scheduler.optimization.settings import OptimizeSettings

LOG = logging.getLogger(__name__)

GROUP = cfg.OptGroup(
    "optimize",
    title="Continuous optimization",
    help="Options of vbp optimize, which vbp simulate --optimize-every follows too. Times are in "
    "seconds. After a change, send the service SIGHUP.",
)
COMMANDS = ("power_off_command", "power_on_command", "may_park_command")
# Each is read as any flag of the same name is. An empty one has its default.
_PARSERS: dict[str, Callable[[str], Any]] = {
    "max_load": ceilings.parse_share,
    "max_fill": ceilings.MaxFill.parse,
    "migration_hours": MigrationHours.parse,
    "max_project_share": ceilings.parse_share,
}


def _option(kind: type[cfg.Opt], name: str, text: str, **limits: Any) -> cfg.Opt:
    default = getattr(OptimizeSettings, name)
    if isinstance(default, tuple):
        default = [] if kind is cfg.ListOpt else ""
    return kind(name, default=default, help=text, **limits)


def _seconds(name: str, text: str, least: float = 0) -> cfg.Opt:
    return _option(cfg.FloatOpt, name, text, min=least)


OPTS = [
    _seconds("interval", "The time from one round of migrations to the next.", least=1),
    _option(cfg.IntOpt, "max_moves_per_round", "The most live migrations in a round.", min=0),
    _option(
        cfg.IntOpt,
        "max_moves_per_day",
        "The most live migrations in any 24 hours. All that Nova has on record count, also those "
        "that failed or that someone else asked for.",
        min=0,
    ),
    _seconds(
        "min_vm_age",
        "A younger server is not moved, so its host is not emptied. A higher value avoids moving "
        "servers that would soon have been deleted, but a round then has to empty fuller hosts.",
    ),
    _seconds(
        "move_pause",
        "After a live migration, successful or not, the same server is left alone for this long.",
    ),
    _seconds(
        "min_saving_time",
        "A host is not emptied if the last six hours suggest that it will be needed again sooner "
        "than this. A higher value makes fewer moves, and saves less.",
    ),
    _option(
        cfg.BoolOpt,
        "rearrange",
        "Also move servers between hosts that stay, and to idle hosts, when the hosts in use are "
        "more than 3% above the lower bound. That frees the small hosts of a mixed fleet. Rounds "
        "then also keep hosts empty, or empty them, for the flavors that most hosts are too small "
        "for.",
    ),
    _option(cfg.ListOpt, "exempt_servers", "Ids or names of servers that are never moved."),
    _option(
        cfg.StrOpt,
        "exempt_tag",
        "Servers with this tag are never moved. Tenants can set tags; leave it empty to deny them "
        "that choice.",
    ),
    _option(
        cfg.ListOpt,
        "exempt_aggregates",
        "Names of aggregates whose hosts are never emptied, parked, or sent a server.",
    ),
    _option(cfg.ListOpt, "exempt_projects", "Ids of projects whose servers are never moved."),
    _option(
        cfg.IntOpt,
        "failures",
        "How many hosts, or failure domains, may fail at once. Enough hosts stay on to restart "
        "their servers, and no round takes away the room for that.",
        min=0,
    ),
    _option(
        cfg.StrOpt,
        "failure_domain",
        "A key of aggregate metadata, such as rack. Hosts with the same value fail together, and "
        "failures counts such groups. In a replay, it is a column of the hosts' table.",
    ),
    cfg.StrOpt(
        "max_fill",
        default="",
        help="No migration takes a host's bookings over this share of its capacity. Give one "
        "share, such as 0.9, or one for each resource class, such as VCPU=0.5,MEMORY_MB=0.9. Give "
        "the plugin the same value.",
    ),
    cfg.StrOpt(
        "max_project_share",
        default="",
        help="No migration leaves a host with more than this share of a project's servers, rounded "
        "up. Give the plugin the same value.",
    ),
    cfg.StrOpt(
        "max_load",
        default=str(OptimizeSettings.max_load),
        help="The share of a host's physical CPUs that its servers may use. Each round first moves "
        "servers off the hosts that are over it, and no migration takes the 99th percentile of a "
        "host's load over it. It needs prometheus_url, or --load in a replay.",
    ),
    _seconds(
        "load_history_time",
        "How much of the measured load a round looks at. With less than a week, a round empties "
        "hosts at the weekend and needs them again on Monday.",
        least=3600,
    ),
    cfg.StrOpt(
        "prometheus_url",
        default="",
        secret=True,
        help="The Prometheus that has the servers' CPU use, such as https://monitor:9090. While it "
        "is down or stale, rounds move nothing. Without it, rounds go by bookings alone.",
    ),
    _option(
        cfg.StrOpt,
        "prometheus_query",
        "A query that gives the CPUs that each server has in use. Without it, vbp looks for the "
        "usual exporters. Write each dollar sign twice.",
    ),
    _option(cfg.StrOpt, "prometheus_user", "The user for basic authentication at Prometheus."),
    _option(cfg.StrOpt, "prometheus_password_file", "A file with that user's password."),
    _option(cfg.StrOpt, "prometheus_token_file", "A file with a bearer token for Prometheus."),
    _option(cfg.StrOpt, "prometheus_ca_file", "The CA certificates that Prometheus is checked by."),
    _option(cfg.StrOpt, "prometheus_cert_file", "A client certificate for Prometheus."),
    _option(cfg.StrOpt, "prometheus_key_file", "The key of that certificate."),
    cfg.StrOpt(
        "migration_hours",
        default="",
        help="Begin migrations, and park and switch off hosts, only in these hours of each day, "
        "such as 22:00-06:00. They are in UTC unless a zone follows, as in 22:00-06:00 "
        "Europe/Berlin. Hosts are woken at any hour. A replay ignores this.",
    ),
    _option(
        cfg.IntOpt,
        "parallel_migrations",
        "How many live migrations run at once. At most one leaves each host.",
        min=1,
    ),
    _seconds(
        "migration_timeout", "How long to wait for one migration. It is then left to Nova.", least=1
    ),
    _option(
        cfg.BoolOpt,
        "cold_migrate",
        "Also move stopped servers, by cold migration. They stay stopped. Without this, one "
        "stopped server keeps its host in use.",
    ),
    _option(
        cfg.BoolOpt,
        "park",
        "Disable the empty hosts that are not needed, and run power_off_command for them. Hosts "
        "that are parked already are woken when room runs short, whatever this says.",
    ),
    _seconds(
        "min_empty_time",
        "A host is parked when it has been empty, and not needed, for this long. A higher value "
        "means fewer power cycles, and more hosts on.",
    ),
    _option(
        cfg.IntOpt,
        "spare_hosts",
        "Of each kind of host, at least this many empty ones stay on. Raise it if a burst may "
        "come that is far larger than the recent ones. With 0, a boot that fits only on a parked "
        "host can be refused.",
        min=0,
    ),
    _option(
        cfg.FloatOpt,
        "burst_margin",
        "Multiplies the room that stays on for a burst. At 1, that room is the largest recent rise "
        "of the load within wake_time plus check_interval, and 25 to 100% more. A higher value "
        "refuses fewer boots, and saves less.",
        min=0,
    ),
    _seconds("history_time", "How long a burst counts as recent.", least=1),
    _seconds(
        "wake_time", "How long a host takes from power_on_command until Nova sees its service."
    ),
    _seconds(
        "wake_timeout",
        "A host that is not up after this long is marked as failed, and another is woken.",
        least=1,
    ),
    _seconds(
        "hypervisor_timeout",
        "A host whose service is up is enabled only after a resource audit has succeeded there, "
        "which shows that libvirt answers. Without one for this long, it is marked as failed. Set "
        "it to over twice Nova's update_resources_interval. With 0, no audit is waited for.",
    ),
    _seconds(
        "check_interval",
        "How often to check whether room runs short. A check makes two requests to Nova.",
        least=0.1,
    ),
    _seconds(
        "review_interval",
        "How often to take a whole snapshot, prove failover, park hosts and renew the metrics.",
        least=1,
    ),
    _option(
        cfg.StrOpt,
        "power_off_command",
        "The command that switches a parked host off. It is run without a shell, with the host "
        "name of the compute service as its last argument. It must return only when the host is "
        "off, and do no harm if it is off already. Without it, parked hosts are only disabled.",
    ),
    _option(
        cfg.StrOpt,
        "power_on_command",
        "The command that switches a host on, run like power_off_command. It need not wait for the "
        "host, and must do no harm if it is on already.",
    ),
    _option(
        cfg.StrOpt,
        "may_park_command",
        "The command that says whether a host may be parked, run like power_off_command. Any exit "
        "status but 0 keeps the host on. Use it for what OpenStack does not know of, such as Ceph "
        "OSDs. It must change nothing, since a dry run asks too. If the computes run nothing of "
        "that kind, set it to the program true.",
    ),
    _option(
        cfg.ListOpt,
        "ignored_services",
        "A host is not switched off if it serves other hosts, with a Neutron agent or a service of "
        "Nova or Cinder. List the agent types and binaries that should not keep a host on, such as "
        "DHCP agent or cinder-backup. The word neutron, cinder or masakari in the list stops vbp "
        "from using that API.",
    ),
    _option(
        cfg.FloatOpt,
        "idle_watts",
        "What an empty host draws. The log and the metrics count this as saved while a host is "
        "switched off. The default is a guess.",
        min=0,
    ),
    _seconds("command_timeout", "Each of the three commands is ended after this long.", least=0.1),
    cfg.StrOpt(
        "lock_url",
        default=OptimizeSettings.lock_url,
        secret=True,
        help="The tooz backend of the lock that lets only one copy act. The default is a file in "
        "/run/lock/vbp-optimize, which only copies on one machine share. For copies on several, "
        "name a shared one, such as etcd3+http://controller:2379.",
    ),
    _option(
        cfg.PortOpt, "metrics_port", "Serve Prometheus metrics on this port. With 0, serve none."
    ),
    _option(cfg.StrOpt, "metrics_address", "The address on which metrics are served."),
]


def load(paths: Sequence[str] = ()) -> OptimizeSettings:
    """Read these files, a later one over an earlier, or raise BadInput."""
    where, conf = ", ".join(paths) or None, cfg.ConfigOpts()
    conf.register_opts(OPTS, group=GROUP)
    for path in paths:
        _check_names(path)
    conf([], default_config_files=list(paths), default_config_dirs=[], use_env=False)
    values = {}
    for option in OPTS:
        try:
            values[option.dest] = _checked(option.dest, conf[GROUP.name][option.dest])
        except (cfg.Error, ValueError, RecursionError) as error:
            raise BadInput(f"[{GROUP.name}] {option.dest}: {error}", where) from None
    settings = OptimizeSettings(**values)
    if settings.power_off_command and not settings.power_on_command:
        raise BadInput(f"[{GROUP.name}] power_off_command needs a power_on_command", where)
    return settings


def check_commands(settings: OptimizeSettings) -> None:
    """Find out now, and not when the first host must be woken."""
    for name in COMMANDS:
        command = getattr(settings, name)
        if command and not shutil.which(command[0]):
            raise BadInput(f"[optimize] {name}: {command[0]} is not a program that can be run")


def list_opts() -> list[tuple[cfg.OptGroup, list[cfg.Opt]]]:
    """The entry point for oslo-config-generator and oslo-config-validator."""
    return [(GROUP, OPTS)]


def _checked(name: str, value: Any) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError("the value must be a finite number")
    if name in _PARSERS:
        return _PARSERS[name](value) if value.strip() else getattr(OptimizeSettings(), name)
    if name in COMMANDS:
        return tuple(shlex.split(value))
    return tuple(filter(None, value)) if isinstance(value, list) else value


def _check_names(path: str) -> None:
    """oslo.config passes over a misspelt option, which might be a budget or an exemption."""
    sections: dict[str, dict[str, list[str]]] = {}
    try:
        cfg.ConfigParser(os.path.abspath(os.path.expanduser(path)), sections).parse()
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}", path) from None
    except cfg.iniparser.ParseError as error:
        raise BadInput(error.msg, path, error.lineno) from None
    except UnicodeError:
        raise BadInput("is not text in UTF-8", path) from None
    known = [option.dest for option in OPTS]
    for section, values in sections.items():
        for name in values:
            if section.lower() != GROUP.name and name in known:
                LOG.warning("%s: %s has no effect outside [%s]", path, name, GROUP.name)
            elif section.lower() == GROUP.name and name not in known:
                advice = "".join(f"; is it {n}?" for n in difflib.get_close_matches(name, known, 1))
                LOG.warning("%s: [%s] has no option %s%s", path, GROUP.name, name, advice)

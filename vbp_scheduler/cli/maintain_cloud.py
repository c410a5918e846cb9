"""``vbp maintain`` on a cloud: show the plan, ask, and patch the hosts."""

from __future__ import annotations

import argparse
import contextlib
import functools
import logging
import shlex
import shutil
import sys
from collections.abc import Iterator

from vbp_scheduler.cli import arguments, cloud_login, output, question, surveys
from vbp_scheduler.errors import BadInput
from vbp_scheduler.maintenance import out_of_service, record, resuming
from vbp_scheduler.maintenance.context import Context, RunSettings, Stopped
from vbp_scheduler.maintenance.planning import Planner
from vbp_scheduler.maintenance.record import HostState, Record
from vbp_scheduler.maintenance.run import Run, abandon
from vbp_scheduler.migration.modes.waves.schedule import Maintenance
from vbp_scheduler.openstack import maintenance_lock
from vbp_scheduler.openstack.api import CloudError
from vbp_scheduler.openstack.apply.mover import ApplySettings
from vbp_scheduler.openstack.maintenance_lock import Holder, Locked, MaintenanceLock
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization import options
from vbp_scheduler.results.maintain import MaintainResult
from vbp_scheduler.results.maintain_time import Speeds
from vbp_scheduler.results.render import as_text
from vbp_scheduler.results.wording import counted

LOG = logging.getLogger(__name__)
STOPPED = 1
_SHELL_OPERATORS = ("&&", "||", "|")
_RESUME = "The same command line resumes the run, and --abandon ends it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("on a cloud")
    cloud_login.add_argument(group)
    group.add_argument(
        "--run",
        metavar="COMMAND",
        type=_command,
        help="Patch the hosts, by running this command for each once it is empty. It is run "
        "without a shell, with the host's name as its last argument. Without --run, nothing in "
        "the cloud is changed.",
    )
    group.add_argument("--yes", action="store_true", help="Start without asking first.")
    group.add_argument(
        "--config-file",
        metavar="vbp.conf",
        action="append",
        default=[],
        help="Read power_on_command, which wakes parked hosts, and wake_timeout and "
        "hypervisor_timeout from this file's [optimize] section. Its ceilings and failure_domain "
        "apply too, unless options replace them. This may be repeated.",
    )
    group.add_argument(
        "--command-timeout",
        metavar="S",
        type=arguments.seconds,
        default=RunSettings.command_timeout_s,
        help="End the command after this many seconds, and count it as failed. The default is "
        "%(default)g.",
    )
    group.add_argument(
        "--settle",
        metavar="S",
        type=arguments.seconds,
        default=RunSettings.settle_s,
        help="Trust no sign of life until this many seconds after the command has ended. The host "
        "must have begun to go down by then. The default is %(default)g.",
    )
    group.add_argument(
        "--timeout",
        metavar="S",
        type=arguments.seconds,
        default=ApplySettings.timeout_s,
        help="Wait this many seconds for one migration, and then leave it to Nova. The default is "
        "%(default)g.",
    )
    group.add_argument(
        "--continue",
        dest="insists",
        action="store_true",
        help="Go on with the unfinished run, although it had another --run or --only, or has "
        "stood still for over a week.",
    )
    group.add_argument(
        "--abandon",
        action="store_true",
        help="End the unfinished run, and enable the hosts that it has disabled. A host whose "
        "command has not succeeded stays disabled.",
    )


def is_asked_for(args: argparse.Namespace) -> bool:
    """Raise BadInput for a command line that is half for tables and half for a cloud."""
    for_cloud = {
        "--os-cloud": args.os_cloud is not None,
        "--run": args.run,
        "--yes": args.yes,
        "--config-file": args.config_file,
        "--continue": args.insists,
        "--abandon": args.abandon,
    }
    given = [flag for flag, is_given in for_cloud.items() if is_given]
    for_tables = {
        "--hosts": args.hosts,
        "--vms": args.vms,
        "--column": args.column,
        "--allocation-ratio": args.allocation_ratio,
    }
    if given and (flag := next((f for f, value in for_tables.items() if value), None)):
        raise BadInput(f"{given[0]} is for a cloud, and {flag} is for tables: give only one")
    if args.abandon and args.insists:
        raise BadInput("give either --abandon or --continue")
    if args.yes and not (args.run or args.abandon):
        raise BadInput("--yes needs --run COMMAND; without both, only the plan is shown")
    return bool(given)


def with_configured_ceilings(args: argparse.Namespace) -> argparse.Namespace:
    """Add the ceilings of ``--config-file``, so that a run does not undo the service's work."""
    settings = options.load(args.config_file)
    if settings.prometheus_url and not args.load and not args.abandon:
        LOG.warning(
            "this plan does not read prometheus_url, and goes by bookings alone: give --load, "
            "with the load.csv of 'vbp snapshot --prometheus'"
        )
    configured = {
        "max_load": settings.max_load if args.load else None,
        "max_fill": settings.max_fill,
        "max_project_share": settings.max_project_share,
        "failure_domain": settings.failure_domain if settings.failures else None,
    }
    missing = {name: value or None for name, value in configured.items() if not vars(args)[name]}
    return argparse.Namespace(**{**vars(args), **missing})


def run(args: argparse.Namespace, ask: surveys.Ask, domain_key: str, speeds: Speeds) -> int:
    """``domain_key`` is the key in aggregates' metadata that names each host's rack, if any."""
    optimize = options.load(args.config_file)
    options.check_commands(optimize)
    moves = ApplySettings(args.timeout, parallel=args.parallel)
    settings = RunSettings(args.run or (), args.command_timeout, args.settle, moves, optimize)
    with cloud_login.session(args) as api:
        context = Context(api, settings, MaintenanceLock(api), functools.partial(_say, args))
        source = surveys.Surveys(api, args, ask, domain_key, optimize.exempt_tag)
        planner = Planner(source.take, optimize, args.time_limit)
        try:
            if args.abandon:
                return _abandon(args, context)
            return _maintain(args, context, planner, speeds)
        except (Stopped, Locked) as stopped:
            for message in stopped.args:
                LOG.error("%s", as_text.printable(message))
            return STOPPED


def _maintain(args: argparse.Namespace, context: Context, planner: Planner, speeds: Speeds) -> int:
    api, recorded = context.api, Record.read(context.api)
    command_line = record.fingerprint(context.settings.command, args.only)
    services = parked.services(api)
    # Without --run, the plan is that of the hosts which an unfinished run has left.
    resumes = resuming.resumes(recorded, command_line, services, args.insists or not args.run)
    if resumes:
        patched = counted(len(recorded.hosts(HostState.PATCHED, services)), "host")
        LOG.warning(
            "the run that began at %s is unfinished, with %s patched", recorded.begun, patched
        )
    plan = planner.plan(planner.take_survey(), recorded if resumes else Record({}))
    status = output.emit(args, MaintainResult(plan, planner.was_cut, speeds))
    if not args.run:
        return status
    hosts = counted(len(plan.request.hosts) - len(plan.left), "host")
    what = f"Make {counted(plan.move_count, 'move')}, and run {shlex.join(args.run)} for {hosts}?"
    if not _is_agreed(args, as_text.printable(what)):
        return STOPPED
    with _acting(context, recorded):
        context.change(lambda: recorded.begin(api, command_line, resumes))
        work = Run(context, recorded, planner)
        try:
            last = work.carry_out()
        except (Stopped, BadInput, CloudError) as error:
            _report_stop(context, recorded, error)
            return STOPPED
        except KeyboardInterrupt:
            LOG.warning("hosts of this wave may stay disabled. %s", _RESUME)
            raise
    if last.left:
        _report_left(last)
        return STOPPED
    context.say(f"Every host is patched, after {counted(work.waves, 'wave')}.")
    return 0


def _abandon(args: argparse.Namespace, context: Context) -> int:
    recorded = Record.read(context.api)
    if not (
        recorded.begun or any(map(out_of_service.is_ours, parked.services(context.api).values()))
    ):
        context.say("No run is unfinished.")
        return 0
    if not _is_agreed(args, "Forget which hosts the unfinished run has patched?"):
        return STOPPED
    with _acting(context, recorded):
        if left := abandon(context, recorded):
            LOG.warning(
                "still disabled, and perhaps half patched: %s. Check each, enable it, and end its "
                "maintenance in Masakari if you use that",
                ", ".join(left),
            )
    context.say("The run is abandoned.")
    return 0


def _is_agreed(args: argparse.Namespace, what: str) -> bool:
    if not (is_agreed := args.yes or question.confirm(what)):
        _say(args, "Nothing was changed. To go on without being asked, add --yes.")
    return is_agreed


@contextlib.contextmanager
def _acting(context: Context, recorded: Record) -> Iterator[None]:
    """Hold the lock, if the record is still the one that the operator was asked about."""

    def tell(holder: Holder) -> None:
        LOG.warning(
            "%s has the lock: waiting up to %g s to see whether that run is dead",
            as_text.printable(holder.process),
            maintenance_lock.TERM_S,
        )

    context.api.patience_s = context.settings.moves.patience_s
    with context.lock:
        context.lock.take(tell)
        if Record.read(context.api) != recorded:
            raise Stopped("another run has acted since the plan was made; nothing was changed")
        yield


def _report_stop(context: Context, recorded: Record, error: Exception) -> None:
    for message in error.args if isinstance(error, Stopped) else [str(error)]:
        LOG.error("%s", as_text.printable(message))
    state = "hosts of the last wave may be disabled"
    with contextlib.suppress(CloudError):
        services = parked.services(context.api.without_patience())
        ours = {host for host, service in services.items() if out_of_service.is_ours(service)}
        held = sorted(ours.union(recorded.hosts(HostState.UNFINISHED, services)))
        patched = counted(len(recorded.hosts(HostState.PATCHED, services)), "host")
        state = f"{patched} patched; left disabled: {', '.join(held) or 'none'}"
    LOG.error("the run has stopped (%s). %s", as_text.printable(state), _RESUME)


def _report_left(plan: Maintenance) -> None:
    hosts, vms = plan.inventory.hosts.names, plan.inventory.vms.names
    for left in plan.left:
        host = hosts[left.host]
        lines = [f"{host} is not patched, since {left.reason}; {left.remedy}"]
        lines += [f"{host}: {vms[vm]}: {why}" for vm, why in left.vms.items()]
        for line in lines:
            LOG.error("%s", as_text.printable(line))
    LOG.error("%s not patched. %s", counted(len(plan.left), "host"), _RESUME)


def _say(args: argparse.Namespace, line: str) -> None:
    """A plan in JSON or CSV has standard output to itself."""
    is_taken = args.format != "table" and not args.output
    print(as_text.printable(line), file=sys.stderr if is_taken else sys.stdout, flush=True)


def _command(text: str) -> tuple[str, ...]:
    try:
        words = tuple(shlex.split(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} cannot be split into words: {error}") from None
    if not (words and shutil.which(words[0])):
        program = words[0] if words else text
        raise argparse.ArgumentTypeError(f"{program!r} is not a program that can be run")
    if operator := next((word for word in words if word in _SHELL_OPERATORS), None):
        raise argparse.ArgumentTypeError(
            f"{operator!r} needs a shell, and the command is run without one: put it in a script"
        )
    return words

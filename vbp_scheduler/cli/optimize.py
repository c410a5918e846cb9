"""``vbp optimize``: keep a cloud packed, and switch its idle hosts off."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import logging
import signal
import time
import warnings
from collections.abc import Iterator

from vbp_scheduler.cli import cloud_login, extras, service_log
from vbp_scheduler.errors import BadInput
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.openstack.apply import halt
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.service import holds, loop, preview, reloading, signals
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.login import Login
from vbp_scheduler.optimization.service.round_maker import RoundMaker
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.results.render import as_text

LOG = logging.getLogger(__name__)
FAILED = 1


class _Terminated(BaseException):
    """The process got SIGTERM."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Run as a service: drain hosts by migration in rounds and, with 'park = true', "
        "disable and switch off the idle ones, and wake them when room runs short. It can be "
        "killed at any moment. The exit status is 0 if all went well, 1 if something failed or "
        "another copy is acting, and 2 for bad input."
    )
    parser.epilog = "Example: vbp optimize --os-cloud production --config-file vbp.conf --once"
    cloud_login.add_argument(parser)
    parser.add_argument(
        "--config-file",
        metavar="vbp.conf",
        action="append",
        default=[],
        help="Read the settings from this file's [optimize] section. This may be repeated, and a "
        "later file overrides an earlier one.",
    )
    parser.add_argument(
        "--once",
        action="store_true",
        help="Make one round of migrations, park or wake hosts, and exit.",
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="Only say what would be done, and change nothing."
    )
    parser.add_argument(
        "--wake-all",
        action="store_true",
        help="Switch on and enable every host that vbp optimize has parked, and exit.",
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="Let migrations start again after one has damaged a server, and exit. A running "
        "service goes on with its next round.",
    )
    parser.add_argument(
        "--freeze",
        action="store_true",
        help="Hold every copy of the service still, and exit. It begins no migration and parks no "
        "host, but still wakes hosts.",
    )
    parser.add_argument("--unfreeze", action="store_true", help="Lift a freeze, and exit.")


def run(args: argparse.Namespace) -> int:
    settings = options.load(args.config_file)
    if args.resume or args.freeze or args.unfreeze:
        return _tell_the_service(args)
    options.check_commands(settings)
    if args.once:  # the service goes on without Prometheus, since it must wake hosts
        reloading.check_prometheus(settings)
    with service_log.with_times(instead_of=args.messages):
        return _run_with_log(args, settings)


def _run_with_log(args: argparse.Namespace, settings: OptimizeSettings) -> int:
    switches_off = settings.park and settings.power_off_command and not args.wake_all
    if switches_off and not settings.may_park_command:
        LOG.warning(
            "OpenStack does not show whether a host also runs Ceph OSDs or the like, which would "
            "be switched off with it: set may_park_command, to 'true' if no compute does"
        )
    extras.require("openstack", package="openstacksdk", extra="openstack")
    journal = Journal()
    reloader = reloading.Reloader(args.config_file, journal)
    is_service = not (args.once or args.wake_all)
    if not is_service:  # the service may have the port
        settings = dataclasses.replace(settings, metrics_port=0)
    on_sighup = reloader.on_sighup() if is_service else contextlib.nullcontext()
    try:
        with _ended_by_sigterm(), on_sighup, _metrics(settings, journal):
            api = _log_in(args.os_cloud, settings, journal) if is_service else Api(args.os_cloud)
            if args.dry_run:
                return _preview(args, api, settings, journal, reloader)
            return _act(args, api, settings, journal, reloader)
    except CloudError as error:
        raise BadInput(str(error)) from None
    except _Terminated:
        return 0 if is_service else FAILED


def _tell_the_service(args: argparse.Namespace) -> int:
    flags = ("resume", "freeze", "unfreeze", "once", "dry-run", "wake-all")
    first, *others = (f"--{flag}" for flag in flags if getattr(args, flag.replace("-", "_")))
    if others:
        raise BadInput(f"{first} does nothing else: give it without {' or '.join(others)}")
    with cloud_login.session(args) as api:
        if args.freeze:
            holds.freeze(api)
            _say("Frozen until --unfreeze. Migrations that are under way will finish.")
        elif args.unfreeze:
            holds.unfreeze(api)
            _say("The service is no longer frozen.")
        else:
            for damage in halt.lift(api):
                if not halt.is_repaired(api, damage):
                    LOG.warning("the damaged server %s has not been repaired", damage.server_id)
            _say("Migrations may start.")
    return 0


def _act(
    args: argparse.Namespace,
    api: Api,
    settings: OptimizeSettings,
    journal: Journal,
    reloader: reloading.Reloader,
) -> int:
    extras.require("tooz", package="tooz", extra="openstack")
    with warnings.catch_warnings(record=True):  # tooz loads eventlet if it can, which complains
        from vbp_scheduler.optimization.service.lock import Lock

    with Lock(settings.lock_url, api.cloud_id) as lock:
        if not lock.take():
            if args.once or args.wake_all:
                LOG.error("another copy of vbp optimize is acting on this cloud: stop it first")
                return FAILED
            LOG.warning("another copy is acting on this cloud: waiting for its lock")
            while not lock.take():
                time.sleep(settings.check_interval)
        journal.set(active=1)
        service = loop.Loop(api, settings, journal, lock.is_held)
        if args.wake_all:
            return _report_wake_all(api, settings, asleep=service.wake_all())
        if args.once:
            service.run_once()
            _say(_tally(journal))
        else:
            service.run(reloader.latest)
    return FAILED if any(journal.failures.values()) else 0


def _report_wake_all(api: Api, settings: OptimizeSettings, asleep: list[str]) -> int:
    services = parked.services(api)
    if failed := parked.failed_in_masakari(services):
        LOG.error(
            "Masakari has disabled %s, and no note says that vbp had parked them. If an earlier "
            "release did, switch them on, enable them, and end their maintenance in Masakari. "
            "If they have really failed, disable them with a reason of your own",
            ", ".join(failed),
        )
    uses_masakari = "masakari" not in settings.ignored_services
    if without_ha := parked.enabled_without_ha(api, services) if uses_masakari else []:
        LOG.error("enabled, but still on maintenance in Masakari: %s", ", ".join(without_ha))
    if asleep:
        LOG.error("still disabled: %s", ", ".join(asleep))
    if asleep or without_ha or failed:
        return FAILED
    _say("No host is parked.")
    return 0


def _preview(
    args: argparse.Namespace,
    api: Api,
    settings: OptimizeSettings,
    journal: Journal,
    reloader: reloading.Reloader,
) -> int:
    journal.set(active=1)
    if args.wake_all:
        for host, service in sorted(parked.services(api).items()):
            if parked.mark_of(service):
                _say(f"{host}: would be woken")
        return 0
    login, maker = Login(api, journal), RoundMaker(journal)
    while True:
        settings = reloader.latest(settings)
        try:
            preview.show(api, settings, journal, maker)
            login.worked("review")
        except CloudError as error:
            if args.once:
                raise
            journal.failed("review", f"the review failed: {error}")
            login.failed("review", error)
        if args.once:
            _say("Nothing was changed.")
            return 0
        time.sleep(settings.interval)


def _log_in(cloud: str | None, settings: OptimizeSettings, journal: Journal) -> Api:
    """A service may start before the cloud does."""
    while True:
        try:
            return Api(cloud)
        except ApiOutage as error:
            journal.failed("check", str(error))
        time.sleep(settings.check_interval)


@contextlib.contextmanager
def _metrics(settings: OptimizeSettings, journal: Journal) -> Iterator[None]:
    if not settings.metrics_port:
        yield
        return
    extras.require("prometheus_client", package="prometheus_client", extra="metrics")
    from vbp_scheduler.optimization.service import metrics

    with metrics.served(journal, settings.metrics_address, settings.metrics_port):
        yield


def _ended_by_sigterm() -> contextlib.AbstractContextManager[None]:
    """End as Ctrl-C does: after the power commands that are running, and with the lock freed."""

    def end() -> None:
        raise _Terminated

    return signals.handled(signal.SIGTERM, end)


def _tally(journal: Journal) -> str:
    states = (f"{n} {state.replace('_', ' ')}" for state, n in journal.hosts.items() if n)
    return f"Hosts: {', '.join(states) or 'none'}."


def _say(line: str) -> None:
    print(as_text.printable(line), flush=True)

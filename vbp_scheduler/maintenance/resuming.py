"""Decide whether a command line goes on with the recorded run, or begins a new one."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from vbp_scheduler.errors import name_some
from vbp_scheduler.maintenance import out_of_service
from vbp_scheduler.maintenance.context import Stopped
from vbp_scheduler.maintenance.record import HostState, Record
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.optimization.settings import DAY_S

LOG = logging.getLogger(__name__)
# After so long, the same command line may well be meant for the next patch.
_MOST_IDLE_DAYS = 7
_CHOICE = "Add --continue to go on with that run, or end it with --abandon"


def resumes(
    record: Record, command_line: str, services: Mapping[str, Json], insists: bool = False
) -> bool:
    """Raises Stopped where only the operator can tell. ``insists`` is that answer."""
    held = {host for host, service in services.items() if out_of_service.is_ours(service)}
    held.update(record.hosts(HostState.UNFINISHED, services))
    if not record.begun or not (held or record.hosts(HostState.PATCHED, services)):
        return False
    if insists:
        return True
    run = f"the run that began at {record.begun}"
    if record.is_of(command_line):
        if record.idle_s > _MOST_IDLE_DAYS * DAY_S:
            days = int(record.idle_s // DAY_S)
            raise Stopped(f"{run} is unfinished, and has stood still for {days} days. {_CHOICE}")
        return True
    if held:
        raise Stopped(
            f"{run} had another --run or --only, and has not finished {name_some(sorted(held))}. "
            f"{_CHOICE}"
        )
    LOG.warning(
        "%s had another --run or --only, and is unfinished. This new run replaces it, and does "
        "its hosts again; to go on with it instead, add --continue",
        run,
    )
    return False

"""What every step of a run works with."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

from vbp_scheduler.openstack.api import Api, ApiOutage
from vbp_scheduler.openstack.apply import waiting
from vbp_scheduler.openstack.apply.mover import ApplySettings
from vbp_scheduler.openstack.maintenance_lock import MaintenanceLock
from vbp_scheduler.optimization.settings import OptimizeSettings


class Stopped(Exception):
    """The run cannot go on until an operator has looked. Each argument is one message."""


@dataclasses.dataclass(frozen=True)
class RunSettings:
    """Times are in seconds."""

    command: Sequence[str] = ()
    command_timeout_s: float = 3600.0
    # A command may return before its host goes down, so reports within this time prove nothing.
    settle_s: float = 20.0
    moves: ApplySettings = dataclasses.field(default_factory=ApplySettings)
    # From vbp.conf: the power commands, and how long a host may take to come up.
    optimize: OptimizeSettings = dataclasses.field(default_factory=OptimizeSettings)


@dataclasses.dataclass(frozen=True)
class Context:
    api: Api
    settings: RunSettings
    lock: MaintenanceLock
    say: Callable[[str], object]  # shows a line of progress

    def change(self, write: Callable[[], object]) -> None:
        """Make a change that does no harm if it is made twice, and repeat it through an outage."""
        outages = []

        def is_made() -> bool:
            try:
                self.lock.require()
                write()
            except ApiOutage as error:
                outages.append(error)
                return False
            return True

        if not waiting.finish(waiting.until(is_made, self.api.patience_s)):
            raise outages[-1]

"""Read the configuration again after SIGHUP, and keep the old one if the new one is bad."""

from __future__ import annotations

import contextlib
import dataclasses
import signal
from collections.abc import Sequence

from vbp_scheduler.errors import BadInput
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.service import signals
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.prometheus.access import Access

_NEED_A_RESTART = ("lock_url", "metrics_port", "metrics_address")


def check_prometheus(settings: OptimizeSettings) -> None:
    """Raise BadInput now for a login that cannot work, and not at each round."""
    if settings.prometheus_url:
        Access.of(settings)


class Reloader:
    def __init__(self, paths: Sequence[str], journal: Journal) -> None:
        self._paths, self._journal, self._is_asked = paths, journal, False

    def on_sighup(self) -> contextlib.AbstractContextManager[None]:
        def ask() -> None:
            self._is_asked = True  # and no more: the code that was interrupted may hold any lock

        return signals.handled(signal.SIGHUP, ask)

    def latest(self, old: OptimizeSettings) -> OptimizeSettings:
        """Return ``old`` itself, unless a signal has come and the files have changed."""
        if not self._is_asked:
            return old
        self._is_asked = False
        try:
            new = options.load(self._paths)
            options.check_commands(new)
            check_prometheus(new)
        except BadInput as error:
            self._journal.recovered("reload", "")  # so that each try gets its answer
            self._journal.failed("reload", f"the old configuration is kept: {error}")
            return old
        changed = [name for name, value in vars(new).items() if value != getattr(old, name)]
        kept = {name: getattr(old, name) for name in _NEED_A_RESTART if name in changed}
        if kept:
            self._journal.warn(f"a change of {', '.join(kept)} needs a restart")
        taken = [name for name in changed if name not in kept]
        self._journal.say(
            f"The configuration was reloaded. Changed: {', '.join(taken) or 'nothing'}."
        )
        return dataclasses.replace(new, **kept) if taken else old

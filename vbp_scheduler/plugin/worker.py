"""What the requests of one scheduler worker share."""

from __future__ import annotations

import nova.conf
from oslo_log import log as logging

from vbp_scheduler import options
from vbp_scheduler.plugin import other_weighers
from vbp_scheduler.plugin.sources import inputs, threads
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.ranker import Ranker

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)

SOLVER_THREADS = 4
GRACE_S = 1.0  # added to the solver's time limit, which a busy process cannot keep exactly


class Worker:
    """Made before Nova forks its workers, so making one must not read, solve or start a thread."""

    def __init__(self) -> None:
        self.settings = options.load(CONF)
        self.is_shadow = self.settings.mode == options.SHADOW
        self.has_limits = any(self.settings[name] for name in options.LIMITS_ON_ANY_BOOT)
        self.reader = inputs.InputReader(self.settings)
        self.other_weighers = other_weighers.OtherWeighers(self.settings.overruled_weighers)
        self._ranker = Ranker(
            self.settings.solver, self.settings.time_limit, self.settings.expected_peak_load
        )
        self._threads = threads.BoundedThreads(SOLVER_THREADS, computes=True)

    def rank(self, batch: Batch) -> Ranking | None:
        """Rank a batch. If the solver fails or is late, log a warning and return None."""
        try:
            return self._threads.call(lambda: self._rank(batch), self.settings.time_limit + GRACE_S)
        except threads.Unavailable as error:
            LOG.warning("vbp fallback: the solver %s; ranking by best fit", error)
            LOG.debug("The solver's fault in full", exc_info=True)
            return None

    def _rank(self, batch: Batch) -> Ranking:
        for demand, count in self.reader.history.take_new():
            self._ranker.observe(demand, count)
        return self._ranker.rank(batch)

"""The servers' recent load. After the first reading, Prometheus is asked only for what is new."""

from __future__ import annotations

import threading
import time

from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import BadInput, name_some
from vbp_scheduler.optimization import rounds
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.review import Review
from vbp_scheduler.prometheus import load
from vbp_scheduler.prometheus.access import Access
from vbp_scheduler.prometheus.client import PrometheusError


class LoadWatch:
    """This waits for Prometheus, so it is never for the thread of the checks or of a review."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._lock = journal, threading.Lock()
        self._load: load.Load | None = None
        self._source: object = None  # the settings with which that was read
        self._unmeasured: list[str] = []

    def measured(self, review: Review) -> Inventory | None:
        """Return the review's inventory with its load, or None if Prometheus is down or stale."""
        servers = load.servers_of(review.inventory)
        if not (review.settings.prometheus_url and servers):
            self._journal.unset("hot_hosts", "load_missing", "servers_without_load")
            return review.inventory
        with self._lock:
            try:
                latest = self._read(review, servers)
                fault = latest.why_stale(review.taken.servers.values(), time.time())
            except (PrometheusError, BadInput) as error:
                fault = str(error)
            if fault:
                self._journal.failed("load", f"{fault}. No server is moved; hosts are still woken")
                self._journal.set(load_missing=1)
                self._journal.unset("hot_hosts", "servers_without_load")
                return None
            self._journal.recovered("load", "the load is known again")
            inventory = latest.attached_to(review.inventory)
            unmeasured = [s.name for s in servers if s.id not in latest.measured_until_s]
            if unmeasured and unmeasured != self._unmeasured:
                self._journal.say(
                    f"Prometheus has no data for {len(unmeasured):,} of {len(servers):,} servers, "
                    f"so their load is estimated: {name_some(unmeasured)}"
                )
            self._unmeasured = unmeasured
            hot = rounds.hot_hosts(inventory)
            self._journal.set(
                load_missing=0, hot_hosts=len(hot), servers_without_load=len(unmeasured)
            )
            return inventory

    def _read(self, review: Review, servers: list[load.Server]) -> load.Load:
        settings, now_s = review.settings, time.time()
        access, query = Access.of(settings), settings.prometheus_query
        source = access, query, settings.load_history_time
        since_s = oldest_s = now_s - settings.load_history_time
        known = self._load if source == self._source else None
        if known:
            unsettled_s = known.samples.times_s[-1] - load.MARGIN_STEPS * load.STEP_S
            since_s = max(oldest_s, unsettled_s)
        latest = load.read(access, query, servers, since_s, now_s)
        self._load = known.followed_by(latest, oldest_s) if known else latest
        self._source = source
        return self._load

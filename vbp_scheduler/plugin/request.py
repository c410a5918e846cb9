"""Drive the ranking's request from Nova's calls."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import nova.conf
import numpy as np
from oslo_log import log as logging

from vbp_scheduler import model
from vbp_scheduler.plugin import scores
from vbp_scheduler.plugin.translation import candidates, view
from vbp_scheduler.plugin.worker import Worker
from vbp_scheduler.ranking import batch, request

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)


class NovaRequest:
    """Nova calls filters and weighers once per instance, with the same HostState objects."""

    def __init__(self, worker: Worker, spec: Any, hosts: Sequence[Any]) -> None:
        started = time.monotonic()
        self._worker, self._solve_time = worker, 0.0
        inputs = worker.reader.read(spec, hosts)
        self._row = inputs.providers.row
        self._ledger = candidates.Ledger(inputs.reported, hosts)
        self._weighed: model.Floats | None = None  # what Nova was last given
        rows, default = self._rows(hosts), worker.settings.weight_multiplier
        self._multiplier = np.full(len(self._row), default)
        self._multiplier[rows] = [scores.multiplier(host, default) for host in hosts]
        penalty = np.zeros(len(self._row))
        penalty[rows] = scores.penalties(hosts)

        seen = view.of_inputs(inputs, spec, hosts, self._multiplier == 0, penalty)
        self._request = request.Request(seen, rows, self._rank)
        # In a burst, the next requests read the claims themselves.
        if len(inputs.waiting) == len(inputs.own) and not worker.is_shadow:
            for key in np.repeat(inputs.providers.keys, self._request.progress.planned).tolist():
                worker.reader.cache.expect_claim(key, inputs.wanted.demand)
        ranking = self._request.ranking
        LOG.info(
            "vbp plan: instance=%s host=%s instances=%d batch=%d hosts_opened=%s bound=%s "
            'time=%.3fs mode=%s reason="%s"',
            spec.instance_uuid,
            hosts[self._request.order(rows)[0]].host,
            len(inputs.own),
            self._request.batch_size,
            ranking.hosts_opened if ranking else "-",
            ranking.lower_bound if ranking else "-",
            time.monotonic() - started,
            worker.settings.mode,
            ranking.reason if ranking else "best fit",
        )

    def follow(self, hosts: Sequence[Any]) -> None:
        """Take note of a claim since the last call, and plan again if it left the plan."""
        progress = self._request.progress
        for host in self._ledger.charge_new_claims():
            row = self._row[host.uuid]
            progress.note_claim(row)
            # With child providers, a host's totals can have room where no candidate has.
            if self._ledger.host_shortage(host):
                progress.rule_out(row)
            if self._weighed is not None and CONF.filter_scheduler.host_subset_size == 1:
                # The claim failed on each host ahead, or another weigher overruled it.
                progress.rule_out(self._weighed > self._weighed[row])
        if self._weighed is not None and progress.is_off_plan:
            self._request.replan_if_needed(self._rows(hosts))
        self._ledger.offer(hosts)

    def weights(self, hosts: Sequence[Any]) -> model.Floats:
        rows = self._rows(hosts)
        order = self._request.order(rows)
        weights, multiplier = scores.from_order(order), self._multiplier[rows]
        if multiplier.min() != multiplier.max():
            # A larger multiplier must not lift a host over one that the server group prefers.
            tiers = self._request.group_tiers(rows)
            weights[tiers > tiers[order[0]]] = 0
        self._weighed = np.zeros(len(self._row))
        self._weighed[rows] = weights * multiplier
        return weights

    def filled(self, hosts: Sequence[Any]) -> dict[str, str]:
        """Name what is short on the hosts that this request has filled and can do without.

        A removed host never comes back, though a deletion may free it a moment later. So none is
        removed unless there are other hosts for every instance left, and for alternates.
        """
        rows, claims = self._rows(hosts), self._request.progress.claims
        enough = self._request.remaining + CONF.scheduler.max_attempts
        if self._request.has_room(rows).sum() < enough:
            return {}
        used = [hosts[index] for index in np.flatnonzero(claims[rows]).tolist()]
        return {h.uuid: name for h in used if (name := self._ledger.host_shortage(h))}

    def _rows(self, hosts: Sequence[Any]) -> model.Ints:
        return np.array([self._row[host.uuid] for host in hosts], dtype=np.int64)

    def _rank(self, waiting: batch.Batch) -> batch.Ranking | None:
        """A request stops planning once its solves have used up the time limit, or one failed."""
        if self._solve_time >= self._worker.settings.time_limit:
            return None
        started = time.monotonic()
        ranking = self._worker.rank(waiting)
        self._solve_time += time.monotonic() - started if ranking else math.inf
        return ranking

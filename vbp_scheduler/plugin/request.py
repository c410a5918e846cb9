"""Drive the ranking's request from Nova's calls."""

from __future__ import annotations

import itertools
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
from vbp_scheduler.ranking import batch, request, request_in_turn

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)


class NovaRequest:
    """Nova calls filters and weighers once per instance, with the same HostState objects."""

    def __init__(self, worker: Worker, spec: Any, hosts: Sequence[Any]) -> None:
        started = time.monotonic()
        self._worker, self._solve_time = worker, 0.0
        inputs = worker.reader.read(spec, hosts)
        self._row = inputs.providers.row
        self._ledger = candidates.Ledger(inputs.reported, inputs.providers.summaries, hosts)
        self._weighed: model.Floats | None = None  # what Nova was last given
        self._rows_of: tuple[list[Any], model.Ints] = [], np.zeros(0, dtype=np.int64)
        rows, default = self._rows(hosts), worker.settings.weight_multiplier
        self._multiplier = np.full(len(self._row), default)
        self._multiplier[rows] = [scores.multiplier(host, default) for host in hosts]
        # Without knowing what is on its way to NUMA cells and PCI pools, spreading is right.
        self.is_left_to_nova = bool(inputs.wanted.hardware and not inputs.arrivals)
        if self.is_left_to_nova:
            LOG.warning("vbp fallback: NUMA and PCI claims are unknown; leaving the choice to Nova")
            return

        earlier = itertools.takewhile(
            lambda each: each is not inputs.wanted, inputs.waiting.values()
        )
        self._earlier_alike = sum(each.demand == inputs.wanted.demand for each in earlier)
        wishes = self._wishes(spec, hosts, inputs.providers.in_use)
        seen, queue = view.of_inputs(inputs, spec, hosts, wishes)
        self._request: request.Request | request_in_turn.RequestInTurn = (
            request_in_turn.RequestInTurn(seen, queue, rows, self._rank)
            if queue
            else request.Request(seen, rows, self._rank)
        )
        if not worker.is_shadow:
            worker.reader.expect_claims(inputs, self._request.progress.planned)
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
        self._ledger.offer(self._ahead)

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

    def _wishes(self, spec: Any, hosts: Sequence[Any], in_use: model.Bools) -> view.Wishes:
        rows, others = self._rows(hosts), self._worker.other_weighers
        penalty = np.zeros(len(self._row))
        penalty[rows] = scores.penalties(hosts)
        shunned = np.flatnonzero((penalty[rows] > 0) & in_use[rows]).tolist()
        others.warn_of_failed_builds([hosts[index].host for index in shunned])
        preference = None
        if (weights := others.preference(spec, hosts)) is not None:
            preference = np.full(len(self._row), weights.max())
            preference[rows] = weights
        return view.Wishes(self._multiplier == 0, penalty, preference)

    def _ahead(self, host: Any) -> int:
        if isinstance(self._request, request_in_turn.RequestInTurn):
            return int(self._request.ahead[self._row[host.uuid]])
        # Where the others will go is less sure, so each starts at another of a host's candidates.
        return self._earlier_alike % max(len(candidates.of(host)), 1)

    def _rows(self, hosts: Sequence[Any]) -> model.Ints:
        """The filter and the weigher ask several times about the same list."""
        if hosts != self._rows_of[0]:
            self._rows_of = list(hosts), np.array([self._row[h.uuid] for h in hosts], np.int64)
        return self._rows_of[1]

    def _rank(self, waiting: batch.Batch) -> batch.Ranking | None:
        """A request stops planning once its solves have used up the time limit, or one failed."""
        if self._solve_time >= self._worker.settings.time_limit:
            return None
        started = time.monotonic()
        ranking = self._worker.rank(waiting)
        self._solve_time += time.monotonic() - started if ranking else math.inf
        return ranking

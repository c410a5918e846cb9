"""One scheduling request: connects Nova's filter and weigher calls to the ranking."""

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
from vbp_scheduler.plugin import plan_log, scores
from vbp_scheduler.plugin.sources import candidates
from vbp_scheduler.plugin.translation import view
from vbp_scheduler.plugin.worker import Worker
from vbp_scheduler.ranking import arrival_request, batch, dispatch

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)


class NovaRequest:
    """Reads the cloud and plans when it is made, and then answers Nova's calls.

    Nova calls filters and weighers once for each instance, with the same HostState objects. A
    host's *row* is its index in the ranking's arrays.
    """

    def __init__(self, worker: Worker, spec: Any, hosts: Sequence[Any]) -> None:
        started = time.monotonic()
        self._worker, self._solve_time = worker, 0.0
        inputs = worker.reader.read(spec, hosts)
        self._row = inputs.providers.row
        self._claims = candidates.RequestClaims(inputs.reported, inputs.providers.summaries, hosts)
        self._last_weights: model.Floats | None = None  # by row, with multipliers
        self._last_rows: tuple[list[Any], model.Ints] = [], np.zeros(0, dtype=np.int64)
        rows, default = self._rows(hosts), worker.settings.weight_multiplier
        self._multiplier = np.full(len(self._row), default)
        self._multiplier[rows] = [scores.multiplier(host, default) for host in hosts]
        # If the instances on their way to NUMA cells and PCI devices are unknown, packing could
        # collide with them. Nova's spreading is safer then.
        self.is_left_to_nova = bool(inputs.wanted.hardware and not inputs.arrivals)
        if self.is_left_to_nova:
            LOG.warning("vbp fallback: NUMA and PCI claims are unknown; leaving the choice to Nova")
            return

        earlier = itertools.takewhile(
            lambda other: other is not inputs.wanted, inputs.waiting.values()
        )
        self._earlier_equal_instances = sum(
            other.demand == inputs.wanted.demand for other in earlier
        )
        preferences = self._preferences(spec, hosts, inputs.providers.in_use)
        request_view, queue = view.of_inputs(inputs, spec, hosts, preferences, worker.settings)
        self._has_limits, self._needs_hardware = bool(request_view.limits), queue is not None
        self._request = dispatch.start(request_view, rows, self._rank, queue)
        if not worker.is_shadow:
            worker.reader.expect_claims(inputs, self._request.progress.planned)
        self._log = plan_log.PlanLog(spec, request_view, self._request, worker.settings.mode)
        self._log.add_time(started)

    def follow(self, hosts: Sequence[Any]) -> None:
        """Take note of a claim since the last call, and plan again if it left the plan."""
        progress, started = self._request.progress, time.monotonic()
        for host in self._claims.charge_new_claims():
            row = self._row[host.uuid]
            progress.note_claim(row)
            # With child providers, a host's totals can have room where no candidate has.
            if self._claims.host_shortage(host):
                progress.rule_out(row)
            if self._last_weights is not None and CONF.filter_scheduler.host_subset_size == 1:
                # Nova passed over each host with a higher weight: either its claim failed there, or
                # another weigher overruled this one.
                progress.rule_out(self._last_weights > self._last_weights[row])
        if self._last_weights is not None and progress.is_off_plan:
            self._request.replan_if_needed(self._rows(hosts))
        self._claims.put_fitting_first(self._instances_ahead)
        self._log.add_time(started)

    def log_only(self, hosts: Sequence[Any], novas_choice: Any) -> None:
        """Log the next instance's host where no weights are asked for.

        That is so in shadow mode, and if only one host is left. In shadow mode the plan goes on as
        if Nova had followed it, so that the lines show what packing would have done.
        """
        if self._log.is_due:
            rows = self._rows(hosts)
            order = self._request.order(rows)
            self._log.write(hosts, rows, order, novas_choice if self._worker.is_shadow else None)
            if self._worker.is_shadow:
                self._request.progress.note_claim(int(rows[order[0]]))

    def weights(self, hosts: Sequence[Any]) -> model.Floats:
        """Return a weight of at most 1 for each host, for the request's next instance."""
        rows = self._rows(hosts)
        order = self._request.order(rows)
        if self._log.is_due:
            self._log.write(hosts, rows, order)
        weights, multiplier = scores.from_order(order), self._multiplier[rows]
        if multiplier.min() != multiplier.max():
            # A larger multiplier must not lift a host over one that the server group prefers.
            tiers = self._request.group_tiers(rows)
            is_behind = tiers > tiers[order[0]]
            weights[is_behind] = 0
            if self._has_limits:
                # Nor over one that keeps the limits better, even if that one's multiplier is 0.
                tiers = self._request.limit_tiers(rows)
                weights[is_behind | (tiers > tiers[order[0]])] -= 1
        self._last_weights = np.zeros(len(self._row))
        self._last_weights[rows] = weights * multiplier
        return weights

    def filled(self, hosts: Sequence[Any]) -> dict[str, str]:
        """Return the hosts to filter out: each one's UUID, and a resource class that it lacks.

        These are hosts that this request has filled. Nova never brings back a filtered host, though
        a deletion may free it a moment later. So none is returned unless other hosts have room for
        every remaining instance and its alternates.
        """
        if len(hosts) == 1:  # Nova then skips the weighers
            self.log_only(hosts, hosts[0])
        if self._worker.is_shadow:
            return {}
        rows, claims = self._rows(hosts), self._request.progress.claims
        enough = self._request.remaining + CONF.scheduler.max_attempts
        if self._request.has_room(rows).sum() < enough:
            return {}
        used = [hosts[index] for index in np.flatnonzero(claims[rows]).tolist()]
        return {h.uuid: name for h in used if (name := self._claims.host_shortage(h))}

    def _preferences(
        self, spec: Any, hosts: Sequence[Any], in_use: model.Bools
    ) -> view.HostPreferences:
        rows, other_weighers = self._rows(hosts), self._worker.other_weighers
        penalty = np.zeros(len(self._row))
        penalty[rows] = scores.penalties(hosts)
        penalised = np.flatnonzero((penalty[rows] > 0) & in_use[rows]).tolist()
        other_weighers.warn_of_failed_builds([hosts[index].host for index in penalised])
        preference = None
        if (weights := other_weighers.preference(spec, hosts)) is not None:
            preference = np.full(len(self._row), weights.max())
            preference[rows] = weights
        return view.HostPreferences(self._multiplier == 0, penalty, preference)

    def _instances_ahead(self, host: Any) -> int:
        """Estimate how many instances of other requests will claim on a host before this one."""
        if self._needs_hardware and isinstance(self._request, arrival_request.ArrivalRequest):
            return int(self._request.ahead[self._row[host.uuid]])
        # It is not known where the others will go, so each request starts at a different one of a
        # host's allocation candidates.
        return self._earlier_equal_instances % max(len(candidates.of(host)), 1)

    def _rows(self, hosts: Sequence[Any]) -> model.Ints:
        """Return the hosts' rows. The last result is cached, since the same list comes often."""
        if hosts != self._last_rows[0]:
            self._last_rows = list(hosts), np.array([self._row[h.uuid] for h in hosts], np.int64)
        return self._last_rows[1]

    def _rank(self, waiting: batch.Batch) -> batch.Ranking | None:
        """Rank a batch, or return None once a solve has failed or the time limit is used up."""
        if self._solve_time >= self._worker.settings.time_limit:
            return None
        started = time.monotonic()
        ranking = self._worker.rank(waiting)
        self._solve_time += time.monotonic() - started if ranking else math.inf
        return ranking

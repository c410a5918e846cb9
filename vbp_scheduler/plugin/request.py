"""One scheduling request, from its plan through each of its claims."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import nova.conf
import numpy as np
from oslo_log import log as logging

from vbp_scheduler import model
from vbp_scheduler.plugin import scores
from vbp_scheduler.plugin.translation import candidates, request_spec, server_groups, view
from vbp_scheduler.plugin.worker import Planner
from vbp_scheduler.ranking import best_fit
from vbp_scheduler.ranking.batch import Ranking

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)


class Request:
    """Nova calls filters and weighers once per instance, with the same HostState objects.

    It tells them nothing of its claims, but each one raises a HostState's ``num_instances``.
    """

    def __init__(self, planner: Planner, spec: Any, hosts: Sequence[Any]) -> None:
        started = time.monotonic()
        self._planner = planner
        self._survey = survey = planner.surveyor.survey(spec, hosts)
        self._residents = server_groups.Residents(survey, spec, hosts)
        self._ledger = candidates.Ledger(survey.reported)
        self._demand = survey.fleet.vector(survey.wanted.demand)
        self._hosts = {survey.fleet.row[host.uuid]: host for host in hosts}
        self._instances = {row: host.num_instances for row, host in self._hosts.items()}
        self._is_typical = not (
            request_spec.is_move(spec) or request_spec.field(spec, "scheduler_hints")
        )

        size = len(survey.fleet.keys)
        self._claims = np.zeros(size, dtype=np.int64)  # by this request, so far
        self._slots = np.zeros(size, dtype=np.int64)  # planned, and not yet claimed
        self._behind = np.zeros(size, dtype=bool)  # passed over by Nova, or filled up
        self._weighed: model.Floats | None = None  # what Nova was last given
        self._position: model.Ints | None = None  # in the ranking; None: best fit
        self._solve_time = 0.0
        self._offered: dict[str, Any] = {}  # the candidate that Nova would claim on each host

        rows, default = list(self._hosts), planner.settings.weight_multiplier
        self._multiplier = np.full(size, default)
        self._multiplier[rows] = [scores.multiplier(host, default) for host in hosts]
        self._penalty = np.zeros(size)
        self._penalty[rows] = [scores.failure_penalty(host) for host in hosts]
        self._penalty = np.maximum(self._penalty - self._penalty[rows].min(), 0)
        usable = self._usable(hosts) & (self._penalty == 0)
        self._founding = server_groups.founding_tiers(survey, self._residents, usable)

        batch_size, ranking = self._plan(hosts)
        self._book()
        first = hosts[self._order(self._rows(hosts))[0]]
        LOG.info(
            "vbp plan: instance=%s host=%s instances=%d batch=%d hosts_opened=%s bound=%s "
            'time=%.3fs mode=%s reason="%s"',
            spec.instance_uuid,
            first.host,
            len(survey.own),
            batch_size,
            ranking.hosts_opened if ranking else "-",
            ranking.lower_bound if ranking else "-",
            time.monotonic() - started,
            planner.settings.mode,
            ranking.reason if ranking else "best fit",
        )

    @property
    def _remaining(self) -> int:
        return len(self._survey.own) - int(self._claims.sum())

    def _rows(self, hosts: Sequence[Any]) -> model.Ints:
        row = self._survey.fleet.row
        return np.array([row[host.uuid] for host in hosts], dtype=np.int64)

    def _free(self, rows: model.Ints) -> model.Ints:
        return self._survey.fleet.free[rows] - np.outer(self._claims[rows], self._demand)

    def _usable(self, hosts: Sequence[Any]) -> model.Bools:
        usable = np.zeros_like(self._behind)
        usable[self._rows(hosts)] = True
        return usable & ~self._behind

    def _plan(self, hosts: Sequence[Any]) -> tuple[int, Ranking | None]:
        """Solve for the instances that remain; return the batch's size and its ranking."""
        started = time.monotonic()
        usable, is_first = self._usable(hosts), not self._claims.any()
        if is_first:
            usable &= self._founding == self._founding[usable & (self._penalty == 0)].min()
        standing = view.Standing(
            claims=self._claims.copy(),
            usable=usable,
            shunned=(self._multiplier == 0) | (self._penalty > 0),
            is_typical=self._is_typical and is_first,
        )
        batch, is_own = view.build(self._survey, self._residents, standing)
        ranking = self._planner.rank(batch)
        self._solve_time += time.monotonic() - started if ranking else float("inf")
        self._slots[:], self._position = 0, None
        if ranking:
            self._position = position = np.argsort(ranking.order)
            planned = ranking.planned[ranking.planned != model.UNPLACED]
            planned = planned[np.argsort(position[planned], kind="stable")]
            is_own = is_own[: len(planned)]
            np.add.at(self._slots, planned[is_own], 1)
            position[planned[~is_own]] += len(position)  # no alternate where a peer is going
        return batch.problem.vm_count, ranking

    def _book(self) -> None:
        # In a burst, the next requests read the claims themselves.
        if self._survey.is_alone and not self._planner.is_shadow:
            for row in np.repeat(np.arange(len(self._slots)), self._slots):
                key = self._survey.fleet.keys[row]
                self._planner.surveyor.directory.book(key, self._survey.wanted.demand)

    def follow(self, hosts: Sequence[Any]) -> None:
        """Take note of a claim since the last call, and plan again if it left the plan."""
        landed = [row for row, h in self._hosts.items() if h.num_instances > self._instances[row]]
        is_off_plan = [self._note_claim(row) for row in landed]
        if any(is_off_plan) and self._remaining > 0:
            if self._solve_time < self._planner.settings.time_limit:
                LOG.debug("vbp: a claim left the plan; planning %d again", self._remaining)
                self._plan(hosts)
            else:
                self._slots[:], self._position = 0, None
        for host in hosts:
            if len(candidates.of(host)) > 1:
                self._ledger.lead_with_one_that_fits(host)
        self._offered = {h.uuid: offers[0] for h in hosts if (offers := candidates.of(h))}

    def _note_claim(self, row: int) -> bool:
        """Return whether the plan no longer holds."""
        host = self._hosts[row]
        self._instances[row] = host.num_instances
        self._claims[row] += 1
        is_off_plan = self._slots.any() and not self._slots[row]
        self._slots[row] = max(self._slots[row] - 1, 0)
        if host.uuid in self._offered:
            self._ledger.charge(self._offered[host.uuid])
        # With child providers, a host's totals can have room where no candidate has.
        self._behind[row] = self._ledger.host_shortage(host) is not None
        if self._weighed is None:
            return False
        if CONF.filter_scheduler.host_subset_size == 1:
            # The claim failed on each host ahead, or another weigher overruled it. It would again.
            self._behind |= self._weighed > self._weighed[row]
        return bool(is_off_plan or self._slots[self._behind].any())

    def _tiers(self, rows: model.Ints) -> model.Ints:
        group = self._survey.wanted.group
        if group is None or not server_groups.counts(group):
            return np.zeros(len(rows), dtype=np.int64)
        if self._founding.any() and not self._claims.any():
            return self._founding[rows]
        return server_groups.tiers(group, self._residents.per_host(group) + self._claims)[rows]

    def _order(self, rows: model.Ints) -> model.Ints:
        free = self._free(rows)
        if self._position is None:
            in_use = self._survey.fleet.in_use[rows] | (self._claims[rows] > 0)
            position = np.argsort(best_fit.order(free, in_use, self._demand))
        else:
            position = self._position[rows]
        least_to_most_telling = (
            position,
            self._slots[rows] == 0,
            self._multiplier[rows] == 0,
            self._tiers(rows),
            self._penalty[rows],
            (free < self._demand).any(axis=1) | self._behind[rows],
        )
        return np.lexsort(least_to_most_telling)

    def weights(self, hosts: Sequence[Any]) -> model.Floats:
        rows = self._rows(hosts)
        order = self._order(rows)
        weights, multiplier = scores.from_order(order), self._multiplier[rows]
        if multiplier.min() != multiplier.max():
            # A larger multiplier must not lift a host over one that the server group prefers.
            tiers = self._tiers(rows)
            weights[tiers > tiers[order[0]]] = 0
        self._weighed = np.zeros(len(self._claims))
        self._weighed[rows] = weights * multiplier
        return weights

    def filled(self, hosts: Sequence[Any]) -> dict[str, str]:
        """Name what is short on the hosts that this request has filled and can do without.

        A removed host never comes back, though a deletion may free it a moment later. So none is
        removed unless there are other hosts for every instance left, and for alternates.
        """
        rows = self._rows(hosts)
        has_room = (self._free(rows) >= self._demand).all(axis=1) & ~self._behind[rows]
        enough = self._remaining + CONF.scheduler.max_attempts
        if has_room.sum() < enough:
            return {}
        used = [self._hosts[row] for row in rows[self._claims[rows] > 0]]
        return {h.uuid: name for h in used if (name := self._ledger.host_shortage(h))}

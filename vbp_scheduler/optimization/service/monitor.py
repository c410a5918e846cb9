"""The cloud as the checks know it: the hosts of the last review, and the servers of this moment."""

from __future__ import annotations

import dataclasses
import logging
import math
import time
from collections.abc import Mapping, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.openstack.api import Api, CloudError, Json, unix_time
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization import parking
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.service import reasons
from vbp_scheduler.optimization.service.activity import Activity
from vbp_scheduler.optimization.service.daily_summary import DailySummary
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.lately_parked import LatelyParked, Room
from vbp_scheduler.optimization.service.power_states import PowerStates
from vbp_scheduler.optimization.service.review import Review, is_out_of_service
from vbp_scheduler.optimization.service.workers import Observation
from vbp_scheduler.optimization.settings import OptimizeSettings

LOG = logging.getLogger(__name__)


class ServersNotListed(CloudError):
    """For a whole review_interval, Nova has listed its services but not its servers."""

    def __init__(self, error: CloudError, observation: Observation) -> None:
        super().__init__(str(error), error.status)
        self.observation = observation


class Monitor:
    """Only reads. ``fleet`` and ``history`` are there once ``review`` is."""

    fleet: parking.Fleet
    history: History

    def __init__(
        self, api: Api, power: PowerStates, settings: OptimizeSettings, journal: Journal
    ) -> None:
        self._api, self._power, self._settings, self._journal = api, power, settings, journal
        self._activity = Activity(settings, time.time())
        self._summary, self._lately_parked = DailySummary(journal), LatelyParked()
        self._said_standby: dict[str, list[str]] = {}
        self._was_off: set[str] = set()
        self._unlisted_since = math.inf
        self.review: Review | None = None
        self.now = time.time()
        self.has_unrecorded_damage = False  # which halts migrations, though no review shows it
        self.out_of_service: set[str] = set()  # down or disabled by others, and with servers

    def reconfigure(self, settings: OptimizeSettings) -> None:
        self._settings, self._lately_parked = settings, LatelyParked()
        self._activity.reconfigure(settings)

    def check(self, new: Review | None = None) -> None:
        """Raises CloudError, after which the same review must be given again."""
        now, activity = time.time(), self._activity
        self._power.forget_finished_work()
        services = parked.services(self._api)
        if new:
            activity.adopt(new.taken, new.begun_s, now)
        try:
            activity.refresh(self._api, now)
        except CloudError as error:
            self._unlisted_since = min(self._unlisted_since, now)
            if now - self._unlisted_since > self._settings.review_interval:
                raise ServersNotListed(error, Observation(now, services, {})) from error
            raise
        self._unlisted_since = math.inf
        self._power.observe(Observation(now, services, dict(activity.placing)))
        self.now = now
        self._journal.set(last_check_timestamp_seconds=now)
        if new:
            self._adopt(new)
        if self.review:
            self.fleet = self._fleet(self.review, services)
            self.history.note(now, self.fleet.pools.total(self.fleet.cloud.load))
            self._publish(self.review)

    @property
    def has_newly_displaced(self) -> bool:
        """Whether servers have lost their host since the last review."""
        return self.fleet.newly_out is not None and bool(self.fleet.newly_out.any())

    def to_wake(self, review: Review) -> dict[int, str]:
        """Return the parked hosts that are needed now, each with what for."""
        fleet, standby = self.fleet, review.reserve.standby
        needed = parking.to_wake(fleet, standby, self.history, self.now, self._settings)
        since = self.now - max(self._settings.min_empty_time, self._settings.reaction_time)
        left_off = np.isin(
            review.hosts, list(self._lately_parked.to_leave(self._room(review), since))
        )
        # A review that saw a host parked, and still wants it for failover, is never overruled.
        left_off &= ~(standby & review.parked)
        chosen = fleet.parked & (~fleet.empty | fleet.exempt)
        chosen[needed[~left_off[needed]]] = True
        groups = self._why_on(chosen, review) if chosen.any() else {}
        return {host: why for why, hosts in groups.items() for host in hosts}

    def note_parking(self, review: Review, hosts: Sequence[int]) -> None:
        names = review.hosts
        self._lately_parked.note((names[host] for host in hosts), self._room(review), self.now)

    def say_why_on(self, review: Review, but: Sequence[int] = ()) -> None:
        """Say why each host without servers is on, if that has changed."""
        idle = self.fleet.on & self.fleet.empty & ~review.inventory.hosts.is_governed
        idle[list(but)] = False
        names = review.inventory.hosts.names
        groups = {
            why: [names[h] for h in hosts] for why, hosts in self._why_on(idle, review).items()
        }
        for why, hosts in groups.items():
            if hosts != self._said_standby.get(why):
                self._journal.say(f"Standby, {why}: {', '.join(hosts)}")
        self._said_standby = groups

    def to_park(self, review: Review, host_of: model.Ints, standby: model.Bools) -> list[int]:
        """``host_of`` is the snapshot's, which also has the room that migrations and boots hold."""
        chosen = parking.to_park(self.fleet, standby, self.history, self.now, self._settings)
        counts, nodes = review.inventory.vm_counts(host_of), review.taken.nodes
        return [
            host
            for host in chosen.tolist()
            if not counts[host]
            and nodes[host].name not in review.taken.leaks
            and not self._power.is_waking(nodes[host].service_host)
        ]

    def _room(self, review: Review) -> Room:
        names, fleet = np.array(review.hosts), self.fleet
        on, idle = (set(names[flags].tolist()) for flags in (fleet.on, fleet.on & fleet.empty))
        return Room(self._activity.arrivals, on, idle)

    def _why_on(self, hosts: model.Bools, review: Review) -> dict[str, list[int]]:
        return reasons.to_be_on(hosts, review, self.fleet, self.history, self.now)

    def _adopt(self, new: Review) -> None:
        for migration in new.migrations:
            time_s = unix_time(migration["updated_at"] or migration["created_at"])
            self._activity.note_vacated(migration["source_compute"], time_s)
        for warning in new.warnings:
            if not self.review or warning not in self.review.warnings:
                LOG.warning("%s", warning)
        self.review, self.history = new, self._activity.history(new.pools, self.now)

    def _fleet(self, review: Review, services: Mapping[str, Json]) -> parking.Fleet:
        power, hosts, activity = self._power, review.hosts, self._activity
        off = {host for host in hosts if not power.is_on(host) or power.is_waking(host)}
        for host in self._was_off - off:  # it gets its min_empty_time, whoever has brought it back
            activity.note_vacated(host, self.now)
        self._was_off = off
        running = activity.running()
        out = np.zeros(len(hosts), dtype=bool)
        for row in np.unique(running.host).tolist():
            out[row] = is_out_of_service(review.taken.nodes[row], services.get(hosts[row]))
        self.out_of_service = {hosts[row] for row in np.flatnonzero(out)}
        return parking.Fleet(
            review.pools,
            Cloud(dataclasses.replace(review.inventory, vms=running, groups=())),
            on=np.array(list(map(power.is_on, hosts)), dtype=bool),
            parked=np.array(list(map(power.is_parked, hosts)), dtype=bool),
            exempt=review.exempt,
            empty_since=np.minimum(list(map(activity.vacated_s, hosts)), self.now),
            newly_out=out & ~review.out_of_service,
        )

    def _publish(self, review: Review) -> None:
        fleet, proof = self.fleet, review.reserve.proof
        waking = np.array(list(map(self._power.is_waking, review.hosts)), dtype=bool)
        failed = np.array(list(map(self._power.has_failed, review.hosts)), dtype=bool)
        states = {
            "in_use": ~fleet.empty,
            "waking": waking,
            "standby": fleet.on & ~review.inventory.hosts.is_governed,
            "parked": fleet.parked,
            "failed_to_wake": failed,
            "unavailable": np.ones_like(failed),
        }
        first = np.argmax(list(states.values()), axis=0)
        counts = np.bincount(first, minlength=len(states)).tolist()
        self._journal.hosts = dict(zip(states, counts))
        self._summary.note(self.now, self._power.count_off(), self._settings.idle_watts)
        is_ready = (fleet.on & ~waking)[review.reserve.for_failover].all()
        self._journal.set(
            failover_holds=float(proof.holds and is_ready and not review.domain_fault),
            migrations_halted=float(bool(review.damages) or self.has_unrecorded_damage),
            hosts_at_risk=len(proof.at_risk),
            last_review_timestamp_seconds=review.begun_s,
        )

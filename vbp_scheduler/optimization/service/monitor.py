"""The cloud as the checks know it: the hosts of the last review, and the servers of this moment."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Mapping

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory, Vms
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.openstack.api import Api, CloudError, Json, unix_time
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization import parking
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.service.activity import Activity
from vbp_scheduler.optimization.service.journal import Journal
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
        self._was_off: set[str] = set()
        self._unlisted_since = math.inf
        self.review: Review | None = None
        self.now = time.time()
        self.has_unrecorded_damage = False  # which halts migrations, though no review shows it
        self.out_of_service: set[str] = set()  # down or disabled by others, and with servers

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

    def to_wake(self, review: Review) -> list[int]:
        fleet, standby = self.fleet, review.reserve.standby
        needed = parking.to_wake(fleet, standby, self.history, self.now, self._settings)
        wrongly_parked = np.flatnonzero(fleet.parked & (~fleet.empty | fleet.exempt))
        return np.union1d(needed, wrongly_parked).tolist()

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
        demand, host_of = activity.running()
        out = np.zeros(len(hosts), dtype=bool)
        for row in np.unique(host_of).tolist():
            out[row] = is_out_of_service(review.taken.nodes[row], services.get(hosts[row]))
        self.out_of_service = {hosts[row] for row in np.flatnonzero(out)}
        running = Vms.of([""] * len(host_of), demand, host=host_of)
        return parking.Fleet(
            review.pools,
            Cloud(Inventory(review.inventory.resources, review.inventory.hosts, running)),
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
        is_ready = (fleet.on & ~waking)[review.reserve.for_failover].all()
        self._journal.set(
            failover_holds=float(proof.holds and is_ready),
            migrations_halted=float(bool(review.damages) or self.has_unrecorded_damage),
            hosts_at_risk=len(proof.at_risk),
            last_review_timestamp_seconds=review.begun_s,
        )

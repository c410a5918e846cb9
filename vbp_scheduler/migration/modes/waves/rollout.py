"""One attempt at a whole plan: wave after wave, at a given pace."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.migration.modes.waves import obstacles
from vbp_scheduler.migration.modes.waves.alone import Alone
from vbp_scheduler.migration.modes.waves.next_wave import Context, Method, NextWave
from vbp_scheduler.migration.modes.waves.safety import TimeIsUp
from vbp_scheduler.migration.modes.waves.schedule import LeftHost, Wave
from vbp_scheduler.migration.modes.waves.stage import Stage
from vbp_scheduler.solvers import rows

_RACKS_TRIED = 8  # for one wave, before single hosts are


@dataclasses.dataclass(frozen=True)
class Pace:
    """Aim for ``waves`` waves, each just large enough for the later ones of ``size`` to finish.

    With 60 hosts, 3 waves and a size of 24, the first wave aims for 60 - 2 * 24 = 12 hosts.
    """

    waves: int
    size: int
    first: int = 1  # the first wave aims for at least this many hosts
    urgent: Sequence[int] = ()  # hosts that go before the others
    mixes: bool = True  # whether each wave takes its share of every kind of host
    by_count: bool = True  # whether the first wave has the fewest VMs, and not the least load
    method: Method = dataclasses.field(default_factory=Method)

    def least(self, number: int, remaining: int) -> int:
        later = max(self.waves - 1 - number, 0) * self.size
        return min(max(remaining - later, 1 if number else self.first, 1), remaining)


@dataclasses.dataclass(frozen=True, eq=False)
class Rollout:
    pace: Pace
    waves: list[Wave]
    left: list[LeftHost]

    @property
    def rank(self) -> tuple[int, int, int, int]:
        """Minimise, in order: hosts left, waves that may pass ceilings, waves, moves."""
        passing = sum(wave.may_pass_ceilings for wave in self.waves)
        return len(self.left), passing, len(self.waves), sum(len(w.moves) for w in self.waves)


class Roller:
    def __init__(self, context: Context, start: Stage) -> None:
        self._context, self._start = context, start
        inventory = start.inventory
        suitable = Cloud(inventory, Purpose.MIGRATION).suitable[0]
        features = (
            inventory.hosts.capacity,
            np.packbits(suitable, axis=0).T,
            inventory.hosts.enabled,
        )
        self._kind_of = rows.distinct(np.column_stack(features))[1]
        self._unit = 1 / np.maximum(inventory.vms.demand.sum(axis=0), 1)
        self.rack_of = None
        if len(labels := context.request.racks):
            racks = dataclasses.replace(
                inventory.hosts, failure_domains=labels, failure_domain_name="rack"
            )
            self.rack_of = racks.domain_numbers

    def run(self, pace: Pace, begun: Sequence[Wave] = (), rival: Rollout | None = None) -> Rollout:
        """Plan all waves, or those after the ones ``begun``. Stop if ``rival`` stays the better."""
        stage, waves = self._start, list(begun)
        for wave in begun:
            stage = stage.after(wave)
        postponed = np.zeros_like(stage.to_do)
        try:
            while stage.to_do.any():
                if waves and self._context.budget.expired:
                    raise TimeIsUp
                if rival and self._cannot_beat(rival, stage, Rollout(pace, waves, [])):
                    return rival
                step = self._next(stage, pace, len(waves), postponed)
                if not isinstance(step, Wave):
                    return Rollout(pace, waves, step)
                waves.append(step)
                stage = stage.after(step)
        except TimeIsUp:
            self._context.budget.note_cut()
        return Rollout(pace, waves, obstacles.for_time(np.flatnonzero(stage.to_do)))

    def order(self, stage: Stage, pace: Pace, postponed: model.Bools | None = None) -> model.Ints:
        """List the hosts to do, the empty ones and then the lightest first.

        The VMs of the first wave move twice, so there it is their number that counts.
        """
        inventory, hosts = stage.inventory, np.flatnonzero(stage.to_do)
        counts = inventory.vm_counts(inventory.vms.host)[hosts]
        volume = inventory.load(inventory.vms.host)[hosts] @ self._unit
        is_first = pace.by_count and not (~stage.to_do & inventory.hosts.enabled).any()
        keys = [volume, counts if is_first else volume]
        if self.rack_of is not None:
            rack_of = self.rack_of[hosts]
            mean = np.bincount(rack_of, keys[1]) / np.maximum(np.bincount(rack_of), 1)
            keys += [counts > 0, rack_of, mean[rack_of]]
        else:
            if pace.mixes:
                place = np.argsort(np.lexsort(keys))
                kind_of = self._kind_of[hosts]
                keys.append(
                    (rows.rank_within(kind_of, place) + 0.5) / np.bincount(kind_of)[kind_of]
                )
            keys.append(counts > 0)
        keys.append(~np.isin(hosts, pace.urgent))
        if postponed is not None:
            keys.append(postponed[hosts])
        return hosts[np.lexsort((*keys, ~stage.started[hosts]))]

    def _cannot_beat(self, rival: Rollout, stage: Stage, so_far: Rollout) -> bool:
        if rival.left:
            return False
        hosts, (_, passing, waves, moves) = np.flatnonzero(stage.to_do), so_far.rank
        most = max(self._context.request.max_down or len(hosts), int(stage.started.sum()))
        waves += max(self._context.headroom.fewest_waves(hosts), math.ceil(len(hosts) / most))
        moves += int(stage.inventory.vm_counts(stage.inventory.vms.host)[hosts].sum())
        return (0, passing, waves, moves) >= rival.rank

    def _next(
        self, stage: Stage, pace: Pace, number: int, postponed: model.Bools
    ) -> Wave | list[LeftHost]:
        """Return the next wave or, if there is none, why not. Flag the hosts that fail alone."""
        context, order = self._context, self.order(stage, pace, postponed)
        started = order[stage.started[order]]
        finder = NextWave(context, stage, order, pace.method)
        most = max(context.request.max_down or len(order), len(started))
        wave = None
        for pool in self._pools(order, started):
            least = len(pool) if self.rack_of is not None else pace.least(number, len(pool))
            if wave := finder.find(pool, min(max(least, len(started)), most), most):
                break
        if wave and np.isin(started, wave.hosts).all():
            return wave
        alone, left = Alone(context, stage, finder.destinations), []
        if len(started) and (forced := alone.together(started)):
            return forced
        for host in () if wave else order.tolist():
            if number and context.budget.expired:
                raise TimeIsUp
            if isinstance(step := alone.find(host), Wave):
                return step
            postponed[host] = True
            left.append(step)
        return wave or left

    def _pools(self, order: model.Ints, started: model.Ints) -> Iterator[model.Ints]:
        """Yield each set of hosts from which a wave may be taken."""
        if self.rack_of is None:
            yield order
            return
        rack_of = self.rack_of[order]
        for rack in list(dict.fromkeys(rack_of.tolist()))[:_RACKS_TRIED]:
            yield order[(rack_of == rack) | np.isin(order, started)]

"""Find one wave: choose hosts, empty them, and give some up until the rest fit and are safe."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import rearrange
from vbp_scheduler.migration.modes.waves import placing
from vbp_scheduler.migration.modes.waves.headroom import Headroom
from vbp_scheduler.migration.modes.waves.safety import Safety, Verdict
from vbp_scheduler.migration.modes.waves.schedule import Request, Wave
from vbp_scheduler.migration.modes.waves.stage import Stage
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget

_SURE_SHARE = 0.92  # of the hosts that could be down by volume
_FAILED_SUBSTITUTES = 15  # after so many hosts that could not be added, a wave stays as it is
_REPAIR_SECONDS, _REPAIR_SECONDS_PER_VM = 0.25, 1e-4  # of work, for one wave
_REARRANGE_SECONDS = 0.8
_SECONDS, _SECONDS_PER_VM = 2e-3, 3e-6  # for compiling the rules


@dataclasses.dataclass(frozen=True, eq=False)
class Context:
    """What all waves of one plan share."""

    request: Request
    headroom: Headroom
    safety: Safety
    budget: Budget

    @property
    def settings(self) -> Settings:
        return Settings(break_soft_groups=self.request.break_soft_groups, seed=self.request.seed)


@dataclasses.dataclass(frozen=True)
class Method:
    may_evict: bool = True
    spreads: bool = False  # whether VMs go to the roomiest hosts, instead of filling a few
    rearranges: bool = False  # whether the first wave may be found as ``--rearrange`` would


class NextWave:
    """``order`` lists all hosts to do, those that should go soonest first."""

    def __init__(self, context: Context, stage: Stage, order: model.Ints, method: Method) -> None:
        self._context, self._stage, self._order, self._method = context, stage, order, method
        self._drain = DrainProblem(stage.inventory, context.settings, stage.started, may_evict=True)
        self._budget = context.budget
        self._budget.spend(_SECONDS + _SECONDS_PER_VM * len(stage.inventory.vms.names))

    def find(self, pool: model.Ints, least: int, most: int) -> Wave | None:
        """Return a wave of the first hosts of ``pool``, or None if none was found.

        It aims for ``least`` hosts, and takes up to ``most`` while no VM has to move twice for it.
        """
        hosts = self._context.headroom.pick(pool, most)
        room = self._drain.problem.free[self._final_hosts].sum(axis=0)
        free = int((np.cumsum(self._drain.load[hosts], axis=0) <= room).all(axis=1).sum())
        if self._context.safety.failures and len(hosts) < min(len(pool), most):
            # Near the limit the proof is slow and mostly fails, so only a need leads there.
            free = min(free, max(least, math.ceil(len(hosts) * _SURE_SHARE)))
        waves = []
        if free >= least:
            waves.append(self._safe(*self._emptied(hosts[:free], self._final_hosts, False))[0])
        if _size(_largest(waves)) < least:
            candidate, emptied = self._by_all_means(hosts[:least], pool, least)
            wave, left_up = self._safe(candidate, emptied)
            waves.append(wave)
            if left_up and len(emptied) == len(hosts[:least]):
                waves.append(self._with_standby(emptied, left_up))
        if _size(_largest(waves)) < least and self._method.rearranges:
            waves.append(self._by_rearranging(pool, least))
        return _largest(waves)

    def blank(self, hosts: model.Ints) -> Candidate:
        """Return a candidate in which ``hosts`` are to be emptied, and no VM has moved yet."""
        candidate = Candidate(self._drain)
        candidate.kept = ~self._stage.started
        candidate.kept[hosts] = False
        return candidate

    @functools.cached_property
    def destinations(self) -> model.Ints:
        """The hosts on which a VM can stay, and then the others, from the one that goes last."""
        later = self._order[::-1]
        return np.append(self._final_hosts, later[self._takes_vms[later]])

    @functools.cached_property
    def _takes_vms(self) -> model.Bools:
        return np.asarray(self._drain.problem.allowed.any(axis=0))

    @functools.cached_property
    def _final_hosts(self) -> model.Ints:
        """Those that are done come first. Hosts that few VMs can do without are filled last."""
        problem, stage = self._drain.problem, self._stage
        masks = np.unique(problem.allowed_row[stage.to_do[self._drain.source]])
        is_asleep = ~self._context.safety.awake & ~stage.done
        keys = (~problem.in_use, problem.allowed[masks].sum(axis=0), is_asleep, ~stage.done)
        hosts = np.lexsort(keys)
        return hosts[(~stage.to_do & self._takes_vms)[hosts]]

    def _by_all_means(
        self, hosts: model.Ints, pool: model.Ints, least: int
    ) -> tuple[Candidate, model.Ints]:
        candidate, hosts = self._emptied(hosts, self.destinations, self._method.may_evict, True)
        return self._with_substitutes(candidate, hosts, pool, least)

    def _by_rearranging(self, pool: model.Ints, least: int) -> Wave | None:
        """Its search may empty any host, so this is only for a wave that may have any."""
        drain, seed = self._drain, self._context.request.seed
        if len(pool) < len(drain.vm_counts) or self._stage.started.any():
            return None
        budget = limited(
            self._budget, _REARRANGE_SECONDS + _REPAIR_SECONDS_PER_VM * len(drain.source)
        )
        candidate = rearrange.best_candidate(drain, len(pool) - least, budget, seed)
        hosts = pool[~candidate.kept[pool]][:least]
        if len(hosts) < least or not sequence.fits(drain.start(), candidate.moves()):
            return None
        return self._safe(candidate, hosts)[0]

    def _with_standby(self, hosts: model.Ints, count: int) -> Wave | None:
        """Empty ``count`` further hosts, or a few times that, to stay up beside ``hosts``.

        They are taken from each rack in turn, since those of a rack that fails are no room.
        """
        others = self._order[~np.isin(self._order, hosts) & self._takes_vms[self._order]]
        domain_of = self._stage.inventory.hosts.domain_numbers
        others = others[np.argsort(rows.rank_within(domain_of[others]), kind="stable")]
        for standby in sorted({min(times * count, len(others)) for times in (1, 2, 4)} - {0}):
            both = np.append(hosts, others[:standby])
            candidate, emptied = self._emptied(
                both, self.destinations, self._method.may_evict, True
            )
            if len(down := hosts[np.isin(hosts, emptied)]):
                verdict = self._judge(down, candidate.assignment())
                if verdict.is_safe:
                    return Wave(sorted(down.tolist()), candidate.moves(), verdict.standby)
            if len(emptied) < len(both):
                break
        return None

    def _fill(
        self, candidate: Candidate, vms: model.Ints, order: model.Ints, may_evict: bool
    ) -> model.Ints:
        return placing.fill(candidate, vms, order, self._budget, may_evict, self._method.spreads)

    def _emptied(
        self, hosts: model.Ints, order: model.Ints, may_evict: bool, may_swap: bool = False
    ) -> tuple[Candidate, model.Ints]:
        """Empty as many of ``hosts`` as possible, and return those too."""
        drain, candidate = self._drain, self.blank(hosts)
        waiting = self._fill(candidate, placing.vms_of(candidate, hosts), order, may_evict)
        is_tight = len(waiting) or len(candidate.evicted)
        if is_tight and (whole := self._host_by_host(hosts, order)):
            return whole, hosts
        if len(waiting) and may_swap and (tighter := self._squeezed_in(candidate, waiting)):
            return tighter, hosts
        size, at_least = drain.problem.demand @ drain.unit, 1.0
        host_size = ((drain.load + drain.problem.free)[hosts] @ drain.unit).max(initial=1e-9)
        while len(waiting):
            lacking = np.bincount(drain.source[waiting], size[waiting] + 1e-9, len(candidate.kept))
            worst = hosts[::-1][lacking[hosts[::-1]] > 0]
            worst = worst[np.lexsort((-lacking[worst], self._stage.started[worst]))]
            given_up = worst[: int(max(lacking.sum() / host_size, at_least))]
            hosts, at_least = self._give_up(candidate, hosts, given_up), at_least * 1.3
            waiting = waiting[~np.isin(drain.source[waiting], given_up)]
            waiting = self._fill(candidate, waiting, order, may_evict)
        return candidate, hosts

    def _host_by_host(self, hosts: model.Ints, order: model.Ints) -> Candidate | None:
        if not (self._drain.vm_counts[np.setdiff1d(order, hosts)] == 0).any():
            return None
        candidate = self.blank(hosts)
        waiting = placing.host_by_host(candidate, hosts, order)
        return None if len(self._fill(candidate, waiting, order, False)) else candidate

    def _squeezed_in(self, candidate: Candidate, waiting: model.Ints) -> Candidate | None:
        work = _REPAIR_SECONDS + _REPAIR_SECONDS_PER_VM * len(candidate.moved)
        rng = np.random.default_rng(self._context.request.seed)
        return placing.squeezed_in(candidate, waiting, rng, limited(self._budget, work))

    def _give_up(self, candidate: Candidate, hosts: model.Ints, some: model.Ints) -> model.Ints:
        for host in some.tolist():
            candidate.keep(host)
        return hosts[~np.isin(hosts, some)]

    def _with_substitutes(
        self, candidate: Candidate, hosts: model.Ints, pool: model.Ints, least: int
    ) -> tuple[Candidate, model.Ints]:
        """Add other hosts in place of those given up. One that takes part in an eviction cannot."""
        drain, failures = self._drain, 0
        for host in pool[~np.isin(pool, hosts)].tolist():
            if len(hosts) >= least or failures == _FAILED_SUBSTITUTES:
                break
            evicted = candidate.evicted
            if host in drain.source[evicted] or host in candidate.destination[evicted]:
                continue
            trial, more = candidate.copy(), np.append(hosts, host)
            trial.kept[host] = False
            vms = np.append(drain.vms_of(host), trial.incoming(host))
            for vm in vms.tolist():
                trial.send(vm, STAYS)
            if self._context.headroom.allows(more) and not len(
                self._fill(trial, vms, self.destinations, self._method.may_evict)
            ):
                candidate, hosts = trial, more
            else:
                failures += 1
        return candidate, hosts

    def _safe(self, candidate: Candidate, hosts: model.Ints) -> tuple[Wave | None, int]:
        """Leave ever more of the last hosts up, until failover holds. Also return their number.

        They are emptied all the same if that is needed, since a whole host is the surest room.
        """
        candidate, all_hosts, at_least = self._with_fewer_evictions(candidate, hosts), hosts, 1.0
        host_of = candidate.assignment()
        while len(hosts) and not (verdict := self._judge(hosts, host_of)).is_safe:
            hosts = hosts[
                ~np.isin(hosts, self._most_missed(hosts, verdict.lost, host_of, at_least))
            ]
            at_least *= 1.4
        if not len(hosts):
            return None, len(all_hosts)
        standby = np.setdiff1d(all_hosts, hosts)
        if self._drain.vm_counts[standby].any():
            lazier = candidate.copy()
            self._give_up(lazier, all_hosts, standby)
            if (other := self._judge(hosts, lazier.assignment())).is_safe:
                candidate, verdict = lazier, other
        return Wave(sorted(hosts.tolist()), candidate.moves(), verdict.standby), len(standby)

    def _with_fewer_evictions(self, candidate: Candidate, hosts: model.Ints) -> Candidate:
        """Place anew if some evictions made room for the VMs of hosts that were given up since."""
        drain, evicted = self._drain, candidate.evicted
        sources = drain.source[evicted]
        if (drain.problem.demand[evicted] > candidate.room.T[sources]).any(axis=1).all():
            return candidate
        again = self.blank(hosts)
        waiting = self._fill(again, placing.vms_of(again, hosts), self.destinations, True)
        return again if not len(waiting) and again.move_count < candidate.move_count else candidate

    def _judge(self, hosts: model.Ints, host_of: model.Ints) -> Verdict:
        return self._context.safety.judge(self._stage, hosts, host_of, self._budget)

    def _most_missed(
        self, hosts: model.Ints, lost: model.Ints, host_of: model.Ints, at_least: float
    ) -> model.Ints:
        """Return the last hosts that could take lost VMs, with room for the worst failure."""
        inventory = self._stage.inventory
        table, row_of = self._drain.start().suitable
        hosts = hosts[::-1]
        helps = table[np.unique(row_of[lost])][:, hosts].sum(axis=0)
        helps *= inventory.hosts.enabled[hosts] & ~self._stage.started[hosts]
        hosts = hosts[np.lexsort((self._stage.started[hosts], -helps))]
        domain_of = inventory.hosts.domain_numbers
        lacking = model.load(inventory.vms.demand[lost], domain_of[host_of[lost]], len(domain_of))
        offered = np.cumsum(inventory.hosts.capacity[hosts], axis=0)
        count = 1 + int((offered < lacking.max(axis=0)).any(axis=1).sum())
        most = max(math.ceil(np.count_nonzero(helps) / 2), 1)
        return hosts[: min(max(count, int(at_least)), most)]


def limited(budget: Budget, work: float) -> Budget:
    """Return a part of a budget that ends after ``work`` seconds of work."""
    part = budget.step(1.0)
    part.planned = part.most_work = work
    return part


def _size(wave: Wave | None) -> int:
    return len(wave.hosts) if wave else 0


def _largest(waves: list[Wave | None]) -> Wave | None:
    return max(waves, key=_size, default=None)

"""Plan a request's instances, order the hosts for each, and follow its claims.

A request is one or more instances of one flavor. For each instance, the plugin or the simulator
calls ``replan_if_needed`` and ``order``, claims a host, and reports it to ``progress.note_claim``.
Hosts are given as rows of the view's host table.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import batch, best_fit, limits, preferences, server_groups
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.loss import EVERY_HOST
from vbp_scheduler.ranking.view import View


class PlanProgress:
    """How far a request has followed its plan. Each array has an entry for each host."""

    def __init__(self, hosts: int) -> None:
        self.claims = np.zeros(hosts, dtype=np.int64)
        # Instances planned there and not yet claimed.
        self.planned = np.zeros(hosts, dtype=np.int64)
        self.ruled_out = np.zeros(hosts, dtype=bool)  # passed over by Nova, or filled up
        self.loss: model.Floats | None = None  # from the ranking, or None if there is no plan
        # Planned for another request's member of the anti-affinity group, so a poor alternate.
        self.awaits_peer = np.zeros(hosts, dtype=bool)
        self.is_off_plan = False

    def adopt(self, ranking: Ranking | None, is_own: model.Bools) -> None:
        """Follow a new plan, or none. ``batch.build`` explains ``is_own``."""
        if self.loss is not None:
            self.planned[:], self.awaits_peer[:] = 0, False
        self.is_off_plan = False
        self.loss = ranking.loss if ranking else None
        if ranking:
            hosts = ranking.planned[ranking.planned != model.UNPLACED]
            hosts = hosts[np.lexsort((hosts, ranking.loss[hosts]))]
            is_own = is_own[: len(hosts)]
            np.add.at(self.planned, hosts[is_own], 1)
            self.awaits_peer[hosts[~is_own]] = True

    def note_claim(self, host: int) -> None:
        """Record a claim. One on a host that was not planned calls for a new plan."""
        self.claims[host] += 1
        if self.planned[host]:
            self.planned[host] -= 1
        elif self.planned.any():
            self.is_off_plan = True

    def rule_out(self, hosts: model.Bools | int) -> None:
        """Stop offering these hosts. If the plan needs one of them, a new plan is due."""
        self.ruled_out[hosts] = True
        self.is_off_plan |= bool(self.planned[hosts].any())


class Request:
    """A request that is planned jointly with the other pending instances."""

    def __init__(
        self,
        view: View,
        candidates: model.Ints,
        rank: Callable[[Batch], Ranking | None],
    ) -> None:
        """Plan the request on ``candidates``, the hosts that Nova's filters passed.

        ``rank`` plans a batch. If it returns None, hosts are ordered by best fit.
        """
        self._view, self._rank = view, rank
        self.progress = PlanProgress(len(view.hosts.keys))
        self._tally = limits.Tally(view, view.limits) if view.limits else None
        self._last_limit_tiers: model.Ints | None = None
        usable = self._usable(candidates)
        preferred = usable & (view.penalty == 0) if view.spec.group else usable
        tiers = server_groups.first_member_tiers(view, preferred, self._limit_tiers_for)
        self._first_member_tiers = tiers
        self._plan(usable if tiers is None else usable & (tiers == tiers[preferred].min()))

    @property
    def remaining(self) -> int:
        """The number of instances that have not claimed a host yet."""
        return len(self._view.own) - int(self.progress.claims.sum())

    def replan_if_needed(self, candidates: model.Ints) -> None:
        if self.progress.is_off_plan and self.remaining > 0:
            self._plan(self._usable(candidates))

    def order(self, candidates: model.Ints) -> model.Ints:
        """Return positions in ``candidates``, the best host for the next instance first."""
        keys_by_rising_priority = (
            *self._packing_keys(candidates),
            self._view.opted_out[candidates],
            *([self.limit_tiers(candidates)] if self._tally else []),
            self.group_tiers(candidates),
            self._view.penalty[candidates],
            *([] if self._view.excluded is None else [self._view.excluded[candidates]]),
            ~self.has_room(candidates),
        )
        return np.lexsort(keys_by_rising_priority)

    def best(self, candidates: model.Ints) -> int:
        """Return the first host of ``order``, usually without sorting.

        ``candidates`` must be in ascending order.
        """
        planned = candidates[(self.progress.planned > 0).take(candidates)]
        # A plan that still holds uses no excluded, penalised or opted-out host, so only a server
        # group, a limit or a preference can put another host first.
        follows_plan_alone = self._view.spec.group is None and not preferences.exist(self._view)
        if len(planned) and follows_plan_alone and not (self.progress.is_off_plan or self._tally):
            return int(planned[self._loss(planned).argmin()])
        return int(candidates[self.order(candidates)[0]])

    def has_room(self, hosts: model.Ints) -> model.Bools:
        """Return which of the hosts can take one more of the request's instances."""
        fits = (self._free(hosts) >= self._view.spec.demand).all(axis=1)
        return fits & ~self.progress.ruled_out[hosts]

    def group_tiers(self, hosts: model.Ints) -> model.Ints:
        """Return the hosts' tiers by the policy of the request's server group."""
        group, claims = self._view.spec.group, self.progress.claims
        if group is None:
            return np.zeros(len(hosts), dtype=np.int64)
        if self._first_member_tiers is not None and not claims.any():
            return self._first_member_tiers[hosts]
        return server_groups.tiers(group, self._view.members[group] + claims)[hosts]

    def limit_tiers(self, hosts: model.Ints) -> model.Ints:
        """Return the hosts' tiers by the operator's limits."""
        tiers = self._all_limit_tiers()[hosts]
        if ahead := self._view.unplaced_to_avoid:
            # The instances that this one must avoid will take the best hosts, so it needs one more.
            best = np.sort(tiers[self.has_room(hosts)])[: ahead + 1]
            return np.maximum(tiers, best.max(initial=0))
        return tiers

    def _all_limit_tiers(self) -> model.Ints:
        has_changed = self._tally and self._tally.follow(self.progress.claims)
        if has_changed or self._last_limit_tiers is None:
            self._last_limit_tiers = self._limit_tiers_for(1)
        return self._last_limit_tiers

    def _limit_tiers_for(self, copies: int) -> model.Ints:
        if self._tally is None:
            return np.zeros_like(self.progress.claims)
        return self._tally.tiers(self._view.spec, self._free(EVERY_HOST), copies)

    def _packing_keys(self, hosts: model.Ints) -> list[np.ndarray]:
        """Return the sort keys that preferences and the plan give, by rising priority."""
        view, position = self._view, self._position(hosts)
        is_unplanned = self.progress.planned[hosts] == 0
        if not preferences.exist(view):
            return [position, is_unplanned]
        preference = self._preference_tiers()[hosts]
        if view.unplaced_to_avoid:
            # The instances that this one must avoid will take the best hosts, so it starts from the
            # worst. With each further such instance, it skips one more host.
            position = preferences.ranks(self._all_limit_tiers()[hosts], position)
            from_last = np.argsort(np.lexsort((-position, preference, ~self.has_room(hosts))))
            skipped = from_last < view.unplaced_to_avoid - 1
            return [from_last, skipped, preference]
        if server_groups.is_anti_affinity(view.spec.group):  # each member must keep to its own host
            return [position, preference, is_unplanned]
        return [position, is_unplanned, preference]

    def _preference_tiers(self) -> model.Ints:
        return preferences.tiers(self._view, self._free(EVERY_HOST), self._view.spec.demand)

    def _most_preferred(self, usable: model.Bools) -> model.Bools:
        """Narrow ``usable`` to the best tier that has room.

        An anti-affinity group keeps as many tiers as it takes to give each pending member a host.
        """
        view, hosts = self._view, np.arange(len(usable))
        tiers = preferences.ranks(
            self.group_tiers(hosts),
            self._all_limit_tiers(),
            *([self._preference_tiers()] if preferences.exist(view) else []),
        )
        can_take = usable & self.has_room(hosts) & (view.penalty == 0) & ~view.opted_out
        is_apart = server_groups.is_anti_affinity(view.spec.group)
        wanted = sum(spec.group == view.spec.group for spec in view.queue) if is_apart else 1
        best = np.sort(tiers[can_take])[:wanted]
        return usable & (tiers <= best[-1]) if len(best) else usable

    def _plan(self, usable: model.Bools) -> None:
        if self._view.excluded is not None:
            usable = usable & ~self._view.excluded
        if preferences.exist(self._view) or self._tally:
            usable = self._most_preferred(usable)
        pending, is_own = batch.build(self._view, self.progress.claims, usable)
        self.batch_size, self.ranking = pending.problem.vm_count, self._rank(pending)
        self.progress.adopt(self.ranking, is_own)

    def _usable(self, candidates: model.Ints) -> model.Bools:
        usable = np.zeros_like(self.progress.ruled_out)
        usable[candidates] = True
        return usable & ~self.progress.ruled_out

    def _free(self, hosts: model.Ints | slice) -> model.Ints:
        claimed = np.outer(self.progress.claims[hosts], self._view.spec.demand)
        return self._view.hosts.free[hosts] - claimed

    def _position(self, hosts: model.Ints) -> model.Ints:
        """Return each host's position in the ranking. Ties go by row, on which workers agree."""
        return np.argsort(np.lexsort((hosts, self._loss(hosts), self.progress.awaits_peer[hosts])))

    def _loss(self, hosts: model.Ints) -> model.Floats | model.Ints:
        """Return the hosts' losses or, if there is no plan, their positions by best fit."""
        if self.progress.loss is not None:
            return self.progress.loss[hosts]
        table, demand, free = self._view.hosts, self._view.spec.demand, self._free(hosts)
        in_use = table.in_use[hosts] | (self.progress.claims[hosts] > 0)
        tiers = table.devices(demand[None]).tiers(free, demand, hosts)
        return np.argsort(best_fit.order(free, in_use, demand, tiers))

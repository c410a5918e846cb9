"""One request's course: plan its instances, order the hosts for each, and follow its claims.

A request is several instances of one flavor. Its driver, the plugin or the simulator, repeats for
each: ``replan_if_needed``, ``order`` the candidates, claim one, and tell ``progress`` of the claim.
Hosts are given as rows of the view's table.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import batch, best_fit, preferences, server_groups
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.progress import Progress
from vbp_scheduler.ranking.view import View


class Request:
    def __init__(
        self,
        view: View,
        candidates: model.Ints,
        rank: Callable[[Batch], Ranking | None],
    ) -> None:
        """Plan the request. Where ``rank`` gives no answer, hosts are ordered by best fit."""
        self._view, self._rank = view, rank
        self.progress = Progress(len(view.hosts.keys))
        usable = self._usable(candidates)
        preferred = usable & (view.penalty == 0) if view.spec.group else usable
        self._first_member_tiers = tiers = server_groups.first_member_tiers(view, preferred)
        self._plan(usable if tiers is None else usable & (tiers == tiers[preferred].min()))

    @property
    def remaining(self) -> int:
        return len(self._view.own) - int(self.progress.claims.sum())

    def replan_if_needed(self, candidates: model.Ints) -> None:
        if self.progress.is_off_plan and self.remaining > 0:
            self._plan(self._usable(candidates))

    def order(self, candidates: model.Ints) -> model.Ints:
        """Return positions in ``candidates``, the best host for the next instance first."""
        least_to_most_telling = (
            *self._packing_keys(candidates),
            self._view.opted_out[candidates],
            self.group_tiers(candidates),
            self._view.penalty[candidates],
            *([] if self._view.barred is None else [self._view.barred[candidates]]),
            ~self.has_room(candidates),
        )
        return np.lexsort(least_to_most_telling)

    def best(self, candidates: model.Ints) -> int:
        """Return the first host of ``order``, mostly without a sort. ``candidates`` ascend."""
        planned = candidates[(self.progress.planned > 0).take(candidates)]
        # A plan that still holds uses no host that is held back. Groups and weighers come first.
        is_plain = self._view.spec.group is None and not preferences.exist(self._view)
        if len(planned) and is_plain and not self.progress.is_off_plan:
            return int(planned[self._loss(planned).argmin()])
        return int(candidates[self.order(candidates)[0]])

    def has_room(self, hosts: model.Ints) -> model.Bools:
        fits = (self._free(hosts) >= self._view.spec.demand).all(axis=1)
        return fits & ~self.progress.ruled_out[hosts]

    def group_tiers(self, hosts: model.Ints) -> model.Ints:
        group, claims = self._view.spec.group, self.progress.claims
        if group is None:
            return np.zeros(len(hosts), dtype=np.int64)
        if self._first_member_tiers is not None and not claims.any():
            return self._first_member_tiers[hosts]
        return server_groups.tiers(group, self._view.members[group] + claims)[hosts]

    def _packing_keys(self, hosts: model.Ints) -> list[np.ndarray]:
        """From the least to the most telling."""
        view, position = self._view, self._position(hosts)
        is_unplanned = self.progress.planned[hosts] == 0
        if not preferences.exist(view):
            return [position, is_unplanned]
        liked = self._preference_tiers()[hosts]
        if view.unseen_rivals:
            # They will take the best hosts. Each further one in a chain of hints starts one later.
            from_last = np.argsort(np.lexsort((-position, liked, ~self.has_room(hosts))))
            skipped = from_last < view.unseen_rivals - 1
            return [from_last, skipped, liked]
        if server_groups.keeps_apart(view.spec.group):  # each member must keep to its own host
            return [position, liked, is_unplanned]
        return [position, is_unplanned, liked]

    def _preference_tiers(self) -> model.Ints:
        free = self._view.hosts.free - np.outer(self.progress.claims, self._view.spec.demand)
        return preferences.tiers(self._view, free, self._view.spec.demand)

    def _best_liked(self, usable: model.Bools) -> model.Bools:
        """Keep the best tier with room, or as many tiers as give each waiting member a host."""
        view, hosts = self._view, np.arange(len(usable))
        tiers = preferences.ranks(self.group_tiers(hosts), self._preference_tiers())
        takers = usable & self.has_room(hosts) & (view.penalty == 0) & ~view.opted_out
        is_apart = server_groups.keeps_apart(view.spec.group)
        wanted = sum(each.group == view.spec.group for each in view.queue) if is_apart else 1
        best = np.sort(tiers[takers])[:wanted]
        return usable & (tiers <= best[-1]) if len(best) else usable

    def _plan(self, usable: model.Bools) -> None:
        if self._view.barred is not None:
            usable = usable & ~self._view.barred
        if preferences.exist(self._view):
            usable = self._best_liked(usable)
        asked, is_own = batch.build(self._view, self.progress.claims, usable)
        self.batch_size, self.ranking = asked.problem.vm_count, self._rank(asked)
        self.progress.adopt(self.ranking, is_own)

    def _usable(self, candidates: model.Ints) -> model.Bools:
        usable = np.zeros_like(self.progress.ruled_out)
        usable[candidates] = True
        return usable & ~self.progress.ruled_out

    def _free(self, hosts: model.Ints) -> model.Ints:
        claimed = np.outer(self.progress.claims[hosts], self._view.spec.demand)
        return self._view.hosts.free[hosts] - claimed

    def _position(self, hosts: model.Ints) -> model.Ints:
        """Number the hosts by the ranking. Equals go by row, on which all workers agree."""
        return np.argsort(np.lexsort((hosts, self._loss(hosts), self.progress.awaits_peer[hosts])))

    def _loss(self, hosts: model.Ints) -> model.Floats | model.Ints:
        if self.progress.loss is not None:
            return self.progress.loss[hosts]
        table, demand, free = self._view.hosts, self._view.spec.demand, self._free(hosts)
        in_use = table.in_use[hosts] | (self.progress.claims[hosts] > 0)
        tiers = table.devices(demand[None]).tiers(free, demand, hosts)
        return np.argsort(best_fit.order(free, in_use, demand, tiers))

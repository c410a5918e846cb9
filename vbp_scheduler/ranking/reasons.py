"""Say in plain words why a request's next instance gets one host and not another."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.inventory import Resource
from vbp_scheduler.ranking import limits, preferences
from vbp_scheduler.ranking.arrival_request import ArrivalRequest
from vbp_scheduler.ranking.dispatch import AnyRequest
from vbp_scheduler.ranking.preferences import Key, Rule
from vbp_scheduler.ranking.view import View


class Reasons:
    """Follows one request. Hosts are given as rows of the view's host table."""

    def __init__(self, view: View, request: AnyRequest) -> None:
        self._view, self._request = view, request
        self._tally = limits.Tally(view, view.limits) if view.limits else None

    def why(self, ranked: model.Ints, name_of: Callable[[int], str]) -> str:
        """Explain the first of the ``ranked`` hosts, against the second.

        If the first is empty, the reader wants to know why no host in use would do, so the best of
        those is explained too. For example: "h3 is empty, and would have 40 vCPU left; h4 is just
        as good; h1, the best host in use, would be fuller, and above max_fill".
        """
        view, claims, first = self._view, self._request.progress.claims, int(ranked[0])
        free = view.hosts.free - np.outer(claims, view.spec.demand)
        in_use = view.hosts.in_use | (claims > 0)
        state = "in use" if in_use[first] else "empty"
        clauses = [f"{name_of(first)} is {state}, and would have {self._left(free[first])} left"]
        if len(ranked) == 1:
            return f"{clauses[0]}; no other host passed Nova's filters"
        keys, second = self._keys(free), int(ranked[1])
        clauses.append(f"{name_of(second)} {self._drawback(second, first, keys, in_use)}")
        if not (in_use[first] or in_use[second]):
            if len(used := ranked[in_use[ranked]]):
                drawback = self._drawback(int(used[0]), first, keys, in_use)
                clauses.append(f"{name_of(int(used[0]))}, the best host in use, {drawback}")
            else:
                clauses.append("no host in use has room and passed Nova's filters")
        return "; ".join(clauses)

    def _left(self, free: model.Ints) -> str:
        names, demand = self._view.hosts.resources, self._view.spec.demand
        asked = sorted(np.flatnonzero(demand).tolist(), key=lambda column: _place(names[column]))
        left = np.maximum(free - demand, 0).tolist()
        return ", ".join(Resource(names[c]).describe(left[c], rounded=True) for c in asked)

    def _keys(self, free: model.Ints) -> list[Key]:
        """Return the rules that come before packing, the strongest first."""
        view, progress, demand = self._view, self._request.progress, self._view.spec.demand
        if self._tally:
            self._tally.follow(progress.claims)
        return [
            Key(Rule.ROOM, np.any(free < demand, axis=1) | progress.ruled_out),
            *([] if view.excluded is None else [Key(Rule.HINT, view.excluded)]),
            Key(Rule.FAILED_BUILDS, view.penalty),
            Key(Rule.GROUP, self._request.group_tiers(np.arange(len(free)))),
            *(self._tally.keys(view.spec, free) if self._tally else ()),
            Key(Rule.OPTED_OUT, view.opted_out),
            *preferences.tier_keys(view, free, demand),
        ]

    def _drawback(self, host: int, first: int, keys: list[Key], in_use: model.Bools) -> str:
        """Continue a sentence about a host that is ranked behind ``first``."""
        deciding = next((key for key in keys if key.values[host] != key.values[first]), None)
        if deciding and deciding.values[host] > deciding.values[first]:
            return deciding.rule.value
        progress, loss = self._request.progress, self._request.progress.loss
        if progress.planned[host]:
            return "is planned for a later instance of this request"
        if in_use[first] and not in_use[host]:
            return "is empty, and can stay so"
        if self._view.unplaced_to_avoid:
            return "may be chosen by an instance that the different_host hint names"
        if isinstance(self._request, ArrivalRequest):
            if in_use[host] and not in_use[first]:
                return "has no room that this instance can use beside the earlier arrivals"
            return "fits no more tightly, or is left to an earlier arrival"
        if loss is None:
            return "fits less tightly"
        if loss[host] == loss[first]:
            return "is just as good"
        if loss[host] < loss[first] or deciding:
            return "would suit this instance alone, but not the plan for all pending ones"
        if in_use[host]:
            return "has room that is worth more to the flavors that are likely to come"
        return "is empty too, but its size or cost suits the flavors that are likely to come less"


def _place(name: str) -> int:
    """Put CPUs, RAM and disk in that order, and the other classes after them."""
    return (*scarce.ORDINARY, name).index(name)

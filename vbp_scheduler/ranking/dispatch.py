"""Start a request: by a joint plan with the other pending instances, or in order of arrival.

Placement refuses a claim beyond a host's capacity, so workers whose joint plans differ do no harm.
Nothing refuses a claim beyond a limit. So instances that could pass a limit together choose in
order of arrival, in which every worker can predict the earlier choices.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Union

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import limits, server_groups
from vbp_scheduler.ranking.arrival_order import ArrivalQueue, QueuedInstance
from vbp_scheduler.ranking.arrival_request import ArrivalRequest
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.request import Request
from vbp_scheduler.ranking.view import InstanceSpec, Limits, View
from vbp_scheduler.solvers import packing

AnyRequest = Union[Request, ArrivalRequest]
# Room below max_load is short if it holds less than this many times the pending instances.
_SHORT_OF_ROOM = 2


def start(
    view: View,
    candidates: model.Ints,
    rank: Callable[[Batch], Ranking | None],
    queue: ArrivalQueue | None = None,
) -> AnyRequest:
    """Plan a request. ``queue`` is given for one that needs NUMA cells or PCI devices."""
    if queue is None and view.limits:
        rivals = _rivals(view, view.limits, candidates)
        queue = _queue(view, view.limits, rivals) if rivals else None
    if queue:
        return ArrivalRequest(view, queue, candidates, rank)
    return Request(view, candidates, rank)


def _rivals(view: View, given: Limits, candidates: model.Ints) -> set[InstanceSpec]:
    """Return the specs that could pass a limit together with this request's, and its own.

    The result is empty if there is no such danger.
    """
    own, specs = view.spec, {*view.queue, *(claim.spec for claim in given.claims)}
    if own.group and not server_groups.is_anti_affinity(own.group):
        return set()  # its group decides where it goes
    if view.unplaced_to_avoid:
        return set()  # it must miss the others' hosts, even if it would predict them wrongly
    has_others = len(view.queue) > len(view.own)
    if has_others and (given.fill is not None or _may_need_hot_hosts(view, given, candidates)):
        return specs
    # A lone member too, since the next one must be able to predict its choice.
    if own.group or _may_pass_share(view, given, candidates):
        return {
            spec
            for spec in specs
            if (own.group and spec.group == own.group)
            or (spec.project == own.project and own.project in given.project_servers)
        }
    return set()


def _may_need_hot_hosts(view: View, given: Limits, candidates: model.Ints) -> bool:
    """Return whether the pending instances could use up the room on the hosts below max_load."""
    if given.overload is None:
        return False
    demand = view.spec.demand
    hosts = candidates[given.overload[candidates] == 0]
    slots = packing.copies_that_fit(view.hosts.free[hosts], demand).sum()
    sizes = np.array([spec.demand for spec in view.queue])[:, demand > 0] / demand[demand > 0]
    return bool(slots < _SHORT_OF_ROOM * np.minimum(sizes.max(axis=1, initial=0), 1).sum())


def _may_pass_share(view: View, given: Limits, candidates: model.Ints) -> bool:
    """Return whether a host has room for more of the project's pending instances than its share."""
    own = view.spec
    demands = [spec.demand for spec in view.queue if spec.project == own.project]
    if len(demands) < 2 or own.project not in given.project_servers:
        return False
    fit = packing.copies_that_fit(view.hosts.free[candidates], np.min(demands, axis=0))
    places = limits.Tally(view, given).places_left(own)[candidates]
    return bool((np.minimum(fit, len(demands)) > places).any())


def _queue(view: View, given: Limits, rivals: set[InstanceSpec]) -> ArrivalQueue:
    """List the rivals in order of arrival.

    Those that come later and have not claimed do not change this request's choice. They are left
    out, except for its group's members, whose hosts would be poor alternates.
    """
    own, group = set(view.own), view.spec.group
    listed = [
        (claim.position, False, QueuedInstance(claim.spec, claim.host, claim.spec.request_size))
        for claim in given.claims
    ]
    listed += [
        (position, position in own, QueuedInstance(spec, None, spec.request_size))
        for position, spec in enumerate(view.queue)
        if position <= view.own[-1] or (group and spec.group == group)
    ]
    listed = sorted((entry for entry in listed if entry[2].spec in rivals), key=lambda e: e[0])
    in_placement = np.ones(len(view.hosts.resources), dtype=bool)
    return ArrivalQueue(
        [instance for _, _, instance in listed],
        [index for index, (_, is_own, _) in enumerate(listed) if is_own],
        hardware=None,
        in_placement=in_placement,
        is_hardware=~in_placement,
        ticket=view.own[0],
        alternates=view.alternates,
    )

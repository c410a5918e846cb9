"""Turn a survey into the ranking's Batch."""

from __future__ import annotations

import collections
import dataclasses
import time

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.plugin.sources.inputs import Survey
from vbp_scheduler.plugin.translation import eligibility, request_spec, server_groups
from vbp_scheduler.ranking import group_rules
from vbp_scheduler.ranking.batch import Batch


@dataclasses.dataclass(frozen=True, eq=False)
class Standing:
    """Where a request stands, with an entry for each host."""

    claims: model.Ints  # made by this request so far
    usable: model.Bools  # for its next instance
    shunned: model.Bools  # Nova would put nothing there while there is another choice
    is_typical: bool  # what Nova's filters refused to it, they would refuse to any request


def build(
    survey: Survey, residents: server_groups.Residents, standing: Standing
) -> tuple[Batch, model.Bools]:
    """Return the batch, and which of its ``own`` VMs belong to this request.

    The others are alike members of its anti-affinity group. Ranked as one request, each member
    takes a different host in order of arrival, even if the first one never saw the second.
    """
    fleet, wanted = survey.fleet, survey.wanted
    placed = set(survey.own[: standing.claims.sum()])
    everyone = {**dict.fromkeys(residents.movers, wanted), **survey.waiting}
    vms = {uuid: each for uuid, each in everyone.items() if uuid not in placed}
    free = fleet.free - np.outer(standing.claims, fleet.vector(wanted.demand))

    own = set(survey.own)
    has_peers = wanted.group is not None and wanted.group.policy in server_groups.APART
    vms = {u: wanted if has_peers and each.is_like(wanted) else each for u, each in vms.items()}
    kinds = list(dict.fromkeys([wanted, *vms.values()]))
    masks = dict(zip(kinds, _allowed(survey, kinds, free, standing)))
    demands = {kind: fleet.vector(kind.demand) for kind in kinds}
    has_room = {kind: masks[kind] & (free >= demands[kind]).all(axis=1) for kind in kinds}
    vms = {uuid: each for uuid, each in vms.items() if each is wanted or has_room[each].any()}

    # Equal masks share a row, so that the solver sees which VMs are interchangeable.
    rows = {masks[each].tobytes(): masks[each] for each in vms.values()}
    row_of = {key: row for row, key in enumerate(rows)}
    problem = model.Problem(
        free,
        [demands[each] for each in vms.values()],
        in_use=fleet.in_use | (standing.claims > 0),
        allowed=list(rows.values()),
        allowed_row=[row_of[masks[each].tobytes()] for each in vms.values()],
        groups=_rules(list(vms.values()), wanted, residents, standing, has_room),
    )
    alike = {uuid: index for index, (uuid, each) in enumerate(vms.items()) if each is wanted}
    batch = Batch(
        problem=problem,
        resources=fleet.resources,
        host_keys=fleet.keys,
        capacity=fleet.capacity,
        own=np.array(list(alike.values()), dtype=np.int64),
        now=time.monotonic(),
    )
    return batch, np.array([uuid in own for uuid in alike], dtype=bool)


def _allowed(
    survey: Survey, kinds: list[request_spec.Needs], free: model.Ints, standing: Standing
) -> list[model.Bools]:
    """Return a mask for each kind of VM; the first kind is this request's.

    Hosts that are merely too full for this request stay in its mask. So it has the same mask here
    as when another worker plans it as pending, and both make the same plan.
    """
    too_full = (free < survey.fleet.vector(survey.wanted.demand)).any(axis=1)
    if len(kinds) == 1:
        return [(standing.usable | too_full) & ~standing.shunned]
    judge = eligibility.Eligibility(survey.fleet)
    suits_own = judge.hosts_for(survey.wanted)
    own = standing.usable | (suits_own & too_full)
    # A host that suits this request and was refused to it is most likely down.
    closed = standing.shunned | (suits_own & ~own & standing.is_typical)
    return [own & ~standing.shunned, *(judge.hosts_for(kind) & ~closed for kind in kinds[1:])]


def _rules(
    vms: list[request_spec.Needs],
    wanted: request_spec.Needs,
    residents: server_groups.Residents,
    standing: Standing,
    has_room: dict[request_spec.Needs, model.Bools],
) -> list[model.Group]:
    members = collections.defaultdict(list)
    for index, each in enumerate(vms):
        if each.group and server_groups.counts(each.group):
            members[each.group].append(index)
    return [
        group_rules.rule(
            group.policy,
            group.max_per_host,
            indexes,
            residents.per_host(group) + standing.claims * (group == wanted.group),
            has_room[vms[indexes[0]]],
        )
        for group, indexes in members.items()
    ]

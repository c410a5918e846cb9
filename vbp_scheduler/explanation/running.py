"""A server that has a host: whether it can move, and where to."""

from __future__ import annotations

import dataclasses

from vbp_scheduler.cloud import rules, stay_reasons, traits
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.errors import quote
from vbp_scheduler.explanation import refusals, unseen
from vbp_scheduler.explanation.answer import Explanation
from vbp_scheduler.explanation.next_round import NextRound

_LATELY_REFUSED = "Nova has lately refused to migrate this server, or one like it, to the host"


def explain(upcoming: NextRound, vm: int) -> Explanation:
    """The hosts are listed also for a server that only an option would move."""
    inventory = upcoming.inventory
    server = upcoming.review.taken.servers[inventory.vms.server_ids[vm]]
    source = int(inventory.vms.host[vm])
    # An exempt server can move. Only a round leaves it.
    as_it_is = Cloud(stay_reasons.allow_moves(inventory, drained=[source]), Purpose.MIGRATION)
    freed = stay_reasons.allow_moves(inventory, True, True, [source])
    cloud = Cloud(freed, Purpose.MIGRATION)
    mobility = rules.Mobility(as_it_is.inventory, Purpose.MIGRATION)
    answer = Explanation(
        inventory,
        vm,
        server,
        "",
        [],
        [],
        list(unseen.for_move(server)),
        can_move=False,
        next_round=upcoming.about(vm),
    )
    if not rules.Mobility(freed, Purpose.MIGRATION).must_stay[vm]:
        avoided = (traits.without(traits.host(name)) for name in inventory.hosts.names)
        in_words = dict.fromkeys(avoided, _LATELY_REFUSED)
        destinations, refused = refusals.sort_hosts(cloud, vm, in_words)
        answer = dataclasses.replace(answer, destinations=destinations, refusals=refused)
    if mobility.must_stay[vm]:
        why = mobility.why_not(as_it_is, vm, source)
        if not inventory.vms.movable[vm]:
            why = stay_reasons.explain(inventory.vms.stay_reasons[vm])
        return dataclasses.replace(answer, verdict=f"It cannot move: {why}.")
    if answer.destinations:
        verdict = f"It can move, to {len(answer.destinations):,} host(s)."
        return dataclasses.replace(answer, verdict=verdict, can_move=True)
    others = cloud.closing([source])
    if why := others.waiving(rules.preferences()).why_nowhere(vm):
        return _with_waking(dataclasses.replace(answer, verdict=f"No host takes it now: {why}."))
    verdict = f"Only a drain can move it, since that may pass a ceiling: {others.why_nowhere(vm)}."
    return dataclasses.replace(answer, verdict=verdict, can_move=True)


def _with_waking(answer: Explanation) -> Explanation:
    inventory, vm = answer.inventory, answer.vm
    source = int(inventory.vms.host[vm])
    awake = stay_reasons.allow_moves(inventory, drained=[source]).with_parked_awake()
    hosts = Cloud(awake, Purpose.MIGRATION).closing([source]).candidates(vm)[:1].tolist()
    if not hosts:
        return answer
    remedy = f"Waking the parked host {quote(inventory.hosts.names[hosts[0]])} would make room."
    return dataclasses.replace(answer, remedy=remedy, wake=hosts)

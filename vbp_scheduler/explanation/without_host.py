"""A server that has no host: what the hosts lack, and the least that would make room."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check, rules, stay_reasons, traits
from vbp_scheduler.cloud.inventory import DISABLED, DOWN, NOWHERE, PARKED, Hosts, Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.errors import quote
from vbp_scheduler.explanation import refusals, unseen
from vbp_scheduler.explanation.answer import Explanation
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.modes import drain
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.openstack.restrictions import hints
from vbp_scheduler.openstack.servers import Server
from vbp_scheduler.openstack.snapshot import Snapshot
from vbp_scheduler.optimization import exemptions
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers.budget import Budget

_SEARCH_WORK_S = 10.0
_NO_HOST = "No valid host"  # how the message of Nova's NoValidHost begins


def explain(taken: Snapshot, vm: int, settings: OptimizeSettings) -> Explanation:
    inventory = dataclasses.replace(taken.inventory, ceilings=settings.ceilings)
    server = taken.servers[inventory.vms.server_ids[vm]]
    if (host := inventory.vms.host[vm]) != NOWHERE:
        verdict = f"Nova has just chosen {quote(inventory.hosts.names[host])} for it."
        return Explanation(inventory, vm, server, verdict, [host], [], [])
    cloud = _for_boot(inventory)
    hinted = _hints_in_words(taken, server)
    destinations, refused = refusals.sort_hosts(cloud, vm, hinted)
    is_barred = bool(hinted) and not _meeting_all(inventory.hosts, hinted).any()
    why = "its scheduler hints leave it no host" if is_barred else cloud.why_nowhere(vm)
    now = f"No host takes it now: {why}."
    if destinations:
        now = f"As far as the APIs show, {len(destinations):,} host(s) would take it now."
    verdict = f"{_what_happened(server)} {now}"
    answer = Explanation(
        inventory, vm, server, verdict, destinations, refused, list(unseen.for_boot(server))
    )
    if is_barred:
        return dataclasses.replace(answer, remedy="Boot it with other hints, or with none.")
    if not destinations:
        return _with_remedy(answer, _exempt(taken, settings))
    if server.fault.startswith(_NO_HOST):
        remedy = (
            "Boot it again, since room may have come free. If that fails too, the cause is one "
            "that the APIs do not show, and the scheduler's log names the filter that left no host."
        )
        return dataclasses.replace(answer, remedy=remedy)
    return answer


def _what_happened(server: Server) -> str:
    if server.fault.startswith(_NO_HOST):
        return "Nova found no host for it."
    if server.fault:
        return f"Its boot failed, with this message: {server.fault.splitlines()[0].rstrip('. ')}."
    if server.is_being_placed:
        return "Nova is still looking for its host."
    return f"It is {server.status}, and so has no host."


def _hints_in_words(taken: Snapshot, server: Server) -> dict[str, str]:
    """Return why a host is refused, for each term that stands for a scheduler hint."""
    return {
        term: (
            "the host runs a server that its different_host hint names"
            if term.startswith(traits.without(""))
            else "the host runs no server that its same_host hint names"
        )
        for term in hints.boot_terms(server, taken.servers, taken.nodes)
    }


def _meeting_all(hosts: Hosts, terms: Iterable[str]) -> model.Bools:
    index = traits.Index(hosts.names, hosts.traits)
    return functools.reduce(np.logical_and, map(index.meeting, terms))


def _exempt(taken: Snapshot, settings: OptimizeSettings) -> model.Bools:
    """Namesakes have their ids in their VMs' names, so they are looked for among the servers."""
    vms = taken.inventory.vms
    named = {uuid for uuid, each in taken.servers.items() if each.name in settings.exempt_servers}
    return exemptions.vms(vms, settings) | np.array([uuid in named for uuid in vms.server_ids])


def _with_remedy(answer: Explanation, exempt: model.Bools) -> Explanation:
    """Try what costs least first. Someone has a reason for a disabled host, so that is last."""
    inventory, vm, names = answer.inventory, answer.vm, answer.inventory.hosts.names
    if (host := _takes_it_if_enabled(inventory, vm, PARKED)) is not None:
        remedy = (
            f"Waking the parked host {quote(names[host])} would make room. Raise spare_hosts, or "
            "stop the optimize service and run 'vbp optimize --wake-all'."
        )
        return dataclasses.replace(answer, remedy=remedy, wake=[host])
    may_move = inventory.vms.movable & ~(exempt & (inventory.vms.host != NOWHERE))
    held_still = dataclasses.replace(inventory.vms, movable=may_move)
    if moves := _making_room(dataclasses.replace(inventory, vms=held_still), vm):
        cloud = _for_boot(inventory, plan_check.in_order(inventory, moves, is_drain=True))
        remedy = (
            f"{len(moves):,} move(s) would make room on {quote(names[cloud.candidates(vm)[0]])}. "
            "'vbp apply' makes them, from the output of --format json."
        )
        after = sequence.dependencies(plan_check.start(inventory, is_drain=True), moves)
        return dataclasses.replace(answer, remedy=remedy, moves=moves, after=after)
    for state, step in ((DISABLED, "Enabling"), (DOWN, "Bringing back")):
        if (host := _takes_it_if_enabled(inventory, vm, state)) is not None:
            remedy = f"{step} the host {quote(names[host])}, which is {state}, would make room."
            return dataclasses.replace(answer, remedy=remedy)
    freed = stay_reasons.allow_moves(inventory, True, True, drained=range(len(names)))
    if (freed.vms.movable & ~may_move).any() and (moves := _making_room(freed, vm)):
        held = ", ".join(quote(freed.vms.names[move.vm]) for move in moves if not may_move[move.vm])
        remedy = f"Moves would make room only if stopped, locked or exempt servers moved: {held}."
        return dataclasses.replace(answer, remedy=remedy)
    empty = _for_boot(inventory.with_parked_awake(), np.full_like(inventory.vms.host, NOWHERE))
    remedy = "No moves were found that make room. Add a host, or delete servers."
    if empty.why_nowhere(vm):
        remedy = "No host would take it even when empty. Add one that suits it, or ask for less."
    return dataclasses.replace(answer, remedy=remedy)


def _for_boot(inventory: Inventory, host_of: model.Ints | None = None) -> Cloud:
    """No ceiling ever refuses a boot."""
    return Cloud(inventory, host_of=host_of, waived=rules.preferences())


def _takes_it_if_enabled(inventory: Inventory, vm: int, state: str) -> int | None:
    cloud = _for_boot(inventory)
    cloud.is_open |= np.array([why == state for why in inventory.hosts.unavailable], dtype=bool)
    return next(iter(cloud.candidates(vm).tolist()), None)


def _making_room(inventory: Inventory, vm: int) -> list[Move]:
    """Put the VM on a host of its own, and drain that. The other moves then make its room."""
    hosts, vms = inventory.hosts, inventory.vms
    own = len(hosts.names)
    with_own = Hosts(
        names=[*hosts.names, ""],
        capacity=np.vstack((hosts.capacity, vms.demand[vm])),
        zones=[*hosts.zones, vms.zones[vm]],
        enabled=np.append(hosts.enabled, False),
        traits=[*hosts.traits, ""],
        unavailable=[*hosts.unavailable, ""],
        failure_domains=[*hosts.failure_domains, ""],
        failure_domain_name=hosts.failure_domain_name,
    )
    required, group_of = list(vms.required_traits), vms.group.copy()
    # Of the policies, only anti-affinity binds a migration as it binds a boot.
    if (group := inventory.group_of(vm)) and group.policy is not model.Policy.ANTI_AFFINITY:
        members = np.flatnonzero(Cloud(inventory).members(group_of[vm])).tolist()
        if group.policy is model.Policy.AFFINITY:
            required[vm] += " " + traits.any_of(traits.host(hosts.names[h]) for h in members)
        group_of[vm] = model.NO_GROUP
    host_of = inventory.assignment(np.array([vm]), own, vms.host)
    vms = dataclasses.replace(vms, host=host_of, group=group_of, required_traits=required)
    budget = Budget(math.inf, planned=_SEARCH_WORK_S).step(1)
    trial = dataclasses.replace(inventory, hosts=with_own, vms=vms)
    moves = drain.drain_hosts(trial, Settings(drain=[own]), budget).moves()
    others = [move for move in moves if move.vm != vm]
    return others if len(others) < len(moves) else []

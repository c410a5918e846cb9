"""Empty named hosts with the fewest moves, making room on other hosts where there is none."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import make_room, soft_groups, waves
from vbp_scheduler.migration.draft import STAYS, Draft
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers import auto, first_fit, reduction
from vbp_scheduler.solvers.budget import Budget


def drain_hosts(inventory: Inventory, settings: Settings, budget: Budget) -> Draft:
    """Move as many VMs off ``settings.drain`` as can be, and then make the least effort."""
    is_drained = np.isin(np.arange(len(inventory.hosts.names)), settings.drain)

    def problem(spare_devices: bool) -> DrainProblem:
        return DrainProblem.of(
            inventory, settings, every_vm=True, closed=is_drained, spare_devices=spare_devices
        )

    def rank(draft: Draft) -> tuple[int, int, int]:
        staying = inventory.vm_counts(draft.assignment())[is_drained]
        return int(staying.sum()), int((staying > 0).sum()), draft.cost[1]

    draft = Draft(problem(spare_devices=True))
    draft.kept = ~is_drained
    _fill_free_space(draft, budget, settings.seed)
    drafts = [draft]
    if inventory.devices and len(_waiting(draft)):
        # The other hosts are full, so the rest may use the room beside free devices.
        drafts.append(Draft(problem(spare_devices=False)))
        drafts[-1].kept = ~is_drained
        for vm in draft.moved.tolist():
            drafts[-1].send(vm, draft.destination[vm])
    results = []
    for draft in drafts:
        results.append(_with_room_made(draft, budget.step(0.4)))
        if len(results[-1].evicted) or len(_waiting(results[-1])):
            results += _exactly(results[-1], is_drained, budget.step(0.4), settings.seed)
        else:
            soft_groups.spread(results[-1], budget)
    best = min(results, key=rank)
    best.kept[:] = True
    best.close_unused()
    return best


def _waiting(draft: Draft) -> model.Ints:
    """Return the VMs that have yet to leave, host by host, the one with the fewest first."""
    drain = draft.drain
    vms = np.flatnonzero(~draft.kept[drain.source] & (draft.destination == STAYS))
    return vms[np.argsort(drain.vm_counts[drain.source[vms]], kind="stable")]


def _fill_free_space(draft: Draft, budget: Budget, seed: int) -> None:
    drain, vms, hosts = draft.drain, _waiting(draft), np.flatnonzero(draft.kept)
    vms = vms[np.cumsum(drain.moves[vms]) <= drain.max_moves]
    if len(vms) and len(hosts):
        part = reduction.part(drain.problem, vms, hosts)
        quickly = Budget(budget.remaining / 2, quick=True)
        for vm, host in zip(vms.tolist(), auto.solve(part, quickly, seed).host_of.tolist()):
            if host != model.UNPLACED:
                draft.send(vm, hosts[host])


def _with_room_made(draft: Draft, budget: Budget) -> Draft:
    drain, hopeless = draft.drain, set()
    for vm in first_fit.largest_first(drain.problem, _waiting(draft)).tolist():
        kind = first_fit.traits(drain.problem, np.array([vm])).tobytes(), drain.source[vm]
        if kind not in hopeless:
            trial = make_room.place(draft, vm, budget)
            if trial is None or trial.move_count > drain.max_moves:
                hopeless.add(kind)
            else:
                draft = trial
    return draft


def _exactly(draft: Draft, is_drained: model.Bools, budget: Budget, seed: int) -> list[Draft]:
    """Solve anew among the hosts that a draft touches, and as many roomy ones as can be added."""
    drain, problem = draft.drain, draft.drain.problem
    is_touched = is_drained.copy()
    is_touched[drain.source[draft.moved]] = is_touched[draft.destination[draft.moved]] = True
    order = np.lexsort((-problem.free @ drain.unit, ~is_touched))
    count = int(is_touched.sum())
    if not waves.is_small(drain, order[:count]):
        return []
    while count < len(order) and waves.is_small(drain, order[: count + 1]):
        count += 1
    hosts = np.sort(order[:count])
    # Each outweighs all of the next: a VM that stays, a host not emptied, effort, a host opened.
    all_effort = drain.host_effort[hosts].sum() / drain.typical_effort + 1
    keeping = np.where(is_drained, all_effort, ~problem.in_use / (count * drain.typical_effort))
    leaving = is_drained * -all_effort * (is_drained.sum() + 1)
    found = waves.solve(drain, hosts, leaving, keeping, budget, seed)
    return [found] if found else []

"""Empty named hosts with the fewest moves, making room on other hosts where there is none."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import soft_groups
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import ilp
from vbp_scheduler.migration.search import make_room
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers import auto, first_fit, reduction
from vbp_scheduler.solvers.budget import Budget


def drain_hosts(inventory: Inventory, settings: Settings, budget: Budget) -> Candidate:
    """Move as many VMs off ``settings.drain`` as can be, and then make the least effort."""
    is_drained = np.isin(np.arange(len(inventory.hosts.names)), settings.drain)

    def problem(spare_devices: bool) -> DrainProblem:
        return DrainProblem.of(
            inventory, settings, every_vm=True, closed=is_drained, spare_devices=spare_devices
        )

    def rank(candidate: Candidate) -> tuple[int, int, int]:
        staying = inventory.vm_counts(candidate.assignment())[is_drained]
        return int(staying.sum()), int((staying > 0).sum()), candidate.cost[1]

    candidate = Candidate(problem(spare_devices=True))
    candidate.kept = ~is_drained
    _fill_free_space(candidate, budget, settings.seed)
    candidates = [candidate]
    if inventory.devices and len(_waiting(candidate)):
        # The other hosts are full, so the rest may use the room beside free devices.
        candidates.append(Candidate(problem(spare_devices=False)))
        candidates[-1].kept = ~is_drained
        for vm in candidate.moved.tolist():
            candidates[-1].send(vm, candidate.destination[vm])
    results = []
    for candidate in candidates:
        results.append(_with_room_made(candidate, budget.step(0.4)))
        if len(results[-1].evicted) or len(_waiting(results[-1])):
            results += _exactly(results[-1], is_drained, budget.step(0.4), settings.seed)
        else:
            soft_groups.spread(results[-1], budget)
    best = min(results, key=rank)
    best.kept[:] = True
    best.close_unused()
    return best


def _waiting(candidate: Candidate) -> model.Ints:
    """Return the VMs that have yet to leave, host by host, the one with the fewest first."""
    drain = candidate.drain
    vms = np.flatnonzero(~candidate.kept[drain.source] & (candidate.destination == STAYS))
    return vms[np.argsort(drain.vm_counts[drain.source[vms]], kind="stable")]


def _fill_free_space(candidate: Candidate, budget: Budget, seed: int) -> None:
    drain, vms, hosts = candidate.drain, _waiting(candidate), np.flatnonzero(candidate.kept)
    vms = vms[np.cumsum(drain.moves[vms]) <= drain.max_moves]
    if len(vms) and len(hosts):
        part = reduction.part(drain.problem, vms, hosts)
        quickly = Budget(budget.remaining / 2, quick=True)
        for vm, host in zip(vms.tolist(), auto.solve(part, quickly, seed).host_of.tolist()):
            if host != model.UNPLACED:
                candidate.send(vm, hosts[host])


def _with_room_made(candidate: Candidate, budget: Budget) -> Candidate:
    drain, hopeless = candidate.drain, set()
    for vm in first_fit.largest_first(drain.problem, _waiting(candidate)).tolist():
        kind = first_fit.signatures(drain.problem, np.array([vm])).tobytes(), drain.source[vm]
        if kind not in hopeless:
            trial = make_room.place(candidate, vm, budget)
            if trial is None or trial.move_count > drain.max_moves:
                hopeless.add(kind)
            else:
                candidate = trial
    return candidate


def _exactly(
    candidate: Candidate, is_drained: model.Bools, budget: Budget, seed: int
) -> list[Candidate]:
    """Solve anew among the hosts that a candidate touches, and as many roomy ones as fit in."""
    drain, problem = candidate.drain, candidate.drain.problem
    is_touched = is_drained.copy()
    is_touched[drain.source[candidate.moved]] = is_touched[
        candidate.destination[candidate.moved]
    ] = True
    order = np.lexsort((-problem.free @ drain.unit, ~is_touched))
    count = int(is_touched.sum())
    if not ilp.is_small(drain, order[:count]):
        return []
    while count < len(order) and ilp.is_small(drain, order[: count + 1]):
        count += 1
    hosts = np.sort(order[:count])
    # Each outweighs all of the next: a VM that stays, a host not emptied, effort, a host opened.
    all_effort = drain.emptying_costs[hosts].sum() / drain.typical_move_cost + 1
    keeping = np.where(is_drained, all_effort, ~problem.in_use / (count * drain.typical_move_cost))
    leaving = is_drained * -all_effort * (is_drained.sum() + 1)
    found = ilp.solve(drain, hosts, leaving, keeping, budget, seed)
    return [found] if found else []

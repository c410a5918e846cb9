"""Empty named hosts with the fewest moves, making room on other hosts where there is none."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import load_gaps
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import sequence, soft_groups
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import ilp
from vbp_scheduler.migration.search import by_load, make_room
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers import auto, first_fit, reduction
from vbp_scheduler.solvers.budget import Budget


def drain_hosts(inventory: Inventory, settings: Settings, budget: Budget) -> Candidate:
    """Move as many VMs off ``settings.drain`` as possible, at the least cost in moves."""
    is_drained = np.isin(np.arange(len(inventory.hosts.names)), settings.drain)

    def no_moves(waive_preferences: bool) -> Candidate:
        drain = DrainProblem(
            inventory, settings, is_drained, may_evict=True, waive_preferences=waive_preferences
        )
        candidate = Candidate(drain)
        candidate.kept = ~is_drained
        return candidate

    def rank(candidate: Candidate) -> tuple[int, int, float, int]:
        staying = inventory.vm_counts(candidate.assignment())[is_drained]
        return (
            int(staying.sum()),
            int((staying > 0).sum()),
            _over_the_limit(candidate),
            candidate.cost.moves,
        )

    strict = no_moves(waive_preferences=False)
    _fill_free_space(strict, budget, settings.seed)
    starts = [strict]
    if len(_waiting(strict)):
        # The other hosts are full, so the rest may ignore preferences, such as room for devices.
        relaxed = no_moves(waive_preferences=True)
        if not _is_the_same(relaxed.drain, strict.drain):
            for vm in strict.moved.tolist():
                relaxed.send(vm, strict.destination[vm])
            starts.append(relaxed)
    results = []
    for start in starts:
        candidate = _with_room_made(start, budget.step(0.4))
        results.append(candidate)
        if len(candidate.evicted) or len(_waiting(candidate)):
            results += _from_ilp(candidate, is_drained, budget.step(0.4), settings.seed)
        else:
            soft_groups.spread(candidate, budget)
    best = min(results, key=rank)
    best.kept[:] = True
    best.close_unused()
    return best


def _over_the_limit(candidate: Candidate) -> float:
    """Add up by how many CPUs the hosts that take VMs end up over ``max_load``."""
    if not (loads := candidate.drain.loads):
        return 0
    hosts = np.unique(candidate.destination[candidate.moved])
    cpus = load_gaps.percentile(loads.at(candidate.host_of).sums[hosts])
    return float(np.maximum(cpus - loads.load.highest[hosts], 0).sum())


def _is_the_same(relaxed: DrainProblem, strict: DrainProblem) -> bool:
    one, other = relaxed.problem, strict.problem
    return (
        relaxed.keeps_load == strict.keeps_load
        and len(one.groups) == len(other.groups)
        and len(relaxed.spread_limits) == len(strict.spread_limits)
        and np.array_equal(one.free, other.free)
        and np.array_equal(one.allowed, other.allowed)
    )


def _waiting(candidate: Candidate) -> model.Ints:
    """Return the VMs that have yet to leave, host by host, the one with the fewest first."""
    drain = candidate.drain
    vms = np.flatnonzero(~candidate.kept[drain.source] & (candidate.destination == STAYS))
    return vms[np.argsort(drain.vm_counts[drain.source[vms]], kind="stable")]


def _fill_free_space(candidate: Candidate, budget: Budget, seed: int) -> None:
    drain, vms, hosts = candidate.drain, _waiting(candidate), np.flatnonzero(candidate.kept)
    vms = vms[np.cumsum(drain.moves[vms]) <= drain.max_moves]
    if drain.loads:
        by_load.find_hosts(candidate, vms, budget, seed)
    elif len(vms) and len(hosts):
        part = reduction.part(drain.problem, vms, hosts)
        quickly = Budget(budget.remaining / 2, quick=True)
        for vm, host in zip(vms.tolist(), auto.solve(part, quickly, seed).host_of.tolist()):
            if host != model.UNPLACED and (
                not drain.spread_limits or candidate.may_take(vm)[hosts[host]]
            ):
                candidate.send(vm, hosts[host])


def _with_room_made(start: Candidate, budget: Budget) -> Candidate:
    """Place the VMs that still wait, largest first, by evicting others."""
    candidate, drain, hopeless = start, start.drain, set()
    for vm in first_fit.largest_first(drain.problem, _waiting(candidate)).tolist():
        kind = first_fit.signatures(drain.problem, np.array([vm])).tobytes(), drain.source[vm]
        if kind not in hopeless:
            trial = make_room.place(candidate, vm, budget)
            if trial is None or trial.move_count > drain.max_moves:
                hopeless.add(kind)
            else:
                candidate = trial
    # A host that breaks a rule now only looks full, so the evictions from it can be too few.
    return candidate if sequence.fits(drain.start(), candidate.moves()) else start


def _from_ilp(
    candidate: Candidate, is_drained: model.Bools, budget: Budget, seed: int
) -> list[Candidate]:
    """Solve anew on the hosts that a candidate uses, and as many roomy ones as the ILP takes."""
    drain, problem = candidate.drain, candidate.drain.problem
    if drain.keeps_load:
        return []
    is_touched = is_drained.copy()
    is_touched[drain.source[candidate.moved]] = is_touched[
        candidate.destination[candidate.moved]
    ] = True
    order = np.lexsort((-problem.free @ drain.unit, ~is_touched))
    count = int(is_touched.sum())
    while count < len(order) and ilp.is_small(drain, order[: count + 1]):
        count += 1
    hosts = np.sort(order[:count])
    # Minimise, in order: VMs left behind, hosts not emptied, migration cost, hosts opened.
    all_moves = drain.emptying_costs[hosts].sum() / drain.typical_move_cost + 1
    keeping = np.where(is_drained, all_moves, ~problem.in_use / (count * drain.typical_move_cost))
    leaving = is_drained * -all_moves * (is_drained.sum() + 1)
    solved = ilp.solve(drain, hosts, leaving, keeping, budget, seed)
    return [solved.candidate] if solved else []

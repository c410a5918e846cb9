"""Local search: close a host or add an unplaced VM, and then remove the resulting overload."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing, reduction, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.search import overload

STEPS_PER_SLICE = 20
_FIRST_SLICES = 15  # the slices of work that a first attempt gets
_SLICES_GROWTH = 1.4  # each failure gives the next attempt this many times as many
_MAX_VMS = 1200  # a larger problem is searched one part at a time
_SECONDS_PER_ATTEMPT, _SECONDS_PER_VM, _SECONDS_PER_INSERT = 1e-3, 2e-7, 5e-5
_MAX_SPARE_HOSTS = 200
_MAX_REPLACED = 3  # hosts replaced by cheaper ones in one attempt; more rarely succeed


def search(best: Incumbent, budget: Budget, rng: np.random.Generator) -> Iterator[None]:
    """Improve the incumbent for as long as it is iterated. Its problem has no affinity groups."""
    failures = 0
    # With costs, a failure more often means the wrong hosts than too short an attempt.
    growth = 1.0 if best.problem.has_costs else _SLICES_GROWTH
    while True:
        start, cost = best.host_of, (best.unplaced, best.cost)
        can_close = best.cost > best.least_cost
        admit = best.unplaced > best.least_unplaced and (failures % 3 < 2 or not can_close)
        attempt = _admit_a_vm if admit else _close_a_host
        vms, hosts, state = attempt(best.problem, start, rng, noise=min(failures, 5) / 10)
        failures += 1
        budget.spend(_SECONDS_PER_ATTEMPT + _SECONDS_PER_VM * best.problem.vm_count)
        if state is None:
            yield
            continue
        for _ in range(int(_FIRST_SLICES * growth ** min(failures - 1, 12))):
            if state.run(STEPS_PER_SLICE):
                host_of = start.copy()
                host_of[vms] = hosts[state.host_of]
                best.offer(host_of)
            budget.spend(state.seconds_per_step * STEPS_PER_SLICE)
            yield
            if (best.unplaced, best.cost) < cost:
                failures = 0
                break


def repack(
    best: Incumbent, hosts: model.Ints, budget: Budget, rng: np.random.Generator
) -> Generator[None, None, bool]:
    """Try for a while to fit all VMs on these hosts from scratch, and return whether they fit."""
    problem = best.problem
    vms = first_fit.largest_first(problem, np.arange(problem.vm_count))
    state = overload.Overload(problem, hosts, rng)
    budget.spend(_SECONDS_PER_INSERT * len(vms))
    if all(map(state.insert, vms.tolist())):
        for _ in range(_FIRST_SLICES):
            budget.spend(state.seconds_per_step * STEPS_PER_SLICE)
            if state.run(STEPS_PER_SLICE):
                best.offer(state.host_of)
                return True
            yield
    return False


# The VMs and the hosts of a subproblem, and its overloaded state, or None if a rule prevents it.
_Attempt = tuple[model.Ints, model.Ints, "overload.Overload | None"]


def _close_a_host(
    problem: model.Problem, host_of: model.Ints, rng: np.random.Generator, noise: float
) -> _Attempt:
    """Start an attempt to empty the host with the least load for its cost, or a few such hosts."""
    opened = np.unique(host_of[host_of != model.UNPLACED])
    opened = opened[~problem.in_use[opened]]
    load = packing.shares(problem, problem.load(host_of)[opened]).sum(axis=1)
    load_per_cost = load * rng.lognormal(0, noise, len(load)) / (problem.costs[opened] + 1e-9)
    count = int(rng.integers(1, _MAX_REPLACED + 1)) if problem.has_costs and noise else 1
    closed = opened[np.argsort(load_per_cost, kind="stable")[:count]]
    is_closed = np.isin(np.arange(problem.host_count), closed)
    replacements = _cheaper_than(problem, host_of, closed, rng, noise) if problem.has_costs else []
    vms = np.flatnonzero(np.isin(host_of, closed))
    return _make_room(problem, host_of, vms, is_closed, rng, replacements)


def _cheaper_than(
    problem: model.Problem,
    host_of: model.Ints,
    closed: model.Ints,
    rng: np.random.Generator,
    noise: float,
) -> list[int]:
    """Draw empty hosts that together cost less than the closed ones, good value first."""
    saving, empty = problem.costs[closed].sum(), np.flatnonzero(~problem.used(host_of))
    needed = packing.shares(problem, problem.load(host_of)[closed].sum(axis=0))
    size = np.minimum(packing.shares(problem, problem.free[empty]), needed).sum(axis=1)
    value = size * rng.lognormal(0, noise, len(empty)) / (problem.costs[empty] + 1e-3)
    empty, drawn = empty[np.argsort(-value, kind="stable")], list[int]()
    while len(empty := empty[problem.costs[empty] < saving]) and len(drawn) < _MAX_SPARE_HOSTS:
        drawn.append(int(empty[0]))
        saving, empty = saving - problem.costs[empty[0]], empty[1:]
    return drawn


def _admit_a_vm(
    problem: model.Problem, host_of: model.Ints, rng: np.random.Generator, noise: float
) -> _Attempt:
    """Start an attempt to place one of the smallest unplaced VMs."""
    waiting = np.flatnonzero(host_of == model.UNPLACED)
    size = packing.shares(problem, problem.demand[waiting]).sum(axis=1)
    vm = waiting[[(size * rng.lognormal(0, 3 * noise, len(size))).argmin()]]
    return _make_room(problem, host_of, vm, None, rng)


def _make_room(
    problem: model.Problem,
    host_of: model.Ints,
    to_place: model.Ints,
    closed: model.Bools | None,
    rng: np.random.Generator,
    replacements: Sequence[int] = (),
) -> _Attempt:
    """Put ``to_place`` on hosts, overloading them if need be.

    The hosts are those in use that are not ``closed``, and the ``replacements``. If ``closed`` is
    None, any host may be opened.
    """
    vm_counts = np.bincount(host_of + 1, minlength=problem.host_count + 1)[1:]
    used = problem.in_use | (vm_counts > 0)
    if closed is not None:
        used &= ~closed
    active = _with_most_room(problem, host_of, np.flatnonzero(used), vm_counts, rng)
    active = np.append(active, np.array(replacements, dtype=np.int64))
    used[active] = True
    spares = _few_of_each_size(problem, np.flatnonzero(~used & ~problem.in_use), rng)
    hosts = np.append(active, spares)
    position_of = np.full(problem.host_count + 1, model.UNPLACED)
    position_of[active] = np.arange(len(active))
    staying = np.flatnonzero(position_of[host_of] != model.UNPLACED)
    vms = np.append(staying, first_fit.largest_first(problem, to_place))

    open_positions = np.arange(len(hosts) if closed is None else len(active))
    state = overload.Overload(reduction.part(problem, vms, hosts), open_positions, rng)
    state.put(np.arange(len(staying)), position_of[host_of[staying]])
    all_inserted = all(state.insert(vm) for vm in range(len(staying), len(vms)))
    return vms, hosts, state if all_inserted else None


def _with_most_room(
    problem: model.Problem,
    host_of: model.Ints,
    hosts: model.Ints,
    vm_counts: model.Ints,
    rng: np.random.Generator,
) -> model.Ints:
    """Draw the hosts of a subproblem of about _MAX_VMS VMs, favoring those with free room."""
    if vm_counts[hosts].sum() + len(hosts) <= 2 * _MAX_VMS:
        return hosts
    room = packing.shares(problem, (problem.free - problem.load(host_of))[hosts]).mean(axis=1)
    drawn = hosts[np.argsort(-(room + 0.01) * rng.lognormal(0, 1, len(hosts)))]
    return drawn[: max(np.searchsorted(np.cumsum(vm_counts[drawn] + 1), _MAX_VMS), 2)]


def _few_of_each_size(
    problem: model.Problem, hosts: model.Ints, rng: np.random.Generator
) -> model.Ints:
    """Draw a limited number of the hosts, with as many different sizes as possible."""
    hosts = rng.permutation(hosts)
    rank = rows.rank_within(rows.distinct(problem.free[hosts])[1])
    return hosts[np.argsort(rank, kind="stable")[:_MAX_SPARE_HOSTS]]

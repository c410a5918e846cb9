"""The best evictions in a small cloud, from an integer program that also finds their order.

Moves are made in a few waves, and a wave may use only the room that earlier ones have freed.
For VMs of kind i, out[i, h, w] leave host h in wave w and in[i, h, w] arrive; y[h] keeps host h.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.solvers import first_fit, highs, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import assignment_rows

# With more waves, pairs or nodes, a rare plan is better and every one takes longer.
_WAVES = 3
_MAX_PAIRS = 300  # kinds of VM times hosts
_MAX_NODES = 200


def is_small(drain: DrainProblem, hosts: model.Ints) -> bool:
    vms = np.flatnonzero(np.isin(drain.source, hosts))
    return 0 < len(_kinds(drain, vms)[0]) * len(hosts) <= _MAX_PAIRS


def solve(
    drain: DrainProblem,
    hosts: model.Ints,
    leaving_costs: model.Floats,
    keeping_costs: model.Floats,
    budget: Budget,
    seed: int,
) -> Candidate | None:
    """Move VMs among ``hosts``. The costs are those of each host, and come on top of the effort."""
    program = _Program(drain, hosts)
    values = program.solve(leaving_costs[hosts], keeping_costs[hosts], budget, seed)
    if values is None:
        return None
    candidate = program.candidate(values)
    try:  # HiGHS takes a small overload for none
        plan_check.in_order(drain.inventory, candidate.moves(), drain.break_soft_groups)
    except model.InfeasiblePlan:
        return None
    return None if len(candidate.overloaded) else candidate


def _kinds(drain: DrainProblem, vms: model.Ints) -> tuple[model.Ints, model.Ints]:
    traits = first_fit.signatures(drain.problem, vms)
    return rows.distinct(np.column_stack((traits, drain.moves[vms], drain.move_costs[vms])))


def _pairs(flags: model.Bools) -> tuple[model.Ints, model.Ints]:
    kinds, hosts = np.nonzero(flags)
    return kinds, hosts


class _Program:
    """Columns: every wave's arrivals, every wave's departures, and y."""

    def __init__(self, drain: DrainProblem, hosts: model.Ints) -> None:
        problem = drain.problem
        self._drain, self._hosts = drain, hosts
        self._vms = np.flatnonzero(np.isin(drain.source, hosts))
        first, self._kind_of = _kinds(drain, self._vms)
        self._sample = self._vms[first]
        self._own = np.zeros((len(first), problem.host_count), dtype=np.int64)
        np.add.at(self._own, (self._kind_of, drain.source[self._vms]), 1)
        self._own = self._own[:, hosts]

        # Places in a group count like resources. So do VMs, which keeps any off an emptied host.
        group_of = problem.group_of[self._sample]
        groups = np.unique(group_of[group_of != model.NO_GROUP])
        places = [
            [group.max_per_host - group.residents.get(host, 0) for host in hosts.tolist()]
            for group in (problem.groups[index] for index in groups)
        ]
        ones, plenty = np.ones(len(first)), np.full(len(hosts), len(self._vms))
        self._size = np.vstack((problem.demand[self._sample].T, groups[:, None] == group_of, ones))
        free = np.vstack((problem.free[hosts].T, *places, plenty))
        self._free, self._load = np.maximum(free, 0), self._size @ self._own
        fits = self._size[:, :, None] <= (self._free + self._load)[:, None]
        is_crowded = (self._size[:, :, None] > 0) & (free < 0)[:, None]
        allowed = problem.allowed[problem.allowed_row[self._sample]][:, hosts]
        self._arrivals = _pairs(allowed & (fits & ~is_crowded).all(axis=0))
        self._departures = _pairs(self._own > 0)

    def solve(
        self, leaving_costs: model.Floats, keeping_costs: model.Floats, budget: Budget, seed: int
    ) -> model.Ints | None:
        drain, kinds, hosts = self._drain, len(self._sample), len(self._hosts)
        (kind_in, _), (kind_out, host_out) = self._arrivals, self._departures
        own, moves = self._own[self._departures], drain.moves[self._sample][kind_out]
        scale = np.maximum(self._size.max(axis=1), 1)[:, None]
        free, load = (self._free / scale).ravel(), (self._load / scale).ravel()
        brought = self._amounts(*self._arrivals, scale)
        taken = self._amounts(*self._departures, scale)
        host_of_row = np.tile(np.arange(hosts), len(self._size))
        each, every = np.eye(_WAVES), np.ones((1, _WAVES))
        sums, kron, none = assignment_rows.sums, sparse.kron, highs.INFINITY
        departed = kron(every, sparse.eye(len(own)))
        constraints: list[tuple[Any, ...]] = [  # blocks for in, out and y; lower and upper limit
            # In each wave, as many VMs of a kind arrive as leave.
            (kron(each, sums(kind_in, kinds)), -kron(each, sums(kind_out, kinds)), None, 0, 0),
            # Each wave fits.
            (kron(np.tri(_WAVES), brought), -kron(np.tri(_WAVES, k=-1), taken), None,
             -none, np.tile(free, _WAVES)),
            # Only a kept host holds anything in the end.
            (kron(every, brought), -kron(every, taken),
             -sparse.diags(free + load) @ sums(host_of_row, hosts).T, -none, -load),
            # No VM leaves twice, and all leave a host that is not kept.
            (None, departed, None, -none, own),
            (None, departed, sparse.diags(1.0 * own) @ sums(host_out, hosts).T, own, none),
            (None, None, sparse.eye(hosts), ~drain.can_empty[self._hosts], none),
            (None, kron(every, moves[None]), None, -none, drain.max_moves),
        ]  # fmt: skip
        heights = [next(b for b in row[:3] if b is not None).shape[0] for row in constraints]
        lower, upper = (
            np.concatenate([np.broadcast_to(row[at], n) for row, n in zip(constraints, heights)])
            for at in (3, 4)
        )
        effort = drain.move_costs[self._sample][kind_out] / drain.typical_move_cost
        leaving = np.tile(effort + moves * leaving_costs[host_out], _WAVES)
        cost = np.concatenate((np.zeros(_WAVES * len(kind_in)), leaving, keeping_costs))
        most = np.append(np.full(len(cost) - hosts, len(self._vms)), np.ones(hosts))
        program = highs.Program(lower, upper, mip_max_nodes=_MAX_NODES, random_seed=seed % 2**31)
        program.add_columns(cost, sparse.bmat([row[:3] for row in constraints]), most, integer=True)
        values = program.solve(budget).values
        return None if values is None else np.rint(values).astype(np.int64)

    def candidate(self, values: model.Ints) -> Candidate:
        drain, candidate = self._drain, Candidate(self._drain)
        ends = np.cumsum([_WAVES * len(self._arrivals[0]), _WAVES * len(self._departures[0])])
        arriving, leaving = (part.reshape(_WAVES, -1) for part in np.split(values, ends)[:2])
        waiting: dict[tuple[int, int], list[int]] = {}
        for vm, kind in zip(self._vms.tolist(), self._kind_of.tolist()):
            waiting.setdefault((kind, drain.source[vm]), []).append(vm)
        for arrivals, departures in zip(arriving, leaving):
            # Both are sorted by kind, and so pair up.
            kinds, sources = (np.repeat(part, departures) for part in self._departures)
            destinations = self._hosts[np.repeat(self._arrivals[1], arrivals)]
            for kind, source, destination in zip(kinds, self._hosts[sources], destinations):
                candidate.send_next(waiting[int(kind), int(source)].pop(), destination)
        candidate.kept[:] = True
        candidate.close_unused()
        return candidate

    def _amounts(self, kind: model.Ints, host: model.Ints, scale: model.Ints) -> sparse.csr_array:
        """Return a column for each pair, with its VM's sizes in the rows of its host."""
        on_host = assignment_rows.sums(host, len(self._hosts))
        return sparse.vstack([on_host @ sparse.diags(size[kind]) for size in self._size / scale])

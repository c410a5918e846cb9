"""The best moves in a small cloud, from an integer program that also finds their order.

Moves are made in steps, and a step may use only the room that earlier ones have freed. For VMs of
kind i, ``in[i, h, s]`` arrive on host h in step s and ``out[i, h, s]`` leave it. ``y[h]`` is 1 if
host h is kept. Without evictions there is one step, and no VM leaves a kept host.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.solvers import first_fit, highs, packing, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper.assignment_rows import STEPS as LARGEST_COEFFICIENT
from vbp_scheduler.solvers.paper.assignment_rows import sums

# With more steps or nodes, a rare plan is better and every one takes longer.
_STEPS_WITH_EVICTIONS = 3
_MAX_NODES, _MAX_NODES_WITH_EVICTIONS = 1000, 200
# With evictions, a pair of a kind of VM and a host takes as long as this many without.
_EVICTION_WEIGHT = 13


class Solved(NamedTuple):
    candidate: Candidate
    is_optimal: bool  # the search was complete


def is_small(drain: DrainProblem, hosts: model.Ints) -> bool:
    """Say whether the program among ``hosts`` has VMs to move, and is small enough to solve.

    Under ``max_load`` it never is: it would need a row for each host and sample.
    """
    if drain.keeps_load:
        return False
    vms = np.flatnonzero(np.isin(drain.source, hosts))
    pairs = len(_kinds(drain, vms)[0]) * len(hosts)
    return 0 < pairs * (_EVICTION_WEIGHT if drain.may_evict else 1) <= drain.limits.ilp_pairs


def fewest_hosts(
    drain: DrainProblem, budget: Budget, seed: int, start: Candidate | None = None
) -> Solved | None:
    """Minimise the cost of the kept hosts, and then that of the moves. See ``solve``."""
    hosts = np.arange(drain.problem.host_count)
    # The least difference in the hosts' cost outweighs all moves.
    keeping = drain.problem.costs * (drain.move_costs.sum() + 1.0) / drain.typical_move_cost
    return solve(drain, hosts, np.zeros(len(hosts)), keeping, budget, seed, start)


def solve(
    drain: DrainProblem,
    hosts: model.Ints,
    leaving_costs: model.Floats,
    keeping_costs: model.Floats,
    budget: Budget,
    seed: int,
    start: Candidate | None = None,
) -> Solved | None:
    """Move VMs among ``hosts`` at the least cost. Return None if too large, or if nothing is found.

    :param leaving_costs: for each host of the cloud, what a VM that leaves it costs besides its
        move. The unit is a typical move.
    :param keeping_costs: for each host of the cloud, what keeping it costs.
    :param start: a candidate without evictions, for the solver to improve.
    """
    if budget.expired or not is_small(drain, hosts):
        return None
    moves = _MovesILP(drain, hosts)
    program = moves.program(leaving_costs[hosts], keeping_costs[hosts])
    nodes = _MAX_NODES_WITH_EVICTIONS if drain.may_evict else _MAX_NODES
    program.set_options(mip_max_nodes=nodes, random_seed=seed % 2**31)
    outcome = program.solve(budget, moves.values(start) if start else None)
    if outcome.values is None:
        return None
    candidate = moves.candidate(np.rint(outcome.values).astype(np.int64))
    # HiGHS takes a very small overload for none.
    if len(candidate.overloaded) or not sequence.fits(drain.start(), candidate.moves()):
        return None
    return Solved(candidate, outcome.status is highs.Status.OPTIMAL)


def _kinds(drain: DrainProblem, vms: model.Ints) -> tuple[model.Ints, model.Ints]:
    traits = [first_fit.signatures(drain.problem, vms), drain.moves[vms], drain.move_costs[vms]]
    traits += [limit.kinds[vms] for limit in drain.spread_limits]
    return rows.distinct(np.column_stack(traits))


class _Pairs(NamedTuple):
    """The kinds of VM and the hosts that have a column, sorted by kind."""

    kind: model.Ints
    host: model.Ints


class _MovesILP:
    """The columns are every step's arrivals, every step's departures, and y."""

    def __init__(self, drain: DrainProblem, hosts: model.Ints) -> None:
        problem = drain.problem
        self._drain, self._hosts = drain, hosts
        self._steps = _STEPS_WITH_EVICTIONS if drain.may_evict else 1
        self._vms = np.flatnonzero(np.isin(drain.source, hosts))
        first, self._kind_of = _kinds(drain, self._vms)
        self._sample = self._vms[first]
        self._own = self._count(np.ones(len(self._vms), dtype=bool), drain.source)

        # Places in a group count like resources. So do VMs, which keeps any off an emptied host.
        group_of = problem.group_of[self._sample]
        groups = np.unique(group_of[group_of != model.NO_GROUP])
        places = [
            [group.max_per_host - group.residents.get(host, 0) for host in hosts.tolist()]
            for group in (problem.groups[index] for index in groups)
        ]
        ones, plenty = np.ones(len(first), dtype=np.int64), np.full(len(hosts), len(self._vms))
        size = np.vstack((problem.demand[self._sample].T, groups[:, None] == group_of, ones))
        free = np.vstack((problem.free[hosts].T, *places, plenty))
        is_crowded = ((size[:, :, None] > 0) & (free < 0)[:, None]).any(axis=0)
        # Room that is too small for any VM is left out, which tightens the program.
        unit = np.maximum(np.gcd.reduce(size, axis=1), 1)[:, None]
        self._size, self._free = size // unit, np.maximum(free, 0) // unit
        self._load = self._size @ self._own

        room = self._free + self._load * drain.may_evict
        most = packing.copies_that_fit(room.T, self._size.T[:, None])
        most = np.minimum(most, np.bincount(self._kind_of)[:, None])
        most *= problem.allowed[problem.allowed_row[self._sample]][:, hosts] & ~is_crowded
        self._arrivals, self._departures = _Pairs(*most.nonzero()), _Pairs(*self._own.nonzero())
        self._most_arrivals = most[self._arrivals]

    def program(self, leaving_costs: model.Floats, keeping_costs: model.Floats) -> highs.Program:
        drain, (kind, host) = self._drain, self._departures
        constraints = self._constraints()
        heights = [next(b for b in row[:3] if b is not None).shape[0] for row in constraints]
        lower, upper = (
            np.concatenate([np.broadcast_to(row[at], n) for row, n in zip(constraints, heights)])
            for at in (3, 4)
        )
        vms = self._sample[kind]
        leaving = drain.move_costs[vms] / drain.typical_move_cost
        leaving += drain.moves[vms] * leaving_costs[host]
        cost = self._columns(np.zeros(len(self._most_arrivals)), leaving, keeping_costs)
        most = self._columns(self._most_arrivals, self._own[kind, host], np.ones(len(self._hosts)))
        program = highs.Program(lower, upper)
        program.add_columns(cost, sparse.bmat([row[:3] for row in constraints]), most, integer=True)
        return program

    def values(self, candidate: Candidate) -> model.Floats:
        """Return the columns' values for a candidate without evictions."""
        is_moved = np.isin(self._vms, candidate.moved)
        arriving = self._count(is_moved, candidate.destination)[self._arrivals]
        leaving = self._count(is_moved, self._drain.source)[self._departures]
        return self._columns(arriving, leaving, candidate.kept[self._hosts])

    def candidate(self, values: model.Ints) -> Candidate:
        """Return the candidate that the columns' values describe."""
        drain, candidate, steps = self._drain, Candidate(self._drain), self._steps
        ends = np.cumsum([steps * len(self._arrivals.kind), steps * len(self._departures.kind)])
        arriving, leaving, kept = np.split(values, ends)
        candidate.kept[self._hosts] = kept
        waiting: dict[tuple[int, int], list[int]] = {}
        for vm, kind in zip(self._vms.tolist()[::-1], self._kind_of.tolist()[::-1]):
            waiting.setdefault((kind, drain.source[vm]), []).append(vm)
        for arrivals, departures in zip(np.split(arriving, steps), np.split(leaving, steps)):
            # Both are sorted by kind, and so pair up.
            kinds, sources = (np.repeat(part, departures) for part in self._departures)
            destinations = self._hosts[np.repeat(self._arrivals.host, arrivals)]
            for kind, source, destination in zip(kinds, self._hosts[sources], destinations):
                candidate.send_next(waiting[int(kind), int(source)].pop(), destination)
        candidate.close_unused()
        return candidate

    def _constraints(self) -> list[tuple[Any, ...]]:
        """List blocks of rows: their parts for in, out and y, and their lower and upper limit."""
        drain, steps, hosts = self._drain, self._steps, len(self._hosts)
        kron, diags, none = sparse.kron, sparse.diags, highs.INFINITY
        # Whole coefficients let the solver round its bounds, but large ones cost it precision.
        scale = np.maximum(self._size.max(axis=1) / LARGEST_COEFFICIENT, 1)[:, None]
        free, load = (self._free / scale).ravel(), (self._load / scale).ravel()
        brought, taken = (self._amounts(each, scale) for each in (self._arrivals, self._departures))
        came, went = (sums(p.kind, len(self._sample)) for p in (self._arrivals, self._departures))
        each, every = np.eye(steps), np.ones((1, steps))
        own, departed = self._own[self._departures], kron(every, sparse.eye(went.shape[1]))
        own_if_kept = diags(1.0 * own) @ sums(self._departures.host, hosts).T
        room_if_kept = diags(free + load) @ sums(np.arange(len(free)) % hosts, hosts).T
        moves = drain.moves[self._sample[self._departures.kind]]
        constraints: list[tuple[Any, ...]] = [
            # In each step, as many VMs of a kind arrive as leave.
            (kron(each, came), -kron(each, went), None, 0, 0),
            # In the end, a kept host is not overloaded and any other holds nothing.
            (kron(every, brought), -kron(every, taken), -room_if_kept, -none, -load),
            # All VMs leave a host that is not kept. Without evictions, no others leave.
            (None, departed, own_if_kept, own, none if drain.may_evict else own),
            (None, None, sparse.eye(hosts), ~drain.can_empty[self._hosts], none),
            (None, kron(every, moves[None]), None, -none, drain.max_moves),
        ]
        arrivals = self._sample[self._arrivals.kind], self._hosts[self._arrivals.host]
        for counted, most in (limit.as_rows(*arrivals) for limit in drain.spread_limits):
            if len(most):
                constraints.append((kron(every, counted), None, None, -none, most))
        if drain.may_evict:
            so_far, earlier = np.tri(steps), np.tri(steps, k=-1)
            constraints += [
                # Each step fits.
                (kron(so_far, brought), -kron(earlier, taken), None, -none, np.tile(free, steps)),
                # No VM leaves twice.
                (None, departed, None, -none, own),
            ]
        return constraints

    def _columns(self, arrivals: Any, departures: Any, kept: Any) -> model.Floats:
        return np.concatenate([*[arrivals] * self._steps, *[departures] * self._steps, kept])

    def _count(self, chosen: model.Bools, host_of: model.Ints) -> model.Ints:
        """Count some of the VMs by kind and host."""
        counts = np.zeros((len(self._sample), self._drain.problem.host_count), dtype=np.int64)
        np.add.at(counts, (self._kind_of[chosen], host_of[self._vms[chosen]]), 1)
        return counts[:, self._hosts]

    def _amounts(self, pairs: _Pairs, scale: model.Floats) -> sparse.csr_array:
        """Return a column for each pair, with its VM's sizes in the rows of its host."""
        hosts, sizes = len(self._hosts), (self._size / scale)[:, pairs.kind]
        resource, column = sizes.nonzero()
        places = resource * hosts + pairs.host[column], column
        shape = len(sizes) * hosts, len(pairs.kind)
        return sparse.csr_array((sizes[resource, column], places), shape=shape)

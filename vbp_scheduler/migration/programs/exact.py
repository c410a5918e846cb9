"""The best candidate of a small cloud, from an integer program that knows every rule.

e[h] is 1 if host h is emptied, and x[i, h] counts the VMs of kind i that go to host h.
"""

from __future__ import annotations

import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.solvers import first_fit, highs, packing, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import assignment_rows

_MAX_PAIRS = 4000  # kinds of VM times hosts
_MAX_NODES = 1000


def improve(candidate: Candidate, budget: Budget, seed: int) -> tuple[Candidate, bool]:
    """Return the better of a candidate and the program's, and whether the search was complete."""
    drain, problem = candidate.drain, candidate.drain.problem
    if not problem.vm_count:
        return candidate, True
    vms, kind_of = rows.distinct(first_fit.signatures(problem, np.arange(problem.vm_count)))
    if len(vms) * problem.host_count > _MAX_PAIRS:
        return candidate, False
    hosts = np.arange(problem.host_count)
    pairs = assignment_rows.AssignmentRows(
        packing.Packing(problem), vms, np.bincount(kind_of), hosts, round_up=True
    )
    program = _program(candidate, pairs, kind_of)
    program.set_options(mip_max_nodes=_MAX_NODES, random_seed=seed % 2**31)
    sent = np.zeros((len(vms), len(hosts)))
    np.add.at(sent, (kind_of[candidate.moved], candidate.destination[candidate.moved]), 1)
    outcome = program.solve(budget, np.append(~candidate.kept, sent[pairs.vector, pairs.bin]))
    if outcome.values is None:
        return candidate, False

    emptied, counts = np.split(np.rint(outcome.values).astype(np.int64), [len(hosts)])
    found = Candidate(drain)
    found.kept = emptied == 0
    leaving = np.flatnonzero(emptied[drain.source])
    leaving = leaving[np.argsort(kind_of[leaving], kind="stable")]
    for vm, host in zip(leaving.tolist(), np.repeat(pairs.bin, counts).tolist()):
        found.send(vm, host)
    if len(found.overloaded) or found.cost > candidate.cost:
        return candidate, False
    return found, outcome.status is highs.Status.OPTIMAL


def objective(drain: DrainProblem, effort: npt.ArrayLike, costs: npt.ArrayLike) -> model.Floats:
    """Weigh effort and hosts' costs, so that the least difference in cost outweighs all effort."""
    return (np.asarray(costs) * (drain.move_costs.sum() + 1.0) + effort) / drain.typical_move_cost


def _program(
    candidate: Candidate, pairs: assignment_rows.AssignmentRows, kind_of: model.Ints
) -> highs.Program:
    drain, hosts, kinds = candidate.drain, len(pairs.hosts), len(pairs.vms)
    # A kind's row reads "VMs sent = VMs on emptied hosts"; emptying a host uses up its capacity.
    emptying = np.zeros((len(pairs.limit), hosts))
    np.add.at(emptying, (kind_of, drain.source), -1)
    capacity = pairs.capacity.ravel()
    host_of_row = np.repeat(pairs.hosts, drain.problem.dimensions)
    emptying[kinds + np.arange(len(capacity)), host_of_row] = capacity
    on_host = assignment_rows.sums(pairs.bin, hosts)
    most = on_host @ pairs.upper
    upper = np.concatenate((np.zeros(kinds), pairs.limit[kinds:], most, [drain.max_moves]))
    lower = np.append(np.zeros(kinds), np.full(len(upper) - kinds, -highs.INFINITY))
    program = highs.Program(lower, upper)
    program.add_columns(
        objective(drain, drain.emptying_costs, -drain.problem.costs),
        np.vstack((emptying, np.diag(most), drain.vm_counts)),
        drain.can_empty,
        integer=True,
    )
    no_moves = sparse.csr_array((1, len(pairs.bin)))
    program.add_columns(0, sparse.vstack((pairs.matrix, on_host, no_moves)), pairs.upper, True)
    return program

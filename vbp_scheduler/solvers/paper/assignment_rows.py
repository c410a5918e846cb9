"""The paper's variables x_ij and its constraints (2) and (3), shared by its three programs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.solvers import highs, packing

# Whole coefficients up to this size stay apart under HiGHS's tolerance of 1e-6.
STEPS = 100_000


class AssignmentRows:
    """A column x_ij for each vector i that fits in bin j, and rows ``matrix @ x <= limit``.

    Vector i stands for ``counts[i]`` VMs equal to ``vms[i]``, and bin j is ``hosts[j]``. There is a
    row for each vector (2), for each bin and resource (3), and for each bin and anti-affinity
    group.

    A capacity of more than STEPS units is measured in STEPS parts. Demands are then rounded down,
    which loses no feasible plan, or with ``round_up`` they are rounded up, which admits no
    infeasible one.
    """

    def __init__(
        self,
        state: packing.Packing,
        vms: model.Ints,
        counts: model.Ints,
        hosts: model.Ints,
        round_up: bool = False,
    ) -> None:
        self.vms, self.hosts = vms, hosts
        room = np.array([state.room(vm, hosts) for vm in vms]).reshape(len(vms), len(hosts))
        self.vector, self.bin = np.nonzero(room)
        self.upper = np.minimum(room[self.vector, self.bin], counts[self.vector])

        capacity_rows, self.capacity = self._capacity_rows(state, round_up)
        group_rows, group_room = self._anti_affinity_rows(state)
        self.matrix = sparse.vstack((sums(self.vector, len(vms)), capacity_rows, group_rows))
        self.limit = np.concatenate((counts, self.capacity.ravel(), group_room))

    def _capacity_rows(
        self, state: packing.Packing, round_up: bool
    ) -> tuple[sparse.csr_array, model.Ints]:
        demand = state.problem.demand[self.vms]
        unit = np.maximum(np.gcd.reduce(demand, axis=0), 1)
        free = state.free[self.hosts] // unit
        capacity = np.minimum(free, STEPS)
        scaled = (demand // unit)[self.vector] * capacity[self.bin]
        steps, rest = np.divmod(scaled, np.maximum(free, 1)[self.bin])
        if round_up:
            steps += rest > 0
        column, resource = np.nonzero(steps)
        row = self.bin[column] * state.problem.dimensions + resource
        shape = (capacity.size, len(self.bin))
        return sparse.csr_array((steps[column, resource], (row, column)), shape=shape), capacity

    def _anti_affinity_rows(self, state: packing.Packing) -> tuple[sparse.csr_array, model.Ints]:
        problem = state.problem
        rules = [group.policy is model.Policy.ANTI_AFFINITY for group in problem.groups]
        rows, groups, hosts = self.group_sums(problem, np.flatnonzero(rules))
        # The rows come sorted by group.
        indexes, firsts = np.unique(groups, return_index=True)
        room = [state.group_room(g)[some] for g, some in zip(indexes, np.split(hosts, firsts[1:]))]
        return rows, np.concatenate([np.zeros(0, dtype=np.int64), *room])

    def group_sums(
        self, problem: model.Problem, groups: model.Ints
    ) -> tuple[sparse.csr_array, model.Ints, model.Ints]:
        """Return rows that count a group's members on a host, and each row's group and host."""
        group = problem.group_of[self.vms[self.vector]]
        columns = np.flatnonzero(np.isin(group, groups))
        keys = group[columns] * problem.host_count + self.hosts[self.bin[columns]]
        keys, row = np.unique(keys, return_inverse=True)
        shape = (len(keys), len(self.bin))
        rows = sparse.csr_array((np.ones(len(row)), (row, columns)), shape=shape)
        return (rows, *np.divmod(keys, problem.host_count))

    def program(self, **options: float | str) -> highs.Program:
        """Return the linear relaxation (5a), with no objective yet."""
        program = highs.Program(np.full(len(self.limit), -highs.INFINITY), self.limit, **options)
        program.add_columns(0, self.matrix, self.upper)
        return program


def sums(row_of_column: model.Ints, rows: int) -> sparse.csr_array:
    """Return a matrix of ``rows`` rows in which column c has a 1 in row ``row_of_column[c]``."""
    columns = np.arange(len(row_of_column))
    return sparse.csr_array(
        (np.ones(len(columns)), (row_of_column, columns)), shape=(rows, len(columns))
    )

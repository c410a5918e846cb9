"""A packing problem, a plan for it, and the one check that a plan is feasible."""

from __future__ import annotations

import collections
import dataclasses
import enum
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import numpy.typing as npt

Ints = npt.NDArray[np.int64]
Floats = npt.NDArray[np.float64]
Bools = npt.NDArray[np.bool_]

UNPLACED = -1
NO_GROUP = -1
# Sums over millions of VMs must stay exact in 64 bits.
MAX_AMOUNT = 2**40
_COST_DIGITS = 9  # with more digits, the solvers' floats could not tell two sums apart


class InfeasiblePlan(ValueError):
    """A plan breaks a capacity, a host restriction or a group rule."""


class Policy(str, enum.Enum):
    """Nova's server group policies. Only the first two constrain a plan."""

    AFFINITY = "affinity"
    ANTI_AFFINITY = "anti-affinity"
    SOFT_AFFINITY = "soft-affinity"
    SOFT_ANTI_AFFINITY = "soft-anti-affinity"

    @property
    def is_hard(self) -> bool:
        return self in (Policy.AFFINITY, Policy.ANTI_AFFINITY)


@dataclasses.dataclass(frozen=True)
class Group:
    """A hard rule over some VMs of a problem.

    ``members`` are indexes of VMs to place. ``residents`` maps a host's index to the number of
    members that run there already. Affinity keeps the members on the residents' hosts or, without
    residents, on one host. Anti-affinity allows ``max_per_host`` members on a host.
    """

    policy: Policy
    members: Sequence[int]
    max_per_host: int = 1
    residents: Mapping[int, int] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "policy", Policy(self.policy))
        if not self.policy.is_hard:
            raise ValueError(f"{self.policy.value} is a preference, not a rule for a plan")
        if self.max_per_host < 1:
            raise ValueError(f"max_per_host must be at least 1, not {self.max_per_host}")
        if any(count < 1 for count in self.residents.values()):
            raise ValueError("each count in residents must be at least 1")


class Problem:
    """Place as many VMs as possible, on the fewest hosts or, with ``costs``, the cheapest hosts.

    :param free: a row per host, a column per resource: what is left, as whole numbers. A negative
        amount (a host over capacity) counts as none left, as it does in Placement.
    :param demand: a row per VM, with the same columns.
    :param in_use: for each host, whether it runs something already. Default: none does.
    :param allowed: rows of one flag per host, saying where a VM may go. Default: anywhere.
    :param allowed_row: for each VM, its row of ``allowed``. Default: VM i has row i.
    :param groups: affinity and anti-affinity rules. A VM is in at most one.
    :param costs: what each host costs while it is in use. Default: 1. The attribute ``costs`` has
        them as whole multiples of ``cost_unit``, rounded down beyond nine digits.
    """

    def __init__(
        self,
        free: npt.ArrayLike,
        demand: npt.ArrayLike,
        in_use: npt.ArrayLike | None = None,
        allowed: npt.ArrayLike | None = None,
        allowed_row: npt.ArrayLike | None = None,
        groups: Sequence[Group] = (),
        costs: npt.ArrayLike | None = None,
    ) -> None:
        free, demand = _amounts("free", free), _amounts("demand", demand)
        self.host_count, self.vm_count = len(free), len(demand)
        self.dimensions: int = max(free.shape[1], demand.shape[1], 1)
        self.free: Ints = np.maximum(self._shaped("free", free), 0)
        self.demand: Ints = self._shaped("demand", demand).copy()
        if (self.demand < 0).any():
            raise ValueError("demand must not be negative")

        self.in_use: Bools = np.array(
            np.zeros(self.host_count) if in_use is None else in_use, dtype=bool
        )
        if self.in_use.shape != (self.host_count,):
            raise ValueError(f"in_use needs one flag for each of the {self.host_count} hosts")

        if allowed is None:
            allowed, allowed_row = np.ones((1, self.host_count)), np.zeros(self.vm_count)
        self.allowed: Bools = np.array(allowed, dtype=bool)
        self.allowed_row: Ints = np.array(
            np.arange(self.vm_count) if allowed_row is None else allowed_row, dtype=np.int64
        )
        self._check_allowed()

        self.groups = tuple(groups)
        self.group_of = self._index_groups()

        self.has_costs = costs is not None
        self.costs: Ints = np.ones(self.host_count, dtype=np.int64)
        self.cost_unit = 1.0
        if costs is not None:
            self.costs, self.cost_unit = _whole_costs(costs, self.host_count)

    @property
    def given_costs(self) -> Floats | None:
        """The costs in their original unit, to pass to another problem on the same hosts."""
        return self.costs.astype(np.float64) * self.cost_unit if self.has_costs else None

    def _shaped(self, name: str, amounts: Ints) -> Ints:
        if len(amounts) and amounts.shape[1] != self.dimensions:
            raise ValueError(f"{name} has {amounts.shape[1]} resources, not {self.dimensions}")
        return amounts.reshape(len(amounts), self.dimensions)

    def _check_allowed(self) -> None:
        if self.allowed.ndim != 2 or self.allowed.shape[1] != self.host_count:
            raise ValueError(f"each row of allowed needs {self.host_count} flags, one a host")
        rows = self.allowed_row
        if rows.shape != (self.vm_count,) or ((rows < 0) | (rows >= len(self.allowed))).any():
            raise ValueError(f"each of the {self.vm_count} VMs needs a row of allowed")

    def _index_groups(self) -> Ints:
        group_of = np.full(self.vm_count, NO_GROUP, dtype=np.int64)
        for index, group in enumerate(self.groups):
            if any(not 0 <= host < self.host_count for host in group.residents):
                raise ValueError(f"group {index} has residents on a host that does not exist")
            for vm in group.members:
                if not 0 <= vm < self.vm_count:
                    raise ValueError(f"group {index} names VM {vm}, which does not exist")
                if group_of[vm] != NO_GROUP:
                    raise ValueError(f"VM {vm} is a group member twice")
                group_of[vm] = index
        return group_of

    def load(self, host_of: Ints) -> Ints:
        """Return what an assignment adds to each host, with a row for each host.

        Here and below, ``host_of`` has a host's index, or UNPLACED, for each VM.
        """
        return load(self.demand, host_of, self.host_count)

    def used(self, host_of: Ints) -> Bools:
        """Flag the hosts that run anything after an assignment."""
        used = self.in_use.copy()
        used[host_of[host_of != UNPLACED]] = True
        return used

    def hosts_used(self, host_of: Ints) -> int:
        return int(self.used(host_of).sum())

    def cost(self, host_of: Ints) -> tuple[int, int]:
        """Return the number of unplaced VMs, and the sum of ``costs`` over the hosts in use.

        Of two assignments, the one with the smaller pair is better.
        """
        used = self.used(host_of)
        cost = self.costs @ used if self.has_costs else np.count_nonzero(used)
        return int(np.count_nonzero(host_of == UNPLACED)), int(cost)

    def cheapest(self, hosts: int) -> int:
        """Return the least sum of ``costs`` of any assignment that uses ``hosts`` hosts or more."""
        if not self.has_costs:
            return hosts
        opened = max(hosts - int(self.in_use.sum()), 0)
        return int(self.costs @ self.in_use + np.sort(self.costs[~self.in_use])[:opened].sum())

    def check(self, host_of: Ints) -> None:
        """Raise InfeasiblePlan unless the assignment keeps every rule, in exact integers."""
        if host_of.shape != (self.vm_count,):
            raise InfeasiblePlan(f"the plan does not list the problem's {self.vm_count} VMs")
        if ((host_of < UNPLACED) | (host_of >= self.host_count)).any():
            raise InfeasiblePlan("the plan names a host that does not exist")
        placed = np.flatnonzero(host_of != UNPLACED)
        barred = placed[~self.allowed[self.allowed_row[placed], host_of[placed]]]
        if len(barred):
            raise InfeasiblePlan(f"VM {barred[0]} may not use host {host_of[barred[0]]}")
        over = np.argwhere(self.load(host_of) > self.free)
        if len(over):
            raise InfeasiblePlan(f"host {over[0][0]} is over capacity in resource {over[0][1]}")
        for index, group in enumerate(self.groups):
            if not _keeps_rule(group, host_of):
                raise InfeasiblePlan(f"group {index} breaks its {group.policy.value} rule")


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A feasible assignment with its bounds. Making one that is not feasible raises InfeasiblePlan.

    ``host_of`` has a host's index, or UNPLACED, for each VM. Every plan for the problem leaves at
    least ``least_unplaced`` VMs unplaced. Every plan that places as many VMs as this one uses at
    least ``lower_bound`` hosts, whose ``problem.costs`` add up to at least ``least_cost``.
    """

    problem: Problem = dataclasses.field(repr=False)
    host_of: Ints
    lower_bound: int = 0
    least_unplaced: int = 0
    least_cost: int = 0

    def __post_init__(self) -> None:
        host_of = np.array(self.host_of, dtype=np.int64)
        host_of.setflags(write=False)
        object.__setattr__(self, "host_of", host_of)
        self.problem.check(host_of)
        least_cost = max(self.least_cost, self.problem.cheapest(self.lower_bound))
        object.__setattr__(self, "least_cost", least_cost)
        unplaced, cost = self.problem.cost(host_of)
        if (
            self.lower_bound > self.hosts_used
            or self.least_unplaced > unplaced
            or least_cost > cost
        ):
            raise InfeasiblePlan("the plan is better than its own bound")

    @functools.cached_property
    def hosts_used(self) -> int:
        """The number of hosts that run anything, including those that were in use before."""
        return self.problem.hosts_used(self.host_of)

    @property
    def hosts_opened(self) -> int:
        """The number of hosts that were empty and get a VM."""
        return self.hosts_used - int(self.problem.in_use.sum())

    @property
    def unplaced(self) -> int:
        return int((self.host_of == UNPLACED).sum())

    @property
    def cost(self) -> float:
        """The cost of the hosts in use, in the unit in which the costs were given."""
        return self._as_given(self.problem.cost(self.host_of)[1])

    @property
    def cost_bound(self) -> float:
        """The lower bound on ``cost``, in the same unit."""
        return self._as_given(self.least_cost)

    def _as_given(self, whole: int) -> float:
        return float(f"{whole * self.problem.cost_unit:.14g}")  # 3 * 0.1 is not 0.3 in floats

    @property
    def optimal(self) -> bool:
        """Whether the bounds prove that no plan is better."""
        return self.problem.cost(self.host_of) == (self.least_unplaced, self.least_cost)


def load(demand: Ints, host_of: Ints, hosts: int) -> Ints:
    """Add up the demand of each host's VMs."""
    total = np.zeros((hosts + 1, demand.shape[1]), dtype=np.int64)
    np.add.at(total, host_of, demand)
    return total[:UNPLACED]  # the last row took the VMs without a host


def _amounts(name: str, values: npt.ArrayLike) -> Ints:
    """Return ``values`` as a table of whole numbers, or raise ValueError. It may not be a copy."""
    is_whole = isinstance(values, np.ndarray) and values.dtype == np.int64 and values.ndim == 2
    if (
        is_whole
        and (whole := np.asarray(values)).size
        and max(-int(whole.min()), whole.max()) <= MAX_AMOUNT
    ):
        return whole
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be equally long rows of numbers") from None
    if array.shape == (0,):
        array = array.reshape(0, 0)
    if array.ndim != 2:
        raise ValueError(f"{name} must be equally long rows of numbers")
    if not ((np.abs(array) <= MAX_AMOUNT) & (array == np.floor(array))).all():
        raise ValueError(f"{name} must be whole numbers up to {MAX_AMOUNT}: choose another unit")
    return array.astype(np.int64)


def _whole_costs(costs: npt.ArrayLike, hosts: int) -> tuple[Ints, float]:
    """Return the costs as whole multiples of the largest unit that divides them all, and that unit.

    With whole costs, a fractional bound can be rounded up. Example: 0.5 and 1.25 become 2 and 5
    units of 0.25.
    """
    given = np.array(costs, dtype=np.float64)
    if given.shape != (hosts,) or not ((given >= 0) & (given <= MAX_AMOUNT)).all():
        raise ValueError(f"costs needs a number from 0 to {MAX_AMOUNT} for each of {hosts} hosts")
    if not given.any():
        return np.zeros(hosts, dtype=np.int64), 1.0
    scale = 10.0 ** (_COST_DIGITS - 1 - np.floor(np.log10(given.max())))
    whole = np.floor(given * scale + 1e-4).astype(np.int64)  # 0.29 * 100 is just below 29
    divisor = np.gcd.reduce(whole)
    return whole // divisor, float(divisor / scale)


def _keeps_rule(group: Group, host_of: Ints) -> bool:
    members_on = collections.Counter(host_of[list(group.members)].tolist())
    del members_on[UNPLACED]
    if group.policy is Policy.ANTI_AFFINITY:
        return all(
            count + group.residents.get(host, 0) <= group.max_per_host
            for host, count in members_on.items()
        )
    if group.residents:
        return members_on.keys() <= group.residents.keys()
    return len(members_on) <= 1

"""The cloud as it is now: an inventory, who is where, and the rules about who may go where.

A ``Cloud`` is made for one purpose (a boot, a restart or a migration), which decides the rules
that apply. VMs and hosts are the inventory's indexes, in every copy. For example::

    cloud = Cloud(inventory)  # for boots
    cloud.how_many(vm)  # for each host
    cloud.place(vm, cloud.candidates(vm)[0])
    plan = solver(cloud.problem(inventory.vms.waiting), budget, seed)

    cloud = Cloud(inventory, Purpose.RESTART)
    problem = cloud.without_hosts(failed).problem(cloud.vms_on(failed))

    cloud = Cloud(inventory, Purpose.MIGRATION, waived=[rules.SoftGroups])
    cloud.why_not(vm, host)  # "" if the move is allowed
    cloud.waiving(rules.preferences()).closing(drained).why_nowhere(vm)

Searches read the compiled problem. Checks, replays and explanations ask the rules themselves.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import TypeVar, Union

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.builder import Compiled, ProblemBuilder
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import availability, base
from vbp_scheduler.cloud.rules.base import Purpose, Rule

SomeHosts = Union[Sequence[int], model.Ints, model.Bools]  # indexes, or a flag for each host
_R = TypeVar("_R", bound=Rule)


class Cloud:
    """Read the attributes freely, but change who is where only through the methods.

    :param host_of: each VM's host or NOWHERE. Default: as in the inventory.
    :param waived: the classes of the rules to ignore.
    """

    def __init__(
        self,
        inventory: Inventory,
        purpose: Purpose = Purpose.BOOT,
        host_of: model.Ints | None = None,
        waived: Iterable[type[Rule]] = (),
    ) -> None:
        self.inventory, self.purpose, self._waived = inventory, purpose, frozenset(waived)
        self.rules = rules.RuleSet.of(inventory, purpose, self._waived)
        self.host_of = np.array(inventory.vms.host if host_of is None else host_of, dtype=np.int64)
        # Negative where a host is over capacity. It is stored column by column, because comparing
        # one resource over all hosts is the inner loop of a replay.
        self.free = np.asfortranarray(inventory.hosts.capacity - inventory.load(self.host_of))
        self.vm_counts = inventory.vm_counts(self.host_of)
        self.is_open = inventory.hosts.enabled.copy()  # a caller may open and close hosts here
        self._totals: dict[int, tuple[model.Ints, model.Ints]] = {}

    # Who is where.

    @property
    def load(self) -> model.Ints:
        """What the VMs take of each host."""
        return self.inventory.hosts.capacity - self.free

    @property
    def in_use(self) -> model.Bools:
        return self.vm_counts > 0

    @property
    def hosts_in_use(self) -> int:
        return int(np.count_nonzero(self.vm_counts))

    def vms_on(self, hosts: SomeHosts) -> model.Ints:
        return np.flatnonzero(np.append(self._flags(hosts), False)[self.host_of])

    def count(self, vms: model.Ints) -> model.Ints:
        """Count some VMs on each host."""
        return self.inventory.vm_counts(self.host_of[vms])

    def members(self, group: int) -> model.Ints:
        """Count a server group's members on each host."""
        return self.count(self.inventory.group_members[group])

    def total(self, amounts: model.Ints) -> model.Ints:
        """Add up a row for each VM into a row for each host, for a rule with columns of its own.

        The sums are kept up to date from then on, so pass the same array each time.
        """
        if id(amounts) not in self._totals:
            self._totals[id(amounts)] = amounts, model.load(amounts, self.host_of, len(self.free))
        return self._totals[id(amounts)][1]

    # Changes. None of them asks the rules.

    def place(self, vm: int, host: int) -> None:
        """Start a VM that has no host."""
        self.host_of[vm] = host
        self.vm_counts[host] += 1
        self.free[host] -= self.inventory.vms.demand[vm]
        for amounts, total in self._totals.values():
            total[host] += amounts[vm]

    def remove(self, vm: int) -> None:
        """Take a VM off its host, if it has one."""
        if (host := self.host_of.item(vm)) != NOWHERE:
            self.host_of[vm] = NOWHERE
            self.vm_counts[host] -= 1
            self.free[host] += self.inventory.vms.demand[vm]
            for amounts, total in self._totals.values():
                total[host] -= amounts[vm]

    def move(self, vm: int, host: int) -> None:
        self.remove(vm)
        self.place(vm, host)

    # Changed copies. Each costs a few array copies, and shares the rules' own work.

    def copy(self) -> Cloud:
        other = copy.copy(self)
        other.host_of, other.vm_counts = self.host_of.copy(), self.vm_counts.copy()
        other.free, other.is_open = self.free.copy(order="F"), self.is_open.copy()
        other._totals = {key: (each, sums.copy()) for key, (each, sums) in self._totals.items()}
        return other

    def waiving(self, waived: Iterable[type[Rule]]) -> Cloud:
        """Return a copy that also ignores these rules."""
        other = self.copy()
        other._waived = self._waived.union(waived)
        other.rules = rules.RuleSet.of(self.inventory, self.purpose, other._waived)
        return other

    def closing(self, hosts: SomeHosts) -> Cloud:
        """Return a copy in which some hosts keep their VMs, but take no more."""
        other = self.copy()
        other.is_open &= ~self._flags(hosts)
        return other

    def without_vms(self, vms: model.Ints) -> Cloud:
        """Return a copy in which some VMs have no host."""
        other = self.copy()
        vms = vms[self.host_of[vms] != NOWHERE]
        hosts = self.host_of[vms]
        other.host_of[vms] = NOWHERE
        np.subtract.at(other.vm_counts, hosts, 1)
        np.add.at(other.free, hosts, self.inventory.vms.demand[vms])
        for amounts, total in other._totals.values():
            np.subtract.at(total, hosts, amounts[vms])
        return other

    def without_hosts(self, hosts: SomeHosts) -> Cloud:
        """Return a copy in which some hosts have failed: they are closed, and their VMs wait."""
        other = self.without_vms(self.vms_on(hosts))
        other.is_open &= ~self._flags(hosts)
        return other

    # What the rules say.

    def rule(self, wanted: type[_R]) -> _R | None:
        """Return the rule of a class, or None if it does not apply to this cloud."""
        return next((rule for rule in self.rules.all if isinstance(rule, wanted)), None)

    @property
    def available(self) -> model.Bools:
        """Flag the hosts that take VMs at all."""
        return availability.available(self)

    @property
    def suitable(self) -> tuple[model.Bools, model.Ints]:
        """The hosts, open or not, whose zone and traits suit each VM, as ``(table, row_of)``.

        ``table[row_of[vm], host]`` is true if the host suits the VM. Many VMs share a row.
        """
        return self.rules.suitable

    @property
    def allowed(self) -> tuple[model.Bools, model.Ints]:
        """As ``suitable``, with only the open hosts."""
        table, row_of = self.suitable
        return table & self.is_open, row_of

    @property
    def kinds(self) -> model.Ints:
        """A number for each VM, equal for VMs that can take each other's place."""
        return self.rules.kinds

    @property
    def leaders(self) -> model.Ints:
        """For each VM, the first of the VMs that must migrate together with it, or else itself.

        Only soft affinity ties VMs together. The others of such a set are the leader's *followers*.
        """
        soft_groups = self.rule(rules.SoftGroups)
        return soft_groups.leaders if soft_groups else np.arange(len(self.host_of))

    @property
    def must_stay(self) -> model.Bools:
        """Flag the VMs that cannot be migrated, or that must stay with one that cannot."""
        mobility, leaders = self.rule(rules.Mobility), self.leaders
        return np.isin(leaders, leaders[mobility.must_stay] if mobility else [])

    def how_many(self, vm: int) -> model.Ints:
        """Return how many more VMs like this one each host takes, up to ``base.NO_LIMIT``."""
        return np.minimum.reduce([rule.how_many(self, vm) for rule in self.rules.all])

    def candidates(self, vm: int) -> model.Ints:
        """List the hosts that take a VM. A preference that would leave it none is ignored."""
        table, row_of = self.rules.suitable
        takes, preferred = table[row_of[vm]].copy(), []
        for rule in self.rules.changing:
            if rule.is_preference:
                preferred.append(rule.takes(self, vm))
            else:
                takes &= rule.takes(self, vm)
        for hosts in preferred:
            if (takes & hosts).any():
                takes &= hosts
        return takes.nonzero()[0]

    def why_not(self, vm: int, host: int) -> str:
        """Say why a host does not take a VM, or return "" if it does."""
        for rule in self.rules.all:
            if not rule.takes_on(self, vm, host):
                return rule.why_not(self, vm, host)
        return ""

    def why_nowhere(self, vm: int, also: Sequence[Rule] = ()) -> str:
        """Say why no host takes a VM under the cloud's rules and ``also``, or return ""."""
        left = base.Candidates(np.ones(len(self.free), dtype=bool), "host")
        for rule in (*self.rules.all, *also):
            takes = left.flags & rule.takes(self, vm)
            if not takes.any():
                return rule.why_none(self, vm, left)
            left = base.Candidates(takes, rule.host_noun(self, vm, left))
        return ""

    def problem(self, vms: model.Ints, costs: model.Floats | None = None) -> model.Problem:
        """Pose the problem of placing ``vms`` on the open hosts, while the other VMs stay.

        The problem numbers its VMs by their places in ``vms``. ``costs`` has one for each host.

        For a boot or a restart, ``vms`` are first taken off their hosts. For a migration they still
        count there, so that any move can be delayed or called off; and a VM that is the leader of
        others (see ``leaders``) stands for them too, so list only the leaders.
        """
        return self.compile(vms, costs).problem

    def compile(self, vms: model.Ints, costs: model.Floats | None = None) -> Compiled:
        """As ``problem``, and also say which groups are soft and what limits the VMs' spread."""
        cloud, migrates = self, self.purpose is Purpose.MIGRATION
        if not migrates and (self.host_of[vms] != NOWHERE).any():
            cloud = self.without_vms(vms)
        builder = ProblemBuilder(self.suitable, vms, self.leaders if migrates else None)
        for rule in self.rules.all:
            rule.compile(cloud, builder)
        return builder.build(cloud.in_use, costs, hide_room=migrates)

    def _flags(self, hosts: SomeHosts) -> model.Bools:
        flags = np.zeros(len(self.free), dtype=bool)
        flags[hosts if isinstance(hosts, np.ndarray) else list(hosts)] = True
        return flags

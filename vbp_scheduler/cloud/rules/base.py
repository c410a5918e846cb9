"""What every rule answers, and the purposes for which a VM may need a host."""

from __future__ import annotations

import abc
import enum
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.solvers import packing

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud

NO_LIMIT = packing.PLENTY


class Purpose(enum.Enum):
    BOOT = "boot"  # a new VM
    RESTART = "restart"  # an evacuation, after the VM's host has failed
    MIGRATION = "migration"  # the VM holds its place on the source until it has arrived


class Candidates(NamedTuple):
    """The hosts that the rules so far have left to a VM."""

    flags: model.Bools
    noun: str  # what to call one of them, such as "usable host in zone 'a'"


class Rule(abc.ABC):
    """One condition on which VM may go where.

    A rule is made once for an inventory and a purpose, and serves every ``Cloud`` of these. So it
    keeps nothing that changes: it reads who is where from the cloud that it is given.
    """

    purposes: ClassVar[Sequence[Purpose]] = tuple(Purpose)  # those to which it applies
    # A preference gives way when a boot, or a VM on a drained host, would otherwise have no host.
    is_preference: ClassVar[bool] = False
    # False if it only guides the planners, and the check of a plan does not insist on it.
    is_checked: ClassVar[bool] = True

    @classmethod
    def applies(cls, inventory: Inventory) -> bool:
        """Say whether the rule is switched on. One that is not is left out, and costs nothing."""
        return True

    def __init__(self, inventory: Inventory, purpose: Purpose) -> None:
        self.resources, self.groups = inventory.resources, inventory.groups
        self.hosts, self.vms, self.purpose = inventory.hosts, inventory.vms, purpose
        self.everywhere = np.ones(len(self.hosts.names), dtype=bool)

    @abc.abstractmethod
    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        """Return how many more VMs like this one the rule lets onto each host, up to NO_LIMIT."""

    @abc.abstractmethod
    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        """Say why the rule refuses a host, in a clause such as "it does not fit"."""

    @abc.abstractmethod
    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        """Add the columns, masks or groups that make a solver keep the rule."""

    def takes(self, cloud: Cloud, vm: int) -> model.Bools:
        """Flag the hosts on which the rule allows the VM. Override this only to be faster."""
        return self.how_many(cloud, vm) > 0

    def takes_on(self, cloud: Cloud, vm: int, host: int) -> bool:
        """As ``takes``, for one host. Override this only to be faster."""
        return bool(self.takes(cloud, vm)[host])

    def why_none(self, cloud: Cloud, vm: int, candidates: Candidates) -> str:
        """Say why the rule refuses all the hosts that the earlier rules have left."""
        return self.why_not(cloud, vm, int(candidates.flags.argmax()))

    def host_noun(self, cloud: Cloud, vm: int, candidates: Candidates) -> str:
        """Say what later rules' messages call a host that passed this one: "host in zone 'a'"."""
        return candidates.noun

    def why_not_as_a_whole(self, cloud: Cloud) -> str:
        """Say how a whole plan breaks the rule though no single move does, or return ""."""
        return ""

    def kinds(self) -> model.Ints:
        """Return a number or a row for each VM, equal only for VMs that the rule treats alike."""
        return np.arange(len(self.vms.names))


class FixedRule(Rule):
    """A rule whose answer does not depend on who is where.

    It only lists its ``requirements``. Those of all fixed rules are worked out once for each kind
    of VM, as ``Cloud.suitable``, and every problem starts from that mask.
    """

    @abc.abstractmethod
    def requirements(self, vm: int) -> Iterator[tuple[str, model.Bools]]:
        """Yield the name of each thing that a VM asks of a host, with the hosts that offer it."""

    def suits(self, vm: int) -> model.Bools:
        suits = self.everywhere
        for _, offers in self.requirements(vm):
            suits = suits & offers
        return suits

    def takes(self, cloud: Cloud, vm: int) -> model.Bools:
        return self.suits(vm)

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        return self.suits(vm) * NO_LIMIT

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        unmet = next(name for name, offers in self.requirements(vm) if not offers[host])
        return f"the host does not offer {unmet}"

    def why_none(self, cloud: Cloud, vm: int, candidates: Candidates) -> str:
        left, unmet = candidates.flags, []
        for name, offers in self.requirements(vm):
            if (left & ~offers).any():
                unmet.append(name)
                left = left & offers
        return f"it requires {' and '.join(unmet)}, which no {candidates.noun} offers"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        """Add nothing: the builder has ``Cloud.suitable`` already."""


def codes(texts: Sequence[str], known: Sequence[str]) -> model.Ints:
    """Return each text's place in ``known``. All others share the place after the last."""
    code_of = {text: code for code, text in enumerate(known)}
    return np.fromiter(map(code_of.get, texts, itertools.repeat(len(known))), np.int64)

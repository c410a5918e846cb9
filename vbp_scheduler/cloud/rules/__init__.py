"""The rules about which VM may go where. Each has its own file.

To add one, subclass ``base.Rule`` (or ``base.FixedRule``, if it does not matter who is where) and
list it in RULES. Packing, migration plans, their check, replays, failover and the explanations
then obey it, for the purposes that it names.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.rules.availability import Availability
from vbp_scheduler.cloud.rules.base import FixedRule, Purpose, Rule
from vbp_scheduler.cloud.rules.cpu_load import CpuLoad
from vbp_scheduler.cloud.rules.groups_across_domains import GroupsAcrossDomains
from vbp_scheduler.cloud.rules.max_fill import MaxFill
from vbp_scheduler.cloud.rules.mobility import Mobility
from vbp_scheduler.cloud.rules.project_share import ProjectShare
from vbp_scheduler.cloud.rules.required_traits import RequiredTraits
from vbp_scheduler.cloud.rules.room import Room
from vbp_scheduler.cloud.rules.scarce_devices import ScarceDevices
from vbp_scheduler.cloud.rules.server_groups import ServerGroups
from vbp_scheduler.cloud.rules.soft_groups import SoftGroups
from vbp_scheduler.cloud.rules.zone import Zone
from vbp_scheduler.solvers import rows

# An explanation blames the first rule that leaves a VM no host, so the most basic come first.
RULES: Sequence[type[Rule]] = (
    Mobility,
    Zone,
    Availability,
    RequiredTraits,
    Room,
    ServerGroups,
    SoftGroups,
    ScarceDevices,
    CpuLoad,
    MaxFill,
    GroupsAcrossDomains,
    ProjectShare,
)


def preferences() -> list[type[Rule]]:
    """List the rules that give way when a VM would otherwise have no host."""
    return [rule for rule in RULES if rule.is_preference]


class RuleSet:
    """The rules that apply to one inventory's VMs for one purpose. Get it with ``RuleSet.of``."""

    def __init__(self, inventory: Inventory, rules: Sequence[Rule]) -> None:
        self.all = rules
        self.fixed = [rule for rule in rules if isinstance(rule, FixedRule)]
        self.changing = [rule for rule in rules if not isinstance(rule, FixedRule)]
        self._host_count = len(inventory.hosts.names)

    @classmethod
    def of(
        cls, inventory: Inventory, purpose: Purpose, waived: frozenset[type[Rule]] = frozenset()
    ) -> RuleSet:
        binding = tuple(
            rule
            for rule in RULES
            if purpose in rule.purposes and rule not in waived and rule.applies(inventory)
        )
        cache = inventory.rule_cache
        if (binding, purpose) not in cache:
            for rule in binding:
                if (rule, purpose) not in cache:
                    cache[rule, purpose] = rule(inventory, purpose)
            cache[binding, purpose] = cls(inventory, [cache[rule, purpose] for rule in binding])
        return cache[binding, purpose]

    @functools.cached_property
    def kinds(self) -> model.Ints:
        """A number for each VM, equal for VMs that every rule treats alike."""
        features = [self.suitable[1], *(rule.kinds() for rule in self.changing)]
        return rows.distinct(np.column_stack(features))[1]

    @functools.cached_property
    def fixed_kinds(self) -> tuple[model.Ints, model.Ints]:
        """One VM of each kind that the fixed rules tell apart, and every VM's kind."""
        features = np.column_stack([rule.kinds() for rule in self.fixed])
        return rows.distinct(features[:, ::-1])  # numbered by the first rule, then by the second

    @functools.cached_property
    def suitable(self) -> tuple[model.Bools, model.Ints]:
        """The hosts that the fixed rules accept for each VM, in the form of ``Cloud.suitable``.

        Row 0 has all hosts, and no two rows are equal.
        """
        samples, kind_of = self.fixed_kinds
        everywhere = np.ones(self._host_count, dtype=bool)
        row_with, row_of_kind = {everywhere.tobytes(): 0}, []
        for vm in samples.tolist():
            suits = everywhere
            for rule in self.fixed:
                suits = suits & rule.suits(vm)
            row_of_kind.append(row_with.setdefault(suits.tobytes(), len(row_with)))
        table = np.frombuffer(b"".join(row_with), dtype=bool).reshape(len(row_with), -1)
        return table, np.array(row_of_kind, dtype=np.int64)[kind_of]

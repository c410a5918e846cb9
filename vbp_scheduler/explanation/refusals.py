"""Group the hosts that do not take a VM by the first rule that refuses, in that rule's words."""

from __future__ import annotations

import collections
from collections.abc import Mapping

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import DISABLED, NOWHERE, RESERVED
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.explanation.answer import Refusal


def sort_hosts(
    cloud: Cloud, vm: int, in_words: Mapping[str, str] | None = None
) -> tuple[list[int], list[Refusal]]:
    """Return the other hosts that take a VM, and the refusals, those nearest to a yes first.

    ``in_words`` has the reason for each required term that no operator would recognise.
    """
    left = np.ones(len(cloud.free), dtype=bool)
    if cloud.host_of[vm] != NOWHERE:
        left[cloud.host_of[vm]] = False
    refusals: list[Refusal] = []
    for rule in cloud.rules.all:
        takes = rule.takes(cloud, vm)
        groups = collections.defaultdict(list)
        for host in np.flatnonzero(left & ~takes).tolist():
            groups[_cause(cloud, rule, vm, host, in_words or {})].append(host)
        refusals[:0] = [
            Refusal(hosts, _shortage(cloud, rule, vm, hosts) or cause)
            for cause, hosts in sorted(groups.items(), key=lambda group: -len(group[1]))
        ]
        left &= takes
    return np.flatnonzero(left).tolist(), refusals


def _cause(cloud: Cloud, rule: rules.Rule, vm: int, host: int, in_words: Mapping[str, str]) -> str:
    """Return a text that is equal for hosts that lack the same."""
    hosts, demand = cloud.inventory.hosts, cloud.inventory.vms.demand[vm]
    if isinstance(rule, rules.Availability) and not hosts.enabled[host]:
        state = hosts.unavailable[host] or DISABLED
        return f"the host is {state}{' by Blazar' if state == RESERVED else ''}"
    if isinstance(rule, rules.Room):
        is_too_small: model.Bools = hosts.capacity[host] < demand
        is_short = (cloud.free[host] < demand) & (demand > 0)
        return f"too small {is_too_small}" if is_too_small.any() else f"full {is_short}"
    if isinstance(rule, rules.RequiredTraits):
        for term, offers in rule.requirements(vm):
            if term in in_words and not offers[host]:
                return in_words[term]
    return rule.why_not(cloud, vm, host)


def _shortage(cloud: Cloud, rule: rules.Rule, vm: int, hosts: list[int]) -> str:
    if not isinstance(rule, rules.Room):
        return ""
    flags = np.isin(np.arange(len(cloud.free)), hosts)
    return rule.why_none(cloud, vm, base.Candidates(flags, "host of these"))

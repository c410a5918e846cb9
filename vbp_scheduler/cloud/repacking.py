"""The problem of packing a running cloud anew, from which a migration plan's lower bound comes.

A plan need not repair a rule that the cloud breaks already. So each rule is loosened until every
VM may stay where it is: otherwise a plan could beat the bound.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules, traits
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import mobility
from vbp_scheduler.cloud.state import Cloud, Purpose

# The rules that are loosened below. Leaving out any other keeps the bound valid.
_LOOSENED = (rules.Zone, rules.RequiredTraits, rules.Room, rules.ServerGroups)


def problem(inventory: Inventory) -> model.Problem:
    """Pose the problem of placing all VMs that can move, around those that must stay."""
    loose = _loosen_groups(_loosen_room(_loosen_zones_and_traits(inventory)))
    cloud = Cloud(loose, waived=[rule for rule in rules.RULES if rule not in _LOOSENED])
    return cloud.problem(movable(inventory), inventory.hosts.cost)


def movable(inventory: Inventory) -> model.Ints:
    """List the VMs of the problem."""
    return np.flatnonzero((inventory.vms.host != NOWHERE) & ~mobility.must_stay(inventory))


def _loosen_zones_and_traits(inventory: Inventory) -> Inventory:
    """Drop the zones and traits that VMs break where they run."""
    hosts, vms = inventory.hosts, inventory.vms
    suitable, row_of = rules.RuleSet.of(inventory, Purpose.MIGRATION).suitable
    by_traits = rules.RequiredTraits(inventory, Purpose.MIGRATION)
    running = np.flatnonzero(vms.host != NOWHERE)
    zones, required, offered = list(vms.zones), list(vms.required_traits), list(hosts.traits)
    for vm in running[~suitable[row_of[running], vms.host[running]]].tolist():
        host = vms.host[vm]
        if zones[vm] != hosts.zones[host]:
            zones[vm] = ""
        if not by_traits.suits(vm)[host]:
            required[vm], offered[host] = "", traits.without_max_units(offered[host])
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(hosts, traits=offered),
        vms=dataclasses.replace(vms, zones=zones, required_traits=required),
    )


def _loosen_room(inventory: Inventory) -> Inventory:
    """Give each host room for its load, or up to ``max_fill`` if it is enabled and has less."""
    hosts, vms, load = inventory.hosts, inventory.vms, inventory.load(inventory.vms.host)
    capacity = np.where(hosts.enabled[:, None], np.maximum(inventory.fill_limits, load), load)
    # A resource that overloads a host beyond the model's range is left out, which only loosens.
    in_range = (capacity <= model.MAX_AMOUNT).all(axis=0)
    all_enabled = np.ones_like(hosts.enabled)
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(hosts, capacity=capacity * in_range, enabled=all_enabled),
        vms=dataclasses.replace(vms, demand=vms.demand * in_range),
    )


def _loosen_groups(inventory: Inventory) -> Inventory:
    """Allow each group as many members on a host as its fullest host has."""
    vms, host_count = inventory.vms, max(len(inventory.hosts.names), 1)
    placed = (vms.host != NOWHERE) & (vms.group != model.NO_GROUP)
    places, members = np.unique(
        vms.group[placed] * host_count + vms.host[placed], return_counts=True
    )
    most = np.array([group.max_per_host for group in inventory.groups], dtype=np.int64)
    np.maximum.at(most, places // host_count, members)
    groups = [
        dataclasses.replace(group, max_per_host=limit)
        for group, limit in zip(inventory.groups, most.tolist())
    ]
    return dataclasses.replace(inventory, groups=groups)

"""Failover by brute force. It shares no code with the proof."""

import collections
import itertools

import numpy as np

from vbp_scheduler import model

APART, TOGETHER = (model.Policy.ANTI_AFFINITY,), (model.Policy.AFFINITY,)


def survives(inventory, failed, off=()):
    """Try every place for every VM of the failed hosts."""
    vms, hosts = inventory.vms, inventory.hosts
    free = hosts.capacity - inventory.load(vms.host)
    takers = np.flatnonzero(hosts.enabled & (free >= 0).all(axis=1)).tolist()
    takers = [host for host in takers if host not in (*failed, *off)]
    members = collections.defaultdict(list)
    for group, host in zip(vms.group, vms.host):
        if host not in (*failed, -1):
            members[group].append(host)

    def suits(vm, host):
        if vms.zones[vm] not in ("", hosts.zones[host]) or (vms.demand[vm] > free[host]).any():
            return False
        if vms.group[vm] == model.NO_GROUP:
            return True
        group, on = inventory.groups[vms.group[vm]], members[vms.group[vm]]
        if group.policy is model.Policy.AFFINITY:
            return not on or host in on
        return group.policy is not model.Policy.ANTI_AFFINITY or on.count(host) < group.max_per_host

    def place(waiting):
        if not waiting:
            return True
        vm = waiting[0]
        for host in [host for host in takers if suits(vm, host)]:
            free[host] -= vms.demand[vm]
            members[vms.group[vm]].append(host)
            if place(waiting[1:]):
                return True
            free[host] += vms.demand[vm]
            members[vms.group[vm]].pop()
        return False

    return place(np.flatnonzero(np.isin(vms.host, failed)).tolist())


def outages(inventory, failures):
    hosts = range(len(inventory.hosts.names))
    return list(itertools.combinations(hosts, min(failures, len(hosts))))


def rack_outages(racks, failures):
    """List the hosts of each set of racks. ``racks`` has a label for each host."""
    labels = sorted(set(racks))
    sets = itertools.combinations(labels, min(failures, len(labels)))
    return [np.flatnonzero(np.isin(racks, failed)).tolist() for failed in sets]

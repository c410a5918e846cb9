"""Batches, and a cloud that follows a ranker one request at a time."""

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.view import HostTable

RESOURCES = ("VCPU", "MEMORY_MB", "DISK_GB", "A", "B", "C", "D", "E")


def of_problem(problem, capacity=None, own=(0,)):
    capacity = problem.free if capacity is None else np.array(capacity)
    keys = [f"host-{number}" for number in range(problem.host_count)]
    hosts = HostTable(RESOURCES[: problem.dimensions], keys, capacity, problem.free, problem.in_use)
    return Batch(problem, hosts, np.array(own))


def batch(capacity, demand, used=None, own=(0,), **rules):
    used = np.zeros_like(capacity) if used is None else np.array(used)
    problem = model.Problem(np.array(capacity) - used, demand, used.any(axis=1), **rules)
    return of_problem(problem, capacity, own)


def observe(ranker, sizes, count=1):
    for size in sizes:
        ranker.observe(dict(zip(RESOURCES, size)), count)


def schedule_alternately(rankers, capacity, pending):
    """All VMs are pending; the rankers take turns at scheduling the first. Return the hosts."""
    used, hosts = np.zeros_like(capacity), []
    for turn, size in enumerate(pending):
        ranker = rankers[turn % len(rankers)]
        observe(ranker, [size])
        [host] = ranker.rank(batch(capacity, pending[turn:], used)).planned.tolist()
        hosts.append(host)
        if host != model.UNPLACED:
            used[host] += size
    return hosts

"""Requests that choose in order of arrival never share a last device, however they interleave."""

import random

import numpy as np
import pytest

from vbp_scheduler.ranking import arrival_order, arrival_request, view

CPUS = 64


class Devices:
    """Stands in for Nova's fitting code."""

    def __init__(self, free):
        self._free = free

    def room(self, host, first, spec, most):
        left = self._free[host] - sum(each.demand[1] for each in first)
        return int(min(max(left, 0) // spec.demand[1], most))


def request(devices, sizes, claimed, own, rank=None, cost=None):
    """``claimed`` maps the arrivals that have claimed to their hosts."""
    hosts = np.arange(len(devices))
    capacity = np.column_stack((np.full(len(hosts), CPUS), devices))
    specs = [view.InstanceSpec(np.array([4 * size, size]), hosts >= 0) for size in sizes]
    free = capacity.copy()
    for arrival, host in claimed.items():
        free[host] -= specs[arrival].demand
    in_use = (free < capacity).any(axis=1)
    table = view.HostTable(("VCPU", "PCI:gpu"), hosts.tolist(), capacity, free, in_use, cost)
    seen = view.View(
        table, [specs[own]], [0], {}, hosts < 0, np.zeros(len(hosts)), is_plain_boot=True
    )
    taken = [
        arrival_order.QueuedInstance(spec, claimed.get(arrival))
        for arrival, spec in enumerate(specs)
    ]
    is_device = np.array([False, True])
    queue = arrival_order.ArrivalQueue(
        taken, [own], Devices(free[:, 1]), ~is_device, is_device, own, 2
    )
    return arrival_request.ArrivalRequest(seen, queue, hosts, rank or (lambda batch: None))


def interleave(draw, devices, sizes):
    """Each request arrives, chooses and claims, at random moments. Return the hosts."""
    arrived, chosen, claimed = 0, {}, {}
    while len(claimed) < len(sizes):
        number = draw.choice([n for n in range(min(arrived + 1, len(sizes))) if n not in claimed])
        if number == arrived:
            arrived += 1
        elif number not in chosen:
            [chosen[number]] = request(devices, sizes[:arrived], claimed, number).ranking.planned
        else:
            claimed[number] = chosen[number]
    return [claimed[number] for number in range(len(sizes))]


@pytest.mark.parametrize("seed", range(25))
def test_any_interleaving_gives_the_hosts_that_one_at_a_time_would(seed):
    draw = random.Random(seed)
    devices = [8, *(draw.choice([1, 2, 4]) for _ in range(8))]
    sizes = [2, 2, *(draw.choice([1, 1, 2]) for _ in range(2)), *[1] * 7]
    in_order = {}
    for number in range(len(sizes)):
        [in_order[number]] = request(devices, sizes[: number + 1], in_order, number).ranking.planned
    assert interleave(draw, devices, sizes) == list(in_order.values())
    assert (np.bincount(list(in_order.values()), sizes, len(devices)) <= devices).all()


def test_the_host_with_the_fewest_devices_is_opened_unless_another_is_cheaper_for_each():
    assert request([4, 1, 2], [1], {}, 0).ranking.planned.tolist() == [1]
    cost = np.array([2.0, 1.0, 2.0])
    assert request([4, 1, 2], [1], {}, 0, cost=cost).ranking.planned.tolist() == [0]


@pytest.mark.parametrize(("sizes", "host"), [([1], 1), ([1, 1], 0)])
def test_prices_choose_the_empty_host_only_for_a_request_without_competitors(sizes, host):
    def largest_first(batch):
        return arrival_request.Ranking(np.array([1]), np.array([1, 0]), 1, 1, "")

    assert request([2, 4], sizes, {}, 0, largest_first).ranking.planned.tolist() == [host]


def test_alternates_are_hosts_with_room_for_several_before_last_slots():
    order = request([1, 1, 1, 4], [1, 1], {}, 0).order(np.arange(4))
    assert order.tolist() == [0, 3, 2, 1]  # host 1 is the other request's

"""Build the ranking's view of the cloud from what was read for a request."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import nova.conf
import numpy as np

from vbp_scheduler import model
from vbp_scheduler.plugin.sources import request_spec
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import costs, eligibility, groups, limits, queue
from vbp_scheduler.ranking import arrival_order, view


class HostPreferences(NamedTuple):
    """What the operator and Nova's weighers say of each host. ``view.View`` explains the fields."""

    opted_out: model.Bools
    penalty: model.Floats
    preference: model.Floats | None


def of_inputs(
    inputs: Inputs, spec: Any, hosts: Sequence[Any], preferences: HostPreferences, settings: Any
) -> tuple[view.View, arrival_order.ArrivalQueue | None]:
    """Return the view and, if the request needs NUMA cells or PCI devices, their queue."""
    table, members = inputs.providers, groups.Members(inputs, spec, hosts)
    incoming = queue.IncomingInstances(inputs, inputs.arrivals) if inputs.arrivals else None
    counts = limits.LimitCounts(inputs, settings, request_spec.is_move(spec))
    waiting = {**dict.fromkeys(members.moving, inputs.wanted), **inputs.waiting}
    waiting = {**dict.fromkeys(counts.moving, inputs.wanted), **waiting, **counts.moving}
    requirements = {
        *waiting.values(),
        *counts.claimed_requirements,
        *(arrival.wanted for arrival in (incoming.competitors if incoming else ())),
    }
    host_eligibility = eligibility.Eligibility(table)
    takes_builds = incoming.takes_builds if incoming else np.ones(len(table.keys), dtype=bool)
    specs = {
        wanted: view.InstanceSpec(
            table.vector(wanted.all_demand),
            # Without other pending instances, Nova's filters have already judged the hosts.
            host_eligibility.hosts_for(wanted) & takes_builds
            if len(requirements) > 1
            else takes_builds,
            wanted.group,
            wanted.project,
            len(inputs.own) if wanted is inputs.wanted else wanted.request_size,
        )
        for wanted in requirements
    }
    free = incoming.free() if incoming else table.free
    cost = costs.of_hosts(table.infos)
    position = {uuid: position for position, uuid in enumerate(waiting)}
    excluded, unplaced_to_avoid = members.named()
    request_view = view.View(
        view.HostTable(table.resources, table.keys, table.capacity, free, table.in_use, cost),
        queue=[specs[wanted] for wanted in waiting.values()],
        own=[position[uuid] for uuid in inputs.own],
        members={
            wanted.group: members.per_host(wanted.group) for wanted in requirements if wanted.group
        },
        opted_out=preferences.opted_out,
        penalty=preferences.penalty,
        is_plain_boot=not (
            request_spec.is_move(spec) or request_spec.field(spec, "scheduler_hints")
        ),
        preference=preferences.preference,
        headroom=members.headroom(),
        excluded=excluded,
        unplaced_to_avoid=unplaced_to_avoid,
        limits=counts.limits(specs, position),
        alternates=nova.conf.CONF.scheduler.max_attempts - 1,
    )
    return request_view, incoming.queue(specs) if incoming else None

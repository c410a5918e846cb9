"""Say what was read for a request in the ranking's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import costs, eligibility, groups, queue, request_spec
from vbp_scheduler.ranking import turns, view


class Wishes(NamedTuple):
    """What the operator and Nova's other weighers say of each host. ``view.View`` has the terms."""

    opted_out: model.Bools
    penalty: model.Floats
    preference: model.Floats | None


def of_inputs(
    inputs: Inputs, spec: Any, hosts: Sequence[Any], wishes: Wishes
) -> tuple[view.View, turns.Queue | None]:
    """The queue is for a request that needs NUMA cells or PCI devices."""
    table, members = inputs.providers, groups.Members(inputs, spec, hosts)
    traffic = queue.Traffic(inputs, inputs.arrivals) if inputs.arrivals else None
    waiting = {**dict.fromkeys(members.movers, inputs.wanted), **inputs.waiting}
    kinds = {*waiting.values(), *(each.wanted for each in (traffic.rivals if traffic else ()))}
    judge = eligibility.Eligibility(table)
    works = traffic.takes_builds if traffic else np.ones(len(table.keys), dtype=bool)
    specs = {
        each: view.InstanceSpec(
            table.vector(each.all_demand),
            # For a request alone, Nova's filters have said all that is needed.
            judge.hosts_for(each) & works if len(kinds) > 1 else works,
            each.group,
        )
        for each in kinds
    }
    free = traffic.free() if traffic else table.free
    cost = costs.of_hosts(table.infos)
    place = {uuid: place for place, uuid in enumerate(waiting)}
    barred, unseen = members.named()
    seen = view.View(
        view.HostTable(table.resources, table.keys, table.capacity, free, table.in_use, cost),
        queue=[specs[each] for each in waiting.values()],
        own=[place[uuid] for uuid in inputs.own],
        members={each.group: members.per_host(each.group) for each in kinds if each.group},
        opted_out=wishes.opted_out,
        penalty=wishes.penalty,
        is_typical=not (request_spec.is_move(spec) or request_spec.field(spec, "scheduler_hints")),
        preference=wishes.preference,
        headroom=members.headroom(),
        barred=barred,
        unseen_rivals=unseen,
    )
    return seen, traffic.queue(specs) if traffic else None

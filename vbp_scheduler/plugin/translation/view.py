"""Say what was read for a request in the ranking's terms."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import eligibility, request_spec, server_groups
from vbp_scheduler.ranking import view


def of_inputs(
    inputs: Inputs, spec: Any, hosts: Sequence[Any], opted_out: model.Bools, penalty: model.Floats
) -> view.View:
    table, members = inputs.providers, server_groups.Members(inputs, spec, hosts)
    waiting = {**dict.fromkeys(members.movers, inputs.wanted), **inputs.waiting}
    judge, kinds = eligibility.Eligibility(table), set(waiting.values())
    specs = {
        each: view.InstanceSpec(
            table.vector(each.demand),
            # For a request alone, Nova's filters have said all that is needed.
            judge.hosts_for(each) if len(kinds) > 1 else np.ones(len(table.keys), dtype=bool),
            each.group if server_groups.has_effect(each.group) else None,
        )
        for each in kinds
    }
    place = {uuid: place for place, uuid in enumerate(waiting)}
    return view.View(
        view.HostTable(table.resources, table.keys, table.capacity, table.free, table.in_use),
        queue=[specs[each] for each in waiting.values()],
        own=[place[uuid] for uuid in inputs.own],
        members={each.group: members.per_host(each.group) for each in kinds if each.group},
        opted_out=opted_out,
        penalty=penalty,
        now=time.monotonic(),
        is_typical=not (request_spec.is_move(spec) or request_spec.field(spec, "scheduler_hints")),
    )

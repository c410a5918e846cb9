"""List every host, with its exact figures in each state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vbp_scheduler.cloud.inventory import DISABLED, Inventory
from vbp_scheduler.results import description, wording
from vbp_scheduler.results.description import HostLoads
from vbp_scheduler.results.render.html import fill_chart, markup

# A browser takes about a second to lay out this many, and the page then has a few megabytes.
_MOST_CELLS = 60_000
_LEAST_ROWS = 2500
_MOST_VM_NAMES = 50_000


def draw(
    inventory: Inventory, states: Sequence[fill_chart.HostFills], loads: HostLoads | None = None
) -> str:
    most = max(_MOST_CELLS // (len(states) * (len(inventory.resources) + 1)), _LEAST_ROWS)
    ever_used = np.any([state.vms > 0 for state in states], axis=0)
    hosts = np.argsort(~ever_used, kind="stable")[:most].tolist()
    note = "Used and usable amounts. RAM and disk are in GB."
    if len(hosts) < len(ever_used):
        note += f" The first {len(hosts):,} of {len(ever_used):,} hosts, those in use first."
    names = _vm_names(inventory, states[-1]) if states[-1].name == description.AFTER else {}
    unnamed = "<td></td>" if names else ""
    rows = "\n".join(
        f'<tr id="h{host}">{_row(inventory, states, host)}{_load_cells(loads, host)}'
        f"{names.get(host, unnamed)}</tr>"
        for host in hosts
    )
    head = _head(inventory, states, loads, with_names=bool(names))
    return markup.section(
        "Hosts",
        note,
        '<input id="find" type="search" placeholder="Find a host, zone or VM" '
        'aria-label="Find a host, zone or VM" hidden>'
        f'<div class="scroll"><table id="hosts">{head}<tbody>{rows}</tbody></table></div>',
    )


def _vm_names(inventory: Inventory, state: fill_chart.HostFills) -> dict[int, str]:
    """Return a cell for each host in use, unless there are too many VMs to name."""
    if len(inventory.vms.names) > _MOST_VM_NAMES:
        return {}
    return {
        host: f'<td class="vms">{markup.text(", ".join(names))}</td>'
        for host, names in inventory.names_by_host(state.host_of).items()
    }


def _head(
    inventory: Inventory,
    states: Sequence[fill_chart.HostFills],
    loads: HostLoads | None,
    with_names: bool,
) -> str:
    labels = "".join(f"<th>{markup.text(resource.label)}</th>" for resource in inventory.resources)
    names = "".join(
        f'<th class="first" colspan="{len(inventory.resources) + 1}">{markup.text(state.name)}</th>'
        for state in states
    )
    each = f'<th class="first number">VMs</th>{labels}' * len(states)
    if loads:
        names += f'<th class="first" colspan="{len(loads.shares)}">CPU load</th>'
        each += "".join(f'<th class="first">{markup.text(state)}</th>' for state in loads.shares)
    names += '<th rowspan="2">Its VMs</th>' * with_names
    return f'<thead><tr><th rowspan="2">Host</th>{names}</tr><tr>{each}</tr></thead>'


def _row(inventory: Inventory, states: Sequence[fill_chart.HostFills], host: int) -> str:
    unavailable = inventory.hosts.unavailable[host] or DISABLED
    tags = [inventory.hosts.zones[host], "" if inventory.hosts.enabled[host] else unavailable]
    tags.insert(1, inventory.hosts.as_shown.failure_domains[host])
    if states[0].name == description.BEFORE and states[0].vms[host] and not states[-1].vms[host]:
        tags.append("emptied")
    name = markup.text(inventory.hosts.names[host])
    name += "".join(f" <small>{markup.text(tag)}</small>" for tag in tags if tag)
    cells = "".join(_cells(inventory, state, host) for state in states)
    return f"<th>{name}</th>{cells}"


def _cells(inventory: Inventory, state: fill_chart.HostFills, host: int) -> str:
    cells = [f'<td class="first number">{state.vms[host]:,}</td>']
    for k, resource in enumerate(inventory.resources):
        load, capacity = int(state.load[host, k]), int(inventory.hosts.capacity[host, k])
        style = "over" if load > capacity else markup.colour(k)
        bar = f' class="bar {style}" style="--f:{min(state.fill[host, k], 1):.0%}"' if load else ""
        cells.append(f"<td{bar}>{resource.use(load, capacity)}</td>")
    return "".join(cells)


def _load_cells(loads: HostLoads | None, host: int) -> str:
    if loads is None:
        return ""
    cells = []
    for state, shares in loads.percentiles.items():
        style = "over" if loads.hot[state][host] else markup.colour(0)
        bar = f' bar {style}" style="--f:{min(shares[host], 1):.0%}' if shares[host] > 0 else ""
        cells.append(f'<td class="first{bar}">{wording.percent(shares[host])}</td>')
    return "".join(cells)

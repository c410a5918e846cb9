"""Draw how full each host is: a strip of bars for each state of the hosts and each resource."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.results import description, wording
from vbp_scheduler.results.render.html import markup, racks

_MOST_BARS = 2500  # beyond this, a bar is the mean of neighbouring hosts
_GAPS_UP_TO = 160
_NAMES_UP_TO = 40
_LETTERS_ACROSS = 140


@dataclasses.dataclass(frozen=True, eq=False)
class HostFills:
    """How full each host is in one state, such as before a plan."""

    name: str
    host_of: model.Ints
    vms: model.Ints  # on each host
    load: model.Ints
    fill: model.Floats  # load / capacity, above 1 on a host over capacity

    @classmethod
    def of(cls, name: str, inventory: Inventory, host_of: model.Ints) -> HostFills:
        load = inventory.load(host_of)
        fill = load / np.maximum(inventory.hosts.capacity, 0.5)
        return cls(name, host_of, inventory.vm_counts(host_of), load, fill)

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.vms))

    def fullest_first(self) -> model.Ints:
        """Order hosts by the busiest resource, then the next. The mean gives a jagged picture."""
        keys = [-self.fill[:, k].round(2) for k in np.argsort(self.fill.sum(axis=0))]
        return np.lexsort((*keys, self.vms == 0))


def draw(inventory: Inventory, states: Sequence[HostFills]) -> str:
    hosts = len(inventory.hosts.names)
    # Drawing many empty hosts would make the bars of the others too narrow.
    shown = min(hosts, max(3 * max(state.used for state in states), _NAMES_UP_TO))
    note = "One bar for each host, fullest first, in the same order for every resource."
    if name := inventory.hosts.as_shown.failure_domain_name:
        shown = hosts  # each rack keeps its place and width in every picture
        note = f"One bar for each host, {name} by {name}, fullest first."
    if states[-1].name != description.AFTER:
        note += " Each policy is shown at its peak."
    if shown > _MOST_BARS:
        note += " At this size, neighbouring hosts share a bar."
    if any((state.fill > 1).any() for state in states):
        note += " Red is over capacity."
    if shown < hosts:
        note += f" {wording.counted(hosts - shown, 'empty host')} not drawn."
    panels = "".join(_panel(inventory, state, shown) for state in states)
    return markup.section("How full each host is", note, panels)


def _panel(inventory: Inventory, state: HostFills, shown: int) -> str:
    order = state.fullest_first()
    if inventory.hosts.as_shown.failure_domain_name:
        order = racks.grouped(inventory.hosts.as_shown, order)
    order = order[:shown]
    empty = len(inventory.hosts.names) - state.used
    strips = "".join(_strip(inventory, state, order, k) for k in range(len(inventory.resources)))
    hosts = ",".join(map(str, order.tolist())) if shown <= _MOST_BARS else ""
    return (
        f'<figure class="state" data-hosts="{hosts}"><figcaption><h3>{markup.text(state.name)}</h3>'
        f"<span><b>{wording.counted(state.used, 'host')}</b> in use, {empty:,} empty, "
        f"{wording.counted(int(state.vms.sum()), 'VM')}</span></figcaption>"
        f"{strips}{racks.labels(inventory.hosts.as_shown, order, state.vms > 0)}"
        f"{_names(inventory, order)}</figure>\n"
    )


def _strip(inventory: Inventory, state: HostFills, order: model.Ints, k: int) -> str:
    capacity, used = inventory.hosts.capacity[:, k], state.vms > 0
    total = int(capacity[used].sum())
    share = f"{state.load[:, k].sum() / total:.0%} full" if total else "none"
    label = markup.text(inventory.resources[k].label)
    fill, has = state.fill[order, k], capacity[order] > 0
    layers = {
        "spare": has & ~used[order],
        "room": has & used[order],
        "load": np.where(fill > 1, 0, fill),
        "over": fill > 1,
    }
    paths = "".join(
        f'<path class="{name}" d="{_bars(heights.astype(float))}"/>'
        for name, heights in layers.items()
        if heights.any()
    )
    paths += racks.dividers(inventory.hosts.as_shown, order, min(len(order), _MOST_BARS))
    return (
        f'<div class="strip {markup.colour(k)}"><div class="label" title="{label}"><b>{label}</b>'
        f'<span>{share}</span></div><svg viewBox="0 0 {min(len(order), _MOST_BARS)} 100" '
        f'preserveAspectRatio="none" role="img" aria-label="{label}: {share}">{paths}</svg></div>'
    )


def _bars(shares: model.Floats) -> str:
    if len(shares) > _MOST_BARS:
        shares = np.array([part.mean() for part in np.array_split(shares, _MOST_BARS)])
    heights = np.ceil(shares * 100 - 1e-9).astype(int)
    if len(shares) <= _GAPS_UP_TO:
        return "".join(
            f"M{x}.08 100v-{height}h.84v{height}z" for x, height in enumerate(heights) if height
        )
    steps = np.flatnonzero(np.diff(heights, prepend=0))
    return f"M0 100{''.join(f'H{x}V{100 - heights[x]}' for x in steps)}H{len(heights)}V100z"


def _names(inventory: Inventory, order: model.Ints) -> str:
    if len(order) > _NAMES_UP_TO:
        return ""
    names = [inventory.hosts.names[host] for host in order]
    upright = " upright" if len(names) * max(map(len, names), default=0) > _LETTERS_ACROSS else ""
    spans = "".join(f"<span>{markup.text(name)}</span>" for name in names)
    return f'<div class="names{upright}">{spans}</div>'

"""Which empty hosts to keep on where whole racks fail.

The hosts that stay on must hold all VMs without any one rack, so the rack with the most hosts on
sets the reserve. Ten standby hosts in one rack need ten more in case that rack fails. Ten in ten
racks need one more.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import Domains

_TOLERANCE = 1e-9


def host_sizes(capacity: model.Ints, demand: model.Ints) -> model.Floats:
    """Return the share of a total ``demand`` that each host could hold, of what it has at all."""
    shares = np.where((capacity > 0) & (demand > 0), capacity / np.maximum(demand, 1), np.inf)
    return np.nan_to_num(shares.min(axis=1, initial=np.inf), posinf=0)


def in_order(
    domains: Domains,
    size: model.Floats,
    on: model.Bools,
    hosts: model.Ints,
    prefer: model.Bools | None = None,
) -> model.Ints:
    """Order some hosts that are not ``on``, so that switching on the first few costs least reserve.

    Hosts to ``prefer`` come first. Then come the largest of those that leave their domain no larger
    than the largest one, and each from the domain that has least on.
    """
    is_spare = np.zeros(len(hosts), dtype=bool) if prefer is None else ~prefer[hosts]
    by_domain = np.lexsort((-size[hosts], is_spare, domains.of_host[hosts]))
    hosts, is_spare = hosts[by_domain], is_spare[by_domain]
    domain, total = domains.of_host[hosts], np.cumsum(size[hosts])
    levels = np.bincount(domains.of_host, size * on, len(domains))
    # What each host's domain has on, with that host and the domain's earlier ones.
    level = levels[domain] + total - (total - size[hosts])[np.searchsorted(domain, domain)]
    excess = np.maximum(level - levels.max(initial=0) - _TOLERANCE, 0)
    return hosts[np.lexsort((level.round(9), -size[hosts], excess.round(9), is_spare))]


def next_standby(
    evacuation: Evacuation,
    lost: model.Ints,
    on: model.Bools,
    usable: model.Bools,
    prefer: model.Bools | None,
    least: int,
) -> model.Ints:
    """Choose ``usable`` hosts to switch on for the ``lost`` VMs that have the least choice.

    They are as many as those VMs fill, and at least ``least`` if there are so many.
    """
    rows = np.unique(evacuation.allowed_row[lost])
    size = host_sizes(evacuation.capacity, evacuation.load.sum(axis=0))
    for row in rows[np.argsort(evacuation.allowed[rows].sum(axis=1), kind="stable")].tolist():
        vms = lost[evacuation.allowed_row[lost] == row]
        if len(hosts := np.flatnonzero(usable & ~on & evacuation.could_take(vms))):
            hosts = in_order(evacuation.domains, size, on & evacuation.allowed[row], hosts, prefer)
            demand = evacuation.demand[vms].sum(axis=0)
            room = np.cumsum(evacuation.free[hosts], axis=0)
            filled = int(((room <= demand) & (room > 0)).any(axis=1).sum())
            return hosts[: max(filled, least)]
    return lost[:0]

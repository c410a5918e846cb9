"""Why the service acts as it does, in words for its log."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import name_some
from vbp_scheduler.optimization import parking, rounds, scope
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.service.review import Review
from vbp_scheduler.optimization.settings import OptimizeSettings

FOR_RELIEF = "as room to relieve hosts that are over max_load"


def of_round(
    planned: rounds.Round,
    inventory: Inventory,
    past: scope.PastMoves,
    now: float,
    settings: OptimizeSettings,
    domain_fault: str,
) -> Iterator[str]:
    names, in_use = inventory.hosts.names, inventory.vm_counts(inventory.vms.host) > 0
    if len(planned.hot):
        hot = name_some([names[host] for host in planned.hot])
        woken = f", and {len(planned.wake):,} host(s) are woken" if len(planned.wake) else ""
        yield (
            f"Round: {len(planned.hot):,} host(s) are over max_load ({hot}). "
            f"{len(planned.relief):,} move(s) relieve them{woken}."
        )
    if moves := planned.emptying:
        drained = len(planned.emptied)
        yield f"Round: {len(moves):,} move(s) drain {drained:,} of {in_use.sum():,} hosts in use."
        return
    yield f"Round: nothing to drain, with {in_use.sum():,} host(s) in use."
    if domain_fault or not in_use.any():
        return
    if past.allowance(now, settings) <= len(planned.relief):
        yield "No host is drained, since max_moves_per_round or max_moves_per_day is used up."
        return
    causes = {
        f"a server there {why}": np.isin(np.arange(len(names)), inventory.vms.host[vms])
        for why, vms in scope.why_stay(inventory, now, past, settings).items()
    }
    hot_hosts = {"it was over max_load": np.isin(np.arange(len(names)), planned.hot)}
    no_room = (
        "the other hosts in use lack room within the rules, the limits and the failover reserve, "
        "or the room would soon be needed again"
    )
    for why, hosts in _first_that_applies(in_use, {**hot_hosts, **causes, no_room: in_use}).items():
        yield f"Not drained, since {why}: {name_some([names[host] for host in hosts])}"


def of_moves(planned: rounds.Round, inventory: Inventory) -> Iterator[str]:
    """Yield the server's id and the purpose, for each of the round's moves."""
    ids, names = inventory.vms.server_ids, inventory.hosts.names
    empty = set(planned.emptied)
    for is_relief, moves in ((True, planned.relief), (False, planned.emptying)):
        for move in moves:
            verb = "relieve" if is_relief else "empty" if move.source in empty else "make room on"
            yield f"(server {ids[move.vm]}, to {verb} {names[move.source]})"


def to_park(fleet: parking.Fleet, host: int, now: float) -> str:
    minutes = (now - fleet.empty_since[host]) / 60
    return f"it has been empty for at least {int(minutes):,} min, and the other hosts have the room"


def to_be_on(
    hosts: model.Bools, review: Review, fleet: parking.Fleet, history: History, now: float
) -> dict[str, list[int]]:
    """Group hosts without servers, whether on or about to be woken, by why they should be on."""
    settings, standby = review.settings, review.reserve.standby
    # ``to_wake`` names only parked hosts.
    as_parked = dataclasses.replace(fleet, parked=fleet.parked | hosts)

    def needed(spares: int, margin: float) -> model.Bools:
        trial = dataclasses.replace(settings, spare_hosts=spares, burst_margin=margin)
        return np.isin(
            np.arange(len(hosts)), parking.to_wake(as_parked, standby, history, now, trial)
        )

    lost = "as room for the servers of hosts that are out of service, or of standby hosts in use"
    return _first_that_applies(
        hosts,
        {
            "as it has a server": ~fleet.empty,
            "as it must never be parked": fleet.exempt,
            "as failover room": review.reserve.for_failover,
            "as room for an anti-affinity group": standby,
            lost: needed(0, 0),
            "as room for a burst of boots": needed(0, settings.burst_margin),
            "as one of spare_hosts": needed(settings.spare_hosts, settings.burst_margin),
            "as park is false": hosts & (not settings.park),
            "as it holds a leaked allocation": np.isin(
                review.inventory.hosts.names, list(review.taken.leaks)
            ),
            "until it has been unneeded for min_empty_time, and parking is allowed": hosts,
        },
    )


def _first_that_applies(hosts: model.Bools, causes: dict[str, model.Bools]) -> dict[str, list[int]]:
    first = np.argmax(list(causes.values()), axis=0)
    groups = {why: np.flatnonzero(hosts & (first == k)).tolist() for k, why in enumerate(causes)}
    return {why: group for why, group in groups.items() if group}

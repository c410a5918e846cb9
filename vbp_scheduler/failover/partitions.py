"""A proof for N failures that does not try every set of N domains.

Split the domains into parts, and show for each domain and each part that the domain's VMs can
restart within that part alone. Failed domains that use different parts share no room and no
anti-affinity. So it is enough that each failed domain finds a part of its own:

- N + N // 2 parts always do. A part with one failure still serves the domain that failed in it. At
  most N // 2 parts have more, which leaves an untouched part for each other failed domain.
- N parts do if they have no VMs. If m of the N failed domains are in use, the other failures touch
  at most N - m parts.

For 1,000 hosts and 2 failures, that is 3,000 scenarios instead of 500,500. A domain that some part
cannot serve is *doubtful*: the sets that contain it are still tried one by one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import ALL_HOSTS, Scenario
from vbp_scheduler.failover.standby import Standby

# A partition is an array with a row for each part, which flags the part's hosts.


def of_empty_domains(evacuation: Evacuation, failures: int) -> model.Bools:
    return _split(order_of_empty_domains(evacuation), failures)


def order_of_empty_domains(evacuation: Evacuation) -> model.Ints:
    """Return the order in which ``of_empty_domains`` hands out the hosts: see ``_positions``."""
    return _positions(evacuation, _room_keys(evacuation), ~evacuation.domains_in_use)


def by_room(
    evacuation: Evacuation, failures: int, domains: model.Bools | bool = True
) -> model.Bools:
    """Give each part a similar share of the free room, of all domains or of the flagged ones."""
    return _split(_positions(evacuation, _room_keys(evacuation), domains), failures + failures // 2)


def by_host_model(evacuation: Evacuation, failures: int) -> model.Bools:
    """Give each part a similar share of each zone and model of host, whatever runs on them.

    New VMs do not change this partition. So where ``capacity`` has left room in each of its parts,
    a later proof finds that room again.
    """
    hosts, first = evacuation.hosts, evacuation.domains.first_host
    texts = [np.unique(column, return_inverse=True)[1] for column in (hosts.traits, hosts.zones)]
    capacity = evacuation.domains.total(evacuation.capacity)
    keys = [texts[0][first], *capacity.T, texts[1][first]]
    return _split(_positions(evacuation, keys), failures + failures // 2)


def cover(standby: Standby, domains: Sequence[int], failures: int, most_doubtful: int) -> list[int]:
    """Prove all but ``most_doubtful`` of the domains in use by partitions, and return the others.

    If no partition does that, the domains that are not proved are marked as at risk.
    """
    evacuation = standby.evacuation
    beyond_gaps = _beyond_gaps(standby, domains, failures)
    if len(beyond_gaps) <= most_doubtful:
        return beyond_gaps
    # Empty domains are in no part of the gaps' partition, so those two proofs can be mixed. The
    # other partitions overlap it, and must prove every domain anew.
    attempts = ((of_empty_domains, beyond_gaps), (by_host_model, domains), (by_room, domains))
    for partition, to_prove in attempts:
        left = doubtful(standby, to_prove, partition(evacuation, failures), most_doubtful)
        if left is not None:
            return left
    _give_up(standby, beyond_gaps, failures)
    return []


def doubtful(
    standby: Standby, domains: Sequence[int], partition: model.Bools, most: int
) -> list[int] | None:
    """Cover each domain in each part. Return the doubtful ones, or None if there are over ``most``.

    No standby host is kept on for a doubtful domain, nor for any if the result is None.
    """
    unproved: dict[int, None] = {}
    for part in standby.add_parts(partition):
        scenarios = [Scenario((domain,), part) for domain in domains if domain not in unproved]
        for scenario, _ in standby.cover(scenarios):
            unproved[scenario.failed[0]] = None
            if len(unproved) > most:
                standby.forget(lambda known: known.part != ALL_HOSTS)
                return None
    standby.forget(lambda known: known.part != ALL_HOSTS and known.failed[0] in unproved)
    return list(unproved)


def _beyond_gaps(standby: Standby, domains: Sequence[int], failures: int) -> list[int]:
    """Return the domains that cannot be proved with the free room of the hosts in use alone."""
    evacuation, proved = standby.evacuation, np.array(domains)
    for part in standby.add_parts(by_room(evacuation, failures, evacuation.domains_in_use)):
        if len(proved):
            proved = proved[standby.fit_in_gaps([Scenario((d,), part) for d in proved.tolist()])]
    return np.setdiff1d(domains, proved).tolist()


def _give_up(standby: Standby, domains: Sequence[int], failures: int) -> None:
    """Cover what the empty domains can. For the rest, keep on whatever might save a VM."""
    evacuation = standby.evacuation
    is_lost = np.zeros(len(evacuation.host_of), dtype=bool)
    for part in standby.add_parts(of_empty_domains(evacuation, failures)):
        for _, lost in standby.cover([Scenario((domain,), part) for domain in domains]):
            standby.mark_at_risk(lost)
            is_lost[lost] = True
    standby.pin(evacuation.could_take(np.flatnonzero(is_lost)))


def _room_keys(evacuation: Evacuation) -> list[np.ndarray]:
    """Sort domains by whether they are in use, then by the VMs that they suit, then by room."""
    domains, rows = evacuation.domains, np.unique(evacuation.allowed_row[evacuation.copies > 0])
    suits = np.packbits(evacuation.allowed[rows][:, domains.first_host], axis=0)
    return [*domains.total(evacuation.free).T, *suits, evacuation.domains_in_use]


def _positions(
    evacuation: Evacuation, keys: Sequence[np.ndarray], domains: model.Bools | bool = True
) -> model.Ints:
    """Number some domains by falling ``keys``, and return the number of each host's domain.

    A host gets -1 if it takes no VMs, or its domain is not flagged.
    """
    is_usable = evacuation.domains.with_any(evacuation.takes_vms) & domains
    order = np.lexsort((-np.arange(len(is_usable)), *keys))[::-1]
    position = np.full(len(is_usable), -1)
    position[order[is_usable[order]]] = np.arange(is_usable.sum())
    return np.where(evacuation.takes_vms, position[evacuation.domains.of_host], -1)


def _split(position: model.Ints, parts: int) -> model.Bools:
    """Hand the domains to the parts in rotation: of 3 parts, the first gets 0, 3, 6 and so on."""
    return (position >= 0) & (position % parts == np.arange(parts)[:, None])

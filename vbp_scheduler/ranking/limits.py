"""The operator's limits on packing, as tiers of hosts. None of them ever refuses a host.

They rank below a server group's own policy and above every other preference. In order of priority:

1. The host is not above ``max_load``.
2. Its failure domain has the fewest members of the instance's anti-affinity group.
3. It stays within ``max_project_share``, or passes it by the least.
4. It stays within ``max_fill``, or is the least full.

A limit must not cost another boot either. So it does not send an instance to the last room of a
pending one, and the last two do not send it to room that free devices need.
"""

from __future__ import annotations

import collections
import functools

import numpy as np

from vbp_scheduler import ceilings, model, scarce
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.ranking import preferences, server_groups
from vbp_scheduler.ranking.preferences import Key, Rule
from vbp_scheduler.ranking.view import InstanceSpec, Limits, View
from vbp_scheduler.solvers import packing


class _Count:
    """The servers of one project on each host, or the members of one group in each domain."""

    def __init__(self, counts: model.Ints, most_in_the_end: int) -> None:
        self.earlier = counts.copy()
        self.later = np.zeros_like(counts)  # arrived after the instance in hand, and claimed first
        self._most_in_the_end = most_in_the_end

    def seen(self) -> model.Ints:
        """Count the earlier arrivals, and the later ones where they leave no place for another.

        The later ones have left a place for this instance, unless they predicted it wrongly.
        """
        total = self.earlier + self.later
        return np.where(total >= self._most_in_the_end, total, self.earlier)


class Tally:
    """Counts instances by project and failure domain as they are placed, and gives the tiers."""

    def __init__(self, view: View, limits: Limits) -> None:
        self._view, self._limits = view, limits
        self._placed: collections.Counter[InstanceSpec] = collections.Counter()
        self._followed = np.zeros(len(view.hosts.keys), dtype=np.int64)
        self._projects: dict[str, _Count] = {}
        self._groups: dict[ServerGroup, _Count] = {}
        for project, counts in limits.project_servers.items():
            pending = sum(spec.project == project for spec in view.queue)
            self._projects[project] = _Count(counts, self._most(counts.sum() + pending))
        if domains := limits.domains:
            usable = len(np.unique(domains.of_host[view.spec.eligible])) or 1
            for group, counts in domains.members.items():
                members = counts.sum() + sum(spec.group == group for spec in view.queue)
                self._groups[group] = _Count(counts, -(-members // usable))

    def add(self, spec: InstanceSpec, host: int, has_claimed: bool = False) -> None:
        """Count one more instance. ``has_claimed`` is for one that ``postpone`` took out."""
        self._placed[spec] += 1
        for count, place in self._counts(spec, host):
            count.earlier[place] += 1
            count.later[place] -= has_claimed

    def follow(self, claims: model.Ints) -> bool:
        """Count the request's own ``claims`` on each host, and return whether any is new."""
        new_claims, self._followed = claims - self._followed, claims.copy()
        for host in np.repeat(np.arange(len(claims)), new_claims).tolist():
            self.add(self._view.spec, host)
        return bool(new_claims.any())

    def postpone(self, spec: InstanceSpec, host: int) -> None:
        """Treat an instance that has claimed as a later arrival, until it is added."""
        for count, place in self._counts(spec, host):
            count.earlier[place] = max(count.earlier[place] - 1, 0)
            count.later[place] += 1

    def tiers(self, spec: InstanceSpec, free: model.Ints, copies: int = 1) -> model.Ints:
        """Return each host's tier for ``copies`` instances, when ``free`` is the hosts' room."""
        keys = [key.values for key in self.keys(spec, free, copies) if key.values.any()]
        return preferences.ranks(*keys) if keys else np.zeros(len(free), dtype=np.int64)

    def keys(self, spec: InstanceSpec, free: model.Ints, copies: int = 1) -> list[Key]:
        """Return the keys of the tiers. The first one decides."""
        limits, keys = self._limits, []
        has_share = self.share_applies(spec)
        if self._short_of_room and spec.is_like(self._view.spec):
            keys.append(Key(Rule.PENDING, self._takes_last_room(free, spec.demand)))
        if limits.overload is not None:
            keys.append(Key(Rule.LOAD, limits.overload > 0))
        if (domains := limits.domains) and spec.group in self._groups:
            # A host whose domain is not known could be in any member's.
            members = self._groups[spec.group].seen()[domains.of_host]
            keys.append(Key(Rule.DOMAIN, 2 * members + ~domains.is_known))
        if self._devices and (has_share or limits.fill is not None):
            keys.append(Key(Rule.DEVICES, self._devices.tiers(free, spec.demand) > 0))
        if has_share:
            keys.append(Key(Rule.PROJECT, np.maximum(1 - self.places_left(spec), 0)))
        if limits.overload is not None:
            keys.append(Key(Rule.LOAD, self._expected_overload(limits.overload, free)))
        if limits.fill is not None:
            keys.append(Key(Rule.FILL, self._overfill(limits.fill, free - copies * spec.demand)))
        return keys

    def share_applies(self, spec: InstanceSpec) -> bool:
        """The members of an affinity group, hard or soft, belong together whatever the share."""
        is_free = spec.group is None or server_groups.is_anti_affinity(spec.group)
        return is_free and spec.project in self._projects

    def places_left(self, spec: InstanceSpec) -> model.Ints:
        """Count the servers of the instance's project that each host may still take.

        The share is of the servers that came earlier and those of the instance's own request, so
        that later arrivals do not change a choice. At 0.25, a project with 7 servers that asks for
        3 more may have 3 on a host.
        """
        count = self._projects[spec.project]
        coming = spec.request_size - self._placed[spec] % spec.request_size
        return self._most(count.earlier.sum() + coming) - count.seen()[:-1]

    def _most(self, servers: int) -> int:
        return int(ceilings.most_on_a_host(self._limits.max_project_share or 1, servers))

    def _counts(self, spec: InstanceSpec, host: int) -> list[tuple[_Count, int]]:
        counts = [(self._projects[spec.project], host)] if spec.project in self._projects else []
        if self._limits.domains and spec.group in self._groups:
            counts.append((self._groups[spec.group], self._limits.domains.of_host[host]))
        return counts

    def _overfill(self, fill: model.Ints, left: model.Ints) -> model.Floats:
        """Return by what share of ``fill`` each host would pass it, in its worst resource."""
        capacity = self._view.hosts.capacity
        excess = (capacity - left - fill) * (fill < capacity)
        return (excess / np.maximum(fill, 1)).max(axis=1, initial=0)

    def _expected_overload(self, overload: model.Floats, free: model.Ints) -> model.Floats:
        """Add what was booked since the view was taken, so that hot hosts take turns."""
        hosts = self._view.hosts
        booked = ((hosts.free - free) / np.maximum(hosts.capacity, 1)).max(axis=1, initial=0)
        return np.where(overload > 0, overload + booked, 0)

    @functools.cached_property
    def _devices(self) -> scarce.Devices:
        return preferences.devices(self._view)

    @functools.cached_property
    def _short_of_room(self) -> list[tuple[InstanceSpec, model.Bools, int]]:
        """The pending specs whose room this request could use up, with their hosts and number."""
        view = self._view
        alike: dict[object, list[InstanceSpec]] = collections.defaultdict(list)
        for spec, count in collections.Counter(view.queue).items():
            alike[spec.demand.tobytes(), spec.eligible.tobytes(), spec.group] += [spec] * count
        short = []
        for spec, *equals in alike.values():
            hosts = spec.eligible & (view.hosts.free >= spec.demand).all(axis=1)
            if spec.group and spec.group.policy.is_hard:
                hosts &= server_groups.tiers(spec.group, view.members[spec.group]) == 0
            if 0 < hosts.sum() <= len(equals) + len(view.own) and not spec.is_like(view.spec):
                short.append((spec, hosts, 1 + len(equals)))
        return short

    def _takes_last_room(self, free: model.Ints, demand: model.Ints) -> model.Bools:
        """Flag the hosts on which ``demand`` would leave a pending instance without room."""
        flags = np.zeros(len(free), dtype=bool)
        for spec, hosts, pending in self._short_of_room:
            before, after = (
                packing.copies_that_fit(np.maximum(room, 0), spec.demand) * hosts
                for room in (free, free - demand)
            )
            flags |= (after < before) & (before.sum() - before + after < pending)
        return flags

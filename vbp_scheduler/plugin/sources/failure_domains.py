"""Read each host's failure domain from the metadata of its aggregates.

A request's HostStates have their aggregates too. But they lack the hosts that matter most, since
Nova's filters have removed those that hold the members of an anti-affinity group.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Collection, Mapping

import nova.conf
from oslo_log import log as logging

from vbp_scheduler.plugin.sources import database

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)

_ZONE_KEY = "availability_zone"


@dataclasses.dataclass(frozen=True)
class FailureDomains:
    host_of_node: Mapping[str, str]  # each compute node's service host, by the node's UUID
    of_host: Mapping[str, str]  # by service host, for those with exactly one value


class DomainReader:
    def __init__(self, key: str) -> None:
        self._key = key
        self._warned_of: set[str] = set()

    def read(self, cells: Collection[str]) -> FailureDomains:
        host_of_node: dict[str, str] = {}
        for cell in cells:
            with database.cell(cell) as session:
                host_of_node.update((uuid, host) for uuid, host in database.node_hosts(session))
        values: dict[str, set[str]] = collections.defaultdict(set)
        for host, text in database.aggregate_values(self._key):
            # Nova splits a value at commas.
            values[host].update(filter(None, map(str.strip, (text or "").split(","))))
        hosts = sorted(set(host_of_node.values()))
        if self._key == _ZONE_KEY:
            values.update((h, {CONF.default_availability_zone}) for h in hosts if not values[h])
        self._warn([host for host in hosts if not values[host]], f"have no {self._key}")
        several = [f"{h} ({' and '.join(sorted(values[h]))})" for h in hosts if len(values[h]) > 1]
        self._warn(several, f"have more than one {self._key}")
        of_host = {host: min(names) for host, names in values.items() if len(names) == 1}
        return FailureDomains(host_of_node, of_host)

    def _warn(self, hosts: list[str], fault: str) -> None:
        """Warn once of each host."""
        if new_hosts := [host for host in hosts if host not in self._warned_of]:
            self._warned_of.update(new_hosts)
            LOG.warning(
                "vbp: these hosts %s: %s. Each counts as a failure domain by itself, and gets an "
                "anti-affinity group's member only when every %s with room has one. Put each host "
                "in one aggregate that was given --property %s=NAME.",
                fault,
                ", ".join(new_hosts),
                self._key,
                self._key,
            )

"""Each host's failure domain, such as its rack, from the metadata of its aggregates."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterable, Sequence

from vbp_scheduler.errors import name_some
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.nodes import ComputeNode

# A host outside every zone's aggregate is still in a zone: Nova's default one.
ZONE_KEYS = ("zone", "availability_zone")


@dataclasses.dataclass(frozen=True)
class FailureDomains:
    of_host: list[str]  # "" for a host without a value, and "r1,r2" for one with two
    faults: list[str]  # a message for each of those two cases that occurs


def read(key: str, nodes: Sequence[ComputeNode], aggregates: Iterable[Json]) -> FailureDomains:
    # By service host and value, the aggregate that gives it. Nova splits a value at commas.
    given: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for aggregate in aggregates:
        values = (aggregate["metadata"] or {}).get(key, "").split(",")
        for value in filter(None, map(str.strip, values)):
            for host in aggregate["hosts"] or ():
                given[host].setdefault(value, aggregate["name"])
    if key == "availability_zone" or (key in ZONE_KEYS and not given):
        return FailureDomains([node.zone for node in nodes], [])

    of_host, without, with_several = [], [], []
    for node in nodes:
        sources = given.get(node.service_host, {})
        of_host.append(",".join(sorted(sources)))
        if len(sources) > 1:
            each = (f"{value} from aggregate {sources[value]}" for value in sorted(sources))
            with_several.append(f"{node.name} ({' and '.join(each)})")
        elif not sources and not node.is_bare_metal:
            without.append(node.name)
    faults = []
    if without:
        faults.append(
            f"no aggregate gives a {key} to {name_some(without)}. Add each such host to an "
            f"aggregate that was given --property {key}=NAME"
        )
    if with_several:
        faults.append(
            f"aggregates give more than one {key} to {name_some(with_several)}. Leave each such "
            f"host only one"
        )
    return FailureDomains(of_host, faults)

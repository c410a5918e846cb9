"""The hosts that Blazar, the reservation service, governs.

Its scheduler filter refuses ordinary servers there, and when a lease of hosts ends, it deletes
every server on them. It must find the hosts of its free pool on and empty when a lease begins.
"""

from __future__ import annotations

from vbp_scheduler.openstack.api import Json

# Blazar's defaults. No API shows whether a cloud has changed them.
_FREE_POOL, _OWNER_KEY, _ZONE_PREFIXES = "freepool", "blazar:owner", ("blazar_", "blazar:")


def governs(aggregate: Json) -> bool:
    return (
        aggregate["name"] == _FREE_POOL
        or _OWNER_KEY in (aggregate.get("metadata") or {})
        or (aggregate.get("availability_zone") or "").startswith(_ZONE_PREFIXES)
    )

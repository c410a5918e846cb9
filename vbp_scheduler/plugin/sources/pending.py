"""Read the instances that wait for a host, whichever worker will schedule them."""

from __future__ import annotations

import json
from collections.abc import Collection

from vbp_scheduler.plugin.sources import database, stored_specs
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements


class PendingReader:
    """Reads the build requests, and parses each of them once."""

    def __init__(self, max_age: float, limit: int, specs: stored_specs.SpecCompleter) -> None:
        self._max_age = max_age
        self._limit = limit
        self._specs = specs
        # It is replaced whole, so it needs no lock.
        self._parsed: dict[str, stored_specs.StoredSpec | None] = {}

    def read(
        self, own: Collection[str], own_wanted: InstanceRequirements
    ) -> dict[str, InstanceRequirements]:
        """Return the pending instances by UUID, in the order of arrival that all workers see."""
        if not self._limit:
            return {}
        uuids = database.pending_uuids(self._max_age, self._limit + len(own))
        others = [uuid for uuid in uuids if uuid not in own][: self._limit]
        known = self._parsed
        parsed = {uuid: known.get(uuid) for uuid in others}
        if new := [uuid for uuid in others if uuid not in known]:
            for uuid, instance, spec in database.pending_texts(new):
                parsed[uuid] = stored_specs.parse(spec) if _is_instance(instance) else None
        self._parsed = parsed
        requirements = {
            uuid: self._specs.complete(stored) for uuid, stored in parsed.items() if stored
        }
        requirements.update(dict.fromkeys(own, own_wanted))
        return {uuid: requirements[uuid] for uuid in uuids if uuid in requirements}


def _is_instance(text: str | None) -> bool:
    try:
        return json.loads(text or "")["nova_object.name"] == "Instance"
    except (ValueError, KeyError, TypeError):
        return False

"""Notes that vbp keeps in Nova, as the metadata of aggregates without hosts.

Such an aggregate changes no scheduling, and only administrators see it. Every later run finds the
notes, on whichever machine, so vbp needs no database of its own.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping

from vbp_scheduler.openstack.api import Api, CloudError, Json


@dataclasses.dataclass(frozen=True)
class AggregateNotes:
    aggregate_name: str

    def among(self, aggregates: Iterable[Json]) -> dict[str, str]:
        """Return the notes, by key, from a list of aggregates that the caller has read."""
        return dict((self._aggregate(aggregates) or {}).get("metadata") or {})

    def read(self, api: Api) -> dict[str, str]:
        return self.among(api.aggregates())

    def write(self, api: Api, changes: Mapping[str, str | None]) -> None:
        """Set some notes and leave the others. None deletes a note. Raises CloudError."""
        aggregate = self._aggregate(api.aggregates())
        if not aggregate and all(text is None for text in changes.values()):
            return
        aggregate = aggregate or self._create(api)
        body = {"set_metadata": {"metadata": dict(changes)}}
        api.request("compute", "POST", f"/os-aggregates/{aggregate['id']}/action", body)

    def delete(self, api: Api) -> None:
        """Delete all notes at once, with their aggregate. Raises CloudError."""
        if aggregate := self._aggregate(api.aggregates()):
            api.request("compute", "DELETE", f"/os-aggregates/{aggregate['id']}")

    def _aggregate(self, aggregates: Iterable[Json]) -> Json | None:
        return next((each for each in aggregates if each["name"] == self.aggregate_name), None)

    def _create(self, api: Api) -> Json:
        try:
            body = {"aggregate": {"name": self.aggregate_name}}
            return api.request("compute", "POST", "/os-aggregates", body)["aggregate"]
        except CloudError:
            if created_meanwhile := self._aggregate(api.aggregates()):
                return created_meanwhile
            raise

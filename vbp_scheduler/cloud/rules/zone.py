"""A VM that names an availability zone goes only to the hosts of that zone."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vbp_scheduler import model
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.errors import quote

if TYPE_CHECKING:
    from vbp_scheduler.cloud.state import Cloud


class Zone(base.FixedRule):
    def requirements(self, vm: int) -> Iterator[tuple[str, model.Bools]]:
        if zone := self.vms.zones[vm]:
            yield zone, self._zone_of_host == self._number_of.get(zone, -1)

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        return "the host is in another zone"

    def why_none(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        return f"there is no {self.host_noun(cloud, vm, candidates)}"

    def host_noun(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        zone = self.vms.zones[vm]
        return f"{candidates.noun} in zone {quote(zone)}" if zone else candidates.noun

    def kinds(self) -> model.Ints:
        known = {"", *self.hosts.zones}  # the zones without a host are all alike
        return base.codes(self.vms.zones, sorted(known.intersection(self.vms.zones)))

    @functools.cached_property
    def _number_of(self) -> dict[str, int]:
        return {zone: number for number, zone in enumerate(sorted(set(self.hosts.zones)))}

    @functools.cached_property
    def _zone_of_host(self) -> model.Ints:
        return base.codes(self.hosts.zones, list(self._number_of))

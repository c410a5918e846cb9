"""The usual exporters of the CPU time that each server has used."""

from __future__ import annotations

from typing import NamedTuple

_LIBVIRT = "libvirt_domain_info_cpu_time_seconds_total"


class Exporter(NamedTuple):
    name: str
    counter: str  # the metric
    id_label: str  # has the server's id
    info: str = ""  # the metric with that label, if the counter has only the domain's name
    unit_s: float = 1.0
    repeats: bool = False  # it polls by itself, and gives each scrape the value of its last poll

    @property
    def labelled(self) -> str:
        """The series that have servers' ids."""
        return f'{self.info or self.counter}{{{self.id_label}!=""}}'

    @property
    def values_query(self) -> str:
        return self._with_ids(self.counter)

    @property
    def times_query(self) -> str:
        """When each of those values was scraped."""
        return self._with_ids(f"timestamp({self.counter})")

    def _with_ids(self, series: str) -> str:
        if not self.info:
            return series
        # Each cell numbers its domains from 1, so a domain's name needs the host beside it.
        key = "instance, domain"
        ids = f"group by ({key}, {self.id_label}) ({self.labelled})"
        return f"{ids} * on ({key}) group_left () max by ({key}) ({series})"


# Where several have a sample of one server, the first counts.
USUAL = (
    Exporter("Debian's libvirt exporter", _LIBVIRT, "uuid"),
    Exporter("inovex's libvirt exporter", _LIBVIRT, "instance_id", "libvirt_domain_openstack_info"),
    Exporter("a libvirt exporter", _LIBVIRT, "uuid", "libvirt_domain_info_meta"),
    Exporter("Ceilometer", "ceilometer_cpu", "resource", unit_s=1e-9, repeats=True),
)

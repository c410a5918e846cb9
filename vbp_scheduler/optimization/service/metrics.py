"""Serve the journal to Prometheus. Only this file imports prometheus_client."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping

import prometheus_client
from prometheus_client import core, registry

from vbp_scheduler.errors import BadInput
from vbp_scheduler.optimization.service.journal import Journal

_GAUGES = {
    "active": "1 if this copy holds the lock, or is a dry run.",
    "hosts_lower_bound": "No migrations could leave fewer hosts in use.",
    "failover_holds": "1 if the hosts that are on can restart the servers of failed hosts.",
    "migrations_halted": "1 if a migration has damaged a server, until 'vbp optimize --resume'.",
    "hosts_at_risk": "Hosts whose servers could not all be restarted, even with every host on.",
    "hot_hosts": "Hosts whose measured load is over max_load.",
    "load_missing": "1 while Prometheus is down or stale, so that no server is moved.",
    "servers_without_load": "Servers of which Prometheus has no sample.",
    "on_hold": "1 during a freeze or vbp maintain, and outside migration_hours.",
    "last_check_timestamp_seconds": "When room was last checked.",
    "last_review_timestamp_seconds": "When the last whole snapshot was begun.",
}


class Collector(registry.Collector):
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def collect(self) -> Iterator[core.Metric]:
        journal, gauge, counter = self._journal, core.GaugeMetricFamily, core.CounterMetricFamily
        for name, value in journal.gauges.items():
            yield gauge(f"vbp_{name}", _GAUGES[name], value)
        yield _family(gauge, "hosts", "Compute nodes in each state.", "state", journal.hosts)
        text = "How many more servers fit, on parked hosts too, with the failover room kept."
        yield _family(gauge, "flavor_fits", text, "flavor", journal.flavors)
        yield _family(counter, "migrations", "Migrations.", "result", journal.migrations)
        yield _family(counter, "host_switches", "Hosts parked and woken.", "to", journal.switches)
        yield _family(counter, "failures", "What has gone wrong.", "step", journal.failures)
        yield counter("vbp_saved_kwh", "Hours of hosts off, times idle_watts.", journal.kwh_saved)


@contextlib.contextmanager
def served(journal: Journal, address: str, port: int) -> Iterator[None]:
    own = prometheus_client.CollectorRegistry()
    own.register(Collector(journal))
    try:
        server, _ = prometheus_client.start_http_server(port, address, own)
    except OSError as error:
        raise BadInput(f"cannot serve metrics on {address}, port {port}: {error}") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()


def _family(
    kind: type[core.GaugeMetricFamily | core.CounterMetricFamily],
    name: str,
    text: str,
    label: str,
    values: Mapping[str, int],
) -> core.Metric:
    family = kind(f"vbp_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

"""The plugin's own reads from Placement. It never writes there."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from nova.scheduler.client import report

VERSION = "1.36"

Amounts = Mapping[str, int]  # by resource class
Summary = Mapping[str, Any]  # one provider, as in the provider_summaries of a candidates query


class PlacementError(Exception):
    pass


@dataclasses.dataclass(frozen=True)
class Usage:
    """Who uses a provider and how much, at one instant."""

    generation: int
    used: Amounts
    consumers: frozenset[str]


@functools.cache
def _own_client() -> Any:
    return report.SchedulerReportClient()


def _client() -> Any:
    return getattr(report, "report_client_singleton", _own_client)()  # Nova 26 added it


def get(url: str) -> Any:
    """Return the JSON body of a GET request, or raise PlacementError."""
    response = _client().get(url, version=VERSION)
    if response.status_code != 200:
        raise PlacementError(f"GET {url} gave status {response.status_code}")
    return response.json()


def summaries(demand: Amounts) -> dict[str, Summary]:
    """Return the summary of every provider of every host that has room for the demand."""
    resources = ",".join(f"{name}:{amount}" for name, amount in sorted(demand.items()))
    return get(f"/allocation_candidates?resources={resources}")["provider_summaries"]


def generations() -> dict[str, int]:
    """Return each provider's generation, which every claim on it raises."""
    providers = get("/resource_providers")["resource_providers"]
    return {provider["uuid"]: provider["generation"] for provider in providers}


def usage(provider: str) -> Usage:
    body = get(f"/resource_providers/{provider}/allocations")
    used: collections.Counter[str] = collections.Counter()
    for allocation in body["allocations"].values():
        used.update(allocation["resources"])
    return Usage(body["resource_provider_generation"], used, frozenset(body["allocations"]))


def providers_of(consumer: str) -> set[str]:
    return set(get(f"/allocations/{consumer}")["allocations"])


def providers_by_consumer(usages: Mapping[str, Usage]) -> dict[str, set[str]]:
    providers: dict[str, set[str]] = {}
    for provider, provider_usage in usages.items():
        for consumer in provider_usage.consumers:
            providers.setdefault(consumer, set()).add(provider)
    return providers


def used_in(summary: Summary) -> dict[str, int]:
    return {name: row["used"] for name, row in summary["resources"].items() if row["used"]}


def with_used(summary: Summary, used: Amounts) -> Summary:
    resources = {
        name: {"capacity": row["capacity"], "used": used.get(name, 0)}
        for name, row in summary["resources"].items()
    }
    return {**summary, "resources": resources}

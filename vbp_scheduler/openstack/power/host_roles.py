"""What a compute host does for other hosts, as far as OpenStack's APIs show it."""

from __future__ import annotations

import collections
from collections.abc import Collection, Iterator

from vbp_scheduler.openstack.api import Api, Json

# These serve only the servers of their own host. Any other kind, known or not, may serve others.
_LOCAL_AGENTS = (
    "Linux bridge agent",
    "Macvtap agent",
    "Metadata agent",
    "Metering agent",
    "NIC Switch agent",
    "Open vSwitch agent",
    "OVN Controller agent",
    "OVN Metadata agent",
    "OVN Neutron agent",
)
_LOCAL_L3_MODES = ("dvr", "dvr_no_external")


class Roles:
    """``ignored`` has agent types, binaries, and "neutron" or "cinder" for all of theirs."""

    def __init__(self, api: Api, ignored: Collection[str]) -> None:
        # By the name without its domain, which the services need not agree on.
        self._roles = collections.defaultdict(list)
        for project, host, kind in _listed(api, ignored):
            if kind not in ignored:
                self._roles[_short(host)].append((host.lower(), f"{project}'s {kind}"))

    def of(self, host: str) -> list[str]:
        names, short = self._roles.get(_short(host), ()), _short(host)
        is_short = host.lower() == short
        return sorted({role for name, role in names if is_short or name in (host.lower(), short)})


def _listed(api: Api, ignored: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Those that are down count too: their host may be off because we have parked it."""
    for service in api.nova("/os-services")["services"]:
        if service["binary"] != "nova-compute":
            yield "Nova", service["host"], service["binary"]
    if "neutron" not in ignored:
        for agent in api.optional_list("network", "/agents", "agents"):
            if not _is_local(agent):
                yield "Neutron", agent["host"], agent["agent_type"]
    if "cinder" not in ignored:
        for service in api.optional_list("block-storage", "/os-services", "services"):
            if service["binary"].startswith("cinder-"):
                yield "Cinder", service["host"].partition("@")[0], service["binary"]


def _is_local(agent: Json) -> bool:
    if agent["agent_type"] == "L3 agent":
        return (agent.get("configurations") or {}).get("agent_mode") in _LOCAL_L3_MODES
    return agent["agent_type"] in _LOCAL_AGENTS


def _short(host: str) -> str:
    return host.lower().partition(".")[0]

"""The table of the worst loss of one host and of one rack, for plans and for ``vbp capacity``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import quote
from vbp_scheduler.failover import exposure
from vbp_scheduler.failover.scenarios import Domains
from vbp_scheduler.results import wording
from vbp_scheduler.results.description import ResultColumn, ResultTable
from vbp_scheduler.solvers.budget import Budget

# For all proofs of one table. Each takes well under a second at 3,000 hosts, unless room is tight.
_SECONDS = 5.0
_PROJECTS_LISTED, _PROJECTS_SHOWN = 10, 3


class State(NamedTuple):
    """The cloud at one time, such as after a plan."""

    host_of: model.Ints
    proof: failover.Failover | None = None  # if one is known
    switches_off: bool = False  # whether the proof's removable hosts count as off
    closed: tuple[int, ...] = ()  # further hosts that take no VM


class Exposures:
    """Works out each state's exposure once. ``states`` has their titles as its keys."""

    def __init__(self, inventory: Inventory, states: Mapping[str, State]) -> None:
        self._inventory, budget = inventory, Budget(_SECONDS)
        hosts = inventory.hosts.as_shown
        kinds = [("host", Domains(np.arange(len(hosts.names))), list(hosts.names))]
        if hosts.failure_domain_name:
            domains = Domains.of(hosts)
            names = [hosts.failure_domains[h] or hosts.names[h] for h in domains.first_host]
            kinds.append((hosts.failure_domain_name, domains, names))
        self._rows = [
            {"failure": kind, "state": title.lower(), **self._row(state, domains, names, budget)}
            for kind, domains, names in kinds
            for title, state in states.items()
            if (state.host_of != NOWHERE).any()
        ]

    def table(self) -> ResultTable:
        return ResultTable("exposure", "The worst loss", list(self._columns()))

    def rack_warnings(self) -> Iterator[str]:
        """Warn if a plan that was not asked to heed the racks gives up the room for one."""
        rows = [row for row in self._rows if row["failure"] == "rack"]
        if not len(self._inventory.hosts.racks) or not rows:
            return
        if rows[0]["all_restart"] and (lost := rows[-1]["stranded"]):
            yield (
                f"the plan gives up the room for the loss of a rack: if {quote(lost['name'])} then "
                f"fails, {lost['vms']:,} of its VMs cannot restart on the hosts that stay on; "
                "--failure-domain rack keeps that room"
            )

    def _row(
        self, state: State, domains: Domains, names: list[str], budget: Budget
    ) -> dict[str, Any]:
        on, proof = np.ones(len(domains.of_host), dtype=bool), state.proof
        on[list(state.closed)] = False
        if proof and state.switches_off:
            on[proof.removable] = False
        # What holds for whole racks holds for their hosts, but not the other way round.
        is_covered = domains.are_hosts or self._inventory.hosts.failure_domain_name
        is_proved = bool(is_covered and proof and proof.failures and proof.holds)
        worst = exposure.of(self._inventory, state.host_of, domains, on, budget, is_proved)
        lost = worst.stranded
        return {
            "name": names[worst.domain],
            "vms": worst.vms,
            "all_restart": worst.all_restart,
            "stranded": lost and {"name": names[lost.domain], "vms": lost.vms},
            "projects_losing_most": sum(loss.is_most for loss in worst.projects),
            "projects": [
                {"project": project, "name": names[domain], "vms": vms, "of": of}
                for project, domain, vms, of in worst.projects[:_PROJECTS_LISTED]
            ],
        }

    def _columns(self) -> Iterator[ResultColumn]:
        def each(key: str) -> list[Any]:
            return [row[key] for row in self._rows]

        yield ResultColumn("failure", "Loss of", each("failure"), "one {}".format)
        yield ResultColumn("state", "When", each("state"))
        yield ResultColumn("name", "At worst", each("name"))
        meaning = "The most VMs that go down with one failure."
        yield ResultColumn("vms", "VMs down", each("vms"), wording.number, meaning)
        for key in ("all_restart", "stranded", "projects_losing_most", "projects"):
            yield ResultColumn(key, "", each(key))
        meaning = "Whether, whichever one fails, all its VMs fit on the hosts that are then on."
        yield ResultColumn("", "All restart", self._rows, _restart_text, meaning)
        if any(self._inventory.vms.projects):
            meaning = (
                "The projects that lose most of their VMs with one failure, each with the failure "
                "that is worst for it."
            )
            yield ResultColumn("", "Projects hit hardest", self._rows, _projects_text, meaning)


def _restart_text(row: Mapping[str, Any]) -> str:
    if lost := row["stranded"]:
        return f"no: not {lost['vms']:,} from {lost['name']}"
    return "yes" if row["all_restart"] else "not proved in time"


def _projects_text(row: Mapping[str, Any]) -> str:
    shown = [
        f"{loss['project']} ({loss['vms']:,} of {loss['of']:,})"
        for loss in row["projects"][:_PROJECTS_SHOWN]
    ]
    if (more := row["projects_losing_most"] - len(shown)) > 0:
        shown.append(f"and {more:,} more with over half")
    return ", ".join(shown) or "none loses more than one VM"

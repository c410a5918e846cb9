"""The worst that the failure of one host, or of one rack, does to a cloud as it stands."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import Domains, Scenario
from vbp_scheduler.failover.standby import ProofTimedOut, Standby
from vbp_scheduler.solvers.budget import Budget


class ProjectLoss(NamedTuple):
    """The most that one project loses with any one domain."""

    project: str
    domain: int
    vms: int
    of: int  # all its running VMs

    @property
    def is_most(self) -> bool:
        return 2 * self.vms > self.of


class Stranded(NamedTuple):
    """If this domain fails, no new host is found for so many of its VMs."""

    domain: int
    vms: int


@dataclasses.dataclass(frozen=True, eq=False)
class Exposure:
    domain: int  # the one with the most VMs
    vms: int
    projects: list[ProjectLoss]  # those that can lose two or more VMs at once, the worst first
    all_restart: bool | None  # whichever domain fails. None: time ran out
    stranded: Stranded | None = None  # the fullest domain of which not all VMs restart


def of(
    inventory: Inventory,
    host_of: model.Ints,
    domains: Domains,
    on: model.Bools,
    budget: Budget,
    is_proved: bool = False,
) -> Exposure:
    """Return the exposure of a cloud with one or more running VMs. Only hosts ``on`` take any.

    :param is_proved: whether it is known already that all VMs can restart.
    """
    running = np.flatnonzero(host_of != NOWHERE)
    domain_of = domains.of_host[host_of[running]]
    counts = np.bincount(domain_of)
    owners = inventory.vms.projects
    projects = _project_losses(np.array(owners)[running], domain_of) if any(owners) else []
    exposure = Exposure(int(counts.argmax()), int(counts.max()), projects, all_restart=True)
    if is_proved:
        return exposure
    try:
        stranded = _stranded(Evacuation.of(inventory, host_of, domains), on, budget)
    except ProofTimedOut:
        return dataclasses.replace(exposure, all_restart=None)
    return dataclasses.replace(exposure, all_restart=stranded is None, stranded=stranded)


def _project_losses(projects: np.ndarray, domain_of: model.Ints) -> list[ProjectLoss]:
    """Put first the projects that lose over half, by VMs lost, and then the others by share."""
    names, project_of, sizes = np.unique(projects, return_inverse=True, return_counts=True)
    width = int(domain_of.max()) + 1
    pairs, counts = np.unique(project_of * width + domain_of, return_counts=True)
    order = np.lexsort((-counts, pairs // width))
    worst = order[np.searchsorted(pairs[order] // width, np.arange(len(names)))]
    columns = names, pairs[worst] % width, counts[worst], sizes
    losses = [ProjectLoss(*row) for row in zip(*(column.tolist() for column in columns))]
    return sorted(
        (loss for loss in losses if loss.project and loss.vms > 1),
        key=lambda loss: (-loss.vms * loss.is_most, -loss.vms / loss.of, -loss.vms),
    )


def _stranded(evacuation: Evacuation, on: model.Bools, budget: Budget) -> Stranded | None:
    evacuation = dataclasses.replace(evacuation, takes_vms=evacuation.takes_vms & on)
    standby = Standby(evacuation, budget)
    standby.pin(evacuation.takes_vms)
    in_use = np.flatnonzero(evacuation.domains_in_use).tolist()
    for scenario, lost in standby.cover([Scenario((domain,)) for domain in in_use]):
        return Stranded(scenario.failed[0], len(lost))
    return None

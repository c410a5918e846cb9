"""The question that a request puts to the ranker, and the answer that it gets."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from vbp_scheduler import model


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """One request among all pending VMs, on all known hosts.

    Hosts and VMs are in an order that every worker agrees on, so that workers which see the same
    cloud make the same plan.
    """

    problem: model.Problem
    resources: tuple[str, ...]  # the resource class of each column
    host_keys: Sequence[str]  # stable from one request to the next
    capacity: model.Ints  # of each host when it is empty
    own: model.Ints  # this request's VMs, all alike, in the order in which they are claimed
    now: float  # seconds, on any clock that does not go back


@dataclasses.dataclass(frozen=True, eq=False)
class Ranking:
    planned: model.Ints  # a host, or UNPLACED, for each of Batch.own
    order: model.Ints  # every host, best first: for failed claims and alternates
    hosts_opened: int  # by the whole batch
    lower_bound: int  # on hosts_opened
    reason: str  # a few words for the log

"""How far a request has come along its plan."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Ranking


class Progress:
    """Each array has an entry for each host."""

    def __init__(self, hosts: int) -> None:
        self.claims = np.zeros(hosts, dtype=np.int64)
        self.planned = np.zeros(hosts, dtype=np.int64)  # and not yet claimed
        self.ruled_out = np.zeros(hosts, dtype=bool)  # passed over by Nova, or filled up
        self.position: model.Ints | None = None  # in the ranking; None: there is no plan
        self.is_off_plan = False

    def adopt(self, ranking: Ranking | None, is_own: model.Bools) -> None:
        """Follow a new plan. ``is_own`` tells this request's instances from its peers."""
        self.planned[:], self.position, self.is_off_plan = 0, None, False
        if ranking:
            self.position = position = np.argsort(ranking.order)
            hosts = ranking.planned[ranking.planned != model.UNPLACED]
            hosts = hosts[np.argsort(position[hosts], kind="stable")]
            is_own = is_own[: len(hosts)]
            np.add.at(self.planned, hosts[is_own], 1)
            position[hosts[~is_own]] += len(position)  # no alternate where a peer is going

    def note_claim(self, host: int) -> None:
        self.claims[host] += 1
        if self.planned[host]:
            self.planned[host] -= 1
        elif self.planned.any():
            self.is_off_plan = True

    def rule_out(self, hosts: model.Bools | int) -> None:
        self.ruled_out[hosts] = True
        self.is_off_plan |= bool(self.planned[hosts].any())

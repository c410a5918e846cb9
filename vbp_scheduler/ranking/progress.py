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
        self.loss: model.Floats | None = None  # by the ranking; None: there is no plan
        self.awaits_peer = np.zeros(hosts, dtype=bool)  # and so is no alternate
        self.is_off_plan = False

    def adopt(self, ranking: Ranking | None, is_own: model.Bools) -> None:
        """Follow a new plan. ``is_own`` tells this request's instances from its peers."""
        if self.loss is not None:
            self.planned[:], self.awaits_peer[:] = 0, False
        self.is_off_plan = False
        self.loss = ranking.loss if ranking else None
        if ranking:
            hosts = ranking.planned[ranking.planned != model.UNPLACED]
            hosts = hosts[np.lexsort((hosts, ranking.loss[hosts]))]
            is_own = is_own[: len(hosts)]
            np.add.at(self.planned, hosts[is_own], 1)
            self.awaits_peer[hosts[~is_own]] = True

    def note_claim(self, host: int) -> None:
        self.claims[host] += 1
        if self.planned[host]:
            self.planned[host] -= 1
        elif self.planned.any():
            self.is_off_plan = True

    def rule_out(self, hosts: model.Bools | int) -> None:
        self.ruled_out[hosts] = True
        self.is_off_plan |= bool(self.planned[hosts].any())

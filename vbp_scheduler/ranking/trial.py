"""VMs tried on hosts: the question to which prices, the reserve and turnover each give a loss."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model

EVERY_HOST = slice(None)


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """Some copies of one VM, tried on each of some hosts. Hosts are always the last axis.

    Its arrays must not change afterwards.
    """

    hosts: model.Ints | slice  # rows of the host table
    free: model.Ints  # a row per resource
    is_empty: model.Bools
    cost: model.Floats  # of being in use; the average host's is 1
    demand: model.Ints
    copies: int = 1

    @functools.cached_property
    def left(self) -> model.Ints:
        """What is free of each resource with 0, 1, ... ``copies`` VMs on each host."""
        taken = self.demand[:, None] * np.arange(self.copies + 1)
        return np.maximum(self.free[:, None] - taken[:, :, None], 0)


# Gives a row for each copy: what that VM would cost on each host, counted in average hosts.
Loss = Callable[[Trial], model.Floats]

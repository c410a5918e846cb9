"""The input and the result that all knapsack algorithms share."""

from __future__ import annotations

import dataclasses

from vbp_scheduler import model


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Fill each free space with the VMs of the highest total price."""

    sizes: model.Ints  # a row per VM kind
    prices: model.Floats  # one per VM kind, all positive
    free: model.Ints  # a row per space
    limits: model.Ints  # a row per space: the most VMs of each kind that it may take
    thresholds: model.Floats  # per space: a search may skip fillings with a lower total price


@dataclasses.dataclass(frozen=True, eq=False)
class Fillings:
    """Good ways to fill the spaces, and for each space a total price that no way exceeds."""

    space: model.Ints  # which space each filling is for
    counts: model.Ints  # a row per filling, a column per VM kind
    upper_bound: model.Floats  # one per space; the best filling's price where the search was exact
    seconds: float = 0.0  # an estimate, for a budget's count of work

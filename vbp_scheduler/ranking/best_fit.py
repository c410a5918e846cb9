"""The cheap ranking: the tightest host in use, else the largest empty one."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model


def order(free: model.Ints, in_use: model.Bools, demand: model.Ints) -> model.Ints:
    """Order all hosts for one VM; those where it does not fit come last."""
    left = ((free - demand) / free.max(axis=0, initial=1)).sum(axis=1)
    return np.lexsort((np.where(in_use, left, -left), ~in_use, (free < demand).any(axis=1)))

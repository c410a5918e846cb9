"""Array helpers for grouping and ranking."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model

if TYPE_CHECKING:
    from scipy import sparse


def distinct(table: npt.NDArray) -> tuple[model.Ints, model.Ints]:
    """Return one index for each distinct row, and for every row the number of its class.

    Example: the rows [7], [5], [7] give [1, 0] and [1, 0, 1]. ``np.unique(axis=0)`` does the same
    job, but is ten times slower.
    """
    order = np.lexsort(table.T) if table.shape[1] else np.arange(len(table))
    starts = np.ones(len(table), dtype=bool)
    starts[1:] = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    class_of = np.empty(len(table), dtype=np.int64)
    class_of[order] = np.cumsum(starts) - 1
    return order[starts], class_of


def runs(table: npt.NDArray) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each run of equal rows. The table must not be empty."""
    changes = (np.flatnonzero(np.diff(table, axis=0).any(axis=1)) + 1).tolist()
    return zip([0, *changes], [*changes, len(table)])


def count_up(lengths: model.Ints) -> model.Ints:
    """Count from 0 to each length, one after the other: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def rank_within(class_of: model.Ints, key: npt.NDArray | None = None) -> model.Ints:
    """Number the members of each class from 0, by rising key and then by position.

    Example: the classes [0, 1, 0, 0] without a key give [0, 0, 1, 2].
    """
    order = np.lexsort((class_of,) if key is None else (key, class_of))
    rank = np.empty(len(class_of), dtype=np.int64)
    rank[order] = count_up(np.bincount(class_of))
    return rank


def dense(table: sparse.csr_array, row: int) -> model.Ints:
    """Return one row of a sparse table. SciPy's own indexing takes twenty times as long."""
    entries = slice(table.indptr[row], table.indptr[row + 1])
    line = np.zeros(table.shape[1], dtype=np.int64)
    line[table.indices[entries]] = table.data[entries]
    return line

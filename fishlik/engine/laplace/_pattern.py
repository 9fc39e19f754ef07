"""Which entries of a Hessian are not zero, from its products with vectors alone.

Products see through anything that JAX can differentiate, and through indices and design matrices that are in the data.
They can miss an entry that is zero only here, so each evaluation checks the pattern again.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_EVERY_COLUMN = 400  # up to this size, each column is simply computed


def find_pattern(reaches: Callable[[np.ndarray, int], np.ndarray], size: int) -> Any:
    """A symmetric sparse matrix of flags. `reaches(groups, count)` is [group, row]: whether they meet in an entry.

    A column is told by two digits in base sqrt(size), and the groups are the columns that share a digit. Pairs of
    digits that belong to no entry are then weeded out by random groups.
    """
    from scipy import sparse

    columns, base = np.arange(size), math.isqrt(size) + 1
    low = None if size <= _EVERY_COLUMN else reaches(columns % base, base)
    if low is None or np.median(low.sum(0)) > base / 3:
        column, row = np.nonzero(reaches(columns, size))
    else:
        row, column = np.concatenate(list(_candidates(low, reaches(columns // base, base), base)), axis=1)
        random, removed = np.random.default_rng(0), 1
        while removed:
            groups = random.integers(base, size=size)
            hits = reaches(groups, base)
            is_kept = hits[groups[column], row] & hits[groups[row], column]
            row, column, removed = row[is_kept], column[is_kept], (~is_kept).sum()
    pattern = sparse.csr_array((np.ones(len(row), bool), (row, column)), (size, size))
    return pattern + pattern.T + sparse.eye_array(size, dtype=bool, format="csr")


def _candidates(low: np.ndarray, high: np.ndarray, base: int) -> Iterator[np.ndarray]:
    for digit, rows in enumerate(map(np.flatnonzero, high)):
        last, place = np.nonzero(low[:, rows])
        row, column = rows[place], np.minimum(digit * base + last, low.shape[1] - 1)
        yield np.stack([row, column])[:, low[row % base, column] & high[row // base, column]]

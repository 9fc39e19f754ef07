"""Finding which entries of a Hessian are not zero, from its products with vectors alone.

This works for anything that JAX can differentiate, including indices and design matrices that are in the data. It can
miss an entry that happens to be zero at the point that is tried, so each evaluation checks the pattern again.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_SMALL = 400  # up to this many rows, every column is simply computed

# `reaches(groups, count)` takes the group of each column, and the number of groups. It returns flags [group, row],
# which say whether the row has an entry in any column of the group. It costs one product for each group.
_Reaches = Callable[[np.ndarray, int], np.ndarray]


def find_pattern(reaches: _Reaches, size: int) -> Any:
    """A symmetric sparse matrix of flags for the entries that may not be zero. It includes the diagonal.

    A large matrix needs only a few times sqrt(size) products. Each column's number is written as two digits in base
    sqrt(size). Grouping the columns by each digit in turn shows which digits occur in each row. Every pair of those is
    a candidate, and further products with random groups remove the false ones.
    """
    from scipy import sparse

    columns = np.arange(size)
    base = math.isqrt(size) + 1
    by_low_digit = None if size <= _SMALL else reaches(columns % base, base)
    if by_low_digit is None or np.median(by_low_digit.sum(0)) > base / 3:  # small, or too dense to gain from groups
        column, row = np.nonzero(reaches(columns, size))
    else:
        by_high_digit = reaches(columns // base, base)
        row, column = np.concatenate(list(_candidates(by_low_digit, by_high_digit, base)), axis=1)
        row, column = _confirmed(row, column, reaches, size, base)
    pattern = sparse.csr_array((np.ones(len(row), bool), (row, column)), (size, size))
    return pattern + pattern.T + sparse.eye_array(size, dtype=bool, format="csr")


def _candidates(by_low_digit: np.ndarray, by_high_digit: np.ndarray, base: int) -> Iterator[np.ndarray]:
    """For each high digit, the rows and columns of the possible entries. Their mirror images must be possible too."""
    last_column = by_low_digit.shape[1] - 1
    for high_digit, is_reached in enumerate(by_high_digit):
        rows = np.flatnonzero(is_reached)
        low_digit, index = np.nonzero(by_low_digit[:, rows])
        row = rows[index]
        column = np.minimum(high_digit * base + low_digit, last_column)
        has_mirror = by_low_digit[row % base, column] & by_high_digit[row // base, column]
        yield np.stack([row, column])[:, has_mirror]


def _confirmed(
    row: np.ndarray, column: np.ndarray, reaches: _Reaches, size: int, n_groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Test the candidates against random groups of columns, until a round removes none."""
    random = np.random.default_rng(0)
    while True:
        groups = random.integers(n_groups, size=size)
        is_reached = reaches(groups, n_groups)
        is_possible = is_reached[groups[column], row] & is_reached[groups[row], column]
        if is_possible.all():
            return row, column
        row = row[is_possible]
        column = column[is_possible]

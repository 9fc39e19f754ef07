"""The order in which a cell borrows from wider cells, when it has too few fish of its own.

A cell drops its last `key_by` column, then the one before, and so on up to the whole year. A label that is unknown is
dropped from the start. The sexes grow apart, so sex is kept until every other column is gone. Only then does the cell
start again among all sexes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import is_known


class Level(NamedTuple):
    """One way of pooling cells."""

    columns: tuple[str, ...]  # the labels that pooled cells share, besides the year
    is_used: np.ndarray  # [cell]: whether the cell may borrow at this level


def borrowing_levels(cells: pd.DataFrame, columns: Sequence[str]) -> list[Level]:
    """The levels at which the cells may borrow, in the order to try them.

    Args:
        cells: The table of cells.
        columns: Those of its columns that may be dropped.
    """
    if not columns:
        return [Level((), np.ones(len(cells), bool))]
    known = np.column_stack([is_known(cells, column) for column in columns])
    users: dict[tuple[str, ...], np.ndarray] = {}
    for pattern in np.unique(known, axis=0):
        has_pattern = (known == pattern).all(1)
        labelled = [column for column, is_own in zip(columns, pattern, strict=True) if is_own]
        others = [column for column in labelled if column != "sex"]
        for sex in [["sex"], []] if "sex" in labelled else [[]]:
            for depth in range(len(others) + 1):
                kept = tuple(column for column in columns if column in [*sex, *others[:depth]])
                users[kept] = users.get(kept, False) | has_pattern
    in_order = sorted(users, key=lambda kept: ("sex" not in kept, -len(kept)))
    return [Level(kept, users[kept]) for kept in in_order]


def pool_name(columns: Sequence[str]) -> str:
    """The fish that share these columns, in words: "the same year and quarter"."""
    if not columns:
        return "all years"
    names = ", ".join(columns[:-1]) + " and " + columns[-1] if len(columns) > 1 else columns[0]
    return f"the same {names}" if "year" in columns else f"the same {names} in all years"

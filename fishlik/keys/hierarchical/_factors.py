"""The factors that cells share: each `key_by` column, and the time of year.

A column is a factor whatever it stands for. Areas, gears and sexes differ only in the standard deviations that are
estimated for them.
"""

from typing import NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, group_cells, time_of_year
from fishlik.keys.hierarchical._curves import years_from_mean_date

_HALF_YEAR = 0.5  # the effect of the time of year is the change over this many years


class Factor(NamedTuple):
    """A set of random effects, one for each level. A trend has one level, and its loading is the time."""

    name: str
    level: np.ndarray  # [cell]: the level that each cell is in, counted from 0
    loading: np.ndarray  # [cell]: what that level's effect is multiplied by


def lasting_factors(data: AgeLengthData) -> list[Factor]:
    """The factors whose effects are the same in every year. There are none if no column has two levels."""
    factors = [_factor(data, column, [column]) for column in _varying_columns(data)]
    months = time_of_year(data.cells, data.key_by)
    if months is not None and len(np.unique(months[~np.isnan(months)])) > 2:
        # A trend through the year lets a season borrow most from its neighbours.
        time = years_from_mean_date(data)
        factors.append(Factor("time of year", np.zeros(len(time), int), time / _HALF_YEAR))
    return factors


def yearly_factors(data: AgeLengthData) -> list[Factor]:
    """Each column's levels in each year. With one column those are the cells, which have effects of their own."""
    columns = _varying_columns(data)
    if len(columns) < 2:
        return []
    return [_factor(data, column, ["year", column]) for column in columns]


def factor_arrays(group: str, factors: list[Factor]) -> dict[str, np.ndarray]:
    """The factors as the likelihood's arrays, with the levels of all of them numbered in one series.

    `group` is "lasting" or "yearly", and begins each array's name.
    """
    if not factors:
        return {}
    counts = np.array([factor.level.max() + 1 for factor in factors])
    first_levels = counts.cumsum() - counts
    return {
        f"{group}_level": np.column_stack([factor.level for factor in factors]) + first_levels,  # [cell, factor]
        f"{group}_loading": np.column_stack([factor.loading for factor in factors]),  # [cell, factor]
        f"{group}_factor": np.repeat(np.arange(len(factors)), counts),  # [level]: the factor that it is of
    }


def _varying_columns(data: AgeLengthData) -> list[str]:
    return [column for column in data.key_by if data.cells[column].nunique() > 1]


def _factor(data: AgeLengthData, name: str, columns: list[str]) -> Factor:
    level, _ = group_cells(data.cells, columns)
    return Factor(name, level, np.ones(len(level)))

"""Sharing unsexed fish between the sexes."""

import numpy as np
import pandas as pd

from fishlik.data import group_cells, nearest
from fishlik.engine import divide
from fishlik.population._estimate import Estimate, Matrix, diagonal, grouping, matrix, through


def share_unsexed(numbers: Estimate, cells: pd.DataFrame, positions: np.ndarray) -> Estimate:
    """Give each cell's unsexed fish to the sexes, in the ratio of the sexed fish of the same length or age.

    Where there are no such fish, the ratio is that of the nearest length or age that has some. A cell with no sexed
    fish takes its year's ratios, and a year with none shares its fish equally.

    Args:
        numbers: [cell, column], where a column is a length bin or an age.
        cells: The table of cells, which has every sex in each.
        positions: [column]: the length or age, for finding the nearest.
    """
    count, columns = numbers.value.shape
    size = numbers.value.size
    value = np.nan_to_num(numbers.value)
    is_sexed = (cells.sex != "U").to_numpy()
    stock, _ = group_cells(cells, [column for column in cells if column != "sex"])
    year, _ = group_cells(cells, ["year"])
    year_and_sex, _ = group_cells(cells, ["year", "sex"])

    # Each of these matrices picks, for every cell, the cells whose fish it adds up.
    def same(group: np.ndarray, among: np.ndarray) -> Matrix:
        members = grouping(group, group.max() + 1)
        return members.T @ members @ diagonal(1.0 * among)

    has_sexed = (same(stock, is_sexed) @ value).any(1)
    in_cell = diagonal(has_sexed.astype(float))
    wider = diagonal((~has_sexed).astype(float))
    same_sex = in_cell + wider @ same(year_and_sex, is_sexed)
    both_sexes = in_cell @ same(stock, is_sexed) + wider @ same(year, is_sexed)
    donor = nearest(positions, both_sexes @ value > 0) % columns

    def by_column(picks: Matrix, column: np.ndarray) -> Matrix:
        """From a matrix over cells to one over every cell and column, which reads the given columns."""
        entries = picks.tocoo()
        rows = entries.row[:, None] * columns + np.arange(columns)
        return matrix(rows, entries.col[:, None] * columns + column[entries.row], 1.0, (size, size))

    of_sex = by_column(same_sex, donor)
    of_both = by_column(both_sexes, donor)
    of_unsexed = by_column(same(stock, ~is_sexed), np.broadcast_to(np.arange(columns), (count, columns)))
    both = of_both @ value.ravel()
    unsexed = of_unsexed @ value.ravel()
    ratio = divide(of_sex @ value.ravel(), both, 1 / cells.sex[is_sexed].nunique())

    ratio_change = diagonal(divide(unsexed, both)) @ (of_sex - diagonal(ratio) @ of_both)
    jacobian = diagonal(np.ones(size)) + diagonal(ratio) @ of_unsexed + ratio_change
    jacobian = diagonal(np.repeat(1.0 * is_sexed, columns)) @ jacobian
    shared = (numbers.value + (ratio * unsexed).reshape(count, columns)) * is_sexed[:, None]
    return Estimate(shared, through(jacobian, numbers.errors))

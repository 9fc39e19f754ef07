"""How much less the fish of one haul or trip tell than as many independent fish (Kish 1965).

Fish of one haul are alike. The correlation between two of them is measured over all cells, for length and for age
given length. A cell's design effect then follows from the sizes of its own hauls.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, cell_count, is_blank, positions, year_of_cell
from fishlik.engine import divide, normalize
from fishlik.population import sum_by


class _Hauls(NamedTuple):
    """A haul with fish in two cells counts as two.

    Hauls are compared with the others of their cell. If no cell has two, they are compared with those of their year, or
    else with all. That also counts real differences between cells, and so overstates the correlation.
    """

    cell: np.ndarray  # [haul]
    group: np.ndarray  # [haul]: those that are compared
    counts: np.ndarray  # [haul, bin] or [haul, bin, age]

    @property
    def are_compared_within_cells(self) -> bool:
        return np.array_equal(self.cell, self.group)

    def of_group(self, by_haul: np.ndarray) -> np.ndarray:
        """[haul, ...]: the sum over each haul's group."""
        return sum_by(by_haul, self.group, self.group.max() + 1)[self.group]


def design_effects_of_lengths(data: AgeLengthData) -> np.ndarray | None:
    """[cell]: how many measured fish are worth one independent fish. None unless they name two hauls or more."""
    hauls = _by_haul(data, data.measured_rows, ["length"])
    if hauls is None:
        return None
    at_length = hauls.counts
    fish = at_length.sum(1)
    shares = normalize(hauls.of_group(at_length))
    residuals = at_length - fish[:, None] * shares
    squares = fish * (1 + (shares**2).sum(1)) - 2 * (at_length * shares).sum(1)
    return _design_effects(hauls, _correlation(hauls, fish, residuals, squares), fish, data.measured.sum(1))


def design_effects_of_ages(data: AgeLengthData, given_length: np.ndarray) -> np.ndarray | None:
    """[cell]: the same for the aged fish, about a fitted P(read age | bin) by [cell, bin, age]."""
    hauls = _by_haul(data, data.aged_rows.dropna(subset="length"), ["length", "age"])
    if hauls is None:
        return None
    aged = hauls.counts
    key = given_length[hauls.cell]
    if not hauls.are_compared_within_cells:  # a cell's fitted key has followed its only haul
        in_group = hauls.of_group(aged)
        key = divide(in_group, in_group.sum(2, keepdims=True))
    at_length = aged.sum(2)
    fish = at_length.sum(1)
    residuals = (aged - at_length[:, :, None] * key).sum(1)
    squares = (at_length * (1 + (key**2).sum(2))).sum(1) - 2 * (aged * key).sum((1, 2))
    return _design_effects(hauls, _correlation(hauls, fish, residuals, squares), fish, data.aged.sum((1, 2)))


def _by_haul(data: AgeLengthData, rows: pd.DataFrame, axes: list[str]) -> _Hauls | None:
    if data.haul is None or data.haul not in rows:
        return None
    indices = np.array([positions(data, rows, axis) for axis in ["cell", *axes]])
    is_used = (indices.min(0) >= 0) & ~is_blank(rows[data.haul]) & (rows["count"].to_numpy() > 0)
    if not is_used.any():
        return None
    cell, *places = indices[:, is_used]
    label, labels = pd.factorize(rows[data.haul][is_used])
    hauls, haul = np.unique(cell * len(labels) + label, return_inverse=True)
    counts = np.zeros((len(hauls), *data.aged.shape[1 : 1 + len(axes)]))
    np.add.at(counts, (haul, *places), rows["count"].to_numpy()[is_used])

    cell_of_haul = hauls // len(labels)
    for group_of_cell in (np.arange(cell_count(data)), year_of_cell(data), np.zeros(cell_count(data), int)):
        group = group_of_cell[cell_of_haul]
        if np.bincount(group).max() > 1:
            return _Hauls(cell_of_haul, group, counts)
    return None


def _correlation(hauls: _Hauls, fish: np.ndarray, residuals: np.ndarray, squares: np.ndarray) -> float:
    """Between two fish of one haul.

    A fish's residual is the flags for its bin or its age, less their probabilities. The product of two fish's residuals
    is averaged over pairs from one haul, and over pairs from different hauls of one group. The second takes out what a
    whole group shares.

    Args:
        hauls: Their groups.
        fish: [haul]: its number of fish.
        residuals: [haul, bin or age]: the sum of its fish's residuals.
        squares: [haul]: the sum of their squared lengths.
    """
    of_hauls = (residuals**2).sum(1)
    pairs_between = hauls.of_group(fish) ** 2 - hauls.of_group(fish**2)
    product_between = divide((hauls.of_group(residuals) ** 2).sum(1) - hauls.of_group(of_hauls), pairs_between)
    product_within = divide(of_hauls - squares, fish * (fish - 1))

    # Each haul counts by its fish, and not by its pairs, so that one very large haul does not decide the matter.
    has_others = hauls.of_group(np.ones(len(fish))) > 1
    weight = np.where((fish > 1) & has_others, fish, 0.0)
    covariance = weight @ (product_within - product_between)
    variance = weight @ (divide(squares, fish) - product_between)
    return float(np.clip(divide(covariance, variance), 0.0, 1.0))


def _design_effects(hauls: _Hauls, correlation: float, fish: np.ndarray, fish_in_cell: np.ndarray) -> np.ndarray:
    """One plus the correlation times the mean number of others in a fish's haul. A fish with no haul has no others."""
    pairs_within = sum_by(fish * np.maximum(fish - 1, 0.0), hauls.cell, len(fish_in_cell))
    return 1 + correlation * divide(pairs_within, fish_in_cell)

"""The length and the weight of a fish in each cell and length bin, from which the means at age follow.

Weight is a power of length, fitted to all weighed fish, times a *condition*: the ratio of observed to predicted weight.
A bin has the condition of its own weighed fish, aged or not. A bin with none has its cell's, or else a wider cell's.
So weights differ by year, sex and cell wherever there are fish to show it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, cell_count, extras_of, group_cells, positions
from fishlik.engine import divide
from fishlik.population._borrowing import borrowing_levels
from fishlik.population._estimate import Errors, Estimate, Matrix, diagonal, grouping, matrix, sum_by, through
from fishlik.population._hauls import Resamples

_CUBE = 3.0  # the power where the weighed fish have too few lengths to fit one


def cell_and_bin(data: AgeLengthData, rows: pd.DataFrame) -> np.ndarray:
    """[row]: the flat index into [cell, bin], or -1 for a fish with no length or in no cell."""
    cell = positions(data, rows, "cell")
    is_placed = (cell >= 0) & rows.length.notna().to_numpy()
    return np.where(is_placed, cell * len(data.midpoints) + positions(data, rows, "length"), -1)


def mean_in_bins(data: AgeLengthData, rows: pd.DataFrame, fish: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[cell, bin]: the mean of `values[row]`, where a row stands for `fish[row]`. NaN in a bin with no fish."""
    shape = (cell_count(data), len(data.midpoints))
    place = cell_and_bin(data, rows)
    total, count = (sum_by(part, place, shape[0] * shape[1]) for part in (fish * np.nan_to_num(values), fish))
    return divide(total, count, np.nan).reshape(shape)


def length_in_bins(data: AgeLengthData, rows: pd.DataFrame, fish: np.ndarray) -> Estimate:
    """[cell, bin]: the mean length of the fish in each bin, with the error of a mean. An empty bin has its middle."""
    lengths = rows.length.to_numpy()
    mean = mean_in_bins(data, rows, fish, lengths)
    variance = np.maximum(mean_in_bins(data, rows, fish, lengths**2) - mean**2, 0.0)
    measured = sum_by(rows["count"].to_numpy(), cell_and_bin(data, rows), mean.size).reshape(mean.shape)
    error = diagonal(np.sqrt(np.nan_to_num(divide(variance, measured))))
    return Estimate(np.where(np.isnan(mean), data.midpoints, mean), {"lengths within bins": error})


@dataclass(frozen=True, eq=False)
class Weights:
    """Make one with `fit_weights`."""

    data: AgeLengthData
    weighed: pd.DataFrame
    scale: float
    power: float

    def curve(self, lengths: np.ndarray) -> np.ndarray:
        return self.scale * lengths**self.power

    @cached_property
    def _sources(self) -> tuple[Matrix, np.ndarray]:
        """The sets of weighed fish that give a condition, as [set, row], and the set of each [cell, bin]."""
        data = self.data
        cells = data.cells
        place = cell_and_bin(data, self.weighed)
        size = len(cells) * len(data.midpoints)
        sets = [place]
        set_count = size
        source = np.where(np.bincount(place[place >= 0], minlength=size) > 0, np.arange(size), -1)
        source = source.reshape(len(cells), -1)

        cell_of_fish = positions(data, self.weighed, "cell")
        for shared in (["year"], []):
            for level in borrowing_levels(cells, data.key_by):
                group, groups = group_cells(cells, [*shared, *level.columns])
                group_of_fish = np.append(group, -1)[cell_of_fish] if groups.shape[1] else np.zeros(len(place), int)
                is_found = (source < 0) & (level.is_used & np.isin(group, group_of_fish))[:, None]
                source = np.where(is_found, set_count + group[:, None], source)
                sets.append(np.where(group_of_fish >= 0, set_count + group_of_fish, -1))
                set_count += len(groups)
        return matrix(np.array(sets), np.arange(len(place)), 1.0, (set_count, len(place))), source

    @cached_property
    def _condition_of_sets(self) -> Matrix:
        """[set, row]: each set's condition, as a linear function of the rows' total weights."""
        members, _ = self._sources
        predicted = members @ (self.weighed["count"].to_numpy() * self.curve(self.weighed.length.to_numpy()))
        return diagonal(divide(1.0, predicted)) @ members

    @cached_property
    def condition(self) -> np.ndarray:
        """[cell, bin]"""
        _, source = self._sources
        return (self._condition_of_sets @ (self.weighed["count"] * self.weighed.weight).to_numpy())[source]

    def of_rows(self, rows: pd.DataFrame) -> np.ndarray:
        """[row]: the weight of one such fish. NaN if it has no length."""
        return self.curve(rows.length.to_numpy()) * np.append(self.condition, np.nan)[cell_and_bin(self.data, rows)]

    def in_bins(self, rows: pd.DataFrame, fish: np.ndarray, resamples: Resamples | None) -> Estimate:
        """[cell, bin]: the mean weight of the fish in each bin, where a row stands for `fish[row]`."""
        predicted = mean_in_bins(self.data, rows, fish, self.curve(rows.length.to_numpy()))
        predicted = np.where(np.isnan(predicted), self.curve(self.data.midpoints), predicted)
        members, source = self._sources
        from_sets = matrix(np.arange(source.size), source.ravel(), predicted.ravel(), (source.size, members.shape[0]))
        place = cell_and_bin(self.data, self.weighed)
        errors = self._errors("weighed fish", self._condition_of_sets, self.weighed, place, resamples)
        return Estimate(predicted * self.condition, through(from_sets, errors))

    def by_age_in_bins(
        self, joint: np.ndarray, bin_weights: np.ndarray, resamples: Resamples | None
    ) -> tuple[np.ndarray, Errors]:
        """Share each bin's weight among its ages. Within a bin, older fish are usually longer and heavier.

        Each age's weight relative to the others is that of the aged fish in the bin, and the mean over the ages stays
        the bin's own. So the sum of numbers at age times weights at age is the weight of the catch.

        Args:
            joint: [cell, bin, age]: numbers of fish.
            bin_weights: [cell, bin]: from `in_bins`.
            resamples: The bootstrap weights, if there are hauls.

        Returns:
            Weights by [cell, bin, age], and the errors that they give each [cell, age]'s total weight.
        """
        cells, bins, ages = joint.shape
        aged = self.data.aged_rows
        aged = aged[(aged.weight > 0) & (aged.length > 0)] if "weight" in aged else aged[:0].assign(weight=0.0)
        age = positions(self.data, aged, "age")
        place = np.where(age >= 0, cell_and_bin(self.data, aged), -1)
        in_bin = grouping(place, cells * bins)
        place_and_age = np.where(place >= 0, place * ages + age, -1)
        at_age = grouping(place_and_age, joint.size)
        count = aged["count"].to_numpy()
        mass = count * aged.weight.to_numpy()
        fish_in_bin = (in_bin @ count).reshape(cells, bins, 1)
        fish_at_age = (at_age @ count).reshape(joint.shape)
        mean_in_bin = divide((in_bin @ mass).reshape(cells, bins, 1), fish_in_bin)
        relative = divide(divide((at_age @ mass).reshape(joint.shape), fish_at_age), mean_in_bin, 1.0)
        relative = np.where(fish_at_age > 0, relative, 1.0)
        relative /= divide((joint * relative).sum(2), joint.sum(2), 1.0)[:, :, None]

        # An age's weight moves with its own fish's residuals, less those of all the aged fish in its bin.
        cell, length, age = np.nonzero(fish_at_age)
        row = cell * ages + age
        bin_place = cell * bins + length
        numbers = joint[cell, length, age]
        of_fish = matrix(
            row, bin_place * ages + age, numbers / fish_at_age[cell, length, age], (cells * ages, joint.size)
        )
        whole_bin = matrix(row, bin_place, numbers / fish_in_bin[cell, length, 0], (cells * ages, cells * bins))
        by_fish = of_fish @ at_age - whole_bin @ in_bin
        errors = self._errors("aged and weighed fish", by_fish, aged, place_and_age, resamples)
        return bin_weights[:, :, None] * relative, errors

    def _errors(
        self, name: str, by_fish: Matrix, rows: pd.DataFrame, alike: np.ndarray, resamples: Resamples | None
    ) -> Errors:
        """The errors of a linear function of the rows' total weights, from their residuals about their year's curve.

        Rows with the same number in `alike` have the same column in `by_fish`, so they can be one source of noise.
        """
        count = rows["count"].to_numpy()
        predicted = self.curve(rows.length.to_numpy())
        totals = pd.DataFrame({"observed": count * rows.weight.to_numpy(), "predicted": count * predicted})
        totals = totals.groupby(rows.year.to_numpy()).transform("sum")
        residuals = rows.weight.to_numpy() - predicted * (totals.observed / totals.predicted).to_numpy()
        haul = None if resamples is None else resamples.haul_of(rows)
        if resamples is None or haul is None:
            _, first, source = np.unique(alike, return_index=True, return_inverse=True)
            return {name: by_fish[:, first] @ diagonal(np.sqrt(np.bincount(source, count * residuals**2, len(first))))}
        by_haul = matrix(np.arange(len(rows)), haul, count * residuals, (len(rows), len(resamples.hauls)))
        return resamples.errors(by_fish @ by_haul)


def fit_weights(data: AgeLengthData) -> Weights | None:
    """Fit the power of length on the log scale, and scale it to be right on average. None if no fish was weighed."""
    weighed = extras_of(data).weighed
    if weighed is None or weighed.empty:
        return None
    power = _CUBE
    if weighed.length.nunique() >= 3:
        power = np.polyfit(np.log(weighed.length), np.log(weighed.weight), 1, w=np.sqrt(weighed["count"]))[0]
    scale = np.average(weighed.weight / weighed.length**power, weights=weighed["count"])
    return Weights(data, weighed, float(scale), float(power))

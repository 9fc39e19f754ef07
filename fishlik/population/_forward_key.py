"""The forward key (Fridriksson 1934): each length bin has the ages of the fish that were aged in it.

This is its one implementation. The forward and hybrid keys, surveys and catch curves all use it, and other keys use
its errors where they have none of their own.

A *pool* is the aged fish of one cell or of a wider one. A *source* is one length bin of one pool. Each bin of each
cell takes its ages from one source: its own if that has fish, and otherwise as `_borrowing.py` says.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import group_cells, nearest
from fishlik.engine import divide, normalize
from fishlik.population._borrowing import borrowing_levels, pool_name
from fishlik.population._estimate import Matrix, matrix, sum_by

OWN_FISH = "from their own cell's aged fish"
NEAREST_BIN = "from the nearest length that has aged fish"
_SHARED_COLUMNS: dict[str, list[tuple[str, ...]]] = {"own": [("year",)], "pooled": [()], "own first": [("year",), ()]}
ONE_FISH = 1.5  # counts may be fractional. Below this, a bin cannot show how much its ages vary


class AgedFish(NamedTuple):
    """Rows of aged fish, as indices."""

    cell: np.ndarray
    length: np.ndarray
    age: np.ndarray
    haul: np.ndarray
    fish: np.ndarray


@dataclass(frozen=True, eq=False)
class ForwardKey:
    """Make one with `build_forward_key`.

    Attributes:
        aged: [cell, bin, age]: the aged fish.
        pools: [pool, bin, age]: the same, added up by pool.
        pools_of_cell: [level, cell]: the pool that holds the cell's aged fish at each level of borrowing.
        places: [source]: each source's flat index into [pool, bin].
        widest: [source]: the widest pool that the source's cells could have borrowed from.
        source: [cell, bin]: where the bin gets its ages, or -1 if it gets none.
        step: [cell, bin]: how it got them, as an index into `step_names`.
    """

    aged: np.ndarray
    pools: np.ndarray
    pools_of_cell: np.ndarray
    places: np.ndarray
    widest: np.ndarray
    source: np.ndarray
    step: np.ndarray
    step_names: list[str]

    @cached_property
    def counts(self) -> np.ndarray:
        """[source, age]: the aged fish."""
        return self.pools.reshape(-1, self.pools.shape[2])[self.places]

    @cached_property
    def given_length(self) -> np.ndarray:
        """[cell, bin, age]: P(age | bin), and NaN where a bin has no source."""
        no_source = np.full((1, self.pools.shape[2]), np.nan)
        return np.vstack([normalize(self.counts), no_source])[self.source]

    @cached_property
    def aged_in_source(self) -> np.ndarray:
        """[cell, bin]: the number of aged fish that the bin's ages rest on."""
        return np.append(self.counts.sum(1), 0.0)[self.source]

    def fish_by_step(self, numbers: np.ndarray) -> dict[str, float]:
        """How many of the fish in `numbers[cell, bin]` got their ages in each way."""
        totals = np.bincount(self.step[self.source >= 0], numbers[self.source >= 0], len(self.step_names))
        return {name: float(total) for name, total in zip(self.step_names, totals, strict=True) if total > 0}

    def applied_to(self, weights: np.ndarray) -> Matrix:
        """The matrix that takes an error in the sources' ages to the error in a weighted sum over each cell's bins.

        Args:
            weights: [cell, bin], such as numbers at length; or [cell, bin, age], if they differ by age.
        """
        sources, ages = self.counts.shape
        weights = np.nan_to_num(weights if weights.ndim == 3 else weights[:, :, None])
        cell, length = np.nonzero((self.source >= 0) & weights.any(2))
        rows = cell[:, None] * ages + np.arange(ages)
        columns = self.source[cell, length][:, None] * ages + np.arange(ages)
        return matrix(rows, columns, weights[cell, length], (len(self.source) * ages, sources * ages))

    def sampling_error(self, *, fills_in_spread: bool, among: np.ndarray | None = None) -> Matrix:
        """The error in each source's ages, with every aged fish independent. Its rows are by source and then age.

        Args:
            fills_in_spread: A source of one fish shows no spread of ages. Take that from the same bin of the widest
                pool, and from the bins on either side if that too has one fish. Otherwise such a source has no error,
                as in Quinn and Deriso (1999).
            among: [source]: give an error only to these. Numbers in place of flags multiply each one's variance.
        """
        fish = self.counts.sum(1)
        is_filled_in = (fish < ONE_FISH) & fills_in_spread
        shown_by = np.where(is_filled_in[:, None], self._wider_counts(), self.counts)
        shares = normalize(shown_by)
        if fills_in_spread:
            precision = divide(shown_by.sum(1), shown_by.sum(1) - 1) / fish
        else:
            precision = 1 / np.maximum(fish - 1, 1.0)
        if among is not None:
            precision = precision * among

        # A cell's fish are in its own source and in the wider ones that other cells borrow. So the noise belongs to
        # the fish and not to the source: it has a column for each age in each batch, which moves all its sources.
        counts, batch, source = self._batches()
        is_lone = is_filled_in[source]
        counts[batch[is_lone]] = counts[batch[is_lone]].sum(1, keepdims=True) * shares[source[is_lone]]
        ages = counts.shape[1]
        column = np.cumsum(counts > 0).reshape(counts.shape) - 1

        pair, age = np.nonzero(counts[batch] * precision[source, None])
        batch = batch[pair]
        source = source[pair]
        size = np.sqrt(counts[batch, age] / fish[source] * precision[source])
        values = (np.eye(ages)[age] - shares[source]) * size[:, None]
        rows = source[:, None] * ages + np.arange(ages)
        return matrix(rows, column[batch, age][:, None], values, (shares.size, int(np.count_nonzero(counts))))

    def _batches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sort the aged fish into batches, each of which is in the same set of sources.

        Returns:
            The fish as [batch, age]. Then a batch and a source for every pair in which the source holds the batch.
        """
        cell, length = np.nonzero(self.aged.any(2))
        sources, batch = np.unique(self._sources_holding(cell, length).T, axis=0, return_inverse=True)
        counts = sum_by(self.aged[cell, length], batch.ravel(), len(sources))
        return counts, np.nonzero(sources >= 0)[0], sources[sources >= 0]

    def _sources_holding(self, cell: np.ndarray, length: np.ndarray) -> np.ndarray:
        """[level, fish]: the source that each fish is in at each level, or -1 if no cell uses that pool's bin."""
        pools, bins, _ = self.pools.shape
        source_at = np.full(pools * bins, -1)
        source_at[self.places] = np.arange(len(self.places))
        return source_at[self.pools_of_cell[:, cell] * bins + length]

    def _wider_counts(self) -> np.ndarray:
        """[source, age]: the fish of the widest pool in that bin, with its occupied neighbours if it has only one."""
        bins = self.pools.shape[1]
        length = self.places % bins
        is_occupied = self.pools.sum(2)[self.widest] > 0
        below = np.where(is_occupied & (np.arange(bins) < length[:, None]), np.arange(bins), -1).max(1, initial=-1)
        above = np.where(is_occupied & (np.arange(bins) > length[:, None]), np.arange(bins), bins).min(1, initial=bins)
        padded = np.pad(self.pools, [(0, 0), (0, 1), (0, 0)])  # so that both -1 and `bins` are an empty bin
        in_bin = padded[self.widest, length]
        neighbours = padded[self.widest, below] + padded[self.widest, above]
        return np.where(in_bin.sum(1, keepdims=True) < ONE_FISH, in_bin + neighbours, in_bin)

    def hauls_in_pool(self, aged: AgedFish) -> np.ndarray:
        """[source]: the number of hauls that its pool's aged fish, of any length, are from."""
        pool, haul = np.broadcast_arrays(self.pools_of_cell[:, aged.cell], aged.haul)
        pairs = pd.DataFrame({"pool": pool.ravel(), "haul": haul.ravel()}).drop_duplicates()
        return np.bincount(pairs.pool, minlength=len(self.pools))[self.places // self.pools.shape[1]]

    def haul_residuals(self, aged: AgedFish, hauls: int, *, is_corrected: bool) -> tuple[Matrix, np.ndarray]:
        """How far each haul's aged fish pull the ages of each source.

        Args:
            aged: The fish that the key was built from.
            hauls: The number of hauls.
            is_corrected: A haul's fish are part of the key that they are compared with, so their residuals are too
                small. Enlarge them to make up for that (Bell and McCaffrey 2002).

        Returns:
            A matrix with a row for each source and age, and a column for each haul. And for each source, whether all
            its fish are from one haul, which leaves no residual.
        """
        sources, ages = self.counts.shape
        source = self._sources_holding(aged.cell, aged.length)
        level, row = np.nonzero(source >= 0)
        source = source[level, row]
        haul = aged.haul[row]
        share = aged.fish[row] / self.counts.sum(1)[source]

        leverage = pd.Series(share).groupby([source, haul]).transform("sum").to_numpy()
        is_whole_source = leverage > 1 - 1e-9
        if is_corrected:
            share = share * np.sqrt(divide(1.0, np.where(is_whole_source, 0.0, 1 - leverage)))
        observed = matrix(source * ages + aged.age[row], haul, share, (sources * ages, hauls))
        each_source = np.arange(sources).repeat(ages)
        key = matrix(np.arange(sources * ages), each_source, normalize(self.counts).ravel(), (sources * ages, sources))
        expected = key @ matrix(source, haul, share, (sources, hauls))
        return observed - expected, np.bincount(source, is_whole_source, sources) > 0


def build_forward_key(
    aged: np.ndarray,
    cells: pd.DataFrame,
    midpoints: np.ndarray,
    *,
    years: str = "own",
    takes_nearest: bool = True,
) -> ForwardKey:
    """Find the source of every cell's every length bin.

    Args:
        aged: [cell, bin, age]: the aged fish.
        cells: The table of cells.
        midpoints: [bin]: the middle of each bin.
        years: "own" keeps each year's fish apart, "pooled" joins all years, and "own first" joins them only for a
            year that has no aged fish.
        takes_nearest: A bin that is empty even in the widest pool takes the nearest bin there.
    """
    count, bins, _ = aged.shape
    labels = tuple(column for column in cells if column != "year")
    levels = borrowing_levels(cells, labels)
    # Where sex is the only column, a sex that has any ages never borrows the other's, but takes its own nearest bin.
    last_levels = [(), ("sex",)] if labels == ("sex",) else [()]
    shared_columns = _SHARED_COLUMNS[years]

    pools: list[np.ndarray] = []
    pools_of_cell = []
    place = np.full((count, bins), -1)
    step = np.zeros((count, bins), int)
    step_names = [OWN_FISH, NEAREST_BIN]
    widest = np.full(count, -1)
    for shared in shared_columns:
        for level in levels:
            columns = (*shared, *level.columns)
            group = np.arange(count) if len(columns) == cells.shape[1] else group_cells(cells, columns)[0]
            pool = group + sum(map(len, pools))
            pools.append(sum_by(aged, group, group.max() + 1))
            pools_of_cell.append(pool)
            has_fish = (pools[-1].sum(2)[group] > 0) & (level.is_used & (widest < 0))[:, None]

            is_found = has_fish & (place < 0)
            place[is_found] = (pool[:, None] * bins + np.arange(bins))[is_found]
            if len(columns) < len(shared_columns[0]) + len(labels):
                step[is_found] = len(step_names)
                step_names.append(f"from the aged fish of {pool_name(columns)}")
            if level.columns not in last_levels:
                continue
            ends_here = has_fish.any(1)
            widest[ends_here] = pool[ends_here]
            is_found = ends_here[:, None] & (place < 0) & takes_nearest
            place[is_found] = (pool[:, None] * bins + nearest(midpoints, has_fish))[is_found]
            step[is_found] = step_names.index(NEAREST_BIN)

    has_source = place >= 0
    places, first, source_of_bin = np.unique(place[has_source], return_index=True, return_inverse=True)
    source = np.full((count, bins), -1)
    source[has_source] = source_of_bin
    first_user = np.nonzero(has_source)[0][first]
    return ForwardKey(
        aged, np.concatenate(pools), np.array(pools_of_cell), places, widest[first_user], source, step, step_names
    )

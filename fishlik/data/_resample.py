"""Bootstrap samples of the data. Whole hauls are resampled where they are known, and single fish otherwise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data._age_length import AgeLengthData, positions
from fishlik.data._cells import is_time_column
from fishlik.engine import divide
from fishlik.files import as_label


def draw_hauls(strata: np.ndarray, luck: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Bootstrap weights for hauls, drawn within their strata (Rao and Wu 1988).

    A stratum of n hauls draws n - 1 of them, and each draw weighs n / (n - 1). That gives the stratum's mean its
    textbook variance, where drawing all n would give too little. A lone haul always has a weight of one.

    The weights are then dealt to the hauls in the order of their `luck`. That leaves each stratum's draw as it was, and
    makes a trip that is in several strata, such as market categories, weigh much or little in all of them at once.

    Args:
        strata: [haul]: each haul's stratum, as a whole number.
        luck: [haul, replicate]: uniform random numbers, which the parts of one trip share.
        random: The source of random numbers.

    Returns:
        [haul, replicate]: weights whose mean is one.
    """
    weights = np.ones(luck.shape)
    sorted_weights = {1: np.ones((1, luck.shape[1]))}  # by the number of hauls
    for hauls in pd.Series(strata).groupby(strata).indices.values():
        count = len(hauls)
        if count not in sorted_weights:
            draws = random.multinomial(count - 1, np.full(count, 1 / count), luck.shape[1])
            sorted_weights[count] = np.sort(draws.T, axis=0) * count / (count - 1)
        ranks = luck[hauls].argsort(0).argsort(0)
        weights[hauls] = np.take_along_axis(sorted_weights[count], ranks, 0)
    return weights


def trip_columns(data: AgeLengthData) -> list[str]:
    """Fish with the same haul label are of one trip if they also share these columns.

    Labels that merely start again in each area are joined too. That adds noise to the standard errors and no bias,
    whereas splitting a real trip would make them too small.
    """
    return ["year", *(column for column in data.key_by if is_time_column(column))]


def resample(data: AgeLengthData, random: np.random.Generator) -> AgeLengthData:
    """One bootstrap sample of the data, drawn within each cell."""
    aged = data.aged_rows
    lengths = data.length_rows
    if data.haul and data.haul in lengths:
        counts = _counts_by_haul(data, pd.concat([aged, lengths], ignore_index=True), random)
        lengths = lengths.assign(count=counts[len(aged) :])
        aged = aged.assign(count=counts[: len(aged)])
    else:
        share_unaged = divide(data.unaged, data.lengths)
        unaged = lengths["count"] * share_unaged[positions(data, lengths, "cell"), positions(data, lengths, "length")]
        draw_aged = _counts_by_haul if data.haul else _counts_by_fish
        aged = aged.assign(count=draw_aged(data, aged, random))
        lengths = lengths.assign(count=_counts_by_fish(data, lengths.assign(count=unaged), random))
        if data.lengths_include_aged:
            lengths = pd.concat([lengths, aged.dropna(subset="length").filter(lengths.columns)], ignore_index=True)
    return replace(
        data,
        aged_rows=aged[aged["count"] > 0],
        length_rows=lengths[lengths["count"] > 0],
        _extras=replace(data._extras, unkeyed=None),
    )


def _counts_by_fish(data: AgeLengthData, rows: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """New counts for the rows, with each cell's total as it was."""
    counts = rows["count"].to_numpy(copy=True)
    for members in rows.groupby(positions(data, rows, "cell")).indices.values():
        total = counts[members].sum()
        if total > 0:
            fish = max(round(total), 1)
            counts[members] = random.multinomial(fish, counts[members] / total) * (total / fish)
    return counts


def _counts_by_haul(data: AgeLengthData, rows: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """New counts for the rows. A cell's only haul cannot vary, so its fish are drawn instead."""
    rows = rows.assign(**{str(data.haul): as_label(rows[data.haul])})
    strata = ["year", *(column for column in data.key_by if column != "sex")]
    haul = rows.groupby([*strata, data.haul], sort=False).ngroup().to_numpy()
    haul_count = haul.max(initial=-1) + 1
    stratum = np.zeros(haul_count, int)
    stratum[haul] = rows.groupby(strata, sort=False).ngroup().to_numpy()
    trip = np.zeros(haul_count, int)
    trip[haul] = rows.groupby([*trip_columns(data), data.haul], sort=False).ngroup().to_numpy()
    luck = random.random((len(trip), 1))[trip]
    counts = rows["count"].to_numpy() * draw_hauls(stratum, luck, random)[haul, 0]
    is_alone = np.bincount(stratum)[stratum[haul]] == 1
    counts[is_alone] = _counts_by_fish(data, rows[is_alone], random)
    return counts

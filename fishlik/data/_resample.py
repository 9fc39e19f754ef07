"""Resampling: of hauls where they are known, and of single fish otherwise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data._age_length import AgeLengthData, positions
from fishlik.engine import divide
from fishlik.files import as_label


def draw_hauls(strata: np.ndarray, replicates: int, random: np.random.Generator) -> np.ndarray:
    """Bootstrap weights for hauls, drawn within their strata (Rao and Wu 1988).

    A stratum of n hauls draws n - 1 of them, and each draw weighs n / (n - 1). That gives the stratum's mean its
    textbook variance, where drawing all n would give too little. A lone haul always has a weight of one.

    Args:
        strata: [haul]: each haul's stratum, as a whole number.
        replicates: The number of resamples.
        random: The source of random numbers.

    Returns:
        [haul, replicate]: weights whose mean is one.
    """
    weights = np.ones((len(strata), replicates))
    for hauls in pd.Series(strata).groupby(strata).indices.values():
        count = len(hauls)
        if count > 1:
            draws = random.multinomial(count - 1, np.full(count, 1 / count), replicates)
            weights[hauls] = draws.T * count / (count - 1)
    return weights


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
    # Hauls are drawn within the columns that describe a whole haul, such as its area, and not within those that
    # split it, such as sex. Hauls may be numbered afresh in each cell, so sex is the only column taken to split them.
    strata = ["year", *(column for column in data.key_by if column != "sex")]
    haul = rows.groupby([*strata, data.haul], sort=False).ngroup().to_numpy()
    stratum = np.zeros(haul.max(initial=-1) + 1, int)
    stratum[haul] = rows.groupby(strata, sort=False).ngroup().to_numpy()
    counts = rows["count"].to_numpy() * draw_hauls(stratum, 1, random)[haul, 0]
    is_alone = np.bincount(stratum)[stratum[haul]] == 1
    counts[is_alone] = _counts_by_fish(data, rows[is_alone], random)
    return counts

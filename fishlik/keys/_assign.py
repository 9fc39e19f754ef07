"""Giving ages to single fish from a key."""

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.data import AgeLengthData, positions
from fishlik.errors import InputError, warn
from fishlik.files import Schema, Source, read_table


def assign_ages(data: AgeLengthData, given_length: np.ndarray, source: Source | None, seed: int) -> pd.DataFrame:
    """Within a year and bin, each age gets its expected number of fish, rounded up or down at random."""
    source = data.length_rows if source is None else source
    table = read_table(source, Schema(("year", "length")), "the fish")
    rows = table.frame
    table.refuse(rows["count"] % 1 != 0, "a count of {count:g} is not a whole number of fish. Round the counts first")
    if rows["count"].sum() > limits.CELLS:
        raise InputError(
            f"{table.name} would make over {limits.CELLS:,} rows. Use the catch-at-age, or give fewer fish."
        )
    fish = rows.iloc[np.repeat(np.arange(len(rows)), rows["count"].astype(int))]
    year, length = positions(data, fish, "year"), positions(data, fish, "length")
    usable = fish.year.isin(data.years).to_numpy() & (length >= 0) & (length < len(data.edges) - 1)
    usable[usable] = np.isfinite(given_length[year[usable], length[usable], 0])

    random, ages = np.random.default_rng(seed), np.full(len(fish), np.nan)
    order = np.flatnonzero(usable)[np.lexsort((fish.length.to_numpy()[usable], year[usable]))]
    for (k, j), members in pd.Series(order).groupby([year[order], length[order]]):
        evenly = (random.permutation(len(members)) + random.random()) / len(members)
        ages[members] = data.ages[
            np.minimum(given_length[k, j].cumsum().searchsorted(evenly, "right"), len(data.ages) - 1)
        ]
    if not usable.all():
        warn(f"{(~usable).sum():,} fish have a year or a length that the key does not cover, and were given no age.")
    if isinstance(source, pd.DataFrame) and not table.is_wide and ("count" in source or (rows["count"] == 1).all()):
        fish = source.iloc[fish.index - 1]  # with the user's own columns
    return fish.drop(columns="count", errors="ignore").assign(age=pd.array(ages, "Int64")).reset_index(drop=True)

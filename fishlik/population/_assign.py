"""Giving ages to single fish from a key."""

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.data import SEX_NAMES, AgeLengthData, as_cell_labels, positions
from fishlik.errors import InputError, warn
from fishlik.files import Schema, Source, as_label, read_table


def assign_ages(data: AgeLengthData, given_length: np.ndarray, source: Source | None, seed: int) -> pd.DataFrame:
    """Within a cell and bin, each age gets its expected number of fish, rounded up or down at random."""
    source = data.length_rows if source is None else source
    table = read_table(source, Schema(("year", "length"), labels=data.key_by), "the fish")
    for column in data.key_by:
        labels = table.frame[column]
        if column == "sex" and data.cells.sex.isin(SEX_NAMES.values()).all():
            labels = as_label(labels).str.lower().map(SEX_NAMES)
        table.frame[column] = as_cell_labels(labels)
    rows = table.frame
    table.refuse(rows["count"] % 1 != 0, "a count of {count:g} is not a whole number of fish. Round the counts first")
    if rows["count"].sum() > limits.CELLS:
        raise InputError(
            f"{table.name} would make over {limits.CELLS:,} rows. Use the catch-at-age, or give fewer fish."
        )
    fish = rows.iloc[np.repeat(np.arange(len(rows)), rows["count"].astype(int))]
    cell = positions(data, fish, "cell")
    length = positions(data, fish, "length")
    is_covered = (cell >= 0) & (length >= 0) & (length < len(data.midpoints))
    is_covered[is_covered] = np.isfinite(given_length[cell[is_covered], length[is_covered], 0])

    random = np.random.default_rng(seed)
    ages = np.full(len(fish), np.nan)
    order = np.flatnonzero(is_covered)[np.lexsort((fish.length.to_numpy()[is_covered], cell[is_covered]))]
    for place, members in pd.Series(order).groupby([cell[order], length[order]]):
        evenly_spread = (random.permutation(len(members)) + random.random()) / len(members)
        age = given_length[place].cumsum().searchsorted(evenly_spread, "right")
        ages[members] = data.ages[np.minimum(age, len(data.ages) - 1)]
    if not is_covered.all():
        what = "a cell" if data.key_by else "a year"
        warn(
            f"{(~is_covered).sum():,} fish have {what} or a length that the key does not cover, and were given no age."
        )
    if isinstance(source, pd.DataFrame) and not table.is_wide and ("count" in source or (rows["count"] == 1).all()):
        fish = source.iloc[fish.index - 1]  # with the user's own columns
    return fish.drop(columns="count", errors="ignore").assign(age=pd.array(ages, "Int64")).reset_index(drop=True)

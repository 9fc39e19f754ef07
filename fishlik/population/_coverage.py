"""Where a result's ages come from: each cell's samples beside its catch, and the share that has no otoliths of its own.

These follow from the samples and the numbers at length alone, so they mean the same for every key.
"""

import numpy as np
import pandas as pd

from fishlik.data import group_cells
from fishlik.engine import divide
from fishlik.population._check import WELL_AGED
from fishlik.population._estimate import sum_by
from fishlik.population._record import Record


def _numbers_at_length(record: Record) -> np.ndarray:
    """[cell, bin]: the fish that the result describes."""
    if record.describes == "sample" or record.stored_population is None:
        return record.sample.measured
    return np.nan_to_num(record.stored_population.lengths.value)


def borrowed_ages(record: Record) -> pd.DataFrame:
    """A row for each year: the shares of its fish whose length bin has otoliths in each place.

    The places are their `own_cell`, only `other_cells` of that year, or `none_that_year`.
    """
    if record.is_total and "borrowed_ages" in record.tables:  # that of the cells which it was added up from
        return record.tables["borrowed_ages"]
    sample = record.sample
    year = record.year_of_cell
    numbers = _numbers_at_length(record)
    in_cell = sample.aged.sum(2)
    unmeasured = sample.aged_only.sum(1, keepdims=True)
    if record.method == "direct":  # which has no key, so any of a cell's otoliths will do
        in_cell = in_cell.sum(1, keepdims=True) + unmeasured
    else:  # otoliths with no length speak for all lengths only if they are a fair sample by themselves
        in_cell = in_cell + np.where(unmeasured >= WELL_AGED, unmeasured, 0.0)
    in_year = sum_by(in_cell, year, len(sample.years))[year]
    if "sex" in sample.key_by:  # unsexed fish take the key of both sexes by rule
        group, groups = group_cells(sample.cells, [column for column in sample.cells if column != "sex"])
        is_unsexed = (sample.cells.sex == "U").to_numpy()[:, None]
        in_cell = np.where(is_unsexed, sum_by(in_cell, group, len(groups))[group], in_cell)

    places = {"own_cell": in_cell > 0, "other_cells": (in_cell == 0) & (in_year > 0), "none_that_year": in_year == 0}
    if not sample.key_by:
        del places["other_cells"]
    totals = sum_by(numbers.sum(1), year, len(sample.years))
    shares = {
        name: divide(sum_by((numbers * is_there).sum(1), year, len(sample.years)), totals, np.nan)
        for name, is_there in places.items()
    }
    return pd.DataFrame({"year": sample.years, **shares})


def cell_samples(record: Record) -> pd.DataFrame:
    """A row for each cell: its fish measured and aged, its catch, and its shares of its year's catch and otoliths."""
    sample = record.sample
    aged = sample.aged.sum((1, 2)) + sample.aged_only.sum(1)
    rows = sample.cells.assign(measured=sample.measured.sum(1), aged=aged, catch=_numbers_at_length(record).sum(1))
    return with_shares(rows, "catch")


def with_shares(rows: pd.DataFrame, catch: str) -> pd.DataFrame:
    """Add each row's share of its year's `catch`, and of its year's aged fish."""
    of_year = rows.groupby("year")[[catch, "aged"]].transform("sum")
    return rows.assign(
        share_of_catch=divide(rows[catch].to_numpy(), of_year[catch].to_numpy()),
        share_of_aged=divide(rows.aged.to_numpy(), of_year.aged.to_numpy()),
    )

"""A record's arrays as tidy tables: one row for each cell and age, or cell and length."""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import group_cells
from fishlik.errors import FitError
from fishlik.population._record import Record, key_columns
from fishlik.population._totals import total


def cell_labels(record: Record) -> pd.DataFrame:
    """The labels of the first axis. A survey's tables by year have a sex column even with no sexes, holding "U"."""
    cells = record.sample.cells
    return cells.assign(sex="U") if record.data.survey and not record.sample.key_by else cells


def tidy(record: Record, labels: pd.DataFrame, axes: tuple[str, ...], **columns: np.ndarray) -> pd.DataFrame:
    """Arrays whose first axis has these `labels`, and whose others are "age" or "length"."""
    values = {"age": record.data.ages, "length": record.data.edges[:-1]}
    first, *grids = np.meshgrid(np.arange(len(labels)), *(values[axis] for axis in axes), indexing="ij")
    table: dict[str, Any] = {column: labels[column].to_numpy()[first.ravel()] for column in labels}
    table |= {axis: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}
    return pd.DataFrame(table | {name: array.ravel() for name, array in columns.items()})


def proportions(record: Record) -> pd.DataFrame:
    estimates = record.estimates
    columns = {"proportion": estimates.proportions, "se": estimates.se}
    return tidy(record, cell_labels(record), ("age",), **columns, lower=estimates.lower, upper=estimates.upper)


def catch_at_age(record: Record) -> pd.DataFrame:
    return tidy(record, cell_labels(record), ("age",), count=record.estimates.catch, se=record.catch_se)


def catch_at_length(record: Record) -> pd.DataFrame:
    lengths = record.population.lengths
    return tidy(record, cell_labels(record), ("length",), count=lengths.value, se=lengths.se)


def key(record: Record) -> pd.DataFrame:
    if record.sexes and not record.data.key_by:  # the sexes are together, as they are in the annual totals
        record = total(record)
    probability = record.estimates.key
    _, combinations = group_cells(record.sample.cells, key_columns(record.data) if probability.ndim == 3 else [])
    return tidy(record, combinations, ("age", "length"), probability=probability)


def age_given_length(record: Record) -> pd.DataFrame:
    return tidy(record, cell_labels(record), ("length", "age"), probability=record.estimates.given_length)


def mean_length(record: Record) -> pd.DataFrame:
    means = record.population.mean_length
    return tidy(record, cell_labels(record), ("age",), length=means.value, se=means.se)


def weight_at_age(record: Record) -> pd.DataFrame:
    means = record.population.mean_weight
    if means is None:
        raise FitError("The aged fish have no weights. Name their column with weight=.")
    return tidy(record, cell_labels(record), ("age",), weight=means.value, se=means.se)


def by_age(record: Record) -> dict[str, pd.DataFrame]:
    """The tables that the folder of every result has for its cells, and again for its years if those differ."""
    tables = {"proportions": proportions(record), "catch_at_age": catch_at_age(record)}
    if record.data.survey or record.stored_population is not None:
        tables |= {"catch_at_length": catch_at_length(record), "mean_length": mean_length(record)}
        if record.population.mean_weight is not None:
            tables["weight_at_age"] = weight_at_age(record)
    return tables

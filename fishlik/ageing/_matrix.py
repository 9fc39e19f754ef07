"""Turns an `ageing_error` argument into the probability of reading each age, given the true age.

The argument may be a CV, a matrix, a table with true_age, age and probability, a table of re-reads, or the result of
`readers`. The hierarchical key and `KeyResult.check` use the matrix. The Stock Synthesis export uses its means and SDs.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishlik.ageing._readers import ReadersResult, readers
from fishlik.data import AgeLengthData
from fishlik.engine import normalize
from fishlik.errors import InputError, runs
from fishlik.files import Schema, Source, TableFile, plain, read_first_rows, read_table

AgeingError: TypeAlias = (
    float | np.ndarray | Sequence[Sequence[float]] | Mapping[str, Any] | Source | ReadersResult | None
)
_ROUNDING_VARIANCE = 1 / 12  # what rounding to a whole age adds to the variance of a reading


def reading_matrix(data: AgeLengthData, error: AgeingError) -> tuple[np.ndarray, Any]:
    """P(read age | true age) over the data's ages, as [true, read], and `error` in a form that can be saved.

    A reading beyond the data's ages counts as the nearest of them. The plus group's row is the mean of the rows of its
    ages, weighted by the number of fish read as each.
    """
    if error is None:
        return np.eye(len(data.ages)), None
    error = _from_rereads(error)
    setting: Any
    if isinstance(error, int | float | np.number):
        setting = float(error)
        oldest = max(data.aged_rows.age.max(), data.ages[-1])
        table = _from_cv(setting, oldest)
    else:
        table = _from_table(error, data.ages)
        setting = {
            "index": np.asarray(table.index).tolist(),
            "columns": np.asarray(table.columns).tolist(),
            "data": np.asarray(table).tolist(),
        }
    missing = np.setdiff1d(data.ages, table.index)
    if len(missing):
        raise InputError(f"The ageing-error matrix has no row for true age {runs(missing)}. Add it.")
    if not ((table >= 0).all(axis=None) and np.allclose(table.sum(axis=1), 1, atol=0.01)):
        raise InputError(
            "Each row of the ageing-error matrix is a true age, and must be probabilities that sum to one."
        )
    table = table[table.index >= data.ages[0]]
    fish_read = data.aged_rows.groupby("age")["count"].sum().reindex(table.index, fill_value=0.0).to_numpy()
    weights = fish_read + 1e-9  # so that an age with no fish keeps its row
    true_groups = _age_groups(table.index, data.ages)
    read_groups = _age_groups(table.columns, data.ages)
    matrix = normalize((true_groups.T * weights) @ table.to_numpy() @ read_groups)
    return normalize(matrix + 1e-12), setting  # no reading is quite impossible, so every logarithm is finite


def _age_groups(table_ages: pd.Index, data_ages: np.ndarray) -> np.ndarray:
    """[table age, data age]: whether the one counts as the other. Ages beyond the data's count as the nearest."""
    clipped = np.clip(np.asarray(table_ages), data_ages[0], data_ages[-1])
    return clipped[:, None] == data_ages


def reading_moments(data: AgeLengthData, error: AgeingError) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the SD of the read age, for each true age from 0 to the data's oldest.

    `error` is the saved form that `reading_matrix` returns: a CV or a matrix, and never re-reads.
    """
    ages = np.arange(data.ages[-1] + 1.0)
    if isinstance(error, int | float | np.number):
        return ages, float(error) * ages
    table = _from_table(error, data.ages)
    table = table.div(table.sum(axis=1), axis=0)  # the rows of a rounded matrix do not quite sum to one
    read_ages = table.columns.to_numpy(float)
    mean = table @ read_ages
    variance = table @ read_ages**2 - mean**2 - _ROUNDING_VARIANCE  # an assessment model rounds the reading itself
    bias_at_age = np.interp(ages, table.index, mean - table.index)
    variance_at_age = np.interp(ages, table.index, variance)
    return ages + bias_at_age, np.sqrt(np.maximum(variance_at_age, 0.0))


def _from_rereads(error: Any) -> Any:
    """The CV of any re-reads, which are a table with no true ages. Anything else is left as it is."""
    is_a_file = isinstance(error, str | os.PathLike | TableFile)
    has_named_columns = isinstance(error, pd.DataFrame) and not all(str(name).isdigit() for name in error)
    if is_a_file or has_named_columns:
        headings = read_first_rows(error, Schema((), (), numbers=("true_age",)), "the ageing error").columns
        if "trueage" not in map(plain, headings):
            error = readers(error)
    return error.cv if isinstance(error, ReadersResult) else error


def _from_cv(cv: float, oldest: int) -> pd.DataFrame:
    """[true, read], from age 0: unbiased normal readings with this CV, rounded to whole ages."""
    from scipy.special import ndtr

    if not 0 <= cv < 1:
        raise InputError(f"The ageing error's CV is a fraction, such as 0.1, not {cv:g}.")
    true_ages = np.arange(oldest + 1)[:, None]
    limits = np.arange(oldest) + 0.5  # between one read age and the next
    sds = cv * true_ages + 1e-9  # not quite zero at age 0
    below_limit = ndtr((limits - true_ages) / sds)
    return pd.DataFrame(np.diff(below_limit, prepend=0.0, append=1.0))


def _from_table(error: Any, ages: np.ndarray) -> pd.DataFrame:
    """[true, read], labelled with the ages, from an array, a table, or the dict that `reading_matrix` saved.

    An array starts at the data's youngest age if it has as many rows as they have `ages`, and otherwise at age 0.
    """
    if isinstance(error, Mapping):
        return pd.DataFrame(**error)
    if isinstance(error, np.ndarray | list | tuple):
        if np.ndim(error) != 2:
            raise InputError("Give the ageing error as a CV, or as a matrix of true ages by read ages.")
        matrix = np.asarray(error, float)
        first = ages[0] if len(error) == len(ages) else 0
        rows, columns = matrix.shape
        return pd.DataFrame(matrix, index=first + np.arange(rows), columns=first + np.arange(columns))
    if isinstance(error, pd.DataFrame) and "true_age" not in error:
        error = error.rename_axis("true_age").reset_index()
    schema = Schema(("age",), numbers=("true_age",), chosen={"count": "probability"})
    table = read_table(error, schema, "the ageing error")
    table.refuse(table.frame.true_age % 1 != 0, "true_age must be a whole number")
    frame = table.frame.astype({"true_age": int, "age": int})
    return frame.pivot_table(values="count", index="true_age", columns="age", aggfunc="sum", fill_value=0.0)

"""The chance of reading each age, given the true one."""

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


def reading_matrix(data: AgeLengthData, error: AgeingError) -> tuple[np.ndarray, Any]:
    """P(read age | true age) over the data's ages, as [true, read], and `error` in a form that can be saved.

    Readings beyond the data's ages count as the nearest. The plus group's row averages its ages as they were read.
    """
    setting: Any
    if error is None:
        return np.eye(len(data.ages)), None
    if isinstance(error := _from_rereads(error), int | float | np.number):
        table, setting = _from_cv(float(error), max(data.aged_rows.age.max(), data.ages[-1])), float(error)
    else:
        table = _from_table(error, data.ages)
        setting = {
            name: np.asarray(part).tolist()
            for name, part in [("index", table.index), ("columns", table.columns), ("data", table)]
        }
    if len(missing := np.setdiff1d(data.ages, table.index)):
        raise InputError(f"The ageing-error matrix has no row for true age {runs(missing)}. Add it.")
    if not ((table >= 0).all(axis=None) and np.allclose(table.sum(axis=1), 1, atol=0.01)):
        raise InputError(
            "Each row of the ageing-error matrix is a true age, and must be probabilities that sum to one."
        )
    table = table[table.index >= data.ages[0]]
    fish = data.aged_rows.groupby("age")["count"].sum().reindex(table.index, fill_value=0.0).to_numpy() + 1e-9
    true, read = (
        np.clip(np.asarray(ages), *data.ages[[0, -1]])[:, None] == data.ages for ages in (table.index, table.columns)
    )
    return normalize(normalize((true.T * fish) @ table.to_numpy() @ read) + 1e-12), setting


def reading_moments(data: AgeLengthData, error: AgeingError) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the SD of the read age, for each true age from 0 to the data's oldest."""
    ages = np.arange(data.ages[-1] + 1.0)
    if isinstance(error, int | float | np.number):
        return ages, float(error) * ages
    table = _from_table(error, data.ages)
    mean = table @ table.columns.to_numpy(float)
    variance = table @ table.columns.to_numpy(float) ** 2 - mean**2 - 1 / 12  # the model rounds the reading itself
    bias, variance = (np.interp(ages, table.index, part) for part in (mean - table.index, variance))
    return ages + bias, np.sqrt(np.maximum(variance, 0.0))


def _from_rereads(error: Any) -> Any:
    """The CV of any re-reads, which are a table with no true ages. Anything else is left as it is."""
    if isinstance(error, str | os.PathLike | TableFile) or (
        isinstance(error, pd.DataFrame) and not all(str(name).isdigit() for name in error)
    ):
        headings = read_first_rows(error, Schema((), (), numbers=("true_age",)), "the ageing error").columns
        error = error if "trueage" in map(plain, headings) else readers(error)
    return error.cv if isinstance(error, ReadersResult) else error


def _from_cv(cv: float, oldest: int) -> pd.DataFrame:
    from scipy.special import ndtr

    if not 0 <= cv < 1:
        raise InputError(f"The ageing error's CV is a fraction, such as 0.1, not {cv:g}.")
    ages = np.arange(oldest + 1)[:, None]
    return pd.DataFrame(np.diff(ndtr((ages.T[:, :-1] + 0.5 - ages) / (cv * ages + 1e-9)), prepend=0.0, append=1.0))


def _from_table(error: Any, ages: np.ndarray) -> pd.DataFrame:
    """An array starts at the data's youngest age if it has as many rows as they have ages, and otherwise at age 0."""
    if isinstance(error, Mapping):
        return pd.DataFrame(**error)
    if isinstance(error, np.ndarray | list | tuple):
        if np.ndim(error) != 2:
            raise InputError("Give the ageing error as a CV, or as a matrix of true ages by read ages.")
        matrix, first = np.asarray(error, float), ages[0] if len(error) == len(ages) else 0
        return pd.DataFrame(matrix, *(first + np.arange(size) for size in matrix.shape))
    if isinstance(error, pd.DataFrame) and "true_age" not in error:
        error = error.rename_axis("true_age").reset_index()
    table = read_table(
        error, Schema(("age",), numbers=("true_age",), chosen={"count": "probability"}), "the ageing error"
    )
    table.refuse(table.frame.true_age % 1 != 0, "true_age must be a whole number")
    return table.frame.astype({"true_age": int, "age": int}).pivot_table(
        "count", "true_age", "age", "sum", fill_value=0.0
    )

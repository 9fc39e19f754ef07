"""Goodyear's iteration: estimate the catch at age from the stock, then the stock's F from that catch, and repeat."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, year_of_cell
from fishlik.engine import normalize
from fishlik.errors import InputError, argument, runs
from fishlik.keys.probabilistic._spa import FISHING_RANGE, fully_selected_fishing, tuned_population
from fishlik.keys.probabilistic._stock import AssumedStock
from fishlik.population import apply_key, sum_by

_TOLERANCE = 1e-7  # the iteration has converged when less than this share of any year's catch changes age
_MAX_ITERATIONS = 500
_MIN_INDEX_YEARS = 3


class IterationResult(NamedTuple):
    """The last key as [cell, bin, age], and the numbers and F by year and age that follow from it."""

    key: np.ndarray
    population: pd.DataFrame
    warnings: list[str]
    failure: str | None


def iterate(
    stock: AssumedStock,
    index: Mapping[int, float],
    index_age: int | None,
    total_catch: Mapping[int, float] | None,
    iterations: int | None,
    knows_history: bool,
) -> IterationResult:
    """Alternate between the key and a population analysis that is tuned to an abundance index.

    Args:
        stock: The starting assumptions.
        index, index_age, total_catch, iterations: As for `probabilistic_key`.
        knows_history: Keep the stock's F in the years before the data. Otherwise those take the first year's estimate.
    """
    data = stock.setup.data
    selectivity = stock.selectivity
    totals = _catch_by_year(data, total_catch)
    index_by_year = pd.Series(index).reindex(data.years).where(lambda values: values > 0).to_numpy()
    index_age = _checked_index_age(index_age, index_by_year, selectivity)

    catch = np.zeros((len(data.years), len(selectivity)))
    for _ in range(max(iterations or _MAX_ITERATIONS, 1)):
        key = stock.key()
        previous_catch = catch
        proportions = normalize(_sum_by_year(data, apply_key(data.measured, key)))
        catch = totals[:, None] * proportions
        numbers, fishing = tuned_population(catch, stock.natural, selectivity, index_by_year, index_age)
        full_fishing = fully_selected_fishing(fishing, selectivity, catch)
        stock = _with_fishing(stock, full_fishing, fishing, knows_history)
        change = (np.abs(catch - previous_catch).sum(1) / totals).max()
        if change < _TOLERANCE:
            break

    year, age = np.indices(catch.shape).reshape(2, -1)
    population = pd.DataFrame(
        {"year": data.years[year], "age": age, "number": numbers.ravel(), "fishing_mortality": fishing.ravel()}
    )
    failure = None
    if iterations is None and not change < _TOLERANCE:
        failure = f"The iteration did not settle: {change:.2%} of the catch still changes age. Check the index."
    return IterationResult(key, population, _limit_warning(full_fishing[-1]), failure)


def _sum_by_year(data: AgeLengthData, by_cell: np.ndarray) -> np.ndarray:
    return sum_by(by_cell, year_of_cell(data), len(data.years))


def _catch_by_year(data: AgeLengthData, total_catch: Mapping[int, float] | None) -> np.ndarray:
    """Return each year's catch in numbers, after checking that no year lacks a catch or lengths."""
    if total_catch is None:
        totals = _sum_by_year(data, data.lengths.sum(1))
    else:
        totals = pd.Series(total_catch).reindex(data.years).to_numpy()
    usable_years = data.years[(totals > 0) & _sum_by_year(data, data.measured).any(1)]
    gaps = np.setdiff1d(np.arange(data.years[0], data.years[-1] + 1), usable_years)
    if len(gaps):
        raise InputError(
            f"The population analysis needs lengths and a total catch in every year, and lacks them in {runs(gaps)}."
        )
    return totals


def _checked_index_age(index_age: int | None, index: np.ndarray, selectivity: np.ndarray) -> int:
    is_caught = index_age in range(len(selectivity)) and selectivity[index_age:].all()
    if index_age is None or not is_caught or (index > 0).sum() < _MIN_INDEX_YEARS:
        raise InputError(
            f"The index needs an age ({argument('index_age')}) from which fish are caught, and values above zero in "
            "three years or more."
        )
    return index_age


def _with_fishing(
    stock: AssumedStock, full_fishing: np.ndarray, fishing: np.ndarray, knows_history: bool
) -> AssumedStock:
    """Give the stock the F that was estimated for the years of the data."""
    is_before_data = stock.years < stock.setup.data.years[0]
    history = stock.full_fishing[is_before_data] if knows_history else np.full(is_before_data.sum(), full_fishing[0])
    return replace(
        stock,
        full_fishing=np.append(history, full_fishing),
        fishing=np.vstack([history[:, None] * stock.selectivity, fishing]),
    )


def _limit_warning(last_fishing: float) -> list[str]:
    """Warn if the last year's F is within 1% of a limit of the search."""
    lowest, highest = FISHING_RANGE
    if 1.01 * lowest < last_fishing < 0.99 * highest:
        return []
    return [
        f"The index does not determine the last year's fishing mortality, which is at its limit of {last_fishing:.3g}."
    ]

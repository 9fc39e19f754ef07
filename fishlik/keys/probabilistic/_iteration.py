"""Goodyear's iteration: ages from the stock, and the stock's fishing mortality from those ages, in turn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import year_of_cell
from fishlik.engine import normalize
from fishlik.errors import InputError, argument, runs
from fishlik.keys.probabilistic._spa import FISHING_RANGE, full_fishing, tuned
from fishlik.keys.probabilistic._stock import Stock
from fishlik.population import apply_key, sum_by

_SETTLED = 1e-7  # the share of a year's catch that may still change age
_MOST_ITERATIONS = 500


class Iterated(NamedTuple):
    key: np.ndarray
    population: pd.DataFrame
    warnings: list[str]
    failure: str | None


def iterate(
    stock: Stock,
    index: Mapping[int, float],
    index_age: int | None,
    total_catch: Mapping[int, float] | None,
    iterations: int | None,
    knows_history: bool,
) -> Iterated:
    """Unless it `knows_history`, the stock is taken to have been fished before the data as in their first year."""
    data, selectivity = stock.grown.data, stock.selectivity

    def by_year(values: np.ndarray) -> np.ndarray:
        return sum_by(values, year_of_cell(data), len(data.years))

    totals = (
        by_year(data.lengths.sum(1)) if total_catch is None else pd.Series(total_catch).reindex(data.years).to_numpy()
    )
    indices = pd.Series(index).reindex(data.years).where(lambda values: values > 0).to_numpy()
    usable = data.years[(totals > 0) & by_year(data.measured).any(1)]
    if len(gaps := np.setdiff1d(np.arange(data.years[0], data.years[-1] + 1), usable)):
        raise InputError(
            f"The population analysis needs lengths and a total catch in every year, and lacks them in {runs(gaps)}."
        )
    if index_age not in range(len(selectivity)) or (indices > 0).sum() < 3 or not selectivity[index_age:].all():
        raise InputError(
            f"The index needs an age ({argument('index_age')}) from which fish are caught, and values above zero in "
            "three years or more."
        )
    assert index_age is not None

    before, catch = stock.years < data.years[0], np.zeros((len(data.years), len(selectivity)))
    for _ in range(max(iterations or _MOST_ITERATIONS, 1)):
        key = stock.key()
        last, catch = catch, totals[:, None] * normalize(by_year(apply_key(data.measured, key)))
        numbers, fishing = tuned(catch, stock.natural, selectivity, indices, index_age)
        full = full_fishing(fishing, selectivity, catch)
        history = stock.full_fishing[before] if knows_history else np.full(before.sum(), full[0])
        stock = replace(
            stock, full_fishing=np.append(history, full), fishing=np.vstack([history[:, None] * selectivity, fishing])
        )
        if (change := (np.abs(catch - last).sum(1) / totals).max()) < _SETTLED:
            break

    year, age = np.indices(catch.shape).reshape(2, -1)
    population = pd.DataFrame(
        {"year": data.years[year], "age": age, "number": numbers.ravel(), "fishing_mortality": fishing.ravel()}
    )
    warnings, failure = [], None
    if not 1.01 * FISHING_RANGE[0] < full[-1] < 0.99 * FISHING_RANGE[1]:
        warnings.append(
            f"The index does not determine the last year's fishing mortality, which is at its limit of {full[-1]:.3g}."
        )
    if iterations is None and not change < _SETTLED:
        failure = f"The iteration did not settle: {change:.2%} of the catch still changes age. Check the index."
    return Iterated(key, population, warnings, failure)

"""Goodyear's probabilistic method: P(age | length) from length at age, year-class strength and survival."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData
from fishlik.errors import InputError, argument, runs, warn
from fishlik.files import ByYear, read_by_year
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._with_growth import GrowthSource, for_each_sex, with_growth
from fishlik.keys.probabilistic._iteration import iterate
from fishlik.keys.probabilistic._stock import Stock
from fishlik.population import KeyResult

ByAge: TypeAlias = float | Sequence[float] | np.ndarray


@for_any_design
@as_annotated
@for_each_sex
def probabilistic_key(
    data: AgeLengthData,
    growth: GrowthSource = "von-bertalanffy",
    *,
    recruitment: ByYear | None = None,
    natural_mortality: ByAge | None = None,
    fishing_mortality: ByYear | float = 0.0,
    selectivity: ByAge = 1.0,
    as_published: bool = False,
    oldest_age: int | None = None,
    index: ByYear | None = None,
    index_age: int | None = None,
    total_catch: ByYear | None = None,
    iterations: int | None = None,
    birth_month: int | None = None,
    spread: str = "linear",
) -> KeyResult:
    """Share each length among the ages in proportion to how many fish of that age and length there should be.

    It has no standard errors but by `bootstrap`. Values by age start at age 0, and the last holds for older ages.

    Args:
        data, growth, birth_month, spread: As for `slicing_key`. The curve needs a spread.
        recruitment: Year-class strengths, by the year in which the class was age 0. Equal if not given.
        natural_mortality: One rate, or one an age. If not given, the aged fish's frequencies stand in for survival.
        fishing_mortality: At full selection: one rate, or one a year. Years not given take the nearest.
        selectivity: By age. It scales fishing mortality, and the chance of being in the catch.
        as_published: Leave out the chance of being in the catch, as Goodyear does.
        oldest_age: Of the population. By default the oldest aged fish, and at least twice the plus group.
        index, index_age: Abundance at one age by year. Given these, fishing mortality in the years of the data is found
            by alternating with a sequential population analysis that is tuned to the index.
        total_catch: In numbers by year, for that analysis. By default the lengths table is the whole catch.
        iterations: Stop after this many. By default it runs until the catch-at-age settles.
    """
    grown = with_growth(data, growth, spread, birth_month)
    data, warnings, tables = grown.data, list(grown.warnings), dict(grown.tables)
    ages = np.arange(1 + (max(2 * data.ages[-1], *data.aged_rows.age, 1) if oldest_age is None else oldest_age))
    if ages[-1] < data.ages[-1]:
        raise InputError(f"The oldest age cannot be below the plus group, {data.ages[-1]}.")
    series = _read_series(
        recruitment=recruitment, fishing_mortality=fishing_mortality, index=index, total_catch=total_catch
    )
    years = np.arange(data.years[0] - ages[-1], data.years[-1] + 1)
    full, selected = _nearest_year(series["fishing_mortality"], years), _by_age(selectivity, ages, "selectivity")
    availability: np.ndarray | None = np.ones(len(ages)) if as_published else None
    if natural_mortality is None:
        if index is not None or full.any() or not data.aged.any():
            raise InputError(
                f"The probabilistic method needs the natural mortality rate. Give {argument('natural_mortality')}."
            )
        warnings.append(
            "No natural mortality was given, so the aged fish's frequencies over all years stand in for survival."
        )
        availability = np.bincount(np.minimum(data.aged_rows.age, ages[-1]), data.aged_rows["count"], len(ages))
    natural = _by_age(0.0 if natural_mortality is None else natural_mortality, ages, "natural mortality") + 1e-12
    strengths = _strengths(series["recruitment"], years, warnings)
    stock = Stock(grown, years, strengths, natural, selected, full, full[:, None] * selected, availability)

    key, failure = stock.key(), None
    if index is not None:
        knows_history = (
            isinstance(series["fishing_mortality"], dict) and min(series["fishing_mortality"]) < data.years[0]
        )
        key, tables["population"], more, failure = iterate(
            stock, series["index"], index_age, series["total_catch"], iterations, knows_history
        )
        warnings += more
        if failure:
            warn(failure)

    settings = {
        name: _for_json(value)
        for name, value in (series | {"natural_mortality": natural_mortality, "selectivity": selectivity}).items()
    }
    settings |= {
        "as_published": bool(as_published),
        "oldest_age": int(ages[-1]),
        "index_age": index_age,
        "iterations": iterations,
    }
    return key_result(
        data,
        key @ (np.clip(ages, data.ages[0], data.ages[-1])[:, None] == data.ages),
        refit=probabilistic_key,
        settings=grown.settings | settings,
        warnings=warnings,
        failure=failure,
        tables=tables,
    )


def _read_series(**sources: ByYear | float | None) -> dict[str, Any]:
    return {
        name: value if isinstance(value, int | float | None) else read_by_year(value, name)
        for name, value in sources.items()
    }


def _for_json(value: Any) -> Any:
    return {str(year): x for year, x in value.items()} if isinstance(value, dict) else np.asarray(value).tolist()


def _by_age(values: ByAge, ages: np.ndarray, what: str) -> np.ndarray:
    values = np.atleast_1d(np.asarray(values, float))
    if values.ndim > 1 or not (np.isfinite(values) & (values >= 0)).all() or not len(values):
        raise InputError(f"The {what} must be one number, or one for each age from 0, and none below zero.")
    return values[np.minimum(ages, len(values) - 1)]


def _nearest_year(values: Mapping[int, float] | float, years: np.ndarray) -> np.ndarray:
    if isinstance(values, Mapping):
        return np.array(list(values.values()))[np.abs(years[:, None] - list(values)).argmin(1)]
    return _by_age(values, years * 0, "fishing mortality")


def _strengths(recruitment: Mapping[int, float] | None, years: np.ndarray, warnings: list[str]) -> np.ndarray:
    if recruitment is None:
        warnings.append("No year-class strengths were given, so all are taken as equal.")
        return np.ones(len(years))
    strengths = pd.Series(recruitment).reindex(years)
    if not strengths.max() > 0:
        raise InputError(
            f"There is no strength for any year class from {years[0]} to {years[-1]}. Give them by year of birth."
        )
    if strengths.isna().any():
        warnings.append(
            f"The year classes {runs(years[strengths.isna()])} have no strength, and were given the mean of the others."
        )
    return strengths.fillna(strengths.mean()).to_numpy()

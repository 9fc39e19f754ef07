"""Goodyear's probabilistic method: P(age | length) from length at age, year-class strength and survival."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishlik._errors import InputError, runs, warn
from fishlik.data._age_length import AgeLengthData
from fishlik.data._by_year import ByYear, read_by_year
from fishlik.engine._arrays import normalize
from fishlik.keys import _spa
from fishlik.keys._keying import apply_key, by_bayes, make_result
from fishlik.keys._result import KeyResult
from fishlik.keys._slicing import by_month
from fishlik.keys._with_growth import Grown, GrowthSource, with_growth

ByAge: TypeAlias = float | Sequence[float] | np.ndarray


def abundance(recruitment: np.ndarray, mortality: np.ndarray) -> np.ndarray:
    """Year-class strength times survival, as [year, age].

    `recruitment[year]` and `mortality[year, age]` begin early enough to cover the life of the oldest fish in the first
    year of the result.
    """
    ages = mortality.shape[1]
    numbers = np.zeros_like(mortality)
    numbers[:, 0] = recruitment
    for age in range(1, ages):
        numbers[1:, age] = numbers[:-1, age - 1] * np.exp(-mortality[:-1, age - 1])
    return numbers[ages - 1 :]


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
    ages = np.arange(1 + (max(2 * data.ages[-1], *data._aged_rows.age, 1) if oldest_age is None else oldest_age))
    if ages[-1] < data.ages[-1]:
        raise InputError(f"The oldest age cannot be below the plus group, {data.ages[-1]}.")
    years = np.arange(data.years[0] - ages[-1], data.years[-1] + 1)
    rows, selected = data.years - data.years[0], _by_age(selectivity, ages, "selectivity")
    series = {
        "recruitment": recruitment,
        "fishing_mortality": fishing_mortality,
        "index": index,
        "total_catch": total_catch,
    }
    given: dict[str, Any] = {
        name: value
        if value is None or (np.isscalar(value) and not isinstance(value, str))
        else read_by_year(value, name)
        for name, value in series.items()
    }
    strengths = _strengths(given["recruitment"], years, warnings)
    full = _nearest_year(given["fishing_mortality"], years)
    fishing, failure = full[:, None] * selected, None

    if natural_mortality is None:
        if index is not None or full.any() or not data._aged.any():
            raise InputError(
                "The probabilistic method needs the natural mortality rate. Give it with --natural-mortality."
            )
        warnings.append(
            "No natural mortality was given, so the aged fish's frequencies over all years stand in for survival."
        )
        frequency = np.bincount(np.minimum(data._aged_rows.age, ages[-1]), data._aged_rows["count"], len(ages))
        key = _key(grown, ages, abundance(strengths, 0 * fishing)[rows] * frequency)
    else:
        natural = _by_age(natural_mortality, ages, "natural mortality") + 1e-12

        def key_given(fishing: np.ndarray, full: np.ndarray) -> np.ndarray:
            caught = (
                1.0 if as_published else _spa.caught_share(np.maximum(full, 1e-9)[ages[-1] :, None] * selected, natural)
            )
            return _key(grown, ages, (abundance(strengths, fishing + natural) * caught)[rows])

        key = key_given(fishing, full)
        if index is not None:
            totals, indices = _analysis_inputs(data, given, index_age, selected)
            known = np.isin(
                years, list(given["fishing_mortality"]) if isinstance(given["fishing_mortality"], dict) else []
            )
            is_assumed = (years < data.years[0]) & ~known[years < data.years[0]].any()
            catch, change = np.zeros((len(rows), len(ages))), np.inf
            for step in range(1, (iterations or 500) + 1):
                key = key_given(fishing, full) if step > 1 else key
                last, catch = catch, totals[:, None] * normalize(apply_key(data._measured, key))
                population = _spa.tuned(catch, natural, selected, indices, int(index_age or 0))
                fishing[ages[-1] :], full[ages[-1] :] = (
                    population.fishing,
                    _spa.full_fishing(population.fishing, selected, catch),
                )
                fishing[is_assumed] = full[ages[-1]] * selected  # before the data, as in their first year
                if (change := (np.abs(catch - last).sum(1) / totals).max()) < 1e-7:
                    break
            tables["population"] = pd.DataFrame(
                {
                    "year": np.repeat(data.years, len(ages)),
                    "age": np.tile(ages, len(rows)),
                    "number": population.numbers.ravel(),
                    "fishing_mortality": population.fishing.ravel(),
                }
            )
            if iterations is None and not change < 1e-7:
                failure = f"The iteration did not settle: {change:.2%} of the catch still changes age. Check the index."
                warn([failure])
            if not 1.01 * _spa.FISHING_RANGE[0] < full[-1] < 0.99 * _spa.FISHING_RANGE[1]:
                warnings.append(
                    "The index does not determine the last year's fishing mortality, which is at its limit of "
                    f"{full[-1]:.3g}."
                )

    grouping = np.clip(ages, data.ages[0], data.ages[-1])[:, None] == data.ages
    settings = {
        name: {str(year): x for year, x in value.items()} if isinstance(value, dict) else value
        for name, value in given.items()
    }
    settings |= {
        "natural_mortality": np.asarray(natural_mortality).tolist(),
        "selectivity": np.asarray(selectivity).tolist(),
        "as_published": bool(as_published),
    }
    settings |= {"oldest_age": int(ages[-1]), "index_age": index_age, "iterations": iterations}
    return make_result(
        "probabilistic",
        data,
        given_length=key @ grouping,
        settings=grown.settings | settings,
        warnings=warnings,
        failure=failure,
        tables=tables,
    )


def _key(grown: Grown, ages: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """P(age | bin) as [year, bin, age], from the numbers expected at each age."""
    edges = grown.data.edges
    return by_month(grown, lambda ages: by_bayes(edges, grown.growth.probabilities(ages, edges), expected), ages)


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


def _analysis_inputs(
    data: AgeLengthData, given: Mapping[str, Any], index_age: int | None, selected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The total catch and the index, in each year."""
    totals = (
        data._lengths.sum(1)
        if given["total_catch"] is None
        else pd.Series(given["total_catch"]).reindex(data.years).to_numpy()
    )
    index = pd.Series(given["index"]).reindex(data.years).to_numpy()
    if len(
        gaps := np.setdiff1d(
            np.arange(data.years[0], data.years[-1] + 1), data.years[(totals > 0) & data._measured.any(1)]
        )
    ):
        raise InputError(
            f"The population analysis needs lengths and a total catch in every year, and lacks them in {runs(gaps)}."
        )
    if index_age not in range(len(selected)) or (index > 0).sum() < 3 or not selected[int(index_age or 0) :].all():
        raise InputError(
            "The index needs an age (--index-age) from which fish are caught, and values above zero in three years "
            "or more."
        )
    return totals, np.where(index > 0, index, np.nan)

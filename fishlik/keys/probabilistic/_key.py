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
from fishlik.keys._with_growth import GrowthSource, for_each_sex, set_up_growth
from fishlik.keys.probabilistic._iteration import iterate
from fishlik.keys.probabilistic._stock import AssumedStock
from fishlik.population import KeyResult

ByAge: TypeAlias = float | Sequence[float] | np.ndarray

_TRACE_MORTALITY = 1e-12  # added to M, so that Baranov's equation never divides by zero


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
    """Estimate age compositions with Goodyear's probabilistic method.

    The fish of each length are shared among the ages in proportion to the catch expected at that age and length,
    given growth, year-class strength and survival. It needs no aged fish if the curve and M are given.

    Values by age start at age 0, and the last one holds for all older ages. Values by year are a dict, a Series, a
    table or a file.

    Args:
        data: From `age_length_data`.
        growth: A growth curve that has a spread of length at age, or the name of a curve to fit to the aged fish.
        recruitment: Year-class strengths, by the year in which the class was age 0. By default they are equal.
        natural_mortality: One rate, or one per age. If it is not given, the age frequencies of the aged fish stand in
            for survival.
        fishing_mortality: F at full selection: one rate, or one per year. A missing year takes the nearest year's.
        selectivity: By age. It scales fishing mortality, and the probability of being in the catch.
        as_published: Take all ages to be equally likely to be caught, as Goodyear's formula does.
        oldest_age: The oldest age in the population. By default that of the oldest aged fish, or twice the plus group
            if that is more.
        index: Relative abundance by year. If it is given, F in the years of the data is estimated, by alternating the
            key with a sequential population analysis that is tuned to the index.
        index_age: The age whose abundance the index measures.
        total_catch: The catch in numbers by year, for that analysis. By default the lengths table is the whole catch.
        iterations: Stop alternating after this many rounds. By default it continues until the catch at age converges.
        birth_month: If given, the curve is read month by month, as in `slicing_key`.
        spread: How the SD of length varies along a fitted curve: "constant", "cv" or "linear".

    Returns:
        Proportions and catch at age. They have no standard errors until they are given to `bootstrap`. With an index,
        `tables["population"]` has numbers and fishing mortality by year and age.

    Raises:
        InputError: If a rate is negative, if M is needed and not given, or if the index or the catches are too
            incomplete for the population analysis.

    Examples:
        >>> lengths = pd.DataFrame({"year": 2020, "length": [25, 45, 55], "count": [50, 30, 20]})
        >>> data = fl.age_length_data(None, lengths, bin_width=10, plus_group=3)
        >>> growth = fl.VonBertalanffy(linf=80, k=0.4, t0=0, cv=0.1)
        >>> fit = fl.probabilistic_key(data, growth, natural_mortality=0.2, fishing_mortality=0.3)
        >>> round(float(fit.proportions.query("age == 1").proportion.item()), 2)
        0.5

    References:
        Goodyear, Fish age determined from length: an evaluation of three methods using simulated red snapper data.
    """
    setup = set_up_growth(data, growth, spread, birth_month)
    data = setup.data
    warnings = list(setup.warnings)
    tables = dict(setup.tables)
    ages = _population_ages(data, oldest_age)
    years = np.arange(data.years[0] - ages[-1], data.years[-1] + 1)
    series = _read_series(
        recruitment=recruitment, fishing_mortality=fishing_mortality, index=index, total_catch=total_catch
    )
    full_fishing = _fishing_by_year(series["fishing_mortality"], years)
    selectivity_at_age = _by_age(selectivity, ages, "selectivity")

    availability: np.ndarray | None = np.ones(len(ages)) if as_published else None
    if natural_mortality is None:
        if index is not None or full_fishing.any() or not data.aged.any():
            raise InputError(
                f"The probabilistic method needs the natural mortality rate. Give {argument('natural_mortality')}."
            )
        warnings.append(
            "No natural mortality was given, so the aged fish's frequencies over all years stand in for survival."
        )
        availability = np.bincount(np.minimum(data.aged_rows.age, ages[-1]), data.aged_rows["count"], len(ages))
        natural = np.zeros(len(ages))
    else:
        natural = _by_age(natural_mortality, ages, "natural mortality")
    strengths, recruitment_warnings = _year_class_strengths(series["recruitment"], years)
    warnings += recruitment_warnings
    stock = AssumedStock(
        setup=setup,
        years=years,
        recruitment=strengths,
        natural=natural + _TRACE_MORTALITY,
        selectivity=selectivity_at_age,
        full_fishing=full_fishing,
        fishing=full_fishing[:, None] * selectivity_at_age,
        availability=availability,
    )

    key = stock.key()
    failure = None
    if index is not None:
        given_fishing = series["fishing_mortality"]
        # F that was given for years before the data is kept. Otherwise those years take the first estimated F.
        knows_history = isinstance(given_fishing, dict) and min(given_fishing) < data.years[0]
        iterated = iterate(stock, series["index"], index_age, series["total_catch"], iterations, knows_history)
        key = iterated.key
        tables["population"] = iterated.population
        warnings += iterated.warnings
        failure = iterated.failure
        if failure:
            warn(failure)

    settings = {
        **setup.settings,
        **{name: _for_json(values) for name, values in series.items()},
        "natural_mortality": _for_json(natural_mortality),
        "selectivity": _for_json(selectivity),
        "as_published": bool(as_published),
        "oldest_age": int(ages[-1]),
        "index_age": index_age,
        "iterations": iterations,
    }
    # The population's ages beyond either end of the result's ages are added to that end.
    into_reported_ages = np.clip(ages, data.ages[0], data.ages[-1])[:, None] == data.ages
    return key_result(
        data,
        key @ into_reported_ages,
        refit=probabilistic_key,
        settings=settings,
        warnings=warnings,
        failure=failure,
        tables=tables,
    )


def _population_ages(data: AgeLengthData, oldest_age: int | None) -> np.ndarray:
    plus_group = data.ages[-1]
    if oldest_age is None:
        oldest_age = max(2 * plus_group, *data.aged_rows.age, 1)
    ages = np.arange(oldest_age + 1)
    if ages[-1] < plus_group:
        raise InputError(f"The oldest age cannot be below the plus group, {plus_group}.")
    return ages


def _read_series(**sources: ByYear | float | None) -> dict[str, Any]:
    """Read each source as a dict by year. A single number, or None, is left as it is."""
    return {
        name: value if isinstance(value, int | float | None) else read_by_year(value, name)
        for name, value in sources.items()
    }


def _for_json(values: Any) -> Any:
    if isinstance(values, dict):
        return {str(year): value for year, value in values.items()}
    return np.asarray(values).tolist()


def _checked_rates(values: ByAge, name: str) -> np.ndarray:
    rates = np.atleast_1d(np.asarray(values, float))
    if rates.ndim > 1 or not (np.isfinite(rates) & (rates >= 0)).all() or not len(rates):
        raise InputError(f"The {name} must be one number, or one for each age from 0, and none below zero.")
    return rates


def _by_age(values: ByAge, ages: np.ndarray, name: str) -> np.ndarray:
    """Give every age a value, repeating the last one for older ages."""
    rates = _checked_rates(values, name)
    return rates[np.minimum(ages, len(rates) - 1)]


def _fishing_by_year(fishing: Mapping[int, float] | float, years: np.ndarray) -> np.ndarray:
    """Give every year the single rate, or the rate of the nearest year that has one."""
    if not isinstance(fishing, Mapping):
        return np.full(len(years), _checked_rates(fishing, "fishing mortality")[0])
    nearest = np.abs(years[:, None] - list(fishing)).argmin(1)
    return np.array(list(fishing.values()))[nearest]


def _year_class_strengths(recruitment: Mapping[int, float] | None, years: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return a strength for every year class, and warnings about those that had to be assumed."""
    if recruitment is None:
        return np.ones(len(years)), ["No year-class strengths were given, so all are taken as equal."]
    strengths = pd.Series(recruitment).reindex(years)
    if not strengths.max() > 0:
        raise InputError(
            f"There is no strength for any year class from {years[0]} to {years[-1]}. Give them by year of birth."
        )
    warnings = []
    if strengths.isna().any():
        warnings.append(
            f"The year classes {runs(years[strengths.isna()])} have no strength, and were given the mean of the others."
        )
    return strengths.fillna(strengths.mean()).to_numpy(), warnings

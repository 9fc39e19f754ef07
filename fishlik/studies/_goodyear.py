"""Goodyear's study: ages of a simulated red snapper stock from a growth curve, a key and the probabilistic method.

Each method's catch at age is also put through a population analysis, to score the numbers and F that follow from it.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, age_length_data
from fishlik.engine import divide, normalize
from fishlik.errors import FitError
from fishlik.growth import VonBertalanffy
from fishlik.keys import forward_key, slicing_key
from fishlik.keys.probabilistic import probabilistic_key, tuned_population
from fishlik.population import KeyResult
from fishlik.studies._population import monthly_catches, strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables

_AGES = np.arange(31)
_YEARS = np.arange(1954, 1995)
_SAMPLED_YEARS = np.arange(1984, 1995)
_LAST_YEAR_WITHOUT_SIZE_LIMIT = 1990
_INDEX_AGE = 4  # the population analysis is tuned to the true numbers at this age
_MIN_SCORED_CATCH = 100  # an age is scored in the years when at least this many of its fish were caught
_STOCK_SEED = 1994  # replicates share one stock, and differ only in their samples


@dataclass(frozen=True)
class Snapper:
    """The true stock, and one replicate's `data`. An estimator takes one, and returns a key's result."""

    growth: VonBertalanffy  # by exact age, which is a whole number at the start of the year
    natural: float  # M
    recruits: pd.Series  # by year
    full_fishing: pd.Series  # F at full selection, by year
    selectivity: np.ndarray  # [age]
    numbers: np.ndarray  # [sampled year, age]
    catch: np.ndarray  # [sampled year, age]
    fishing: np.ndarray  # [sampled year, age]
    data: AgeLengthData


def _simulate(cell: Settings) -> Callable[[np.random.Generator], Snapper]:
    """Project the stock, and return a function that samples it.

    Each year class is split into platoons, which keep their quantile of length at age for life.
    """
    from scipy.special import ndtri

    growth = VonBertalanffy(cell["linf"], cell["k"], cell["t0"], cv=cell["cv"])
    deviates = ndtri((np.arange(cell["platoons"]) + 0.5) / cell["platoons"])
    # A month's mortality is small, so the mean length at capture is that at mid-month.
    exact_age = _AGES + (np.arange(12)[:, None] + 0.5) / 12
    length = growth.mean(exact_age)[..., None] * (1 + cell["cv"] * deviates)  # [month, age, platoon]

    # These three are stand-ins for the series of the paper's assessment.
    recruitment_trend = np.interp(_YEARS, [1972, 1985, 1994], [9e6, 3e6, 5e6])
    recruits = recruitment_trend * strengths(np.random.default_rng(_STOCK_SEED), _YEARS.shape, sd=0.45)
    full_fishing = np.interp(_YEARS, [1954, 1983, 1990, 1991, 1994], [0.3, 0.5, 0.6, 0.35, 0.3])
    selectivity = np.interp(_AGES, [0, 1, 2, 3, 4, 10, 15], [0.01, 0.15, 0.7, 1, 1, 0.35, 0.2])

    # The next arrays are [year, month, age, platoon].
    is_legal = (_YEARS[:, None, None, None] <= _LAST_YEAR_WITHOUT_SIZE_LIMIT) | (length >= cell["size_limit"])
    fishing_if_legal = (full_fishing[:, None] * selectivity)[:, None, :, None]
    monthly_fishing = np.where(is_legal, fishing_if_legal / 12, 0.0)
    numbers, catch = monthly_catches(recruits, monthly_fishing, np.array(cell["m"] / 12))

    is_sampled = np.isin(_YEARS, _SAMPLED_YEARS)
    catch = catch[is_sampled]
    numbers_at_age = numbers[is_sampled].sum(2)
    catch_at_age = catch.sum((1, 3))
    fishing_at_age = _solve_baranov(catch_at_age, numbers_at_age, cell["m"])

    def observe(random: np.random.Generator) -> Snapper:
        return Snapper(
            growth=growth,
            natural=cell["m"],
            recruits=pd.Series(recruits, _YEARS),
            full_fishing=pd.Series(full_fishing, _YEARS),
            selectivity=selectivity,
            numbers=numbers_at_age,
            catch=catch_at_age.copy(),
            fishing=fishing_at_age,
            data=_sample_catch(catch, length, cell, random),
        )

    return observe


def _solve_baranov(catch: np.ndarray, numbers: np.ndarray, natural: float) -> np.ndarray:
    """Find the F that takes this catch from these numbers, by fixed-point iteration."""
    fishing = np.zeros_like(numbers)
    for _ in range(50):
        fishing = catch / numbers * (fishing + natural) / -np.expm1(-fishing - natural)
    return fishing


def _sample_catch(catch: np.ndarray, length: np.ndarray, cell: Settings, random: np.random.Generator) -> AgeLengthData:
    """Measure a random sample of each month's catch, and age the first fish in each cm."""
    by_month = normalize(catch.reshape(-1, catch[0, 0].size))  # [year and month, age and platoon]
    drawn = np.concatenate([random.choice(len(shares), cell["measured"], p=shares) for shares in by_month])
    year, month = np.divmod(np.repeat(np.arange(len(by_month)), cell["measured"]), 12)
    age, platoon = np.divmod(drawn, cell["platoons"])
    recorded_length = np.floor(length[month, age, platoon]) + 0.5
    fish = pd.DataFrame({"year": _SAMPLED_YEARS[year], "month": month + 1, "length": recorded_length, "age": age})
    is_aged = fish.groupby(["year", "month", "length"]).cumcount() < cell["aged"]
    fish["age"] = fish.age.where(is_aged)
    return age_length_data(fish, bin_width=1, plus_group=int(_AGES[-1]))


def _growth_curve(stock: Snapper) -> KeyResult:
    """Invert the growth curve and round down. As in the paper, fish beyond its asymptote are discarded."""
    rows = stock.data.length_rows
    data = replace(stock.data, aged_rows=stock.data.aged_rows[:0], length_rows=rows[rows.length < stock.growth.linf])
    at_mid_year = replace(stock.growth, t0=stock.growth.t0 - 0.5)  # slicing rounds to the nearest age
    return slicing_key(data, at_mid_year)


def _probabilistic(stock: Snapper, iterations: int | None, as_published: bool = True) -> KeyResult:
    """Fit the probabilistic method with the true F, or else with F estimated in this many iterations."""
    # The key reads the curve at the start of each month, and the fish were caught half a month later.
    at_mid_month = replace(stock.growth, t0=stock.growth.t0 - 1 / 24)
    fit = functools.partial(
        probabilistic_key,
        stock.data,
        at_mid_month,
        birth_month=1,
        recruitment=stock.recruits,
        natural_mortality=stock.natural,
        oldest_age=int(_AGES[-1]),
        as_published=as_published,
    )
    if iterations is None:
        return fit(fishing_mortality=stock.full_fishing, selectivity=stock.selectivity)
    return fit(
        selectivity=_last_selectivity(stock),
        index=pd.Series(stock.numbers[:, _INDEX_AGE], _SAMPLED_YEARS),
        index_age=_INDEX_AGE,
        total_catch=pd.Series(stock.catch.sum(1), _SAMPLED_YEARS),
        iterations=iterations,
    )


def _last_selectivity(stock: Snapper) -> np.ndarray:
    """The selectivity of the last year, including the effect of the size limit."""
    return stock.fishing[-1] / stock.fishing[-1].max()


ESTIMATORS: dict[str, Callable[[Snapper], KeyResult]] = {
    "growth-curve": _growth_curve,
    "key": lambda stock: forward_key(stock.data),
    "probabilistic": functools.partial(_probabilistic, iterations=None),
    "probabilistic-selective": functools.partial(_probabilistic, iterations=None, as_published=False),
    **{f"iteration-{count}": functools.partial(_probabilistic, iterations=count) for count in (1, 5, 10)},
}


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    """Score each estimator's catch, numbers and F at age. The first replicate's estimates are kept for plotting."""
    observe = _simulate(cell)
    scores = []
    first_replicate = []
    for replicate in range(replicates):
        stock = observe(random)
        for name, estimator in estimators.items():
            result = estimator(stock)
            if not result.converged:
                raise FitError(f"The estimator {name!r} failed. {result.warnings[0]}")
            for quantity, values in _beside_truth(result, stock).items():
                labels = {"quantity": quantity, "method": name}
                scores.append(labels | _score(values["estimate"], values["truth"]))
                if replicate == 0 and quantity != "fishing to age 10":
                    first_replicate.append(pd.DataFrame(labels | values))

    measures = pd.DataFrame(scores).groupby(["quantity", "method"], sort=False).agg(["mean", "sem"])
    measures.columns = [name if statistic == "mean" else f"{name}_mc" for name, statistic in measures.columns]
    return {
        "performance": measures.reset_index().assign(replicates=replicates),
        "first_replicate": pd.concat(first_replicate),
    }


def _beside_truth(result: KeyResult, stock: Snapper) -> dict[str, dict[str, np.ndarray]]:
    """For each quantity, give the year, age, truth and estimate of every value that is scored."""
    sampled = result.catch_at_age.pivot(index="year", columns="age", values="count")
    proportions = normalize(sampled.reindex(columns=_AGES, fill_value=0.0).to_numpy())
    catch = proportions * stock.catch.sum(1, keepdims=True)
    natural = np.full(len(_AGES), stock.natural)
    numbers, fishing = tuned_population(
        catch, natural, _last_selectivity(stock), stock.numbers[:, _INDEX_AGE], _INDEX_AGE
    )
    year, age = np.meshgrid(_SAMPLED_YEARS, _AGES, indexing="ij")
    is_scored = stock.catch >= _MIN_SCORED_CATCH

    def columns(estimate: np.ndarray, truth: np.ndarray, is_used: np.ndarray) -> dict[str, np.ndarray]:
        return {"year": year[is_used], "age": age[is_used], "truth": truth[is_used], "estimate": estimate[is_used]}

    return {
        "catch": columns(catch, stock.catch, is_scored),
        "numbers": columns(numbers, stock.numbers, is_scored),
        "fishing to age 10": columns(fishing, stock.fishing, is_scored & (age <= 10)),
        "fishing": columns(fishing, stock.fishing, is_scored),
    }


def _score(estimate: np.ndarray, truth: np.ndarray) -> dict[str, Any]:
    percent_error = 100 * (divide(estimate, truth) - 1)
    return {
        "r2": np.corrcoef(estimate, truth)[0, 1] ** 2,
        "bias": percent_error.mean(),
        "rmse": np.sqrt((percent_error**2).mean()),
    }


def conclude(tables: Tables) -> Tables:
    """Rank the methods by the r-squared of their catch at age with the truth."""
    r2 = tables["performance"].pivot_table("r2", "method", "quantity", sort=False).rename_axis(columns=None)
    return {"ranking": r2.sort_values("catch", ascending=False).reset_index()}


STUDY = Study(
    factors={"cv": (0.1,)},  # of length at age
    constants={
        "linf": 88.24,
        "k": 0.159,
        "t0": -0.458,
        "m": 0.2,
        "platoons": 101,
        "size_limit": 33.0,  # cm
        "measured": 1000,  # per month
        "aged": 2,  # per month and cm
    },
    replicates=20,  # the paper has one, which gives no Monte Carlo error
    estimators=ESTIMATORS,
    run=run,
    conclude=conclude,
    stand_ins="Recruitment, fishing mortality and selectivity are stand-ins for the assessment's series.",
)

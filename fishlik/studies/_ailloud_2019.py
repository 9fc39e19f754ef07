"""The study of Ailloud et al. (2019): cohort slicing, the hybrid key and FIAL on sparse, clustered age samples.

The stock and its sampling are simulated in `_bluefin.py`. This module fits the keys and scores them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, age_length_data
from fishlik.engine import normalize
from fishlik.errors import FitError, choose
from fishlik.examples import BLUEFIN_GROWTH
from fishlik.keys import attempt, blend, fit_each, forward_part, key_result, slicing_key
from fishlik.keys.fial import fial
from fishlik.keys.hierarchical import hierarchical_key
from fishlik.population import KeyResult, require_success
from fishlik.studies._bluefin import BIRTH_MONTH, PLUS_GROUP, BluefinStock, make_stock, observe
from fishlik.studies._study import Estimators, Settings, Study, Tables

_BIN_WIDTH = 15.0  # cm, for the keys
_RECORDED_WIDTH = 5.0  # cm, for slicing
_HYBRID_THRESHOLD = 20  # aged fish per bin
_BATCH_SIZE = 25  # replicates in memory at once
_ESTIMATE_COLUMNS = 4  # proportion, se, lower and upper

# How each of the paper's scenarios differs from the constants of STUDY.
_SCENARIOS: dict[str, Settings] = {
    "1": {},
    "2": {"small_share": 0.7},
    "3": {"small_share": 0.3},
    "4": {"more_variable": 0.5},
    "5": {"shrinkage": 0.1},
    "6": {"shrinkage": 0.2},
    "7": {"measurement_variance": 100.0},
    "8": {"more_years": 10},
}


@dataclass(frozen=True)
class Observed:
    """One replicate's tables. An estimator takes one, and returns a key's result with a plus group of 16."""

    aged: pd.DataFrame
    lengths: pd.DataFrame
    ageing_cv: float

    def binned(self, width: float = _BIN_WIDTH) -> AgeLengthData:
        """Return the tables as data for a key, in length bins of this width."""
        return age_length_data(self.aged, self.lengths, bin_edges=np.arange(20, 381, width), plus_group=PLUS_GROUP)


def _slicing(observed: Observed) -> KeyResult:
    return slicing_key(observed.binned(_RECORDED_WIDTH), BLUEFIN_GROWTH, birth_month=BIRTH_MONTH)


def _hybrid(observed: Observed) -> KeyResult:
    """The paper's hybrid key, which slices the lengths as recorded and then sums them into the key's wider bins."""
    sliced = _slicing(observed)
    data = observed.binned().with_ages(sliced.data.ages)
    age_given_length = sliced.age_given_length.probability.to_numpy().reshape(sliced.data.aged.shape)
    fish = (sliced.data.measured[:, :, None] + 1e-9) * age_given_length  # a trace of fish gives empty bins ages too
    narrow_bins_per_bin = round(_BIN_WIDTH / _RECORDED_WIDTH)
    by_slicing = normalize(fish.reshape(len(fish), -1, narrow_bins_per_bin, len(data.ages)).sum(2))
    return key_result(data, blend(forward_part(data), by_slicing, _HYBRID_THRESHOLD), method="hybrid by month")


@dataclass(frozen=True)
class _BatchedKey:
    """An estimator that uses a built-in key, and can fit many replicates together."""

    key: Callable[..., KeyResult]
    options: Settings
    knows_ageing_error: bool = False

    def __call__(self, observed: Observed) -> KeyResult:
        return self.key(observed.binned(), **self._options(observed))

    def fit_all(self, samples: list[Observed]) -> list[Any]:
        """Return a result or an error for each replicate."""
        return fit_each(self.key, [observed.binned() for observed in samples], **self._options(samples[0]))

    def _options(self, observed: Observed) -> Settings:
        if self.knows_ageing_error:
            return {**self.options, "ageing_error": observed.ageing_cv}
        return self.options


ESTIMATORS: dict[str, Callable[[Observed], KeyResult]] = {
    "slicing": _slicing,
    "hybrid": _hybrid,
    "fial": _BatchedKey(fial, {"starts": 16}),
    "hierarchical": _BatchedKey(hierarchical_key, {}, knows_ageing_error=True),
    "hierarchical-untold": _BatchedKey(hierarchical_key, {}),
}


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    """Observe one scenario's stock many times, and score each estimator's proportions at age."""
    settings = {**cell, **choose(_SCENARIOS, str(cell["scenario"]), "scenario")}
    stock = make_stock(settings)
    shape = (replicates, _ESTIMATE_COLUMNS, *stock.proportions.shape)
    estimates = {name: np.full(shape, np.nan) for name in estimators}  # a replicate that fails stays NaN
    for first in range(0, replicates, _BATCH_SIZE):
        batch = range(first, min(first + _BATCH_SIZE, replicates))
        samples = [Observed(*observe(stock, settings, random), settings["ageing_cv"]) for _ in batch]
        for name, estimator in estimators.items():
            for replicate, outcome in zip(batch, _fit_all(estimator, samples), strict=True):
                if not isinstance(outcome, Exception):
                    with suppress(FitError):
                        estimates[name][replicate] = _as_array(outcome, stock)
    has_ages = np.isin(stock.years, samples[-1].aged.year)
    return _score(estimates, stock, has_ages)


def _fit_all(estimator: Callable[[Observed], KeyResult], samples: list[Observed]) -> list[Any]:
    if isinstance(estimator, _BatchedKey):
        return estimator.fit_all(samples)
    return [attempt(estimator, observed) for observed in samples]


def _as_array(result: KeyResult, stock: BluefinStock) -> np.ndarray:
    """Stack the proportion, se, lower and upper, each as [year, age]. An age that the result lacks gets zeros."""
    require_success(result, "an estimate")
    table = result.proportions.set_index(["year", "age"])
    unknown_columns = {name: np.nan for name in table if table[name].isna().all()}
    grid = pd.MultiIndex.from_product([stock.years, range(PLUS_GROUP + 1)])
    table = table.reindex(grid, fill_value=0.0).assign(**unknown_columns)
    return table.to_numpy().T.reshape(_ESTIMATE_COLUMNS, *stock.proportions.shape)


def _score(estimates: dict[str, np.ndarray], stock: BluefinStock, has_ages: np.ndarray) -> Tables:
    """Tabulate each method's performance from its estimates, which are [replicate, column, year, age]."""
    truth = stock.proportions
    squared_errors = {name: pd.Series(((values[:, 0] - truth) ** 2).sum((1, 2))) for name, values in estimates.items()}
    rows = []
    by_year_and_age = []
    for name, values in estimates.items():
        squared_error = squared_errors[name]
        fitted = values[squared_error.notna()]
        row: dict[str, Any] = {"method": name}
        if len(fitted) >= 2:
            of_slicing = squared_errors.get("slicing", pd.Series(np.nan, squared_error.index))
            row |= _accuracy(squared_error, of_slicing)
            row |= _calibration(fitted, truth, has_ages)
            by_year_and_age.append(_errors_by_year_and_age(name, fitted[:, 0], stock))
        rows.append(row | {"replicates": len(fitted), "failed": len(values) - len(fitted)})

    tables = {"performance": pd.DataFrame(rows)}
    if by_year_and_age:
        tables["by_year_and_age"] = pd.concat(by_year_and_age)
    return tables


def _accuracy(squared_error: pd.Series, of_slicing: pd.Series) -> dict[str, float]:
    """The RMSE, and the percent gain in efficiency over slicing (equations 12 to 14), from each replicate's error."""
    from scipy.stats import binomtest

    mse = squared_error.mean()
    ratio = of_slicing.mean() / mse
    wins = int((squared_error < of_slicing).sum())
    losses = int((squared_error > of_slicing).sum())
    return {
        "rmse": mse**0.5,
        "rmse_mc": squared_error.sem() / (2 * mse**0.5),
        "efficiency": 100 * (ratio - 1),
        "efficiency_mc": 100 * (of_slicing - ratio * squared_error).sem() / mse,
        "wins": wins,
        "sign_test_p": binomtest(wins, wins + losses).pvalue if wins + losses else np.nan,
    }


def _calibration(fitted: np.ndarray, truth: np.ndarray, has_ages: np.ndarray) -> dict[str, float]:
    """The percent bias of the standard errors, and the intervals' coverage in years with and without aged fish."""
    estimate, se, lower, upper = fitted.swapaxes(0, 1)
    measures = {"se_bias": 100 * (se.mean() / estimate.std(0, ddof=1).mean() - 1)}
    covers = (lower <= truth) & (truth <= upper)
    coverage = np.where(np.isnan(lower), np.nan, 100.0 * covers)
    for name, years in [("coverage_aged_years", has_ages), ("coverage_other_years", ~has_ages)]:
        by_replicate = pd.Series(coverage[:, years].mean((1, 2)))
        measures[name] = by_replicate.mean()
        measures[f"{name}_mc"] = by_replicate.sem()
    return measures


def _errors_by_year_and_age(method: str, proportions: np.ndarray, stock: BluefinStock) -> pd.DataFrame:
    year, age = np.meshgrid(stock.years, range(PLUS_GROUP + 1), indexing="ij")
    errors = proportions - stock.proportions
    columns = {
        "year": year,
        "age": age,
        "truth": stock.proportions,
        "bias": errors.mean(0),
        "bias_mc": errors.std(0, ddof=1) / len(errors) ** 0.5,
        "rmse": (errors**2).mean(0) ** 0.5,
    }
    return pd.DataFrame({"method": method} | {name: array.ravel() for name, array in columns.items()})


def conclude(tables: Tables) -> Tables:
    """Make the paper's table 2: each method's gain in efficiency over slicing, by scenario."""
    table = tables["performance"]
    if "efficiency" not in table:
        return {}
    efficiency = table.pivot_table("efficiency", "scenario", "method", sort=False)
    return {"efficiency": efficiency.rename_axis(columns=None).reset_index()}


STUDY = Study(
    factors={"scenario": tuple(range(1, 9))},
    constants={
        "small_share": 0.5,  # of the aged fish, taken from the three clusters of small fish
        "more_variable": 0.0,  # the fraction by which deviations from mean recruitment are enlarged
        "shrinkage": 0.0,  # the fraction by which length at age is larger in 1974 than in 2015
        "measurement_variance": 25.0,  # of the catch's lengths
        "aged_variance": 0.0,  # of the aged fish's: the paper gives them ageing error alone
        "more_years": 0,  # added after 2015, all well aged
        "ageing_cv": 0.1,
        # The stand-ins.
        "stock": 2017,  # the seed of its year classes and its yearly changes in fishing
        "recruitment_sd": 0.35,
        "young_age": 2.5,  # at which the fishery for young fish peaks
        "young_fishing": 1.0,  # factors on each fishery's mortality
        "old_fishing": 1.0,
    },
    replicates=100,
    estimators=ESTIMATORS,
    optional=("hierarchical-untold",),
    run=run,
    conclude=conclude,
    stand_ins="Recruitment, fishing mortality and natural mortality above age 0 are stand-ins.",
)

"""Ailloud et al. (2019): cohort slicing, the hybrid key and the combined key on sparse, clustered age samples."""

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
from fishlik.studies._bluefin import BIRTH_MONTH, PLUS_GROUP, Stock, make_stock, observe
from fishlik.studies._study import Estimators, Settings, Study, Tables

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

    def binned(self, width: float = 15.0) -> AgeLengthData:
        return age_length_data(self.aged, self.lengths, bin_edges=np.arange(20, 381, width), plus_group=PLUS_GROUP)


def _slicing(seen: Observed) -> KeyResult:
    return slicing_key(seen.binned(5.0), BLUEFIN_GROWTH, birth_month=BIRTH_MONTH)


def _hybrid(seen: Observed) -> KeyResult:
    """As in the paper, its slicing is of the lengths as recorded, and is then summed into the key's wider bins."""
    fine = _slicing(seen)
    data = seen.binned().with_ages(fine.data.ages)
    fish = (fine.data.measured[:, :, None] + 1e-9) * fine.age_given_length.probability.to_numpy().reshape(
        fine.data.aged.shape
    )
    by_slicing = normalize(fish.reshape(len(fish), -1, 3, len(data.ages)).sum(2))
    return key_result(data, blend(forward_part(data), by_slicing, 20), method="hybrid by month")


@dataclass(frozen=True)
class _Batched:
    """A built-in key, whose replicates are fitted together."""

    key: Callable[..., KeyResult]
    options: Settings
    is_told: bool = False  # the ageing error

    def __call__(self, seen: Observed) -> KeyResult:
        return self.key(seen.binned(), **self._options(seen))

    def each(self, samples: list[Observed]) -> list[Any]:
        return fit_each(self.key, [seen.binned() for seen in samples], **self._options(samples[0]))

    def _options(self, seen: Observed) -> Settings:
        return {**self.options, "ageing_error": seen.ageing_cv} if self.is_told else self.options


ESTIMATORS: dict[str, Callable[[Observed], KeyResult]] = {
    "slicing": _slicing,
    "hybrid": _hybrid,
    "fial": _Batched(fial, {"starts": 16}),
    "hierarchical": _Batched(hierarchical_key, {}, is_told=True),
    "hierarchical-untold": _Batched(hierarchical_key, {}),
}
_BATCH = 25


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    settings = {**cell, **choose(_SCENARIOS, str(cell["scenario"]), "scenario")}
    stock = make_stock(settings)
    estimates = {name: np.full((replicates, 4, *stock.proportions.shape), np.nan) for name in estimators}
    for first in range(0, replicates, _BATCH):
        rows = range(replicates)[first : first + _BATCH]
        samples = [Observed(*observe(stock, settings, random), settings["ageing_cv"]) for _ in rows]
        for name, own in estimators.items():
            results = own.each(samples) if isinstance(own, _Batched) else [attempt(own, seen) for seen in samples]
            for row, result in zip(rows, results, strict=True):
                if not isinstance(result, Exception):
                    with suppress(FitError):
                        estimates[name][row] = _on_grid(result, stock)
    return _tables(estimates, stock, np.isin(stock.years, samples[-1].aged.year))


def _on_grid(result: KeyResult, stock: Stock) -> np.ndarray:
    """Proportion, se, lower and upper as [year, age]. An age that the method never gives has a proportion of zero."""
    require_success(result, "an estimate")
    grid = pd.MultiIndex.from_product([stock.years, range(PLUS_GROUP + 1)])
    table = result.proportions.set_index(["year", "age"])
    table = table.reindex(grid, fill_value=0.0).assign(**{name: np.nan for name in table if table[name].isna().all()})
    return table.to_numpy().T.reshape(4, *stock.proportions.shape)


def _tables(estimates: dict[str, np.ndarray], stock: Stock, has_ages: np.ndarray) -> Tables:
    """Equations 12 to 14, with slicing as the yardstick."""
    from scipy.stats import binomtest

    truth, rows, cells = stock.proportions, [], []
    squares = {name: pd.Series(((values[:, 0] - truth) ** 2).sum((1, 2))) for name, values in estimates.items()}
    for name, values in estimates.items():
        own, sliced = squares[name], squares.get("slicing", np.nan * squares[name])
        values = values[own.notna()]
        if len(values) < 2:
            rows.append({"method": name, "replicates": len(values), "failed": len(own) - len(values)})
            continue
        estimate, se, lower, upper = values.swapaxes(0, 1)
        covers = np.where(np.isnan(lower), np.nan, 100.0 * ((lower <= truth) & (truth <= upper)))
        ratio = sliced.mean() / own.mean()
        wins = int((own < sliced).sum())
        pairs = int((own != sliced)[own.notna() & sliced.notna()].sum())
        row = {
            "method": name,
            "rmse": own.mean() ** 0.5,
            "rmse_mc": own.sem() / (2 * own.mean() ** 0.5),
            "efficiency": 100 * (ratio - 1),
        }
        row |= {"efficiency_mc": 100 * (sliced - ratio * own).sem() / own.mean(), "wins": wins}
        row["sign_test_p"] = binomtest(wins, pairs).pvalue if pairs else np.nan
        row["se_bias"] = 100 * (se.mean() / estimate.std(0, ddof=1).mean() - 1)
        for label, years in [("coverage_aged_years", has_ages), ("coverage_other_years", ~has_ages)]:
            by_replicate = pd.Series(covers[:, years].mean((1, 2)))
            row |= {label: by_replicate.mean(), f"{label}_mc": by_replicate.sem()}
        rows.append(row | {"replicates": len(values), "failed": len(own) - len(values)})
        year, age = np.meshgrid(stock.years, range(PLUS_GROUP + 1), indexing="ij")
        errors = estimate - truth
        columns = {
            "year": year,
            "age": age,
            "truth": truth,
            "bias": errors.mean(0),
            "bias_mc": errors.std(0, ddof=1) / len(values) ** 0.5,
            "rmse": (errors**2).mean(0) ** 0.5,
        }
        cells.append(pd.DataFrame({"method": name} | {column: array.ravel() for column, array in columns.items()}))
    return {"performance": pd.DataFrame(rows)} | ({"by_year_and_age": pd.concat(cells)} if cells else {})


def conclude(tables: Tables) -> Tables:
    """The paper's table 2."""
    table = tables["performance"]
    if "efficiency" not in table:
        return {}
    return {
        "efficiency": table.pivot_table("efficiency", "scenario", "method", sort=False)
        .rename_axis(columns=None)
        .reset_index()
    }


STUDY = Study(
    factors={"scenario": tuple(range(1, 9))},
    constants={
        "small_share": 0.5,
        "more_variable": 0.0,
        "shrinkage": 0.0,
        "measurement_variance": 25.0,  # of the catch's lengths
        "aged_variance": 0.0,  # of the aged fish's: the paper gives them ageing error alone
        "more_years": 0,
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

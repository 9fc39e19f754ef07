"""What the three studies of catch curves share: the samples that estimators get, and the scoring of their estimates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.engine import Z95
from fishlik.errors import InputError
from fishlik.mortality import catch_curves
from fishlik.studies._study import Estimators, Tables

MIN_AGES_AFTER_PEAK = 3  # Smith and Nelson replace a sample that has fewer usable ages than this
_MAX_BLOCK = 2000  # replicates in memory at once
_MAX_REJECTED_PER_KEPT = 200  # beyond this, the design is refused


@dataclass(frozen=True)
class SimulatedCatches:
    """Replicate samples of the catch at age.

    An estimator takes one of these, and returns a table or dict with z, and optionally se, lower and upper.
    """

    counts: np.ndarray  # [replicate, age]
    youngest_age: int
    plus_group: int | None = None
    hauls: np.ndarray | None = None  # [replicate, haul, age]: the fish aged
    haul_totals: np.ndarray | None = None  # [replicate, haul]: the fish caught

    def rows(self, rows: np.ndarray) -> "SimulatedCatches":
        """Keep only these replicates."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)


def _from_counts(sample: SimulatedCatches, **options: Any) -> pd.DataFrame:
    return catch_curves(sample.counts, youngest_age=sample.youngest_age, plus_group=sample.plus_group, **options)


def _from_hauls(sample: SimulatedCatches, **options: Any) -> pd.DataFrame:
    return catch_curves(sample.hauls, youngest_age=sample.youngest_age, haul_totals=sample.haul_totals, **options)


def built_in(method: str, **options: Any) -> Callable[[SimulatedCatches], pd.DataFrame]:
    """Make a study's estimator from a method of `catch_curves`."""
    fit = _from_hauls if method in ("jensen", "survey") else _from_counts
    return functools.partial(fit, method=method, **options)


def after_peak(counts: np.ndarray) -> np.ndarray:
    """Mark the ages that are older than the most numerous one, as [replicate, age]."""
    return np.arange(counts.shape[1]) > counts.argmax(1)[:, None]


def evaluate(
    draw: Callable[[int], SimulatedCatches],
    accept: Callable[[np.ndarray], np.ndarray],
    estimators: Estimators,
    truth: float,
    replicates: int,
) -> pd.DataFrame:
    """Score every estimator on the same samples, and return one row per estimator.

    Args:
        draw: Simulates the given number of replicates.
        accept: Says which replicates' counts can be analysed. The others are replaced, as in the papers.
        estimators: By name.
        truth: The true Z.
        replicates: The number of accepted replicates that are wanted.
    """
    estimates: dict[str, list[pd.DataFrame]] = {name: [] for name in estimators}
    kept = 0
    rejected = 0
    while kept < replicates:
        wanted = replicates - kept
        size = _block_size(wanted, kept, rejected)
        sample = draw(size)
        rows = np.flatnonzero(accept(sample.counts))[:wanted]
        examined = rows[-1] + 1 if len(rows) == wanted else size  # draws after the last one needed do not count
        kept += len(rows)
        rejected += examined - len(rows)
        if rejected > _MAX_REJECTED_PER_KEPT * (kept + 10):
            raise InputError("Nearly every sample has too few ages to analyse. Lower Z, or raise the sample size.")
        if len(rows):
            for name, estimator in estimators.items():
                estimates[name].append(_estimate(name, estimator, sample.rows(rows)))
    scores = [
        {"method": name, **performance(pd.concat(blocks), truth), "rejected": rejected}
        for name, blocks in estimates.items()
    ]
    return pd.DataFrame(scores)


def _block_size(wanted: int, kept: int, rejected: int) -> int:
    """The draws that should give `wanted` more samples at the acceptance rate so far, with 5% and 20 to spare."""
    expected = int(wanted * 1.05 * (kept + rejected + 1) / (kept + 1))
    return min(expected + 20, _MAX_BLOCK)


def _estimate(name: str, estimator: Callable[[SimulatedCatches], Any], sample: SimulatedCatches) -> pd.DataFrame:
    result = pd.DataFrame(estimator(sample))
    if "z" not in result or len(result) != len(sample.counts):
        raise InputError(f"The estimator {name!r} must return a table or a dict with a z for each replicate.")
    return result.reindex(columns=["z", "se", "lower", "upper"])


def performance(estimates: pd.DataFrame, truth: float) -> dict[str, float]:
    """Summarise one estimator's replicates, leaving out those that have no estimate.

    Bias, RMSE and width are in percent of the truth, se_bias is in percent of the estimates' SD, and coverage is in
    percent. Each `_mc` is the Monte Carlo standard error of the measure before it.
    """
    fitted = estimates[np.isfinite(estimates.z)]
    z = fitted.z
    se = fitted.se
    root_n = np.sqrt(max(len(fitted), 1))

    error = 100 * (z / truth - 1)
    rmse = np.sqrt((error**2).mean())

    se_ratio = se.mean() / (z.std() or np.nan)
    # Each replicate's influence on the log of that ratio, for the delta method.
    se_ratio_influence = se / se.mean() - (z - z.mean()) ** 2 / (2 * z.var())

    lower = fitted.lower.fillna(z - Z95 * se)
    upper = fitted.upper.fillna(z + Z95 * se)
    covers = (lower <= truth) & (truth <= upper)
    coverage = 100.0 * covers.where(lower.notna()).astype(float)
    return {
        "bias": error.mean(),
        "bias_mc": error.std() / root_n,
        "rmse": rmse,
        "rmse_mc": (error**2).std() / (2 * (rmse or np.nan) * root_n),
        "se_bias": 100 * (se_ratio - 1),
        "se_bias_mc": 100 * se_ratio * se_ratio_influence.std() / root_n,
        "coverage": coverage.mean(),
        "coverage_mc": coverage.std() / root_n,
        "median_width": 100 * (upper - lower).median() / truth,
        "replicates": len(fitted),
        "failed": len(estimates) - len(fitted),
    }


def ranges(table: pd.DataFrame, *by: str) -> pd.DataFrame:
    """Tabulate the minimum and the maximum of each measure over the cells."""
    ends = table.groupby(list(by), sort=False)[["bias", "rmse", "se_bias", "coverage"]].agg(["min", "max"])
    return ends.set_axis(["_".join(pair) for pair in ends.columns], axis=1).reset_index()


def ranges_by_method(tables: Tables) -> Tables:
    """Conclude a study with each method's range of performance."""
    return {"ranges": ranges(tables["performance"], "method")}

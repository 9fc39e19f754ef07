"""What the studies of catch curves share: samples, rejection, and measures of performance."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.engine import Z95
from fishlik.errors import InputError
from fishlik.mortality import catch_curves
from fishlik.studies._study import Estimators

_BLOCK = 2000  # replicates in memory at once


@dataclass(frozen=True)
class Sample:
    """Simulated catches. An estimator takes one, and returns a table or dict of z, and perhaps se, lower and upper."""

    counts: np.ndarray  # [replicate, age]
    youngest_age: int
    plus_group: int | None = None
    hauls: np.ndarray | None = None  # [replicate, haul, age]: the fish aged
    haul_totals: np.ndarray | None = None  # [replicate, haul]

    def rows(self, rows: np.ndarray) -> "Sample":
        return replace(
            self, **{name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        )


def _from_counts(sample: Sample, **options: Any) -> pd.DataFrame:
    return catch_curves(sample.counts, youngest_age=sample.youngest_age, plus_group=sample.plus_group, **options)


def _from_hauls(sample: Sample, **options: Any) -> pd.DataFrame:
    return catch_curves(sample.hauls, youngest_age=sample.youngest_age, haul_totals=sample.haul_totals, **options)


def built_in(method: str, **options: Any) -> Callable[[Sample], pd.DataFrame]:
    return functools.partial(_from_hauls if method in ("jensen", "survey") else _from_counts, method=method, **options)


def after_peak(counts: np.ndarray) -> np.ndarray:
    """Which ages are past the peak."""
    return np.arange(counts.shape[1]) > counts.argmax(1)[:, None]


def evaluate(
    draw: Callable[[int], Sample],
    accept: Callable[[np.ndarray], np.ndarray],
    estimators: Estimators,
    truth: float,
    replicates: int,
) -> pd.DataFrame:
    """A row for each estimator. Samples whose counts are not accepted are replaced, as in the papers."""
    estimates: dict[str, list[pd.DataFrame]] = {name: [] for name in estimators}
    kept = rejected = 0
    while kept < replicates:
        wanted = replicates - kept
        sample = draw(size := min(int(wanted * 1.05 * (kept + rejected + 1) / (kept + 1)) + 20, _BLOCK))
        rows = np.flatnonzero(accept(sample.counts))[:wanted]
        kept, rejected = kept + len(rows), rejected + (rows[-1] + 1 if len(rows) == wanted else size) - len(rows)
        if rejected > 200 * (kept + 10):
            raise InputError("Nearly every sample has too few ages to analyse. Lower Z, or raise the sample size.")
        for name, estimator in estimators.items() if len(rows) else ():
            result = pd.DataFrame(estimator(sample.rows(rows)))
            if "z" not in result or len(result) != len(rows):
                raise InputError(f"The estimator {name!r} must return a table or a dict with a z for each replicate.")
            estimates[name].append(result.reindex(columns=["z", "se", "lower", "upper"]))
    return pd.DataFrame(
        [
            {"method": name} | performance(pd.concat(parts), truth) | {"rejected": rejected}
            for name, parts in estimates.items()
        ]
    )


def performance(estimates: pd.DataFrame, truth: float) -> dict[str, float]:
    """Bias, RMSE and width in percent of the truth; se_bias in percent of the true SD; coverage in percent.

    Each `_mc` is the Monte Carlo standard error of the measure before it.
    """
    worked = estimates[np.isfinite(estimates.z)]
    z, se, root = worked.z, worked.se, np.sqrt(max(len(worked), 1))
    lower, upper = worked.lower.fillna(z - Z95 * se), worked.upper.fillna(z + Z95 * se)
    error = 100 * (z / truth - 1)
    covers = 100.0 * ((lower <= truth) & (truth <= upper)).where(lower.notna()).astype(float)
    rmse, ratio = np.sqrt((error**2).mean()), se.mean() / (z.std() or np.nan)
    return {
        "bias": error.mean(),
        "bias_mc": error.std() / root,
        "rmse": rmse,
        "rmse_mc": (error**2).std() / (2 * (rmse or np.nan) * root),
        "se_bias": 100 * (ratio - 1),
        "se_bias_mc": 100 * ratio * (se / se.mean() - (z - z.mean()) ** 2 / (2 * z.var())).std() / root,
        "coverage": covers.mean(),
        "coverage_mc": covers.std() / root,
        "median_width": 100 * (upper - lower).median() / truth,
        "replicates": len(worked),
        "failed": len(estimates) - len(worked),
    }


def ranges(table: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The least and the most of each measure over the cells."""
    ends = table.groupby(list(by), sort=False)[["bias", "rmse", "se_bias", "coverage"]].agg(["min", "max"])
    return ends.set_axis(["_".join(pair) for pair in ends.columns], axis=1).reset_index()

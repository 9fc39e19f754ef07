"""Catch curves from counts that are estimates, with a covariance of their own.

The counts are scaled to the random sample that would give Z the same variance, by the delta method. Then every
estimator's own standard error holds, and Pearson's chi-square weighs each age by the variance that it really has.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fishlik.engine import divide
from fishlik.mortality._samples import Samples

_STEP = 1e-3  # of a count, for the slope of Z


def on_sample_scale(
    counts: np.ndarray, covariance: np.ndarray, aged: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled to the fish aged, or else to the sample size that the variances imply."""
    total = np.nansum(counts.reshape(len(counts), -1), 1)
    if aged is None:
        shares = divide(np.nan_to_num(counts), total[:, None])
        aged = divide((shares * (1 - shares)).sum(1) * total**2, np.trace(covariance, axis1=1, axis2=2), total)
    scale = divide(aged, total)
    return (counts.T * scale).T, (covariance.T * scale**2).T


def fit_estimated(
    fit: Callable[..., pd.DataFrame], counts: np.ndarray, covariance: np.ndarray, plus_group: int | None
) -> pd.DataFrame:
    """`fit(samples)` gives a table of estimates, and `fit(samples, first_age=...)` those from a given age."""
    counts = counts if counts.ndim == 3 else counts[:, None]
    totals, ages = np.nan_to_num(counts.sum(1)), counts.shape[2]
    slopes, first = np.zeros(totals.shape), fit(Samples(counts, is_scaled=True))
    for age, rows in first[first.status == "ok"].groupby("first_age").groups.items():
        moved = counts[rows][:, None] * (1 + _STEP * np.eye(ages + 1, ages)[:, None])
        z = fit(Samples(moved.reshape(-1, *counts.shape[1:]), is_scaled=True), first_age=int(age)).z.to_numpy()
        slopes[rows] = np.nan_to_num(
            divide(z.reshape(len(rows), -1)[:, :-1] - z[ages :: ages + 1, None], _STEP * totals[rows])
        )
    effect = divide(np.einsum("ca,cab,cb->c", slopes, covariance, slopes), (slopes**2 * totals).sum(1), 1.0)
    effect = np.where(effect > 1e-6, effect, 1.0)

    ratio = _variance_ratios(totals, covariance, plus_group) / effect[:, None]
    table = fit(Samples((counts.T / effect).T, is_scaled=True, variance_ratio=ratio))
    return table.assign(n=table.n * effect, intercept=table.intercept + np.log(effect), design_effect=effect)


def _variance_ratios(totals: np.ndarray, covariance: np.ndarray, plus_group: int | None) -> np.ndarray:
    """[curve, age]: each count's variance over its size. An age with no fish takes that of the last that has some."""
    variances, totals = np.diagonal(covariance, axis1=1, axis2=2).copy(), totals.copy()
    if plus_group is not None and plus_group < totals.shape[1]:
        variances[:, plus_group] = covariance[:, plus_group:, plus_group:].sum((1, 2))
        totals[:, plus_group] = totals[:, plus_group:].sum(1)
    ratios = pd.DataFrame(np.where(variances > 0, divide(variances, totals, np.nan), np.nan))
    return ratios.ffill(axis=1).bfill(axis=1).fillna(1.0).to_numpy()

"""Fit catch curves to counts at age that were estimated through an age-length key, and so have a covariance.

The estimators assume a random sample of ages. So the counts are scaled to the size of the random sample that would give
Z the same variance, by the delta method. Each estimator's usual standard error then includes the key's error. The
design effect is the number of fish aged divided by that size.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fishlik.engine import divide
from fishlik.mortality._samples import Samples

_RELATIVE_STEP = 1e-3  # by which a count is raised, to find the slope of Z by a finite difference
_SMALLEST_DESIGN_EFFECT = 1e-6  # a smaller one means that the counts have no usable covariance, and 1 is used


def on_sample_scale(
    counts: np.ndarray, covariance: np.ndarray, aged: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Scale each curve's counts, and their covariance, so that the counts add up to the number of fish aged.

    Args:
        counts: [curve, age] or [curve, haul, age].
        covariance: [curve, age, age].
        aged: [curve]. If None, the size of a multinomial sample with the same total variance is used.
    """
    total = np.nansum(counts.reshape(len(counts), -1), 1)
    if aged is None:
        proportions = divide(np.nan_to_num(counts), total[:, None])
        variance_with_one_fish = (proportions * (1 - proportions)).sum(1) * total**2
        aged = divide(variance_with_one_fish, np.trace(covariance, axis1=1, axis2=2), total)
    scale = divide(aged, total)
    return (counts.T * scale).T, (covariance.T * scale**2).T


def fit_with_design_effect(
    fit: Callable[..., pd.DataFrame], counts: np.ndarray, covariance: np.ndarray, plus_group: int | None
) -> pd.DataFrame:
    """The table of estimates, with standard errors that reflect the covariance, and a `design_effect` column.

    Args:
        fit: `fit(samples)` gives a table of estimates, and `fit(samples, first_age=...)` those from a given age.
        counts: [curve, age] or [curve, haul, age], from `on_sample_scale`.
        covariance: [curve, age, age], on the same scale.
        plus_group: The age of the plus group, if there is one.
    """
    if counts.ndim == 2:
        counts = counts[:, None]
    counts_at_age = np.nan_to_num(counts.sum(1))
    slopes = _slopes_of_z(fit, counts, counts_at_age)
    variance = np.einsum("ca,cab,cb->c", slopes, covariance, slopes)
    variance_if_random = (slopes**2 * counts_at_age).sum(1)
    design_effect = divide(variance, variance_if_random, 1.0)
    design_effect = np.where(design_effect > _SMALLEST_DESIGN_EFFECT, design_effect, 1.0)

    effective_counts = counts / design_effect[:, None, None]
    variance_ratio = _variance_ratios(counts_at_age, covariance, plus_group) / design_effect[:, None]
    table = fit(Samples(effective_counts, is_scaled=True, variance_ratio=variance_ratio))
    # The number of fish and the fitted line are reported on the scale of the fish aged.
    return table.assign(
        n=table.n * design_effect, intercept=table.intercept + np.log(design_effect), design_effect=design_effect
    )


def _slopes_of_z(fit: Callable[..., pd.DataFrame], counts: np.ndarray, counts_at_age: np.ndarray) -> np.ndarray:
    """[curve, age]: the change in Z for one more fish of each age, with the first age fixed. Zero if the fit fails."""
    _, n_hauls, n_ages = counts.shape
    # Each curve is refitted in several versions: one with each age raised, and a last one unchanged.
    multipliers = 1 + _RELATIVE_STEP * np.eye(n_ages + 1, n_ages)
    slopes = np.zeros(counts_at_age.shape)
    table = fit(Samples(counts, is_scaled=True))
    for first_age, rows in table[table.status == "ok"].groupby("first_age").groups.items():
        versions = counts[rows][:, None] * multipliers[:, None]  # [curve, version, haul, age]
        refits = fit(Samples(versions.reshape(-1, n_hauls, n_ages), is_scaled=True), first_age=int(first_age))
        z = refits.z.to_numpy().reshape(len(rows), n_ages + 1)
        change_in_z = z[:, :-1] - z[:, -1:]
        slopes[rows] = np.nan_to_num(divide(change_in_z, _RELATIVE_STEP * counts_at_age[rows]))
    return slopes


def _variance_ratios(counts: np.ndarray, covariance: np.ndarray, plus_group: int | None) -> np.ndarray:
    """[curve, age]: each count's variance divided by the count, which is 1 for a Poisson count.

    An age with no fish takes the ratio of the nearest younger age that has some, or else of the nearest older one.
    """
    variances = np.diagonal(covariance, axis1=1, axis2=2).copy()
    counts = counts.copy()
    if plus_group is not None and plus_group < counts.shape[1]:
        variances[:, plus_group] = covariance[:, plus_group:, plus_group:].sum((1, 2))
        counts[:, plus_group] = counts[:, plus_group:].sum(1)
    ratios = pd.DataFrame(np.where(variances > 0, divide(variances, counts, np.nan), np.nan))
    return ratios.ffill(axis=1).bfill(axis=1).fillna(1.0).to_numpy()

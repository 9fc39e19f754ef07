"""The fixed curves over age and over length that the effects multiply, and the first guesses that they depart from."""

import numpy as np

from fishlik.data import AgeLengthData, closed, time_of_year
from fishlik.engine import divide, normalize
from fishlik.keys.hierarchical._settings import HierarchicalSettings

_GROWTH_RATES = np.geomspace(0.02, 1.5, 20)  # the values of von Bertalanffy's K to try
_LEAST_LENGTH = 0.05  # of the greatest mean length, for ages at which the first curve would be below zero
_LEAST_SPREAD = 1 / 3  # of a bin's width
_RIDGE = 0.1  # keeps the first abundances defined where there are fewer ages than curves


def curves_over_age(data: AgeLengthData, settings: HierarchicalSettings) -> dict[str, np.ndarray]:
    """Arrays whose last axis is the ages."""
    log_age = np.log1p(data.ages)
    standard_log_age = (log_age - log_age.mean()) / log_age.std()
    bend = (standard_log_age**2 - 1) / 2
    constant = np.ones(len(data.ages))
    is_youngest = 1.0 * (data.ages == data.ages[0])
    is_plus_group = 1.0 * (data.ages == data.plus_group)

    age_trends = np.stack([standard_log_age, bend, np.linspace(-1, 1, len(data.ages)), is_plus_group])
    smooth = _smooth_curves(log_age, settings)
    short_smooth = smooth[: settings.short_curves]
    first_length, first_spread = _first_growth_curve(data)
    return {
        "age_trends": age_trends,
        "growth_trends": np.stack([constant, standard_log_age, is_youngest, is_plus_group]),
        "spread_trends": np.stack([constant, standard_log_age, bend / 2, is_plus_group / 2]),
        "smooth": smooth,
        "short_smooth": short_smooth,
        "shift_curves": constant[None],
        "level_abundance_curves": np.vstack([short_smooth, is_youngest, is_plus_group / 2]),
        "level_growth_curves": np.vstack([short_smooth, is_youngest]),
        "growth_scale": np.exp(-settings.young_growth_power * standard_log_age),
        "is_in_cohort": 1 - is_plus_group,
        "first_abundance": _first_abundance(data, age_trends),
        "first_length": np.log(first_length),
        "first_spread": np.log(first_spread) * constant,
    }


def curves_over_length(
    data: AgeLengthData, kept_edges: np.ndarray, settings: HierarchicalSettings
) -> dict[str, np.ndarray]:
    """Arrays whose last axis is the bins between the `kept_edges`, or those edges."""
    # Outliers are spread half evenly over the bins and half as the fish are. The waves are even on that same scale.
    fish = normalize(normalize(data.measured).sum(0))
    shares = (fish + 1 / len(fish)) / 2
    position = (shares.cumsum() - shares / 2)[kept_edges[:-1]]
    wave = np.arange(1.0, settings.length_waves + 1)[:, None]
    waves = np.cos(np.pi * wave * position)
    finite_edges = np.minimum(data.edges, 100 * closed(data.edges)[-1])  # an open last bin ends far beyond any fish
    return {
        "edges": finite_edges[kept_edges],
        "outliers": settings.outlier_share * np.add.reduceat(shares, kept_edges[:-1]),
        "waves": waves,
        "short_waves": (waves / wave)[: settings.short_curves],
    }


def _smooth_curves(log_age: np.ndarray, settings: HierarchicalSettings) -> np.ndarray:
    """[curve, age]: the leading principal components of a Matern (3/2) covariance."""
    apart = np.abs(log_age[:, None] - log_age) / settings.smoothness
    variances, directions = np.linalg.eigh((1 + apart) * np.exp(-apart))
    curves = (directions * np.sqrt(np.maximum(variances, 0.0))).T[::-1][: settings.age_curves]
    return np.pad(curves, [(0, settings.age_curves - len(curves)), (0, 0)])


def _first_abundance(data: AgeLengthData, trends: np.ndarray) -> np.ndarray:
    """[age]: the trend in the log numbers of all the aged fish."""
    log_fish = np.log1p(data.aged.sum((0, 1)) + data.aged_only.sum(0))
    normal_matrix = trends @ trends.T + _RIDGE * np.eye(len(trends))
    return np.linalg.solve(normal_matrix, trends @ (log_fish - log_fish.mean())) @ trends


def _first_growth_curve(data: AgeLengthData) -> tuple[np.ndarray, float]:
    """The von Bertalanffy curve closest to the aged fish, by [cell, age], and their standard deviation about it."""
    exact_age = data.ages - data.ages[0] + years_from_mean_date(data)[:, None]
    fish = data.aged.sum(1)
    mean_length = divide(data.midpoints @ data.aged, fish)
    weight = np.sqrt(fish).ravel()

    best_variance = np.inf
    for rate in _GROWTH_RATES:
        terms = np.column_stack([np.ones(fish.size), np.exp(-rate * exact_age.ravel())])
        coefficients = np.linalg.lstsq(terms * weight[:, None], mean_length.ravel() * weight)[0]
        curve = (terms @ coefficients).reshape(fish.shape)
        variance = (data.aged * (data.midpoints[:, None] - curve[:, None]) ** 2).sum() / fish.sum()
        if variance < best_variance:
            best_variance = variance
            best_curve = curve

    rising_curve = np.maximum.accumulate(np.maximum(best_curve, _LEAST_LENGTH * best_curve.max()), axis=1)
    return rising_curve, max(np.sqrt(best_variance), _LEAST_SPREAD * np.diff(closed(data.edges)).min())


def years_from_mean_date(data: AgeLengthData) -> np.ndarray:
    """[cell]: how much later in the year it is than the mean of the cells. Zero where its season is not known."""
    months = time_of_year(data.cells, data.key_by)
    if months is None:
        return np.zeros(len(data.cells))
    return np.nan_to_num(months - np.nanmean(months)) / 12

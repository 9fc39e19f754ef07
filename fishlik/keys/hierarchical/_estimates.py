"""From a fit of the hierarchical key to the arrays and the tables of its result."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData
from fishlik.engine import Z95, Fit, covariance_root, normalize
from fishlik.keys.hierarchical._misreading import Misreading
from fishlik.keys.hierarchical._model import STANDARD_DEVIATIONS, composition, probabilities
from fishlik.keys.hierarchical._problem import Problem
from fishlik.keys.hierarchical._weights import Weights, variance_factor
from fishlik.population import Estimate, dense, length_sampling, root_of


class KeyEstimates(NamedTuple):
    given_length: np.ndarray  # [cell, bin, age]
    proportions: Estimate  # [cell, age]
    key: np.ndarray | None  # [age, bin]: the mean over years. With cells it follows from `given_length`
    fitted_lengths: np.ndarray  # [cell, bin]
    tables: dict[str, pd.DataFrame]


def estimates_of_key(problem: Problem, fit: Fit, weights: Weights, misreading: Misreading | None) -> KeyEstimates:
    """Read the estimates from a fit, on the data's own bins and without the padding of the fit's arrays.

    The proportions have two errors: "fit", by the delta method, and "lengths", from sampling the measured fish. The
    first is widened for misfit, and has one more column if `misreading` allows for ageing error. A fit that did not
    converge has no errors.
    """
    data = problem.data
    cells, bins, ages = data.aged.shape
    fitted = probabilities(fit.params, problem.on_every_bin())
    given_length = normalize(fitted.ages[:cells, :bins, :ages])
    key = None if data.key_by else normalize(fitted.key[:cells, :, :ages].mT).mean(0)

    padded_shape = fit.data["first_length"].shape  # [cell, age]
    shares = normalize(composition(fit.params, fit.data).reshape(padded_shape)[:cells, :ages])
    widening = np.sqrt(variance_factor(problem, weights))
    errors = {}
    if fit.converged:
        root = covariance_root(fit, composition).reshape(*padded_shape, -1)[:cells, :ages].reshape(shares.size, -1)
        if root.shape[1] > 2 * len(root):  # the same covariance in fewer columns
            root = root_of(root @ root.T)
        root = widening * root
        if misreading:
            root = np.column_stack([root, misreading.error.reshape(padded_shape)[:cells, :ages].ravel()])
        errors = {
            "fit": dense(root),
            "lengths": length_sampling(weights.independent(data.measured), given_length),
        }

    tables = {"components": _components(problem, fit), "weights": _weights(data, fit)}
    if "cohort" not in problem.held:
        tables["cohorts"] = _cohorts(problem, fit, widening)
    return KeyEstimates(given_length, Estimate(shares, errors), key, fitted.lengths[:cells], tables)


def years_seen(data: AgeLengthData) -> pd.Series:
    """For each year of birth, the number of years in which that cohort is below the plus group."""
    born = data.years[:, None] - data.ages[data.ages != data.plus_group]
    return pd.Series(born.ravel()).value_counts().sort_index()


def _components(problem: Problem, fit: Fit) -> pd.DataFrame:
    """Each estimated standard deviation, beside the median of its prior."""
    rows = []
    for name, effects in STANDARD_DEVIATIONS.items():
        if name not in fit.params:
            continue
        for effect, sds in zip(effects, fit.params[name], strict=True):
            if effect in problem.held:
                continue
            labels = [effect.replace("_", " ")]
            if name in problem.factors:
                labels = [f"{labels[0]} by {factor.name}" for factor in problem.factors[name]]
            median = getattr(problem.settings, f"{effect}_sd")
            rows += [(label, sd, median) for label, sd in zip(labels, np.ravel(sds), strict=True)]
    return pd.DataFrame(rows, columns=["component", "sd", "prior_median"])


def _weights(data: AgeLengthData, fit: Fit) -> pd.DataFrame:
    """Each cell's fish, and the number that they counted as in the likelihood."""
    cells = len(data.cells)
    return data.cells.assign(
        measured=data.measured.sum(1),
        effective_measured=fit.data["measured"][:cells].sum(1).round(6),
        aged=data.aged.sum((1, 2)) + data.aged_only.sum(1),
        effective_aged=fit.data["aged"][:cells].sum((1, 2)).round(6),
    )


def _cohorts(problem: Problem, fit: Fit, widening: float) -> pd.DataFrame:
    """Each cohort's relative strength, with a 95% interval whose standard error is multiplied by `widening`."""
    seen = years_seen(problem.data)
    place = problem.cohorts.searchsorted(seen.index)
    log_strength = fit.params["cohort"][place]
    reach = Z95 * widening * fit.se["cohort"][place]
    return pd.DataFrame(
        {
            "cohort": seen.index,
            "strength": np.exp(log_strength),
            "lower": np.exp(log_strength - reach),
            "upper": np.exp(log_strength + reach),
            "years": seen.to_numpy(),
        }
    )

"""Rebuilding the engine's `Fit` and the covariance from a result of the combined likelihood, new or saved.

A result keeps only its estimates and its counts. The rest is computed when a user asks for it, as for draws or MCMC.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fishlik.engine import Array, Fit, Values, compiled, log_gamma, normalize, restore_fit, weighted_log
from fishlik.keys.fial._information import Point, covariance_factors
from fishlik.keys.fial._model import MODEL
from fishlik.population import Errors, Likelihood, Record, block_diagonal, dense


def _by_year_and_bin(params: Values, data: Mapping[str, Array]) -> Mapping[str, Array]:
    """The log-likelihood of each observation, for cross-validation.

    One observation is a year's length bin: its number of fish, as a Poisson count, and the ages that were read in it.
    """
    joint = params["proportions"][:, None] * params["key"].T  # [year, bin, age]
    aged = data["aged_by_year"]
    fish = data["lengths"] + aged.sum(2)
    expected = fish.sum(1, keepdims=True) * joint.sum(2)
    multinomial_constant = log_gamma(aged + 1).sum(2) - log_gamma(aged.sum(2) + 1)
    poisson = weighted_log(fish, expected) - expected - log_gamma(fish + 1)
    return {"year and bin": poisson + weighted_log(aged, normalize(joint)).sum(2) - multinomial_constant}


def _flat_in_log_ratios(simplex: Array) -> Array:
    """The log of the Dirichlet(0) prior, which adds no fish to those that were aged and the pseudo-count."""
    return -weighted_log(1.0 * (simplex > 0), simplex)


_MODEL = replace(
    MODEL, pointwise=_by_year_and_bin, priors={"key": _flat_in_log_ratios, "proportions": _flat_in_log_ratios}
)
_MODEL_WITHOUT_PSEUDO_COUNT = replace(_MODEL, priors={"key": _flat_in_log_ratios})


class FialLikelihood(Likelihood):
    """Rebuilds a FIAL result's `Fit` and its errors from the counts that were saved with it."""

    def fit(self, record: Record) -> Fit:
        model = _MODEL if record.settings["pseudo_count"] else _MODEL_WITHOUT_PSEUDO_COUNT
        # The inverse key does not use the year of an aged fish.
        aged_by_year = record.data.aged if record.method == "fial" else np.zeros_like(record.data.aged)
        data = {**self.arrays, "aged_by_year": aged_by_year}
        statistics = record.statistics
        fit = restore_fit(model, data, _point(record)._asdict(), statistics["max_gradient"], record.tables["maxima"])
        return fit.with_dispersion(statistics["dispersion"]) if statistics["dispersion"] > 1 else fit

    def errors(self, record: Record) -> Errors:
        given_key, from_key = compiled(covariance_factors)(_point(record), self.arrays)
        scale = np.sqrt(record.statistics["dispersion"])
        return {"each year": block_diagonal(scale * given_key), "shared key": dense(scale * from_key)}

    def gives_draws(self, record: Record) -> bool:
        return bool(record.settings["pseudo_count"])


def _point(record: Record) -> Point:
    return Point(record.estimates.key, record.estimates.proportions)

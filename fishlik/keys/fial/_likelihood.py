"""From a result of the combined likelihood, new or saved, back to its `Fit` and its covariance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fishlik.engine import Array, Fit, Values, compiled, log_gamma, normalize, restore_fit, weighted_log
from fishlik.keys._estimates import Covariance
from fishlik.keys._result import KeyResult, Likelihood
from fishlik.keys.fial._information import Point, covariance_factors
from fishlik.keys.fial._model import MODEL


def _by_year_and_bin(params: Values, data: Mapping[str, Array]) -> Mapping[str, Array]:
    """One observation is a year's length bin: its number of fish, as a Poisson count, and the ages read in it."""
    joint, aged = params["proportions"][:, None] * params["key"].T, data["aged_by_year"]
    fish = data["lengths"] + aged.sum(2)
    expected = fish.sum(1, keepdims=True) * joint.sum(2)
    orderings = log_gamma(aged + 1).sum(2) - log_gamma(aged.sum(2) + 1)
    counted = weighted_log(fish, expected) - expected - log_gamma(fish + 1)
    return {"year and bin": counted + weighted_log(aged, normalize(joint)).sum(2) - orderings}


def _no_more_fish(simplex: Array) -> Array:
    """Dirichlet(0): flat in the log-ratios, so that the aged fish and the pseudo-count are all that there is."""
    return -weighted_log(1.0 * (simplex > 0), simplex)


_MODEL = replace(MODEL, pointwise=_by_year_and_bin, priors={"key": _no_more_fish, "proportions": _no_more_fish})
_MODEL_WITHOUT_PSEUDO_COUNT = replace(_MODEL, priors={"key": _no_more_fish})


class FialLikelihood(Likelihood):
    """Its arrays are the counts."""

    def fit(self, result: KeyResult) -> Fit:
        model = _MODEL if result.settings["pseudo_count"] else _MODEL_WITHOUT_PSEUDO_COUNT
        data = {**self.arrays, "aged_by_year": result.data.aged * (result.method == "fial")}
        fit = restore_fit(model, data, _point(result)._asdict(), result.max_gradient, result.tables["maxima"])
        return fit.with_dispersion(result.dispersion) if result.dispersion > 1 else fit

    def covariance(self, result: KeyResult) -> Covariance:
        within, shared = compiled(covariance_factors)(_point(result), self.arrays)
        return Covariance(within * result.dispersion, shared * np.sqrt(result.dispersion))

    def gives_draws(self, result: KeyResult) -> bool:
        return bool(result.settings["pseudo_count"])


def _point(result: KeyResult) -> Point:
    return Point(result._estimates.key, result._estimates.proportions)

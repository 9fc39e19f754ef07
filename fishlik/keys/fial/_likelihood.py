"""From a result of the combined likelihood, new or saved, back to its `Fit` and its covariance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fishlik.engine import Array, Fit, Values, compiled, log_gamma, normalize, restore_fit, weighted_log
from fishlik.keys.fial._information import Point, covariance_factors
from fishlik.keys.fial._model import MODEL
from fishlik.population import Errors, Likelihood, Record, block_diagonal, dense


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
    """Rebuilds a FIAL result's `Fit` and its errors from the counts that were saved with it."""

    def fit(self, record: Record) -> Fit:
        model = _MODEL if record.settings["pseudo_count"] else _MODEL_WITHOUT_PSEUDO_COUNT
        data = {**self.arrays, "aged_by_year": record.data.aged * (record.method == "fial")}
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

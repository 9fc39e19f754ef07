"""A key's result as the engine's `Fit`, and as draws for ArviZ."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishlik._errors import FitError
from fishlik.engine._arrays import Array, divide, log_gamma, normalize, weighted_log
from fishlik.engine._fit import Fit
from fishlik.engine._linalg import square_root
from fishlik.engine._parameters import Values
from fishlik.engine._posterior import to_arviz
from fishlik.keys._fial import MODEL
from fishlik.keys._result import KeyResult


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


def likelihood(result: KeyResult) -> Fit:
    result._require_success("the likelihood")
    if not result._counts:
        raise FitError(
            "Only fial and inverse results that were not bootstrapped have one likelihood to work with, not this "
            f"{result.method}."
        )
    model = _MODEL if result.settings["pseudo_count"] else _MODEL_WITHOUT_PSEUDO_COUNT
    data = {**result._counts, "aged_by_year": result.data._aged * (result.method == "fial")}
    params = {name: result._arrays[name] for name in ("key", "proportions")}
    fit = Fit._restored(model, data, params, result.max_gradient, result.tables["maxima"], _coords(result))
    return fit.with_dispersion(result.dispersion) if result.dispersion > 1 else fit


def draws(result: KeyResult, draws: int, chains: int, seed: int) -> Any:
    """Normal in the log-ratios, with the covariance that the result reports."""
    if result._counts and result.settings["pseudo_count"]:
        return likelihood(result).draws(draws, chains=chains, seed=seed)
    proportions, covariance = result._arrays["proportions"], result.covariance().to_numpy()
    if np.isnan(covariance).all():
        raise FitError("This result has no standard errors to draw from. Bootstrap it first.")
    noise = (
        np.random.default_rng(seed).normal(size=(chains, draws, proportions.size))
        @ square_root(np.nan_to_num(covariance)).T
    )
    relative = divide(noise.reshape(chains, draws, *proportions.shape), proportions * (proportions > 1e-9))
    sample = normalize(proportions * np.exp(relative - relative.max(3, keepdims=True))) + 0 * result._arrays["se"]
    attributes = {"method": "normal approximation in the log-ratios"}
    return to_arviz(
        {"posterior": {"proportions": sample}}, _coords(result), {"proportions": ["year", "age"]}, attributes
    )


def _coords(result: KeyResult) -> dict[str, np.ndarray]:
    return {"year": result.data.years, "age": result.data.ages, "length": result.data.edges[:-1]}

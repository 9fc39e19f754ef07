"""The Poisson log-linear catch curve, as set out by Nelson (2019). Zeros beyond the oldest fish are data too."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Real, Values, compiled
from fishlik.mortality._curve import (
    Curve,
    Estimate,
    Estimator,
    Options,
    aic,
    first_guess,
    from_solution,
    pearson_dispersion,
)


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The Poisson kernel at each age, of `intercept` and `z`. data: `counts` by age from 0, and which are `known`."""
    return kernel(line(params, data), data)


def line(params: Values, data: Mapping[str, Array]) -> Array:
    """The log of the count expected at each age."""
    return params["intercept"] - params["z"] * jnp.arange(len(data["counts"]))


def kernel(log_mean: Array, data: Mapping[str, Array]) -> Array:
    return data["known"] * (data["counts"] * log_mean - jnp.exp(data["known"] * log_mean))


def line_parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    intercept, z = first_guess(data["counts"], data["known"])
    return {"intercept": Real(intercept), "z": Real(z)}


def simulator(log_mean: Callable[..., Array], strength: Callable[..., Array] | None = None) -> Callable[..., Values]:
    """Poisson counts about a curve, each year class times a `strength(params, random, size)`."""

    def simulate(params: Values, data: Mapping[str, Array], random: np.random.Generator) -> Values:
        mean = data["known"] * np.exp(data["known"] * compiled(log_mean)(params, data))
        return {**data, "counts": 1.0 * random.poisson(mean * (strength(params, random, len(mean)) if strength else 1))}

    return simulate


MODEL = Model(loglik, line_parameters, simulate=simulator(line))


def poisson(curve: Curve, options: Options) -> Estimate:
    data = curve._asdict()
    solution = MODEL.solve(data)
    expected = jnp.exp(line(solution.params, data) * curve.known)
    dispersion = pearson_dispersion(curve, curve.counts, expected, curve.known, 2, options.dispersion)
    return from_solution(solution, dispersion=dispersion, extras={"aic": aic(solution, curve.counts, 2)})


ESTIMATOR = Estimator(poisson, model=MODEL, cpu_width=1024)

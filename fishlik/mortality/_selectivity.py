"""A Poisson catch curve with logistic selectivity, which uses the ascending limb too."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from fishlik.engine import Array, Model, Real, Scale, Values
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, first_guess, from_solution, pearson_dispersion
from fishlik.mortality._poisson import kernel, line, simulator

_STEEPEST = 0.5  # years from 50% to 95% selected. Whole ages cannot tell anything steeper from a knife edge


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The Poisson kernel at each age, of `intercept`, `z`, the `midpoint` age of selection and its `spread`.

    data: `counts` by age from 0, and which of them are `known`.
    """
    return kernel(_log_mean(params, data), data)


def _rise(params: Values) -> Array:
    """Years from 50% to 95% selected."""
    return jnp.sqrt(_STEEPEST**2 + params["spread"] ** 2)


def _log_mean(params: Values, data: Mapping[str, Array]) -> Array:
    ages = jnp.arange(len(data["counts"]))
    return line(params, data) + jax.nn.log_sigmoid(jnp.log(19) * (ages - params["midpoint"]) / _rise(params))


def parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    peak = data["counts"].argmax()
    intercept, z = first_guess(
        jnp.roll(data["counts"], -peak), jnp.roll(data["known"] & (jnp.arange(len(data["counts"])) >= peak), -peak)
    )
    z = jnp.minimum(z, 1.5)
    return {
        "intercept": Real(intercept + z * peak),
        "z": Real(z),
        "midpoint": Real(0.75 * peak),
        "spread": Scale(0.5 + peak / 3),
    }


MODEL = Model(loglik, parameters, simulate=simulator(_log_mean))


def logistic(curve: Curve, options: Options) -> Estimate:
    data = curve._asdict()
    solution = MODEL.solve(data)
    params = solution.params
    dispersion = pearson_dispersion(
        curve, curve.counts, jnp.exp(_log_mean(params, data) * curve.known), curve.known, 4, options.dispersion
    )
    extras = {"age_50": params["midpoint"], "age_95": params["midpoint"] + _rise(params)}
    return from_solution(solution, dispersion=dispersion, extras=extras)


ESTIMATOR = Estimator(logistic, "youngest", fewest_ages=5, model=MODEL)

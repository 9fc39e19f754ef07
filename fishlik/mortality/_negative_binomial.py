"""The negative binomial catch curve: year-class strengths are gamma distributed, with a CV of sigma."""

from collections.abc import Mapping

import jax.numpy as jnp

from fishlik.engine import Array, Model, Scale, Values, log_gamma
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, with_sigma
from fishlik.mortality._poisson import line, line_parameters


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The kernel at each age, of `intercept`, `z` and `sigma`. At `sigma = 0` it is the Poisson one.

    data: `counts` by age from 0, and which of them are `known`.
    """
    counts, log_mean = data["counts"], line(params, data) * data["known"]
    excess = params["sigma"] ** 2 + 1e-12  # the variance is mean + excess * mean ** 2
    mean = jnp.exp(log_mean)
    zero = counts * jnp.log1p(excess * mean) + mean * _log1p_ratio(excess * mean)
    return data["known"] * (_log_rising(counts, excess) + counts * log_mean - zero)


def _log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x, with derivatives that stay accurate near zero."""
    large = jnp.where(x < 1e-3, 1.0, x)
    return jnp.where(x < 1e-3, 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))), jnp.log1p(large) / large)


def _log_rising(count: Array, excess: Array) -> Array:
    """The sum of log(1 + i * excess) for i below `count`. Near zero, gamma functions would cancel."""
    size = 1 / jnp.maximum(excess, 0.01)
    exact = log_gamma(count + size) - log_gamma(size) - count * jnp.log(size)
    x, shrunk = excess * count, excess / (1 + excess * count)
    series = (
        (count - 0.5) * jnp.log1p(x)
        + count * (_log1p_ratio(x) - 1)
        + (shrunk - excess) / 12
        - (shrunk**3 - excess**3) / 360
    )
    return jnp.where(excess > 0.01, exact, series)


MODEL = Model(loglik, lambda data: line_parameters(data) | {"sigma": Scale(0.3)})


def negative_binomial(curve: Curve, options: Options) -> Estimate:
    return with_sigma(MODEL.solve(curve._asdict()), curve.counts)


ESTIMATOR = Estimator(negative_binomial, model=MODEL)

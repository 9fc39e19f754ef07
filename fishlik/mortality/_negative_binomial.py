"""The negative binomial catch curve: year-class strengths are gamma distributed, with a CV of sigma."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Scale, Values, log1p_ratio, log_rising
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, with_sigma
from fishlik.mortality._poisson import line, line_parameters, simulator


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The kernel at each age, of `intercept`, `z` and `sigma`. At `sigma = 0` it is the Poisson one.

    data: `counts` by age from 0, and which of them are `known`.
    """
    counts, log_mean = data["counts"], line(params, data) * data["known"]
    excess = params["sigma"] ** 2 + 1e-12  # the variance is mean + excess * mean ** 2
    mean = jnp.exp(log_mean)
    zero = counts * jnp.log1p(excess * mean) + mean * log1p_ratio(excess * mean)
    return data["known"] * (log_rising(counts, excess) + counts * log_mean - zero)


def _strength(params: Values, random: np.random.Generator, size: int) -> np.ndarray:
    return random.gamma(1 / (variance := params["sigma"] ** 2 + 1e-12), variance, size)


MODEL = Model(loglik, lambda data: line_parameters(data) | {"sigma": Scale(0.3)}, simulate=simulator(line, _strength))


def negative_binomial(curve: Curve, options: Options) -> Estimate:
    return with_sigma(MODEL.solve(curve._asdict()), curve.counts)


ESTIMATOR = Estimator(negative_binomial, model=MODEL)

"""The negative binomial catch curve.

It is the Poisson catch curve with each year class multiplied by a gamma-distributed strength, of mean 1 and CV sigma.
The count at age a then has mean m = exp(intercept - Z * a) and variance m + (sigma * m) ** 2.

References:
    Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries Management
    32: 956-967. (For catch curves in general, and the rules for the first age.)
"""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Real, Scale, Values, log1p_ratio, log_rising
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, from_solution_with_sigma
from fishlik.mortality._poisson import line_parameters, log_line, simulator

_START_SIGMA = 0.3
_SMALLEST_VARIANCE = 1e-12  # of the strengths, so that the gamma's shape is finite when sigma is zero


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The log-likelihood of the negative binomial catch curve. When sigma is zero, it is that of the Poisson curve.

    Args:
        params: `z`, the total mortality; `intercept`, the log of the count expected at the first age; and `sigma`, the
            CV of recruitment.
        data: `counts` at each age from the first, and whether each is `known`.

    Returns:
        A term for each age, without the constant -log(count!).
    """
    counts = data["counts"]
    log_mean = log_line(params, data) * data["known"]
    mean = jnp.exp(log_mean)
    variance = _strength_variance(params)
    # This is (counts + 1 / variance) * log(1 + variance * mean), in a form that stays accurate as the variance nears 0.
    log_denominator = counts * jnp.log1p(variance * mean) + mean * log1p_ratio(variance * mean)
    return data["known"] * (log_rising(counts, variance) + counts * log_mean - log_denominator)


def _strength_variance(params: Values) -> Array:
    return params["sigma"] ** 2 + _SMALLEST_VARIANCE


def _parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    return line_parameters(data) | {"sigma": Scale(_START_SIGMA)}


def _draw_strengths(params: Values, random: np.random.Generator, size: int) -> np.ndarray:
    variance = _strength_variance(params)
    return random.gamma(1 / variance, variance, size)


MODEL = Model(loglik, _parameters, simulate=simulator(log_line, _draw_strengths))


def negative_binomial(curve: Curve, options: Options) -> Estimate:
    """The maximum-likelihood estimate. Sigma allows for overdispersion, so there is no further correction."""
    return from_solution_with_sigma(MODEL.solve(curve._asdict()), curve.counts)


ESTIMATOR = Estimator(negative_binomial, model=MODEL)

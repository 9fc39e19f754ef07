"""A Poisson catch curve with logistic selectivity, which also fits the young ages that are not fully selected.

The count at age a is Poisson, with mean exp(intercept - Z * a) * selectivity(a), where

    selectivity(a) = 1 / (1 + exp(-log(19) * (a - age_50) / (age_95 - age_50)))

References:
    Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries Management
    32: 956-967. (For catch curves in general, and the bias from incomplete selection.)
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from fishlik.engine import Array, Model, Real, Scale, Values
from fishlik.mortality._curve import (
    Curve,
    Estimate,
    Estimator,
    Options,
    from_solution,
    pearson_dispersion,
    starting_line,
)
from fishlik.mortality._poisson import log_line, poisson_terms, simulator

_ODDS_AT_95 = 19  # 95% to 5%
_SHORTEST_RISE = 0.5  # years from 50% to 95% selected. With whole ages, any steeper curve looks like a knife edge
_LARGEST_START_Z = 1.5


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The log-likelihood of the Poisson catch curve with logistic selectivity.

    Args:
        params: `z`, the total mortality; `intercept`, the log of the count expected at the first age if it were fully
            selected; `midpoint`, the age of 50% selection, counted from the first age; and `spread`. Selection takes
            `sqrt(0.25 + spread ** 2)` years to rise from 50% to 95%.
        data: `counts` at each age from the first, and whether each is `known`.

    Returns:
        A term for each age, without the constant -log(count!).
    """
    return poisson_terms(_log_mean(params, data), data)


def _years_from_50_to_95(params: Values) -> Array:
    return jnp.sqrt(_SHORTEST_RISE**2 + params["spread"] ** 2)


def _log_mean(params: Values, data: Mapping[str, Array]) -> Array:
    """The log of the count expected at each age."""
    ages = jnp.arange(len(data["counts"]))
    logit_selectivity = jnp.log(_ODDS_AT_95) * (ages - params["midpoint"]) / _years_from_50_to_95(params)
    return log_line(params, data) + jax.nn.log_sigmoid(logit_selectivity)


def parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    """The parameters. The line starts from the ages from the peak on, and selection starts as a rise to the peak."""
    counts = data["counts"]
    peak = counts.argmax()
    is_descending = data["known"] & (jnp.arange(len(counts)) >= peak)
    log_count_at_peak, z = starting_line(jnp.roll(counts, -peak), jnp.roll(is_descending, -peak))
    z = jnp.minimum(z, _LARGEST_START_Z)
    return {
        "intercept": Real(log_count_at_peak + z * peak),
        "z": Real(z),
        "midpoint": Real(0.75 * peak),
        "spread": Scale(0.5 + peak / 3),
    }


MODEL = Model(loglik, parameters, simulate=simulator(_log_mean))


def logistic(curve: Curve, options: Options) -> Estimate:
    """The maximum-likelihood estimate, with its variance corrected for overdispersion."""
    data = curve._asdict()
    solution = MODEL.solve(data)
    params = solution.params
    expected = jnp.exp(_log_mean(params, data) * curve.known)
    dispersion = pearson_dispersion(curve, curve.counts, expected, curve.known, parameters=4, form=options.dispersion)
    extras = {"age_50": params["midpoint"], "age_95": params["midpoint"] + _years_from_50_to_95(params)}
    return from_solution(solution, dispersion=dispersion, extras=extras)


ESTIMATOR = Estimator(logistic, first_age="youngest", fewest_ages=5, model=MODEL)

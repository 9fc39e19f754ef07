"""The Poisson log-linear catch curve: the count at age a is Poisson, with mean exp(intercept - Z * a).

Ages with no fish are data too, including those beyond the oldest fish. The GLMM, the negative binomial and the logistic
selectivity curves extend this model, and are built from the functions here.

In all four, multiplying by `known` removes the terms of the other ages. The log mean is multiplied by it too, so that
its exponential cannot overflow at an age that is not used.

References:
    Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. ICES Journal
    of Marine Science, doi:10.1093/icesjms/fsz085.
"""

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
    from_solution,
    pearson_dispersion,
    starting_line,
)


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The log-likelihood of the Poisson catch curve.

    Args:
        params: `z`, the total mortality, and `intercept`, the log of the count expected at the first age.
        data: `counts` at each age from the first, and whether each is `known`.

    Returns:
        A term for each age, without the constant -log(count!).
    """
    return poisson_terms(log_line(params, data), data)


def log_line(params: Values, data: Mapping[str, Array]) -> Array:
    """The log of the count expected at each age, which falls by Z a year."""
    ages = jnp.arange(len(data["counts"]))
    return params["intercept"] - params["z"] * ages


def poisson_terms(log_mean: Array, data: Mapping[str, Array]) -> Array:
    """The Poisson log-probability of each known count, without the constant -log(count!)."""
    known = data["known"]
    return known * (data["counts"] * log_mean - jnp.exp(known * log_mean))


def line_parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    """The parameters of `log_line`, with their starting values."""
    intercept, z = starting_line(data["counts"], data["known"])
    return {"intercept": Real(intercept), "z": Real(z)}


def simulator(
    log_mean: Callable[..., Array], draw_strengths: Callable[..., Array] | None = None
) -> Callable[..., Values]:
    """Make a model's `simulate` function, which draws Poisson counts about a curve.

    Args:
        log_mean: `log_mean(params, data)` gives the log of the count expected at each age.
        draw_strengths: `draw_strengths(params, random, size)` gives a random multiplier for each year class.
    """

    def simulate(params: Values, data: Mapping[str, Array], random: np.random.Generator) -> Values:
        known = data["known"]
        mean = known * np.exp(known * compiled(log_mean)(params, data))
        if draw_strengths is not None:
            mean = mean * draw_strengths(params, random, len(mean))
        return {**data, "counts": random.poisson(mean).astype(float)}

    return simulate


MODEL = Model(loglik, line_parameters, simulate=simulator(log_line))


def poisson(curve: Curve, options: Options) -> Estimate:
    """The maximum-likelihood estimate, with its variance corrected for overdispersion."""
    data = curve._asdict()
    solution = MODEL.solve(data)
    expected = jnp.exp(log_line(solution.params, data) * curve.known)
    dispersion = pearson_dispersion(curve, curve.counts, expected, curve.known, parameters=2, form=options.dispersion)
    return from_solution(solution, dispersion=dispersion, extras={"aic": aic(solution, curve.counts, parameters=2)})


ESTIMATOR = Estimator(poisson, model=MODEL, cpu_width=1024)

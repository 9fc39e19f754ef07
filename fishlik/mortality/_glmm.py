"""The random-intercept Poisson catch curve, a generalised linear mixed model (GLMM).

The count at age a is Poisson, with mean exp(intercept - Z * a + sigma * strength[a]). Each year class has a standard
normal `strength`, which is integrated out by the Laplace approximation. So sigma is the SD of log recruitment.

References:
    Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. ICES Journal
    of Marine Science, doi:10.1093/icesjms/fsz085.
"""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Real, Scale, Values
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, from_solution_with_sigma
from fishlik.mortality._poisson import line_parameters, log_line, poisson_terms, simulator

# These affect only the starting value of sigma.
_HALF_WEIGHT_COUNT = 5  # ages that expect fewer fish than this say little about sigma, and are given less weight
_SQUARED_CV_LIMITS = (0.01, 3.0)  # the start must be above zero, where the gradient for sigma vanishes


def loglik(params: Values, data: Mapping[str, Array]) -> Mapping[str, Array]:
    """The joint log-likelihood of the counts and the year-class strengths in the random-intercept Poisson catch curve.

    Args:
        params: `z`, the total mortality; `intercept`, the log count at the first age for a median year class; `sigma`,
            the SD of log recruitment; and a standard normal `strength` for each age.
        data: `counts` at each age from the first, and whether each is `known`.

    Returns:
        A term for each age under "counts", without the constant -log(count!), and another under "strength".
    """
    strength = params["strength"]
    log_mean = log_line(params, data) + params["sigma"] * strength
    return {
        "counts": poisson_terms(log_mean, data),
        "strength": -(strength**2 + jnp.log(2 * jnp.pi)) / 2,
    }


def parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    """The parameters. Sigma starts from the scatter about the starting line, beyond that of Poisson counts."""
    counts = data["counts"]
    line = line_parameters(data)
    line_start = {name: parameter.start for name, parameter in line.items()}
    mean = data["known"] * jnp.exp(log_line(line_start, data))

    # A count's variance is mean + (CV * mean) ** 2, where the CV is that of recruitment.
    excess_variance = (counts - mean) ** 2 - counts
    scale = mean + _HALF_WEIGHT_COUNT
    squared_cv = (excess_variance / scale**2).sum() / ((mean / scale) ** 2).sum()
    sigma = jnp.sqrt(jnp.log1p(jnp.clip(squared_cv, *_SQUARED_CV_LIMITS)))
    return line | {"sigma": Scale(sigma), "strength": Real(np.zeros(len(counts)), dims=("age",))}


# Posterior samples record this function's docstring as the description of the prior.
def sigma_prior(sigma: Array) -> Array:
    """Half-normal with a scale of one."""
    return -(sigma**2) / 2


def _draw_strengths(params: Values, random: np.random.Generator, size: int) -> np.ndarray:
    return random.lognormal(0, params["sigma"], size)


MODEL = Model(
    loglik,
    parameters,
    random="strength",
    diagonal=True,
    priors={"sigma": sigma_prior},
    simulate=simulator(log_line, _draw_strengths),
)


def poisson_glmm(curve: Curve, options: Options) -> Estimate:
    """The maximum of the marginal likelihood. Sigma allows for overdispersion, so there is no further correction."""
    return from_solution_with_sigma(MODEL.solve(curve._asdict()), curve.counts)


ESTIMATOR = Estimator(poisson_glmm, model=MODEL, advice="biased high when fish come in hauls (Nelson 2019)")

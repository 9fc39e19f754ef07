"""The random-intercept Poisson catch curve, as set out by Nelson (2019): each year class has its own strength."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Real, Scale, Values
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, with_sigma
from fishlik.mortality._poisson import kernel, line, line_parameters, simulator


def loglik(params: Values, data: Mapping[str, Array]) -> Mapping[str, Array]:
    """The joint log-likelihood of `intercept`, `z`, `sigma` and a standard normal `strength` for each age.

    data: `counts` by age from 0, and which of them are `known`.
    """
    strength = params["strength"]
    return {
        "counts": kernel(line(params, data) + params["sigma"] * strength, data),
        "strength": -(strength**2 + jnp.log(2 * jnp.pi)) / 2,
    }


def parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    """Sigma starts from the scatter about a Poisson curve, and above zero, where its gradient vanishes."""
    plain = line_parameters(data)
    counts = data["counts"]
    mean = data["known"] * jnp.exp(line({name: plain[name].start for name in plain}, data))
    excess = (((counts - mean) ** 2 - counts) / (mean + 5) ** 2).sum() / ((mean / (mean + 5)) ** 2).sum()
    sigma = jnp.sqrt(jnp.log1p(jnp.clip(excess, 0.01, 3.0)))
    return plain | {"sigma": Scale(sigma), "strength": Real(np.zeros(len(counts)), dims=("age",))}


def sigma_prior(sigma: Array) -> Array:
    """Half-normal with a scale of one."""
    return -(sigma**2) / 2


_simulate = simulator(line, lambda params, random, size: random.lognormal(0, params["sigma"], size))
MODEL = Model(loglik, parameters, random="strength", diagonal=True, priors={"sigma": sigma_prior}, simulate=_simulate)


def poisson_glmm(curve: Curve, options: Options) -> Estimate:
    return with_sigma(MODEL.solve(curve._asdict()), curve.counts)


ESTIMATOR = Estimator(poisson_glmm, model=MODEL, advice="biased high when fish come in hauls (Nelson 2019)")

"""Chapman and Robson's (1960) estimator: ages from full recruitment on are geometric.

The forms are those of Smith et al. (2012, equations 1 and 2) and, with a plus group, Ailloud et al. (2015, equation 3).
"""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Real, Values, compiled, namespace, normalize
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, first_guess, pearson_dispersion


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The geometric log-likelihood of `z`, given that each fish is of an age that could be seen.

    data: `counts` by age from 0, and which of them are `known`. If `has_tail`, then `tail` fish are of age `tail_age`
    or older. Returns a term for each age, and a last for the tail. Each has its count less the count expected, which
    adds up to nothing, and makes the terms those of independent Poisson counts, as a sandwich needs.
    """
    counts, log_shares, seen = _cells(params, data)
    return counts * log_shares + counts - counts.sum() * seen * jnp.exp(log_shares)


def _cells(params: Values, data: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    z, ages = params["z"], jnp.arange(len(data["counts"]))
    tail = -z * data["tail_age"] - jnp.log(-jnp.expm1(-jnp.where(data["has_tail"], z, 1.0)))
    seen = jnp.append(data["known"], data["has_tail"])
    weights = jnp.where(seen, jnp.append(-z * ages, tail), 0.0)
    log_shares = seen * (weights - jnp.log((seen * jnp.exp(weights)).sum()))
    return seen * jnp.append(data["counts"], data["tail"]), log_shares, seen


def _simulate(params: Values, data: Mapping[str, Array], random: np.random.Generator) -> Values:
    counts, log_shares, seen = compiled(_cells)(params, data)
    drawn = random.multinomial(round(counts.sum()), normalize(seen * np.exp(log_shares))).astype(float)
    return {**data, "counts": drawn[:-1], "tail": drawn[-1]}


MODEL = Model(
    loglik, lambda data: {"z": Real(first_guess(data["counts"] + 1e-3, data["known"])[1])}, simulate=_simulate
)


def bias_corrected(curve: Curve, options: Options) -> Estimate:
    xp = namespace(curve.counts)
    n, years = curve.counts.sum(-1), (curve.counts * curve.ages).sum(-1)
    survival = years / (n + years - 1)
    z = -xp.log(survival) - (n - 1) * (n - 2) / (n * (years + 1) * (n + years - 1))
    return _corrected(curve, options, z, (1 - xp.exp(-z)) ** 2 / (n * xp.exp(-z)), n * (1 - survival), survival)


def with_plus_group(curve: Curve, options: Options) -> Estimate:
    """The maximum of `loglik`, in closed form."""
    xp = namespace(curve.counts)
    died, years = curve.counts.sum(-1), (curve.counts * curve.ages).sum(-1) + curve.tail * curve.tail_age
    survival = years / (died + years)
    variance = (1 - survival) ** 2 / (died * survival)
    return _corrected(curve, options, -xp.log(survival), variance, (died + curve.tail) * (1 - survival), survival)


def by_likelihood(curve: Curve, options: Options) -> Estimate:
    """With a last age or an unknown count there is no closed form, and the usual one would be too high."""
    solution = MODEL.solve(curve._asdict())
    z = solution.params["z"]
    tail = jnp.where(curve.has_tail, jnp.exp(-z * curve.tail_age) / -jnp.expm1(-z), 0.0)
    first = (curve.counts.sum() + curve.tail) / (jnp.where(curve.known, jnp.exp(-z * curve.ages), 0.0).sum() + tail)
    estimate = _corrected(curve, options, z, solution.se["z"] ** 2, first, jnp.exp(-z))
    return estimate._replace(status=jnp.where(jnp.isfinite(estimate.se), Status.OK, Status.NOT_CONVERGED))


def _corrected(curve: Curve, options: Options, z: Array, variance: Array, first: Array, survival: Array) -> Estimate:
    """Correct for overdispersion, given the count expected at the first age. The plus group is one more cell."""
    xp = namespace(curve.counts)
    expected = first[..., None] * xp.exp(xp.log(survival)[..., None] * curve.ages)
    is_tail = (curve.ages == curve.tail_age[..., None]) & (curve.tail > 0)[..., None]
    observed = curve.counts + is_tail * curve.tail[..., None]
    expected = xp.where(is_tail, expected / (1 - survival[..., None]), expected)
    dispersion = pearson_dispersion(curve, observed, expected, curve.known | is_tail, 1, options.dispersion)
    return Estimate(z, xp.sqrt(variance * dispersion), xp.log(first), dispersion=dispersion)


_WITH_GAPS = Estimator(by_likelihood, takes_plus_group=True)
_GROUPED = Estimator(with_plus_group, is_closed_form=True, takes_plus_group=True, with_gaps=_WITH_GAPS, model=MODEL)
ESTIMATOR = replace(_GROUPED, estimate=bias_corrected, with_plus_group=_GROUPED)

"""The Chapman-Robson estimator of total mortality.

If recruitment and survival S = exp(-Z) are constant, the ages of fully recruited fish have a geometric distribution.
So S can be estimated from the number of fish, n, and the sum of their ages counted from the first age, T.

There are three forms: `bias_corrected` for a complete curve, `with_plus_group` for one that ends in a plus group, and
`by_likelihood` for one in which some ages are unknown.

References:
    Chapman, D. G. and Robson, D. S. 1960. The analysis of a catch curve. Biometrics 16: 354-368.

    Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries Management
    32: 956-967.

    Ailloud, L. E. et al. 2015. Properties of age compositions and mortality estimates derived from cohort slicing of
    length data. ICES Journal of Marine Science 72: 44-53.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Real, Values, compiled, namespace, normalize
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, pearson_dispersion, starting_line

_START_PADDING = 1e-3  # fish added to each age for the starting value only, so that it is moderate for any counts


def bias_corrected(curve: Curve, options: Options) -> Estimate:
    """The usual estimate, with its correction for bias: Smith et al. (2012), equations 1 and 2."""
    xp = namespace(curve.counts)
    n = curve.counts.sum(-1)
    total_age = (curve.counts * curve.ages).sum(-1)
    survival = total_age / (n + total_age - 1)
    bias = (n - 1) * (n - 2) / (n * (total_age + 1) * (n + total_age - 1))
    z = -xp.log(survival) - bias
    variance = (1 - xp.exp(-z)) ** 2 / (n * xp.exp(-z))
    expected_first = n * (1 - survival)
    return _with_overdispersion(curve, options, z, variance, expected_first, survival)


def with_plus_group(curve: Curve, options: Options) -> Estimate:
    """The maximum of `loglik` with a plus group, in closed form: Ailloud et al. (2015), equation 3."""
    xp = namespace(curve.counts)
    n_younger = curve.counts.sum(-1)  # than the plus group
    total_age = (curve.counts * curve.ages).sum(-1) + curve.tail * curve.tail_age
    survival = total_age / (n_younger + total_age)
    z = -xp.log(survival)
    variance = (1 - survival) ** 2 / (n_younger * survival)
    expected_first = (n_younger + curve.tail) * (1 - survival)
    return _with_overdispersion(curve, options, z, variance, expected_first, survival)


def by_likelihood(curve: Curve, options: Options) -> Estimate:
    """The maximum of `loglik`, found numerically, for a curve with a last age or an unknown count.

    The closed forms would take the missing ages for ages with no fish, and so overestimate Z.
    """
    solution = MODEL.solve(curve._asdict())
    z = solution.params["z"]
    variance = solution.se["z"] ** 2

    # Survivorship is the number expected at an age, for each fish at the first age.
    known_survivorship = jnp.where(curve.known, jnp.exp(-z * curve.ages), 0.0).sum()
    tail_survivorship = jnp.where(curve.has_tail, jnp.exp(-z * curve.tail_age) / -jnp.expm1(-z), 0.0)
    expected_first = (curve.counts.sum() + curve.tail) / (known_survivorship + tail_survivorship)

    estimate = _with_overdispersion(curve, options, z, variance, expected_first, jnp.exp(-z))
    return estimate._replace(status=jnp.where(jnp.isfinite(estimate.se), Status.OK, Status.NOT_CONVERGED))


def _with_overdispersion(
    curve: Curve, options: Options, z: Array, variance: Array, expected_first: Array, survival: Array
) -> Estimate:
    """The estimate, with its variance multiplied by the dispersion of the counts about the fitted curve.

    `expected_first` is the fitted count at the first age. A plus group is one more class in the chi-square.
    """
    xp = namespace(curve.counts)
    expected = expected_first[..., None] * xp.exp(xp.log(survival)[..., None] * curve.ages)
    is_plus_group = (curve.ages == curve.tail_age[..., None]) & (curve.tail > 0)[..., None]
    observed = xp.where(is_plus_group, curve.counts + curve.tail[..., None], curve.counts)
    expected = xp.where(is_plus_group, expected / (1 - survival[..., None]), expected)
    used = curve.known | is_plus_group
    dispersion = pearson_dispersion(curve, observed, expected, used, parameters=1, form=options.dispersion)
    return Estimate(z, xp.sqrt(variance * dispersion), xp.log(expected_first), dispersion=dispersion)


def loglik(params: Values, data: Mapping[str, Array]) -> Array:
    """The geometric log-likelihood of a catch curve, given that each fish is of an age that could be observed.

    Args:
        params: `z`, the total mortality.
        data: `counts` at each age from the first, and whether each is `known`. If `has_tail` is true, a further `tail`
            fish are of age `tail_age` or older, counted from the first age.

    Returns:
        A term for each age, and a last one for the tail. Each includes its observed count minus its expected count.
        Those differences add up to zero, and make the terms those of independent Poisson counts, which a sandwich
        variance needs.
    """
    counts, log_proportions, is_observable = _age_classes(params, data)
    expected = counts.sum() * is_observable * jnp.exp(log_proportions)
    return counts * log_proportions + counts - expected


def _age_classes(params: Values, data: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """For each age and then the tail: the count, the log of its expected proportion, and whether it is observable.

    The first two are zero for a class that is not observable.
    """
    z = params["z"]
    ages = jnp.arange(len(data["counts"]))
    is_observable = jnp.append(data["known"], data["has_tail"])
    counts = is_observable * jnp.append(data["counts"], data["tail"])

    # The tail is a geometric series, which has no sum unless Z is positive. Without a tail, Z may have either sign.
    tail_z = jnp.where(data["has_tail"], z, 1.0)
    log_tail = -z * data["tail_age"] - jnp.log(-jnp.expm1(-tail_z))
    log_survivorship = jnp.where(is_observable, jnp.append(-z * ages, log_tail), 0.0)
    log_total = jnp.log((is_observable * jnp.exp(log_survivorship)).sum())
    return counts, is_observable * (log_survivorship - log_total), is_observable


def _parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    _, z = starting_line(data["counts"] + _START_PADDING, data["known"])
    return {"z": Real(z)}


def _simulate(params: Values, data: Mapping[str, Array], random: np.random.Generator) -> Values:
    """A multinomial sample of as many fish as the data have."""
    counts, log_proportions, is_observable = compiled(_age_classes)(params, data)
    proportions = normalize(is_observable * np.exp(log_proportions))
    drawn = random.multinomial(round(counts.sum()), proportions).astype(float)
    return {**data, "counts": drawn[:-1], "tail": drawn[-1]}


MODEL = Model(loglik, _parameters, simulate=_simulate)

_WITH_GAPS = Estimator(by_likelihood, takes_plus_group=True)
_WITH_PLUS_GROUP = Estimator(
    with_plus_group, is_closed_form=True, takes_plus_group=True, with_gaps=_WITH_GAPS, model=MODEL
)
ESTIMATOR = replace(_WITH_PLUS_GROUP, estimate=bias_corrected, with_plus_group=_WITH_PLUS_GROUP)

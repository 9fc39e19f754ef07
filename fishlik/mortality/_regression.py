"""Total mortality from a regression of log catch on age (Ricker 1975), plain or weighted (Maceina and Bettoli 1998).

Z is minus the slope. An age with no fish has no logarithm, and small counts are noisy, so a rule for right truncation
chooses the ages to use. The rules and their names are those of Smith et al. (2012).

References:
    Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries Management
    32: 956-967.
"""

from collections.abc import Callable

from fishlik.engine import Array, namespace
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, up_to_last

_SMALLEST_WEIGHT = 1e-12  # a smaller weight is zero, apart from rounding


def regression(curve: Curve, options: Options) -> Estimate:
    """Ordinary least squares on the ages that the truncation rule keeps."""
    is_used = TRUNCATIONS[options.truncation](curve)
    return _least_squares(curve, is_used.astype(float), Status.FEW_AGES)


def weighted_regression(curve: Curve, options: Options) -> Estimate:
    """Each age is weighted by the log catch that the plain regression predicts, or by zero if that is negative."""
    xp = namespace(curve.counts)
    plain = regression(curve, options)
    predicted = plain.intercept[..., None] - plain.z[..., None] * curve.ages
    weights = xp.where(plain.used & (predicted > _SMALLEST_WEIGHT), predicted, 0.0)
    status_if_too_few = xp.where(plain.status == Status.OK, Status.FEW_WEIGHTS, plain.status)
    return _least_squares(curve, weights, status_if_too_few)


def _least_squares(curve: Curve, weights: Array, status_if_too_few: Array) -> Estimate:
    """The weighted least-squares line through the log counts. It needs three ages with a positive weight."""
    xp = namespace(weights)
    is_used = weights > 0
    log_counts = xp.log(xp.where(is_used, curve.counts, 1.0))
    mean_age = (weights * curve.ages).sum(-1) / weights.sum(-1)
    mean_log_count = (weights * log_counts).sum(-1) / weights.sum(-1)
    x = curve.ages - mean_age[..., None]
    y = log_counts - mean_log_count[..., None]

    sum_xx = (weights * x**2).sum(-1)
    z = -(weights * x * y).sum(-1) / sum_xx
    intercept = mean_log_count + z * mean_age

    residuals = y + z[..., None] * x
    df = is_used.sum(-1) - 2.0
    se = xp.sqrt((weights * residuals**2).sum(-1) / (df * sum_xx))
    status = xp.where(df > 0, Status.OK, status_if_too_few)
    return Estimate(z, se, intercept, status, df=df, used=is_used)


def _every_age_with_fish(curve: Curve) -> Array:
    return curve.counts > 0


def _before_first_count_of_one_or_less(curve: Curve) -> Array:
    is_small = curve.known & (curve.counts <= 1)
    return (curve.counts > 0) & (is_small.cumsum(-1) == 0)


def _up_to_last_count_of_two_or_more(curve: Curve) -> Array:
    return (curve.counts > 0) & up_to_last(curve.counts >= 2)


def _every_count_above_one(curve: Curve) -> Array:
    return curve.counts > 1


# Each rule says whether each age is used.
TRUNCATIONS: dict[str, Callable[[Curve], Array]] = {
    "RG": _every_age_with_fish,
    "R1": _before_first_count_of_one_or_less,
    "R1'": _up_to_last_count_of_two_or_more,
    "R1''": _every_count_above_one,
}

REGRESSION = Estimator(
    regression,
    first_age="peak",
    fewest_ages=3,
    is_closed_form=True,
    needs_counts=False,
    advice="biased low; avoid it (Smith et al. 2012)",
)
WEIGHTED_REGRESSION = Estimator(weighted_regression, first_age="peak", fewest_ages=3, is_closed_form=True)

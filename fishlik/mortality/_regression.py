"""Regression of log catch on age (Ricker 1975), and its weighted form (Maceina and Bettoli 1998).

The right truncations are those of Smith et al. (2012).
"""

from collections.abc import Callable

from fishlik.engine import Array, namespace
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, up_to_last

TRUNCATIONS: dict[str, Callable[[Curve], Array]] = {
    "RG": lambda curve: curve.counts > 0,
    "R1": lambda curve: (curve.counts > 0) & ((curve.known & (curve.counts <= 1)).cumsum(-1) == 0),
    "R1'": lambda curve: (curve.counts > 0) & up_to_last(curve.counts >= 2),
    "R1''": lambda curve: curve.counts > 1,
}


def regression(curve: Curve, options: Options) -> Estimate:
    return _least_squares(curve, 1.0 * TRUNCATIONS[options.truncation](curve), Status.FEW_AGES)


def weighted_regression(curve: Curve, options: Options) -> Estimate:
    """Each age is weighted by the log catch that the plain regression predicts, or by zero if that is negative."""
    xp, plain = namespace(curve.counts), regression(curve, options)
    predicted = plain.intercept[..., None] - plain.z[..., None] * curve.ages
    failure = xp.where(plain.status == Status.OK, Status.FEW_WEIGHTS, plain.status)
    return _least_squares(curve, xp.where(plain.used & (predicted > 1e-12), predicted, 0.0), failure)


def _least_squares(curve: Curve, weights: Array, failure: Array) -> Estimate:
    xp = namespace(weights)
    x, y = curve.ages, xp.log(xp.where(weights > 0, curve.counts, 1.0))
    x_mean, y_mean = ((weights * values).sum(-1) / weights.sum(-1) for values in (x, y))
    x, y = x - x_mean[..., None], y - y_mean[..., None]
    spread, df = (weights * x**2).sum(-1), (weights > 0).sum(-1) - 2.0
    z = -(weights * x * y).sum(-1) / spread
    se = xp.sqrt((weights * (y + z[..., None] * x) ** 2).sum(-1) / (df * spread))
    return Estimate(z, se, y_mean + z * x_mean, xp.where(df > 0, Status.OK, failure), df=df, used=weights > 0)


REGRESSION = Estimator(
    regression, "peak", 3, is_closed_form=True, needs_counts=False, advice="biased low; avoid it (Smith et al. 2012)"
)
WEIGHTED_REGRESSION = Estimator(weighted_regression, "peak", 3, is_closed_form=True)

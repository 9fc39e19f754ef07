"""Chapman-Robson's estimate, with an interval that allows for both hauls and year classes.

A haul jackknife sees that fish caught together are alike, but not that year classes differ, since every haul shares
them. So a second variance is added by the delta method, from the scatter of the ages about the curve beyond what the
hauls explain. That scatter rests on few ages, so it is averaged over a prior. The interval is on the log scale.
"""

import numpy as np

from fishlik.engine import Array, divide, namespace, normalize
from fishlik.mortality._chapman_robson import bias_corrected, with_plus_group
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, is_whole

# The prior on the SD of log recruitment is calibrated on Nelson's (2019) design, which spans 0.35 to 1.17. The
# autocorrelation is his too. A curve cannot show it: it tilts the line, and adds little scatter about it.
_PRIOR_MEDIAN, _PRIOR_LOG_SD, _AUTOCORRELATION = 0.5, 1.2, 0.37
_SDS = np.geomspace(0.04, 1.9, 12)  # the values that the prior allows
_FEWEST_HAULS = 3


def survey(curve: Curve, options: Options) -> Estimate:
    xp, plain = namespace(curve.counts), Options(dispersion="none")
    is_grouped = curve.tail > 0
    grouped, single = with_plus_group(curve, plain), bias_corrected(curve, plain)
    z, intercept = xp.where(is_grouped, grouped.z, single.z), xp.where(is_grouped, grouped.intercept, single.intercept)

    # How far Z moves with one more fish of each age.
    counts, survival = curve.hauls.sum(-2), xp.exp(-z)[..., None]
    years = (counts * curve.ages).sum(-1, keepdims=True)
    pull = (1 - survival) * (curve.known / curve.counts.sum(-1, keepdims=True) - curve.ages / years)

    fish = curve.hauls.sum(-1)
    share, hauls = normalize(fish), (fish > 0).sum(-1)
    among_hauls = (divide((curve.hauls * pull[..., None, :]).sum(-1), 1 - share) ** 2).sum(-1) * (hauls - 1) / hauls
    expected = xp.exp(intercept[..., None] - z[..., None] * curve.ages) * curve.known
    size = _effective_size(curve.hauls, share)
    among_hauls = xp.maximum(among_hauls, (expected * pull**2).sum(-1) * fish.sum(-1) / size)

    if options.recruitment_sd is None:
        scale = (size / fish.sum(-1))[..., None]
        variance = _recruitment_variance(curve.counts * scale, expected * scale, curve.ages)
    else:
        variance = options.recruitment_sd**2 + 0 * z
    lag = np.abs(curve.ages[:, None] - curve.ages)
    exposure = ((expected * pull) @ _AUTOCORRELATION**lag * expected * pull).sum(-1)

    total = among_hauls + exposure * variance
    df = (hauls - 1) * (total / among_hauls) ** 2  # Satterthwaite's
    status = xp.where(
        is_whole(curve), xp.where(hauls < _FEWEST_HAULS, Status.FEW_HAULS, Status.OK), Status.UNKNOWN_AGES
    )
    extras = {"sigma": xp.sqrt(variance), "effective_n": size}
    return Estimate(z, xp.sqrt(total), intercept, status, df=xp.minimum(df, 1e3), extras=extras)


def _effective_size(hauls: Array, share: Array) -> Array:
    """The random sample that would give the proportions at age the variance that they have among hauls."""
    xp, total = namespace(hauls), hauls.sum((-2, -1))
    proportions = normalize(hauls.sum(-2))
    gaps = hauls / total[..., None, None] - share[..., None] * proportions[..., None, :]
    variance = divide((gaps**2).sum(-1), 1 - share).sum(-1)
    return xp.minimum(divide((proportions * (1 - proportions)).sum(-1), variance, total), total)


def _recruitment_variance(counts: Array, expected: Array, ages: np.ndarray) -> Array:
    """The posterior mean of the variance of log recruitment, from a line through the log counts (REML)."""
    xp, variances = namespace(counts), _SDS**2
    is_used = (expected >= 1)[..., None, :] | (ages < 2)
    # Autocorrelation hides part of the variance in the line itself.
    spread = 1 / (expected[..., None, :] + 0.5) + (1 - _AUTOCORRELATION) * variances[:, None]
    weight, y = is_used / spread, xp.log(counts + 0.5)[..., None, :] - xp.log(expected + 0.5)[..., None, :]
    total = weight.sum(-1, keepdims=True)
    x, y = (values - (weight * values).sum(-1, keepdims=True) / total for values in (ages, y))
    xx, xy, yy = ((weight * a * b).sum(-1) for a, b in [(x, x), (x, y), (y, y)])
    score = (is_used * xp.log(spread)).sum(-1) + xp.log(total[..., 0] * xx) + yy - xy**2 / xx
    score += (np.log(_SDS / _PRIOR_MEDIAN) / _PRIOR_LOG_SD) ** 2
    return normalize(xp.exp((score.min(-1, keepdims=True) - score) / 2)) @ variances


ESTIMATOR = Estimator(
    survey, is_closed_form=True, takes_plus_group=True, needs_hauls=True, doubts_peak=True, has_log_interval=True
)

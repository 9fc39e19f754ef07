"""The survey method: Chapman-Robson's estimate, with an interval that allows for both hauls and year classes.

The variance of Z is the sum of two parts:

1. Among hauls. Fish that are caught together are alike, which a jackknife over the hauls measures.
2. Among year classes. All hauls share the same year classes, so the jackknife cannot measure this part. It comes by
   the delta method from the variance of log recruitment, which is estimated from the scatter of the counts about the
   curve, beyond what sampling explains. That scatter rests on few ages, so the estimate uses a prior.

The method is new in fishlik, and has not been peer-reviewed. Its prior was calibrated on Nelson's (2019) simulation
design, which is also the design on which its coverage was measured.

References:
    Chapman, D. G. and Robson, D. S. 1960. The analysis of a catch curve. Biometrics 16: 354-368.

    Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. ICES Journal
    of Marine Science, doi:10.1093/icesjms/fsz085.
"""

import numpy as np

from fishlik.engine import Array, divide, namespace, normalize
from fishlik.mortality._chapman_robson import bias_corrected, with_plus_group
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, has_every_age

# The prior for the SD of log recruitment is lognormal, on a grid. In Nelson's design that SD is from 0.35 to 1.17.
_PRIOR_MEDIAN = 0.5
_PRIOR_LOG_SD = 1.2
_PRIOR_GRID = np.geomspace(0.04, 1.9, 12)
# Nelson's correlation between successive year classes. One curve cannot estimate it, because it mostly tilts the line
# and adds little scatter about it.
_AUTOCORRELATION = 0.37
_FEWEST_HAULS = 3
_MOST_DF = 1e3  # beyond which the t distribution is as good as normal
_LOG_OFFSET = 0.5  # fish added to a count before taking its log, so that a zero can be used


def survey(curve: Curve, options: Options) -> Estimate:
    """Estimate Z, with the sum of the variances among hauls and among year classes."""
    xp = namespace(curve.counts)
    z, intercept = _chapman_robson(curve)
    expected = xp.exp(intercept[..., None] - z[..., None] * curve.ages) * curve.known
    influence = _influence_of_one_fish(curve, z)

    fish_in_haul = curve.hauls.sum(-1)
    n = fish_in_haul.sum(-1)
    n_hauls = (fish_in_haul > 0).sum(-1)
    haul_share = normalize(fish_in_haul)
    effective_n = _effective_sample_size(curve.hauls, haul_share)

    # A linearised jackknife, which may not be below the variance of a random sample of the effective size.
    change_without_haul = divide((curve.hauls * influence[..., None, :]).sum(-1), 1 - haul_share)
    jackknife_variance = (change_without_haul**2).sum(-1) * (n_hauls - 1) / n_hauls
    least_variance = (expected * influence**2).sum(-1) * n / effective_n
    among_hauls = xp.maximum(jackknife_variance, least_variance)

    if options.recruitment_sd is None:
        scale = (effective_n / n)[..., None]
        recruitment_variance = _recruitment_variance(curve.counts * scale, expected * scale, curve.ages)
    else:
        recruitment_variance = xp.full_like(z, options.recruitment_sd**2)
    correlation = _AUTOCORRELATION ** np.abs(curve.ages[:, None] - curve.ages)
    # `expected * influence` is the change in Z with the log of each age's count.
    sensitivity = ((expected * influence) @ correlation * expected * influence).sum(-1)
    among_year_classes = sensitivity * recruitment_variance

    variance = among_hauls + among_year_classes
    df = (n_hauls - 1) * (variance / among_hauls) ** 2  # Satterthwaite's, taking the second part as known
    status = xp.where(n_hauls < _FEWEST_HAULS, Status.FEW_HAULS, Status.OK)
    status = xp.where(has_every_age(curve), status, Status.UNKNOWN_AGES)
    extras = {"sigma": xp.sqrt(recruitment_variance), "effective_n": effective_n}
    return Estimate(z, xp.sqrt(variance), intercept, status, df=xp.minimum(df, _MOST_DF), extras=extras)


def _chapman_robson(curve: Curve) -> tuple[Array, Array]:
    """Z and the intercept. The form for a plus group is used for each curve that has fish in one."""
    xp = namespace(curve.counts)
    options = Options(dispersion="none")
    grouped = with_plus_group(curve, options)
    ungrouped = bias_corrected(curve, options)
    has_plus_group = curve.tail > 0
    z = xp.where(has_plus_group, grouped.z, ungrouped.z)
    intercept = xp.where(has_plus_group, grouped.intercept, ungrouped.intercept)
    return z, intercept


def _influence_of_one_fish(curve: Curve, z: Array) -> Array:
    """[age]: the change in Z if the sample had one more fish of that age."""
    survival = namespace(z).exp(-z)[..., None]
    n_younger = curve.counts.sum(-1, keepdims=True)  # than the plus group
    total_age = (curve.hauls.sum(-2) * curve.ages).sum(-1, keepdims=True)
    return (1 - survival) * (curve.known / n_younger - curve.ages / total_age)


def _effective_sample_size(hauls: Array, haul_share: Array) -> Array:
    """The size of a random sample whose proportions at age would vary as much as those from these hauls.

    It is at most the real size. `hauls` is [haul, age], and `haul_share` is each haul's share of the fish.
    """
    xp = namespace(hauls)
    n = hauls.sum((-2, -1))
    proportions = normalize(hauls.sum(-2))
    residuals = hauls / n[..., None, None] - haul_share[..., None] * proportions[..., None, :]
    variance_among_hauls = divide((residuals**2).sum(-1), 1 - haul_share).sum(-1)
    variance_of_one_fish = (proportions * (1 - proportions)).sum(-1)
    return xp.minimum(divide(variance_of_one_fish, variance_among_hauls, n), n)


def _recruitment_variance(counts: Array, expected: Array, ages: np.ndarray) -> Array:
    """The posterior mean of the variance of log recruitment.

    For each SD on the prior's grid, a weighted line is fitted to the log residuals, and scored by its restricted
    likelihood (REML). The working arrays are [SD, age]. The counts are on the scale of the effective sample size.
    """
    xp = namespace(counts)
    grid_variances = _PRIOR_GRID**2
    is_used = (expected >= 1)[..., None, :] | (ages < 2)  # a line needs two ages
    log_residuals = xp.log(counts + _LOG_OFFSET)[..., None, :] - xp.log(expected + _LOG_OFFSET)[..., None, :]

    # With autocorrelation, the line itself absorbs part of the variance of recruitment.
    sampling_variance = 1 / (expected[..., None, :] + _LOG_OFFSET)
    residual_variance = sampling_variance + (1 - _AUTOCORRELATION) * grid_variances[:, None]
    weights = is_used / residual_variance
    total_weight = weights.sum(-1, keepdims=True)
    x = ages - (weights * ages).sum(-1, keepdims=True) / total_weight
    y = log_residuals - (weights * log_residuals).sum(-1, keepdims=True) / total_weight
    sum_xx = (weights * x * x).sum(-1)
    sum_xy = (weights * x * y).sum(-1)
    sum_yy = (weights * y * y).sum(-1)

    # Each deviance is -2 times a log-density, apart from a constant.
    log_determinants = (is_used * xp.log(residual_variance)).sum(-1) + xp.log(total_weight[..., 0] * sum_xx)
    reml_deviance = log_determinants + sum_yy - sum_xy**2 / sum_xx
    prior_deviance = (np.log(_PRIOR_GRID / _PRIOR_MEDIAN) / _PRIOR_LOG_SD) ** 2
    deviance = reml_deviance + prior_deviance
    posterior = normalize(xp.exp((deviance.min(-1, keepdims=True) - deviance) / 2))
    return posterior @ grid_variances


ESTIMATOR = Estimator(
    survey, is_closed_form=True, takes_plus_group=True, needs_hauls=True, doubts_peak=True, has_log_interval=True
)

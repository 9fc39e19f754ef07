"""Heincke's (1913) estimator of total mortality, and Jensen's form of it for fish caught in hauls.

If recruitment and survival are constant, the annual mortality 1 - S is the proportion of the fully recruited fish that
are of the first age. The older fish need not be told apart.

References:
    Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries Management
    32: 956-967.

    Jensen, A. L. 1996. Ratio estimation of mortality using catch curves. Fisheries Research 27: 61-67.

    Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. ICES Journal
    of Marine Science, doi:10.1093/icesjms/fsz085.
"""

from fishlik.engine import Array, divide, namespace
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, has_every_age


def heincke(curve: Curve, options: Options) -> Estimate:
    """Heincke's estimate, with a binomial standard error: Smith et al. (2012), equations 3 and 5."""
    xp = namespace(curve.counts)
    n_first = curve.counts[..., 0]
    n = curve.counts.sum(-1) + curve.tail
    survival = 1 - n_first / n
    z = -xp.log(survival)
    variance = (1 - survival) / (n * survival)

    status = xp.where(n_first > 0, Status.OK, Status.EMPTY_FIRST_AGE)
    status = xp.where(has_every_age(curve), status, Status.UNKNOWN_AGES)
    return Estimate(z, xp.sqrt(variance), xp.log(n_first), status)


def jensen(curve: Curve, options: Options) -> Estimate:
    """Heincke's estimate, with a standard error from the differences among hauls."""
    xp = namespace(curve.counts)
    estimate = heincke(curve, options)
    first_in_haul = curve.hauls[..., 0]
    fish_in_haul = curve.hauls.sum(-1)
    n_hauls = (fish_in_haul > 0).sum(-1)
    variance = HAUL_VARIANCES[options.haul_se](first_in_haul, fish_in_haul, n_hauls)

    has_enough_hauls = (n_hauls > 1) & xp.isfinite(variance)
    status = xp.where((estimate.status == Status.OK) & ~has_enough_hauls, Status.FEW_HAULS, estimate.status)
    return estimate._replace(se=xp.sqrt(variance), status=status)


def _jackknife_variance(first_in_haul: Array, fish_in_haul: Array, n_hauls: Array) -> Array:
    """The variance of Z from leaving out each haul in turn (Nelson 2019). Hauls with no fish are not counted."""
    xp = namespace(first_in_haul)
    first_in_others = first_in_haul.sum(-1, keepdims=True) - first_in_haul
    fish_in_others = fish_in_haul.sum(-1, keepdims=True) - fish_in_haul
    z_without_haul = -xp.log1p(-first_in_others / fish_in_others)

    has_fish = fish_in_haul > 0
    mean_z = xp.where(has_fish, z_without_haul, 0.0).sum(-1) / n_hauls
    sum_of_squares = xp.where(has_fish, (z_without_haul - mean_z[..., None]) ** 2, 0.0).sum(-1)
    return (n_hauls - 1) / n_hauls * sum_of_squares


def _ratio_variance(first_in_haul: Array, fish_in_haul: Array, n_hauls: Array) -> Array:
    """The variance of Z from that of annual mortality as a ratio estimator (Jensen 1996), by the delta method."""
    n = fish_in_haul.sum(-1)
    annual_mortality = first_in_haul.sum(-1) / n
    residuals = first_in_haul - annual_mortality[..., None] * fish_in_haul
    variance_of_total = (residuals**2).sum(-1) * divide(n_hauls, n_hauls - 1)
    return variance_of_total / (n * (1 - annual_mortality)) ** 2


HAUL_VARIANCES = {"jackknife": _jackknife_variance, "ratio": _ratio_variance}

HEINCKE = Estimator(
    heincke,
    first_age="peak",
    is_closed_form=True,
    takes_plus_group=True,
    advice="one year class decides it; avoid it (Smith et al. 2012)",
)
JENSEN = Estimator(
    jensen,
    is_closed_form=True,
    takes_plus_group=True,
    needs_hauls=True,
    advice="its standard error misses recruitment variation (Nelson 2019)",
)

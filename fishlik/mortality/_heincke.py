"""Heincke's (1913) estimator, and Jensen's (1996) form of it for hauls: annual mortality is the first age's share."""

from fishlik.engine import Array, divide, namespace
from fishlik.mortality._curve import Curve, Estimate, Estimator, Options, Status, is_whole


def heincke(curve: Curve, options: Options) -> Estimate:
    """Smith et al. (2012), equations 3 and 5."""
    xp = namespace(curve.counts)
    first, n = curve.counts[..., 0], curve.counts.sum(-1) + curve.tail
    survival = 1 - first / n
    status = xp.where(is_whole(curve), xp.where(first > 0, Status.OK, Status.EMPTY_FIRST_AGE), Status.UNKNOWN_AGES)
    return Estimate(-xp.log(survival), xp.sqrt((1 - survival) / (n * survival)), xp.log(first), status)


def jensen(curve: Curve, options: Options) -> Estimate:
    """The same estimate, with a standard error from the hauls: Nelson's (2019) jackknife, or Jensen's own."""
    xp, estimate = namespace(curve.counts), heincke(curve, options)
    first, fish = curve.hauls[..., 0], curve.hauls.sum(-1)
    variance = (_jackknife if options.haul_se == "jackknife" else _ratio)(first, fish, (fish > 0).sum(-1))
    is_enough = ((fish > 0).sum(-1) > 1) & xp.isfinite(variance)
    status = xp.where((estimate.status == Status.OK) & ~is_enough, Status.FEW_HAULS, estimate.status)
    return estimate._replace(se=xp.sqrt(variance), status=status)


def _jackknife(first: Array, fish: Array, hauls: Array) -> Array:
    xp = namespace(first)
    z = -xp.log1p(-(first.sum(-1, keepdims=True) - first) / (fish.sum(-1, keepdims=True) - fish))
    mean = xp.where(fish > 0, z, 0.0).sum(-1) / hauls
    return (hauls - 1) / hauls * xp.where(fish > 0, (z - mean[..., None]) ** 2, 0.0).sum(-1)


def _ratio(first: Array, fish: Array, hauls: Array) -> Array:
    mortality = first.sum(-1) / fish.sum(-1)
    spread = ((first - mortality[..., None] * fish) ** 2).sum(-1) * divide(hauls, hauls - 1)
    return spread / (fish.sum(-1) * (1 - mortality)) ** 2


HEINCKE = Estimator(
    heincke,
    "peak",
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

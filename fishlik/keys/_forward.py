"""The classic forward key (Fridriksson 1934), with the two-stage standard errors of Quinn and Deriso (1999)."""

import numpy as np

from fishlik._errors import amount, runs
from fishlik.data._age_length import AgeLengthData, check_ready, with_measured_ages
from fishlik.data._bins import nearest
from fishlik.engine._arrays import divide, normalize
from fishlik.engine._parameters import proportion_interval
from fishlik.keys._keying import apply_key, make_result, unused_ages_warning
from fishlik.keys._result import KeyResult


def forward_key(data: AgeLengthData, *, pooled: bool = False) -> KeyResult:
    """Give each length bin the ages of the fish that were aged in it that year, or in any year if `pooled`.

    A bin with no aged fish takes the ages of the nearest bin that has some. A year with none has no estimate.
    """
    check_ready(data)
    data, warnings = with_measured_ages(data)
    aged = np.broadcast_to(data._aged.sum(0), data._aged.shape) if pooled else data._aged
    key, in_bin = normalize(aged), aged.sum(2)
    given_length, share = np.full(aged.shape, np.nan), np.full(in_bin.shape, np.nan)
    for year in np.flatnonzero(in_bin.any(1)):
        donor = nearest(data.edges, in_bin[year] > 0)
        given_length[year] = key[year, donor]
        share[year] = divide(np.bincount(donor, data._measured[year], len(donor)), data._measured[year].sum(), np.nan)

    # Two stages: which lengths were measured, and which ages were read within each bin.
    proportions, eye = apply_key(share, key), np.eye(len(data.ages))
    between = (key * share[:, :, None]).swapaxes(1, 2) @ key - proportions[:, :, None] * proportions[:, None]
    covariance = {"within": divide(between, data._measured.sum(1)[:, None, None], np.nan)}
    precision = divide(1.0, np.maximum(in_bin - 1, 1.0 * (in_bin > 0)))
    weighted = key * (share**2 * precision)[:, :, None]
    reading = weighted.sum(1)[:, :, None] * eye - weighted.swapaxes(1, 2) @ key
    se = np.sqrt(np.maximum(np.diagonal(covariance["within"] + reading, axis1=1, axis2=2), 0.0))
    if pooled:  # every year shares the second stage
        covariance |= {
            "bin_share": share,
            "bin_covariance": precision[0, :, None, None] * key[0, :, :, None] * (eye - key[0, :, None]),
        }
    else:
        covariance["within"] += reading
    return make_result(
        "forward",
        data,
        given_length=given_length,
        proportions=proportions,
        se=se,
        ends=proportion_interval(proportions, se, in_bin.sum(1, keepdims=True)),
        settings={"pooled": bool(pooled)},
        warnings=warnings + unused_ages_warning(data) + _warnings(data, in_bin, pooled),
        extras=covariance,
    )


def _warnings(data: AgeLengthData, in_bin: np.ndarray, pooled: bool) -> list[str]:
    has_ages, warnings = in_bin.sum(1) > 0, []
    if not has_ages.all():
        warnings.append(
            f"No fish were aged in {runs(data.years[~has_ages])}, so there is no estimate for their "
            f"{amount(data._lengths[~has_ages].sum())} measured fish. Pool the years, or use the fial method."
        )
    if (filled := data._measured * (in_bin == 0) * has_ages[:, None]).any():
        shares = divide(filled.sum(1), data._measured.sum(1))
        warnings.append(
            f"{amount(filled.sum())} measured fish are in length bins with no aged fish, and took the ages of the "
            f"nearest bin that has some. In {data.years[shares.argmax()]} that is {shares.max():.1%} of the fish."
        )
    if pooled and len(data.years) > 1:
        warnings.append(
            "A pooled key pulls each year toward the ages of the others, and standard errors do not show that bias."
        )
    return warnings

"""The classic forward key (Fridriksson 1934), with the two-stage standard errors of Quinn and Deriso (1999)."""

import numpy as np

from fishlik.data import AgeLengthData, check_ready, with_measured_ages
from fishlik.engine import divide, normalize, proportion_interval
from fishlik.errors import amount, runs
from fishlik.keys._estimates import Covariance
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import (
    apply_key,
    donor_shares,
    fill_from_nearest,
    length_sampling,
    unused_ages_warning,
)
from fishlik.keys._result import KeyResult
from fishlik.keys.survey import for_any_design


@for_any_design
def forward_key(data: AgeLengthData, *, pooled: bool = False) -> KeyResult:
    """Give each length bin the ages of the fish that were aged in it that year, or in any year if `pooled`.

    A bin with no aged fish takes the ages of the nearest bin that has some. A year whose aged fish all lack a
    length takes their ages as they are, and a year with no aged fish has no estimate.
    """
    check_ready(data, needs_ages=not (isinstance(data, AgeLengthData) and data.aged_only.any()))
    is_direct = (data.aged_only.sum(1) > 0) & (data.aged.sum(None if pooled else (1, 2)) == 0)
    data, warnings = with_measured_ages(data, data.ages[data.aged_only[is_direct].any(0)].tolist())
    aged = np.broadcast_to(data.aged.sum(0), data.aged.shape) if pooled else data.aged
    key, in_bin = normalize(aged), aged.sum(2)
    given_length, share = fill_from_nearest(data.edges, key), donor_shares(data, in_bin > 0)

    # Two stages: which lengths were measured, and which ages were read within each bin.
    within, eye = length_sampling(data.measured, given_length), np.eye(len(data.ages))
    precision = divide(1.0, np.maximum(in_bin - 1, 1.0 * (in_bin > 0)))
    if pooled:  # every year shares the second stage
        of_bins = precision[0, :, None, None] * key[0, :, :, None] * (eye - key[0, :, None])
        covariance = Covariance(within, bin_share=share, bin_covariance=of_bins)
    else:
        weighted = key * (share**2 * precision)[:, :, None]
        within += weighted.sum(1)[:, :, None] * eye - weighted.swapaxes(1, 2) @ key
        covariance = Covariance(within)
    proportions, catch, fish = apply_key(share, key), apply_key(data.lengths, given_length), in_bin.sum(1)
    for year in np.flatnonzero(is_direct):
        fish[year], ages = data.aged_only[year].sum(), normalize(data.aged_only[year])
        proportions[year], catch[year] = ages, ages * (data.lengths[year].sum() or fish[year])
        within[year], share[year] = (np.diag(ages) - np.outer(ages, ages)) / fish[year], 0.0
    se = np.sqrt(covariance.variances())
    return key_result(
        data,
        given_length,
        refit=forward_key,
        settings={"pooled": bool(pooled)},
        proportions=proportions,
        covariance=covariance,
        interval=proportion_interval(proportions, se, fish[:, None]),
        catch_at_age=catch,
        warnings=warnings + unused_ages_warning(data, ~is_direct) + _warnings(data, in_bin, is_direct, pooled),
    )


def _warnings(data: AgeLengthData, in_bin: np.ndarray, is_direct: np.ndarray, pooled: bool) -> list[str]:
    has_ages, warnings = in_bin.sum(1) > 0, []
    if is_direct.any():
        warnings.append(
            f"The aged fish of {runs(data.years[is_direct])} have no lengths, so their ages were taken as a random "
            "sample, with no key."
        )
    if (unknown := ~has_ages & ~is_direct).any():
        warnings.append(
            f"No fish were aged in {runs(data.years[unknown])}, so there is no estimate for their "
            f"{amount(data.lengths[unknown].sum())} measured fish. Pool the years, or use the fial method."
        )
    if (filled := data.measured * (in_bin == 0) * has_ages[:, None]).any():
        shares = divide(filled.sum(1), data.measured.sum(1))
        warnings.append(
            f"{amount(filled.sum())} measured fish are in length bins with no aged fish, and took the ages of the "
            f"nearest bin that has some. In {data.years[shares.argmax()]} that is {shares.max():.1%} of the fish."
        )
    if pooled and len(data.years) > 1:
        warnings.append(
            "A pooled key pulls each year toward the ages of the others, and standard errors do not show that bias."
        )
    return warnings

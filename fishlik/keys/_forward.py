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


def forward_key(data: AgeLengthData, *, pooled: bool = False) -> KeyResult:
    """Give each length bin the ages of the fish that were aged in it that year, or in any year if `pooled`.

    A bin with no aged fish takes the ages of the nearest bin that has some. A year with none has no estimate.
    """
    check_ready(data)
    data, warnings = with_measured_ages(data)
    aged = np.broadcast_to(data.aged.sum(0), data.aged.shape) if pooled else data.aged
    key, in_bin = normalize(aged), aged.sum(2)
    given_length, share = fill_from_nearest(data.edges, key), donor_shares(data, in_bin > 0)

    # Two stages: which lengths were measured, and which ages were read within each bin.
    measuring, eye = length_sampling(data.measured, given_length), np.eye(len(data.ages))
    precision = divide(1.0, np.maximum(in_bin - 1, 1.0 * (in_bin > 0)))
    if pooled:  # every year shares the second stage
        of_bins = precision[0, :, None, None] * key[0, :, :, None] * (eye - key[0, :, None])
        covariance = Covariance(measuring, bin_share=share, bin_covariance=of_bins)
    else:
        weighted = key * (share**2 * precision)[:, :, None]
        covariance = Covariance(measuring + (weighted.sum(1)[:, :, None] * eye - weighted.swapaxes(1, 2) @ key))
    proportions, se = apply_key(share, key), np.sqrt(covariance.variances())
    return key_result(
        data,
        given_length,
        refit=forward_key,
        settings={"pooled": bool(pooled)},
        proportions=proportions,
        covariance=covariance,
        interval=proportion_interval(proportions, se, in_bin.sum(1, keepdims=True)),
        warnings=warnings + unused_ages_warning(data) + _warnings(data, in_bin, pooled),
    )


def _warnings(data: AgeLengthData, in_bin: np.ndarray, pooled: bool) -> list[str]:
    has_ages, warnings = in_bin.sum(1) > 0, []
    if not has_ages.all():
        warnings.append(
            f"No fish were aged in {runs(data.years[~has_ages])}, so there is no estimate for their "
            f"{amount(data.lengths[~has_ages].sum())} measured fish. Pool the years, or use the fial method."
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

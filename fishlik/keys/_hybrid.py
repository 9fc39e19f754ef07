"""The hybrid key (Ailloud et al. 2019, equation 1): the forward key where a bin is well aged, and slicing elsewhere."""

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData
from fishlik.errors import InputError
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import unused_ages_warning, with_borrowing
from fishlik.keys._slicing import beyond_curve_warning, sliced
from fishlik.keys._with_growth import GrowthSource, for_each_sex, with_growth
from fishlik.population import ForwardKey, KeyResult, borrowing_counts, borrowing_warnings, build_forward_key


def forward_part(data: AgeLengthData) -> ForwardKey:
    """Each bin's aged fish, from its own cell or a wider one. A bin with none all year is left to slicing."""
    return build_forward_key(data.aged, data.cells, data.midpoints, takes_nearest=False)


def blend(forward: ForwardKey, by_slicing: np.ndarray, threshold: float) -> np.ndarray:
    """P(age | bin) as [cell, bin, age], from the forward key and from slicing's own."""
    weight = np.minimum(forward.aged_in_source / threshold, 1.0)[:, :, None]
    return weight * np.nan_to_num(forward.given_length) + (1 - weight) * by_slicing


@for_any_design
@as_annotated
@for_each_sex
def hybrid_key(
    data: AgeLengthData,
    growth: GrowthSource = "von-bertalanffy",
    *,
    threshold: float = 20,
    birth_month: int | None = None,
    spread: str = "linear",
) -> KeyResult:
    """Estimate age compositions with the forward key where a bin is well aged, and by slicing elsewhere.

    Args:
        data, growth, birth_month, spread: As for `slicing_key`.
        threshold: A bin's forward key has the weight of its aged fish over this number, and at most one.

    Returns:
        Proportions and catch at age. They have no standard errors until they are given to `bootstrap`.

    References:
        Ailloud et al. (2019), equation 1.
    """
    if not 0 < threshold < np.inf:
        raise InputError(f"The threshold must be above zero, not {threshold}.")
    grown = with_growth(data, growth, spread, birth_month)
    data = grown.data
    forward = forward_part(data)
    warnings = grown.warnings + beyond_curve_warning(grown) + unused_ages_warning(data)
    result = key_result(
        data,
        blend(forward, sliced(grown), threshold),
        refit=hybrid_key,
        settings=grown.settings | {"threshold": float(threshold)},
        warnings=warnings + borrowing_warnings(data, forward, data.measured, "measured fish"),
        tables=grown.tables,
    )
    sliced_only = {"fish of lengths with no aged fish, aged by slicing": data.measured[forward.source < 0].sum()}
    return with_borrowing(result, borrowing_counts(forward, data.measured) | sliced_only)

"""The hybrid key (Ailloud et al. 2019, equation 1): the forward key where a bin is well aged, and slicing elsewhere."""

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData
from fishlik.errors import InputError
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import unused_ages_warning, with_borrowing
from fishlik.keys._slicing import beyond_curve_warning, sliced_ages
from fishlik.keys._with_growth import GrowthSource, for_each_sex, set_up_growth
from fishlik.population import ForwardKey, KeyResult, borrowing_counts, borrowing_warnings, build_forward_key


def forward_part(data: AgeLengthData) -> ForwardKey:
    """Build the hybrid's forward key. A bin may borrow from a wider cell, but not from a neighbouring bin."""
    return build_forward_key(data.aged, data.cells, data.midpoints, takes_nearest=False)


def blend(forward: ForwardKey, by_slicing: np.ndarray, threshold: float) -> np.ndarray:
    """Mix the two keys, each [cell, bin, age]. A bin with `threshold` aged fish or more uses only the forward key."""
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
        data: Aged and measured fish, from `age_length_data`.
        growth: A growth curve, a result of `fit_growth`, or the name of a curve to fit to the aged fish.
        threshold: The number of aged fish that a bin needs to use the forward key alone. With a smaller number n,
            the forward key has the weight n / threshold, and slicing has the rest.
        birth_month: If given, each month is sliced separately, as in `slicing_key`.
        spread: How the SD of length varies along a fitted curve: "constant", "cv" or "linear".

    Returns:
        Proportions and catch at age. They have no standard errors until they are given to `bootstrap`.

    Raises:
        InputError: If the threshold is not above zero, or for any of the reasons that `slicing_key` gives.

    Examples:
        The 10 fish aged at 45 cm are all age 3, and slicing calls that length age 2. Each gets half of the weight.

        >>> aged = pd.DataFrame({"year": 2020, "length": [45], "age": [3], "count": [10]})
        >>> lengths = pd.DataFrame({"year": 2020, "length": [25, 45], "count": [60, 40]})
        >>> data = fl.age_length_data(aged, lengths, lengths_include_aged=True, bin_width=10, plus_group=3)
        >>> fit = fl.hybrid_key(data, fl.VonBertalanffy(linf=80, k=0.4, t0=0))
        >>> fit.proportions.proportion.round(2).tolist()
        [0.6, 0.2, 0.2]

    References:
        Ailloud et al. (2019), equation 1.
    """
    if not 0 < threshold < np.inf:
        raise InputError(f"The threshold must be above zero, not {threshold}.")
    setup = set_up_growth(data, growth, spread, birth_month)
    data = setup.data
    forward = forward_part(data)
    warnings = setup.warnings + beyond_curve_warning(setup) + unused_ages_warning(data)
    result = key_result(
        data,
        blend(forward, sliced_ages(setup), threshold),
        refit=hybrid_key,
        settings=setup.settings | {"threshold": float(threshold)},
        warnings=warnings + borrowing_warnings(data, forward, data.measured, "measured fish"),
        tables=setup.tables,
    )
    sliced_only = {"fish of lengths with no aged fish, aged by slicing": data.measured[forward.source < 0].sum()}
    return with_borrowing(result, borrowing_counts(forward, data.measured) | sliced_only)

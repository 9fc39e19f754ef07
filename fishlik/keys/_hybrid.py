"""The hybrid key (Ailloud et al. 2019, equation 1): the forward key where a bin is well aged, and slicing elsewhere."""

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData
from fishlik.engine import normalize
from fishlik.errors import InputError
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import unused_ages_warning
from fishlik.keys._result import KeyResult
from fishlik.keys._slicing import beyond_curve_warning, sliced
from fishlik.keys._with_growth import GrowthSource, with_growth
from fishlik.keys.survey import for_any_design


def blend(aged: np.ndarray, by_slicing: np.ndarray, threshold: float) -> np.ndarray:
    """P(age | bin), from the aged fish and from slicing's own, each as [year, bin, age]."""
    weight = np.minimum(aged.sum(2, keepdims=True) / threshold, 1.0)
    return weight * normalize(aged) + (1 - weight) * by_slicing


@as_annotated
@for_any_design
def hybrid_key(
    data: AgeLengthData,
    growth: GrowthSource = "von-bertalanffy",
    *,
    threshold: float = 20,
    birth_month: int | None = None,
    spread: str = "linear",
) -> KeyResult:
    """Weight a bin's forward key by its aged fish over `threshold`, and give the rest of the weight to slicing.

    The other options are those of `slicing_key`. It has no standard errors but by `bootstrap`.
    """
    if not 0 < threshold < np.inf:
        raise InputError(f"The threshold must be above zero, not {threshold}.")
    grown = with_growth(data, growth, spread, birth_month)
    return key_result(
        grown.data,
        blend(grown.data.aged, sliced(grown), threshold),
        refit=hybrid_key,
        settings=grown.settings | {"threshold": float(threshold)},
        warnings=grown.warnings + beyond_curve_warning(grown) + unused_ages_warning(grown.data),
        tables=grown.tables,
    )

"""Steps that every key shares: Bayes' rule, applying a key to lengths, and putting a result together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishlik._errors import amount, warn
from fishlik.data._age_length import AgeLengthData
from fishlik.data._bins import nearest
from fishlik.engine._arrays import divide, normalize
from fishlik.engine._padding import group_by
from fishlik.engine._parameters import proportion_interval
from fishlik.keys._result import KeyResult


def by_bayes(edges: np.ndarray, key: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    """P(age | bin) as [year, bin, age], from P(bin | age) as [age, bin] or [year, age, bin] and P(age)."""
    return fill_from_nearest(edges, normalize(proportions[:, None] * key.swapaxes(-1, -2)))


def fill_from_nearest(edges: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """Give each empty bin the ages of the nearest that has some in its year. A year with none becomes NaN."""
    filled, known = np.full(given_length.shape, np.nan), given_length.sum(2) > 0
    for years in group_by(known, np.ndarray.tobytes):
        if known[years[0]].any():
            filled[years] = given_length[years][:, nearest(edges, known[years[0]])]
    return filled


def apply_key(lengths: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """Numbers at age as [year, age], from numbers at length as [year, bin]."""
    return np.einsum("kj,kji->ki", lengths, given_length)


def unused_ages_warning(data: AgeLengthData) -> list[str]:
    """For the methods that learn only from fish both aged and measured."""
    if not (count := data._aged_only.sum()):
        return []
    return [f"{amount(count)} aged fish have no length, and this method cannot use them. The fial method can."]


def pearson(observed: np.ndarray, probability: np.ndarray) -> tuple[float, float]:
    """Chi-square and degrees of freedom of multinomials along the last axis. Sparse cells are pooled."""
    expected = observed.sum(-1, keepdims=True) * probability
    sparse = expected < 1
    pools = (part * sparse for part in (observed, expected))
    observed_pool, expected_pool = (part.sum(-1, keepdims=True) for part in pools)
    # A pool that still expects under one fish joins the largest cell.
    joins = (expected_pool < 1) & (np.arange(expected.shape[-1]) == expected.argmax(-1)[..., None]) & ~sparse
    observed = np.concatenate([observed * ~sparse + observed_pool * joins, observed_pool * (expected_pool >= 1)], -1)
    expected = np.concatenate([expected * ~sparse + expected_pool * joins, expected_pool * (expected_pool >= 1)], -1)
    return divide((observed - expected) ** 2, expected).sum(), np.maximum((expected > 0).sum(-1) - 1, 0).sum()


def make_result(
    method: str,
    data: AgeLengthData,
    *,
    given_length: np.ndarray,
    settings: Mapping[str, Any],
    warnings: Iterable[str],
    proportions: np.ndarray | None = None,
    key: np.ndarray | None = None,
    catch: np.ndarray | None = None,
    se: np.ndarray | None = None,
    ends: tuple[np.ndarray, np.ndarray] | None = None,
    statistics: Mapping[str, float] | None = None,
    failure: str | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    extras: Mapping[str, np.ndarray] | None = None,
) -> KeyResult:
    """Whatever is not given follows from `given_length`, P(age | bin) as [year, bin, age], and the measured fish."""
    if proportions is None:
        proportions = divide(apply_key(data._measured, given_length), data._measured.sum(1, keepdims=True), np.nan)
    if key is None:
        key = normalize(np.nansum(data._measured[:, :, None] * given_length, axis=0).T)
    se = np.full(proportions.shape, np.nan) if se is None else se
    lower, upper = proportion_interval(proportions, se) if ends is None else ends
    lower, upper = (
        np.where(np.isnan(se), np.nan, end) for end in (np.minimum(lower, proportions), np.maximum(upper, proportions))
    )
    arrays = {
        "proportions": proportions,
        "se": se,
        "lower": lower,
        "upper": upper,
        "key": key,
        "given_length": given_length,
    }
    arrays["catch"] = apply_key(data._lengths, given_length) if catch is None else catch
    warnings = list(warnings)
    warn(*warnings)
    return KeyResult(
        method=method,
        data=data,
        converged=failure is None,
        settings=dict(settings),
        warnings=(*([failure] if failure else []), *data.warnings, *warnings),
        tables=dict(tables or {}),
        _statistics={name: float(value) for name, value in (statistics or {}).items()},
        _arrays={name: np.ascontiguousarray(array) for name, array in (arrays | dict(extras or {})).items()},
    )

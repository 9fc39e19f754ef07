"""Whether a fit agrees with each cell's own otoliths, and whether its proportions and its catch tell one story."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishlik.ageing import reading_matrix
from fishlik.data import AgeLengthData, cell_names, cell_years, label_text
from fishlik.engine import divide, normalize
from fishlik.errors import ROUTINE_SHARE, argument, routine_if
from fishlik.population._record import Estimates

LARGEST_RESIDUAL = 6  # SDs. Random samples stay below it even with many thousands of bins
WELL_AGED = 50  # aged fish in a cell
_FALSE_ALARMS = 0.02  # the chance of any, over all cells and ages
_NEGLIGIBLE = 0.02  # a gap in a proportion, however certain
_MATERIAL = 0.05  # a gap that matters at any age. A smaller one matters if one proportion is twice the other


def check_cells(data: AgeLengthData, estimates: Estimates, settings: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The columns of `KeyResult.check`. Both keys are applied to the measured fish in the bins that have ages."""
    from scipy.special import ndtri

    cells = np.flatnonzero((data.aged.sum((1, 2)) >= WELL_AGED) & np.isfinite(estimates.given_length).all((1, 2)))
    aged = data.aged[cells]
    in_bin = aged.sum(2, keepdims=True)
    key = estimates.given_length[cells]
    if settings.get("ageing_error"):
        key = key @ reading_matrix(data, settings["ageing_error"])[0]
    share = normalize(data.measured[cells, :, None] * (in_bin > 0), 1)
    fitted = (share * key).sum(1)
    observed = (share * normalize(aged)).sum(1)
    gaps = fitted - observed

    # The otoliths' error is the larger of what the fit and they themselves imply.
    noise = [(divide(share**2, in_bin) * ages * (1 - ages)).sum(1) for ages in (key, normalize(aged + key))]
    fit_se = divide(estimates.se[cells], estimates.proportions[cells].sum(1, keepdims=True))  # sexes share one total
    z = divide(gaps, np.sqrt(np.maximum(*noise) + np.nan_to_num(fit_se) ** 2))
    is_large = np.abs(gaps) > _NEGLIGIBLE
    critical = -ndtri(_FALSE_ALARMS / 2 / max(z.size, 1))
    worst = (np.abs(z) + 1e3 * is_large).argmax(1) if len(cells) else cells  # a large gap outranks any small one
    rows = np.arange(len(cells))
    labels = {column: data.cells[column].to_numpy()[cells] for column in data.key_by}
    return {
        "year": cell_years(data)[cells],
        **labels,
        "aged": in_bin.sum((1, 2)),
        "gap": np.abs(gaps).sum(1) / 2,
        "worst_age": data.ages[worst],
        "fitted": fitted[rows, worst],
        "observed": observed[rows, worst],
        "z": z[rows, worst],
        "agrees": ~(is_large & (np.abs(z) > critical)).any(1),
    }


def disagreement(data: AgeLengthData, columns: dict[str, np.ndarray], method: str) -> list[str]:
    """A warning of the cells in `check_cells` that do not agree."""
    if columns["agrees"].all():
        return []
    labels = ["year", *data.key_by]
    wrong = pd.DataFrame(columns)[~columns["agrees"]]
    worst = wrong.loc[(wrong.fitted - wrong.observed).abs().idxmax()]
    unit = "cell" if data.key_by else "year"
    cure = "use the hierarchical key, or the forward key where every year is well aged"
    if method == "fial":
        cure = f"the lengths have overruled the ages. Limit them with {argument('effective_n')}, or {cure}"
    elif method == "hierarchical":
        cure = f"look for a change of readers or of sampling in those {unit}s, or use the forward key for them"
    return [
        f"The fit disagrees with the aged fish of {cell_names(wrong[labels])}. In {label_text(worst[labels])} it puts "
        f"{worst.fitted:.1%} of the fish at age {worst.worst_age}, and that {unit}'s {worst.aged:,.0f} otoliths say "
        f"{worst.observed:.1%}. Do not rely on those {unit}s: {cure}."
    ]


def two_meanings_warning(data: AgeLengthData, estimates: Estimates) -> list[str]:
    """The proportions describe all measured fish, and the catch only the lengths table. Warn if that matters."""
    proportions = estimates.proportions
    of_catch = divide(estimates.catch, estimates.catch.sum(1, keepdims=True), np.nan)
    gaps = np.nan_to_num(np.abs(proportions - of_catch))
    is_material = (gaps > _MATERIAL) | ((gaps > _NEGLIGIBLE) & (gaps > np.fmin(proportions, of_catch)))
    if not is_material.any():
        return []
    cell, age = np.unravel_index((gaps * is_material).argmax(), gaps.shape)
    where = label_text(data.cells.iloc[[cell]].to_dict("records")[0])
    if data.lengths_include_aged:
        reason = (
            "The proportions are the method's own estimates, and the catch at age is its key applied to the lengths"
        )
    else:
        reason = "The proportions describe all measured fish, aged or not, and the catch at age only the lengths table"
    return [
        f"The proportions and the catch at age differ in {cell_names(data.cells[is_material.any(1)])}. In {where}, age "
        f"{data.ages[age]} is {proportions[cell, age]:.2%} of the proportions and {of_catch[cell, age]:.2%} of the "
        f"catch at age. {reason}. If the aged fish were picked by length from other catches, trust the catch at age."
    ]


def length_residuals(measured: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Pearson residuals of `measured[..., bin]` about the `fitted` shares, with a variance of at least one."""
    expected = fitted * measured.sum(-1, keepdims=True)
    return (measured - expected) / np.sqrt(np.maximum(expected, 1.0))


def worst_length_gap(data: AgeLengthData, fitted: np.ndarray) -> float:
    """The largest share of a cell's fish that the fit puts at other lengths, where that is beyond chance. Else 0."""
    is_beyond_chance = np.abs(np.nan_to_num(length_residuals(data.measured, fitted))).max(1) > LARGEST_RESIDUAL
    gaps = np.abs(normalize(data.measured) - fitted).sum(1) / 2
    return float(gaps[is_beyond_chance].max(initial=0.0))


def misfit_of_lengths(data: AgeLengthData, estimates: Estimates) -> list[str]:
    """A warning if a model of the lengths is further from them than sampling could take it.

    With very many fish even a slight misfit is that far, so the warning is routine if it concerns few of them.
    """
    fitted = estimates.fitted_lengths
    gap = 0.0 if fitted is None else worst_length_gap(data, fitted)
    if fitted is None or gap == 0:
        return []
    sizes = np.abs(np.nan_to_num(length_residuals(data.measured, fitted)))
    wrong = data.cells[sizes.max(1) > LARGEST_RESIDUAL]
    where = f"{len(wrong):,} of {len(data.cells):,} cells" if data.key_by and len(wrong) > 3 else cell_names(wrong)
    cell, length = np.unravel_index(sizes.argmax(), sizes.shape)
    measured = data.measured[cell]
    message = (
        f"The fitted lengths have residuals of over {LARGEST_RESIDUAL} standard deviations in {where}, where up to "
        f"{gap:.0%} of the fish are at other lengths than the fit expects. The largest is {sizes.max():.0f}, in "
        f"{label_text(data.cells.iloc[cell])}: the bin from {data.edges[length]:g} has {measured[length]:,.0f} fish, "
        f"and the fit expects {fitted[cell, length] * measured.sum():,.0f}. Either fish that were caught together are "
        "alike, or length at age is not as the method assumes. Compare the result with a forward key's."
    )
    return [routine_if(gap < ROUTINE_SHARE, message)]

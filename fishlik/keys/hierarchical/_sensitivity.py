"""How far the hierarchical key's estimates move when a setting is halved, and when it is doubled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.errors import InputError
from fishlik.keys.hierarchical._settings import HierarchicalSettings, check_name
from fishlik.population import KeyResult, record_of

_MAIN_SETTINGS = (
    "length_cap",
    "scatter_multiple",
    "highest_length_cap",
    "years_to_halve_lengths",
    "prior_log_sd",
    "smoothness",
    "cohort_sd",
    "year_and_age_sd",
    "measured_ages_sd",
    "length_selection_sd",
    "growth_drift_sd",
    "year_growth_sd",
)
_MAIN_SETTINGS_OF_CELLS = ("lasting_abundance_sd", "lasting_growth_sd", "cell_abundance_sd", "cell_key_sd")
_NOTABLE_SHARE = 0.02  # smaller proportions are left out of the columns about standard errors


class Variant(NamedTuple):
    name: str  # of the one setting that is changed
    factor: float
    settings: HierarchicalSettings


def variants(settings: HierarchicalSettings, asked: bool | str | Sequence[str], *, has_cells: bool) -> list[Variant]:
    """The settings to refit with, for the key's `sensitivity` argument."""
    if isinstance(asked, str):
        names = [asked]
    elif isinstance(asked, Sequence):
        names = list(asked)
    elif asked:
        names = [*_MAIN_SETTINGS, *(_MAIN_SETTINGS_OF_CELLS if has_cells else ())]
    else:
        names = []
    return [_variant(settings, name, factor) for name in names for factor in (0.5, 2.0)]


def _variant(settings: HierarchicalSettings, name: str, factor: float) -> Variant:
    check_name(name)
    try:
        return Variant(name, factor, replace(settings, **{name: factor * getattr(settings, name)}))
    except InputError as error:
        raise InputError(
            f"{name} cannot be both halved and doubled. {error} Leave it out of sensitivity, and fit with the values "
            "that you want to compare."
        ) from None


def sensitivity_table(result: KeyResult, changes: list[Variant], refits: list[KeyResult]) -> pd.DataFrame:
    """A row for each refit, which compares the annual proportions at age. One that failed has no figures."""
    annual = result.total().proportions
    rows = []
    for change, refit in zip(changes, refits, strict=True):
        row = {
            "setting": change.name,
            "factor": change.factor,
            "value": getattr(change.settings, change.name),
            "cap": record_of(refit).statistics["most_effective_lengths"],  # the refit's cap on effective lengths
            "converged": refit.converged,
        }
        if refit.converged:
            row |= _differences(annual, refit.total().proportions)
        rows.append(row)
    figures = ["mean_change", "largest_change", "largest_change_in_se", "se_ratio"]
    return pd.DataFrame(rows, columns=["setting", "factor", "value", *figures, "cap", "converged"])


def _differences(annual: pd.DataFrame, changed: pd.DataFrame) -> dict[str, float]:
    difference = (changed.proportion - annual.proportion).abs()
    by_year = difference.groupby(annual.year).sum(min_count=1) / 2  # the share of fish that change age
    is_notable = annual.proportion > _NOTABLE_SHARE
    return {
        "mean_change": by_year.mean(),
        "largest_change": by_year.max(),
        "largest_change_in_se": (difference / annual.se)[is_notable].max(),
        "se_ratio": np.exp(np.log(changed.se[is_notable] / annual.se[is_notable]).mean()),
    }

"""Whether one Z describes a catch curve: its scatter about the line, and how Z moves with the first age."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishlik.mortality._batch import fit_samples
from fishlik.mortality._catalogue import CURVES
from fishlik.mortality._curve import Options
from fishlik.mortality._samples import Samples

MOST_DISPERSION = 4.0  # times the variance of a random sample, which doubles the standard error
LARGEST_MOVE = 0.25  # of Z, when the first age is raised by one or two
SCATTERED = "scattered"
UNSTEADY = "depends on the first age"
MISFIT_TEXT = {
    SCATTERED: f"the counts scatter about the line over {MOST_DISPERSION:g} times as much as a random sample's would. "
    "The standard error is widened for that, but a bend in the curve biases Z, so look at the residuals",
    UNSTEADY: f"Z moves by over {LARGEST_MOVE:.0%} if the first age is one or two higher. The youngest fish used may "
    "not be fully selected, or mortality or recruitment may have changed",
}
_REFERENCE = "chapman-robson"  # which is quick, and takes plus groups and gaps
_ASSUME_NO_SCATTER = ("chapman-robson", "heincke", "poisson", "regression", "weighted-regression")
_FEWEST_FISH = 10  # from a first age on, for Z to be worth showing


def misfit(table: pd.DataFrame, observed: np.ndarray, settings: dict[str, Any]) -> pd.Series:
    """[row]: the ways in which one Z does not describe the curve, joined by "; ", or "".

    Args:
        table: A row for each curve and method, in that order.
        observed: [curve, age], from age 0.
        settings: Those of the fit.
    """
    is_scattered = has_its_dispersion(table, settings) & (table.dispersion > MOST_DISPERSION)
    is_unsteady = pd.Series(False, table.index)
    curve = np.arange(len(table)) // (len(table) // len(observed))
    takes_reference = ~has_its_dispersion(table, settings) & table.method.isin(_ASSUME_NO_SCATTER)
    for first_age, rows in table[has_a_later_first_age(table)].groupby("first_age"):
        counts = observed[curve[rows.index]]
        first = _refit(counts, _REFERENCE, int(first_age), settings)
        are_fish = (np.nan_to_num(counts) % 1 == 0).all(1)  # and not rates, whose scale says nothing of their variance
        corrected = (
            _refit(counts, _REFERENCE, int(first_age), settings, "nelson")
            if takes_reference[rows.index].any()
            else first
        )
        is_scattered[rows.index] |= (
            takes_reference[rows.index] & are_fish & (corrected.dispersion.to_numpy() > MOST_DISPERSION)
        )
        for step in (1, 2):
            later = _refit(counts, _REFERENCE, int(first_age) + step, settings)
            move = np.abs(later.z - first.z).to_numpy()
            # The later fit uses some of the same fish, so the variance of the move is the difference of theirs.
            noise = np.sqrt(np.maximum(later.se**2 - first.se**2, 0.0)).to_numpy()
            is_real = (move > 3 * noise) & (move > 2 * rows.se.to_numpy()) & (later.n.to_numpy() >= _FEWEST_FISH)
            is_unsteady[rows.index] |= is_real & (move > LARGEST_MOVE * first.z.to_numpy()) & (rows.z > 0)
    texts = np.array(["", SCATTERED, UNSTEADY, f"{SCATTERED}; {UNSTEADY}"], object)
    return pd.Series(texts[is_scattered.to_numpy(int) + 2 * is_unsteady.to_numpy(int)], table.index, dtype=str)


def has_its_dispersion(table: pd.DataFrame, settings: Mapping[str, Any]) -> pd.Series:
    """[row]: whether the table's dispersion was measured. Without the correction it is 1 whatever the scatter."""
    return table.dispersion.notna() & (settings.get("dispersion") != "none")


def has_a_later_first_age(table: pd.DataFrame) -> pd.Series:
    """[row]: whether the fit can be tried from a later age. One that models selectivity is meant to use the young."""
    has_room = table.last_age.astype(float) - table.first_age.astype(float) >= 2
    return (table.status == "ok") & (table.method != "logistic-selectivity") & has_room


def sensitivity_method(table: pd.DataFrame) -> str:
    """The method for `first_age_refits`: the result's own, unless it has several or needs more than the counts."""
    method = str(table.method.iloc[0])
    is_usable = table.method.nunique() == 1 and not CURVES[method].needs_hauls and method != "logistic-selectivity"
    return method if is_usable else _REFERENCE


def first_age_refits(table: pd.DataFrame, observed: np.ndarray, settings: dict[str, Any]) -> pd.DataFrame:
    """Z from each first age, up to four above the one used: the number of the curve, first_age, z, n and is_used."""
    method = sensitivity_method(table)
    used = table.first_age.astype(float).to_numpy()[:: len(table) // len(observed)]
    has_fish = np.nan_to_num(observed) > 0
    youngest = has_fish.argmax(1)
    parts = []
    for age in range(youngest.min(), min(int(np.nan_to_num(used).max()) + 5, observed.shape[1])):
        fits = _refit(observed, method, age, settings)[["z", "n"]]
        fits = fits.assign(curve=np.arange(len(observed)), first_age=age, is_used=used == age)
        parts.append(fits[(age >= youngest) & (age <= used + 4) & ((fits.n >= _FEWEST_FISH) | fits.is_used)])
    columns = ["curve", "first_age", "z", "n", "is_used"]
    refits = pd.concat(parts) if parts else pd.DataFrame(columns=columns)
    return refits.dropna(subset="z").sort_values(["curve", "first_age"], ignore_index=True)[columns]


def _refit(
    counts: np.ndarray, method: str, first_age: int, settings: dict[str, Any], dispersion: str = "none"
) -> pd.DataFrame:
    last_age = settings["last_age"]
    if last_age is not None and last_age <= first_age:
        return pd.DataFrame({name: np.full(len(counts), np.nan) for name in ("z", "se", "n", "dispersion")})
    options = Options(dispersion, settings.get("truncation", "RG"), "jackknife", None)
    samples = Samples(counts[:, None], is_scaled=True)
    return fit_samples(
        samples, method, options, first_age=first_age, last_age=last_age, plus_group=settings["plus_group"]
    )

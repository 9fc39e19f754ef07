"""From the data and the settings to the arrays that the hierarchical key's likelihood takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, year_of_cell
from fishlik.engine import padded_size
from fishlik.keys.hierarchical._curves import curves_over_age, curves_over_length
from fishlik.keys.hierarchical._factors import Factor, factor_arrays, lasting_factors, yearly_factors
from fishlik.keys.hierarchical._model import STANDARD_DEVIATIONS, Inputs
from fishlik.keys.hierarchical._settings import HierarchicalSettings

# Padding, and a place with no fish, count for this much. That changes no result, but it gives all data of one shape
# the same sparse Hessian, so that they share a compiled program.
_TRACE = 1e-20
_HELD_SD = 1e-3  # of an effect that the data cannot inform
_HELD_LOG_SPREAD = 0.01  # of its prior

_SETTINGS_OF_THE_LIKELIHOOD = (
    "age_trend_sd",
    "growth_trend_sd",
    "spread_trend_sd",
    "outlier_log_sd",
    "cohort_correlation",
    "selectivity_correlation",
    "growth_correlation",
    "prior_fish",
)


class _Padding(NamedTuple):
    years: int
    bins: int
    ages: int


@dataclass(frozen=True)
class Problem:
    """One data set, ready to fit once its fish have weights.

    Attributes:
        data: The fish, with no gap in their ages.
        settings: The priors and constants.
        arrays: What the likelihood takes, with "sample" and "aged" as raw counts. They may be padded.
        cohorts: The year of birth of each cohort effect.
        factors: For each parameter of standard deviations by factor, the factors.
        held: The effects that are held at next to nothing.
    """

    data: AgeLengthData
    settings: HierarchicalSettings
    arrays: Inputs
    cohorts: np.ndarray
    factors: dict[str, list[Factor]]
    held: Sequence[str]

    def inputs(self, length_weights: np.ndarray, age_weights: np.ndarray) -> Inputs:
        """The likelihood's data, given what one measured fish and one aged fish count for in each cell."""
        measured = self.arrays["sample"] * self._for_padded_cells(length_weights)[:, None]
        aged = self.arrays["aged"] * self._for_padded_cells(age_weights)[:, None, None]
        return {**self.arrays, "measured": measured + _TRACE, "aged": aged + _TRACE}

    def on_every_bin(self) -> Inputs:
        """What `probabilities` needs to give results on the data's own bins."""
        every_edge = np.arange(len(self.data.edges))
        return {**self.arrays, **curves_over_length(self.data, every_edge, self.settings)}

    def _for_padded_cells(self, by_cell: np.ndarray) -> np.ndarray:
        return np.pad(by_cell, (0, len(self.arrays["year"]) - len(by_cell)))


def build_problem(
    data: AgeLengthData, settings: HierarchicalSettings, reading: np.ndarray, held: Sequence[str], *, is_padded: bool
) -> Problem:
    """Make the arrays.

    Args:
        data: The fish, with no gap in their ages.
        settings: The priors and constants.
        reading: P(read age | true age).
        held: The effects to hold at next to nothing.
        is_padded: Round the numbers of years, bins and ages up, so that similar data share a compiled program. Data
            with cells are never padded, since their program also depends on which cells there are.
    """
    # Each run of bins with no fish becomes one bin.
    has_fish = data.measured.sum(0) + data.aged.sum((0, 2)) > 0
    kept_edges = np.flatnonzero(np.concatenate([[True], has_fish[:-1] | has_fish[1:], [True]]))
    bins = len(kept_edges) - 1
    padding = _Padding(0, 0, 0)
    if is_padded and not data.key_by:
        padding = _Padding(_shortfall(len(data.years), 10), _shortfall(bins, 10), _shortfall(len(data.ages), 5))

    years = np.append(data.years, data.years[-1] + 1 + np.arange(padding.years))
    born = years[:, None] - (data.ages[0] + np.arange(len(data.ages) + padding.ages))
    cohorts, cohort = np.unique(born, return_inverse=True)
    padded_reading = np.eye(born.shape[1])
    padded_reading[: len(reading), : len(reading)] = reading
    factors = {"lasting_sd": lasting_factors(data), "yearly_sd": yearly_factors(data)}

    arrays = {
        "year": np.append(year_of_cell(data), len(data.years) + np.arange(padding.years)),
        "cohort": cohort.reshape(born.shape),
        "year_gaps": np.diff(years, prepend=years[0] - 1.0),
        "cohort_gaps": np.diff(cohorts, prepend=cohorts[0] - 1.0),
        "is_age": np.append(np.ones(len(data.ages)), np.full(padding.ages, _TRACE)),
        "reading": padded_reading,
        **_counts(data, kept_edges, padding),
        **_padded_curves(data, kept_edges, settings, padding),
        **factor_arrays("lasting", factors["lasting_sd"]),
        **factor_arrays("yearly", factors["yearly_sd"]),
        **_priors_of_sds(settings, factors, held),
        **{name: np.array(getattr(settings, name)) for name in _SETTINGS_OF_THE_LIKELIHOOD},
    }
    return Problem(data, settings, arrays, cohorts, factors, held)


def _shortfall(size: int, step: int) -> int:
    return padded_size(size, step) - size


def _counts(data: AgeLengthData, kept_edges: np.ndarray, padding: _Padding) -> dict[str, np.ndarray]:
    """The aged fish that were not measured go after the last bin."""
    sample = np.add.reduceat(data.measured, kept_edges[:-1], axis=1)
    aged = np.add.reduceat(data.aged, kept_edges[:-1], axis=1)
    aged = np.concatenate([np.pad(aged, [(0, 0), (0, padding.bins), (0, 0)]), data.aged_only[:, None]], axis=1)
    return {
        "sample": np.pad(sample, [(0, padding.years), (0, padding.bins)]),
        "aged": np.pad(aged, [(0, padding.years), (0, 0), (0, padding.ages)]),
    }


def _padded_curves(
    data: AgeLengthData, kept_edges: np.ndarray, settings: HierarchicalSettings, padding: _Padding
) -> dict[str, np.ndarray]:
    """A padded age is like the last one, and a padded bin has no width."""

    def extended(curves: np.ndarray, count: int) -> np.ndarray:
        return np.pad(curves, [(0, 0)] * (curves.ndim - 1) + [(0, count)], mode="edge")

    over_age = {name: extended(curves, padding.ages) for name, curves in curves_over_age(data, settings).items()}
    over_age["first_length"] = extended(over_age["first_length"].T, padding.years).T
    if not data.key_by:  # so that the plus group's place does not change the sparse Hessian
        over_age["is_in_cohort"] = over_age["is_in_cohort"] + _TRACE
    unpadded = curves_over_length(data, kept_edges, settings)
    over_length = {name: extended(curves, padding.bins) for name, curves in unpadded.items()}
    over_length["outliers"] = np.append(unpadded["outliers"], np.full(padding.bins, _TRACE))
    return over_age | over_length


def _priors_of_sds(
    settings: HierarchicalSettings, factors: dict[str, list[Factor]], held: Sequence[str]
) -> dict[str, np.ndarray]:
    """The median and the spread of the prior for each parameter of standard deviations that the model has."""
    arrays = {}
    for name, effects in STANDARD_DEVIATIONS.items():
        is_held = np.isin(effects, held)
        medians = np.where(is_held, _HELD_SD, [getattr(settings, f"{effect}_sd") for effect in effects])
        log_spreads = np.where(is_held, _HELD_LOG_SPREAD, settings.prior_log_sd)
        if name in factors:
            medians = np.tile(medians[:, None], len(factors[name]))
            log_spreads = log_spreads[:, None]
        if medians.size and (name != "cell_sd" or factors["lasting_sd"]):
            arrays[f"median_{name}"] = medians
            arrays[f"log_spread_of_{name}"] = log_spreads
    return arrays

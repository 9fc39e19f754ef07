"""How much each cell's measured and aged fish count for, and the fit with those weights.

The weights come from a first fit with every standard deviation at its prior median. Each function that fits takes a
list of problems of one shape, as one batch.
"""

from typing import NamedTuple

import numpy as np

from fishlik.data import cell_count, cell_years
from fishlik.engine import Fit, Values, effects_at, fit_built_in
from fishlik.keys._keying import pearson
from fishlik.keys.hierarchical._hauls import design_effects_of_ages, design_effects_of_lengths
from fishlik.keys.hierarchical._model import Inputs, model_for, probabilities
from fishlik.keys.hierarchical._problem import Problem

# Every effect starts at zero. Naming one makes the start an argument of the program, so that later runs can share it.
_COLD_START: Values = {"outliers": 0.0}


class Weights(NamedTuple):
    length_cap: float  # the most fish that a cell's lengths count for
    length_design_effects: np.ndarray | None  # [cell]. None if there are no hauls to measure them on
    age_design_effects: np.ndarray | None = None
    age_dispersion: float = 1.0  # what the aged fish are divided by, unless their hauls ask for more
    is_overdispersed: bool = False  # whether the lengths or the ages scatter more than their hauls explain
    is_measured: bool = True  # False if a first fit failed, so that some of these are only defaults

    def independent(self, lengths: np.ndarray) -> np.ndarray:
        """[cell, bin]: the independent fish that these lengths are worth."""
        return lengths / np.reshape(_or_one(self.length_design_effects), (-1, 1))


def fit_with_weights(problems: list[Problem]) -> list[tuple[Fit, Weights]]:
    """Find each problem's weights, and then its standard deviations and effects."""
    weights = [_first_weights(problem) for problem in problems]
    modes = _modes(problems, weights, [None] * len(problems))
    weights = list(map(_with_weights_of_ages, problems, weights, modes))

    trial_weights = [
        its_weights._replace(length_cap=problem.settings.trial_length_cap)
        for problem, its_weights in zip(problems, weights, strict=True)
    ]
    weights = list(map(_with_cap_from_scatter, problems, weights, _modes(problems, trial_weights, modes)))

    inputs = list(map(weighted_inputs, problems, weights))
    fits = fit_built_in(model_for(inputs[0]), inputs, starts=1, first_values=[mode or _COLD_START for mode in modes])
    return list(zip(fits, weights, strict=True))


def weighted_inputs(problem: Problem, weights: Weights) -> Inputs:
    """A cell's n independent lengths count as n / (1 + n / cap), which is never more than n or the cap."""
    data = problem.data
    independent_lengths = weights.independent(data.measured).sum(1)
    cap = weights.length_cap / (1 + (_years_beyond_ages(problem) / problem.settings.years_to_halve_lengths) ** 2)
    length_weights = 1 / (_or_one(weights.length_design_effects) * (1 + independent_lengths / cap))
    age_divisor = np.maximum(_or_one(weights.age_design_effects), weights.age_dispersion)
    return problem.inputs(length_weights, np.ones(cell_count(data)) / age_divisor)


def variance_factor(problem: Problem, weights: Weights) -> float:
    """Real fish never quite follow the model, and its own variances do not show that."""
    return problem.settings.misfit_variance if weights.is_overdispersed or not weights.is_measured else 1.0


def _or_one(design_effects: np.ndarray | None) -> np.ndarray:
    return np.ones(1) if design_effects is None else design_effects


def _years_beyond_ages(problem: Problem) -> np.ndarray:
    """[cell]: how long before the first year with aged fish it is, or after the last."""
    years = cell_years(problem.data)
    with_ages = years[problem.data.aged.any((1, 2))]
    return np.abs(years - np.clip(years, with_ages.min(), with_ages.max()))


def _modes(problems: list[Problem], weights: list[Weights], starts: list[Values | None]) -> list[Values | None]:
    """The effects at their mode. A search that fails gives None, and the next then starts afresh."""
    inputs = list(map(weighted_inputs, problems, weights))
    found = effects_at(model_for(inputs[0]), inputs, [start or _COLD_START for start in starts])
    return [mode for _, mode in found]


def _first_weights(problem: Problem) -> Weights:
    of_lengths = design_effects_of_lengths(problem.data) if problem.settings.weigh_by_hauls else None
    return Weights(problem.settings.length_cap, of_lengths)


def _with_weights_of_ages(problem: Problem, weights: Weights, mode: Values | None) -> Weights:
    """Pearson's dispersion counts only if it is over one by two of its standard errors."""
    if not mode:
        return weights._replace(is_measured=False)
    if problem.settings.weigh_by_hauls and problem.data.haul:
        cells, bins, ages = problem.data.aged.shape
        read_ages = probabilities(mode, problem.on_every_bin()).ages @ problem.arrays["reading"]
        design_effects = design_effects_of_ages(problem.data, read_ages[:cells, :bins, :ages])
        weights = weights._replace(age_design_effects=design_effects)

    read_ages = probabilities(mode, problem.arrays).ages @ problem.arrays["reading"]
    chi_square, degrees = pearson(problem.arrays["aged"], read_ages)
    most_by_chance = degrees + 2 * np.sqrt(2 * degrees)
    if degrees == 0 or chi_square < most_by_chance:
        return weights
    return weights._replace(
        age_dispersion=float(chi_square / degrees) if problem.settings.divide_ages_by_dispersion else 1.0,
        is_overdispersed=chi_square / _or_one(weights.age_design_effects).mean() > most_by_chance,
    )


def _with_cap_from_scatter(problem: Problem, weights: Weights, mode: Values | None) -> Weights:
    """Raise the cap if the lengths scatter little more about the fit than random samples would.

    A dispersion of 1 + n / N in samples of n fish means that no sample is worth over N. The effects absorb most of the
    misfit, so the cap is only a small share of that N.
    """
    if not mode:
        return weights._replace(is_measured=False)
    settings = problem.settings
    excess = _excess_dispersion_per_fish(problem, weights, mode)
    weights = weights._replace(is_overdispersed=weights.is_overdispersed or excess > 0)
    if not settings.scatter_multiple:
        return weights
    cap = 1 / max(settings.scatter_multiple * excess, 1 / settings.highest_length_cap)
    return weights._replace(length_cap=max(settings.length_cap, cap))


def _excess_dispersion_per_fish(problem: Problem, weights: Weights, mode: Values) -> float:
    """Lengths that are too few to judge are taken to be overdispersed."""
    cells = cell_count(problem.data)
    sample = weights.independent(problem.arrays["sample"][:cells])
    chi_square, degrees = pearson(sample, probabilities(mode, problem.arrays).lengths[:cells])
    if degrees == 0:
        return np.inf
    fish = sample.sum(1)
    return float((chi_square / degrees - 1) / fish[fish > 0].mean())

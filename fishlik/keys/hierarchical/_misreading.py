"""An allowance for an ageing error that the key was not told of.

The effects are fitted again as if the ages had been read with a usual error. The change that this makes to the
proportions is one more source of error, as far as the data favour such misreading.
"""

from typing import NamedTuple

import numpy as np

from fishlik.ageing import reading_matrix
from fishlik.engine import Fit, effects_at
from fishlik.keys.hierarchical._model import Inputs, composition, model_for
from fishlik.keys.hierarchical._problem import Problem


class Misreading(NamedTuple):
    chance: float  # that the ages were misread, from even odds and the two marginal likelihoods
    error: np.ndarray  # in the padded [cell, age], flattened


def misreadings(problems: list[Problem], fits: list[Fit], is_wanted: list[bool]) -> list[Misreading | None]:
    """For a batch of one shape. None where no allowance is wanted, or a fit failed."""
    found: list[Misreading | None] = [None] * len(fits)
    wanted = [index for index, fit in enumerate(fits) if is_wanted[index] and fit.converged]
    if not wanted:
        return found
    inputs = [_with_usual_error(problems[index], fits[index].data) for index in wanted]
    modes = effects_at(model_for(inputs[0]), inputs, [fits[index].params for index in wanted])
    for index, (loglik, mode) in zip(wanted, modes, strict=True):
        if mode:
            fit = fits[index]
            chance = (1 + np.tanh((loglik - fit.loglik) / 2)) / 2  # the logistic function
            change = composition(mode, fit.data) - composition(fit.params, fit.data)
            multiple = problems[index].settings.misreading_multiple
            found[index] = Misreading(float(chance), multiple * np.sqrt(chance) * change)
    return found


def _with_usual_error(problem: Problem, inputs: Inputs) -> Inputs:
    usual, _ = reading_matrix(problem.data, problem.settings.assumed_ageing_cv)
    reading = inputs["reading"].copy()
    reading[: len(usual), : len(usual)] = usual
    return {**inputs, "reading": reading}

"""`Study`: the description of a simulation study, as a grid of scenarios (cells) and a function that runs one."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishlik.errors import InputError, choose, listing

Settings: TypeAlias = Mapping[str, Any]
Tables: TypeAlias = dict[str, pd.DataFrame]
Estimators: TypeAlias = Mapping[str, Callable[[Any], Any]]

# A parameter must be above zero, unless it is listed here or is zero in the paper.
_MAY_BE_NEGATIVE = ("t0",)
_MAY_BE_ZERO = ("sigma", "autocorrelation", "ageing_cv", "measurement_variance", "size_limit")
# These must also be below one.
_BELOW_ONE = ("rho", "autocorrelation", "small_share")


def factorial(factors: Settings) -> list[dict[str, Any]]:
    """List every combination of the factors' levels."""
    return [dict(zip(factors, levels, strict=True)) for levels in itertools.product(*factors.values())]


@dataclass(frozen=True)
class Study:
    """The design of a paper's simulations.

    Attributes:
        factors: The parameters that vary between cells, each with its levels.
        constants: The other parameters, each with its value.
        replicates: The default number per cell.
        estimators: The methods that are compared, by name.
        run: `run(settings, estimators, random, replicates)` simulates one cell, whose `settings` hold the constants
            and one level of each factor. It returns tables, the first of which is called "performance".
        conclude: Makes summary tables from the tables of all cells.
        cells: Lists the cells to run, given the factors.
        optional: The estimators that run only when they are asked for.
        stand_ins: A sentence that names the inputs which were made up because the paper does not give them.
    """

    factors: Settings
    constants: Settings
    replicates: int
    estimators: Estimators
    run: Callable[[Settings, Estimators, np.random.Generator, int], Tables]
    conclude: Callable[[Tables], Tables]
    cells: Callable[[Settings], list[dict[str, Any]]] = factorial
    optional: tuple[str, ...] = ()
    stand_ins: str = ""

    def with_parameters(self, parameters: Settings) -> tuple[dict[str, tuple[Any, ...]], dict[str, Any]]:
        """Return the factors and the constants with the user's values. A constant given several becomes a factor."""
        levels = dict(self.factors) | {name: (value,) for name, value in self.constants.items()}
        for name, values in parameters.items():
            published = choose(levels, name, "parameter")
            levels[name] = _checked_levels(name, np.atleast_1d(values).tolist(), published)
        factors = {name: values for name, values in levels.items() if name in self.factors or len(values) > 1}
        constants = {name: values[0] for name, values in levels.items() if name not in factors}
        return factors, constants


def _checked_levels(name: str, values: list[Any], published: tuple[Any, ...]) -> tuple[Any, ...]:
    """Check the user's values of a parameter, and convert them to the type of the paper's values."""
    kind = type(published[0])
    if values and kind is str:
        return tuple(map(str, values))
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if not values or not all(_is_allowed(name, number, published) for number in numbers):
        raise InputError(f"{name} cannot be {listing(values)}. Give values like the paper's: {listing(published)}.")
    return tuple(map(kind, numbers))


def _is_allowed(name: str, number: float, published: tuple[Any, ...]) -> bool:
    kind = type(published[0])
    if not np.isfinite(number) or number != kind(number):  # such as 2.5 for a whole number
        return False
    if name in _MAY_BE_NEGATIVE:
        return True
    if number == 0:
        return name in _MAY_BE_ZERO or 0 in published
    if name in _BELOW_ONE:
        return 0 < number < 1
    return number > 0

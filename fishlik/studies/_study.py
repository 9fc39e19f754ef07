"""What a simulation study is: a grid of cells, and a way to run one."""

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

# Every other number must be above zero.
_MAY_BE_NEGATIVE = ("t0",)
_MAY_BE_ZERO = ("sigma", "autocorrelation", "ageing_cv", "measurement_variance", "size_limit")  # or zero in the paper
_BELOW_ONE = ("rho", "autocorrelation", "small_share")


def factorial(factors: Settings) -> list[dict[str, Any]]:
    return [dict(zip(factors, levels, strict=True)) for levels in itertools.product(*factors.values())]


@dataclass(frozen=True)
class Study:
    """`run(settings, estimators, random, replicates)` simulates one cell, whose `settings` have a level of each factor.

    It returns tables, the first of them called "performance". `conclude` makes more from those of all cells.
    """

    factors: Settings
    constants: Settings
    replicates: int  # in the paper
    estimators: Estimators
    run: Callable[[Settings, Estimators, np.random.Generator, int], Tables]
    conclude: Callable[[Tables], Tables]
    cells: Callable[[Settings], list[dict[str, Any]]] = factorial
    optional: tuple[str, ...] = ()  # estimators that run only when asked for
    stand_ins: str = ""

    def with_parameters(self, parameters: Settings) -> tuple[dict[str, tuple[Any, ...]], dict[str, Any]]:
        """The factors and the constants, with the user's values. A constant that is given several becomes a factor."""
        levels = {**self.factors, **{name: (value,) for name, value in self.constants.items()}}
        for name, values in parameters.items():
            levels[name] = _checked(name, np.atleast_1d(values).tolist(), choose(levels, name, "parameter"))
        factors = {name: values for name, values in levels.items() if name in self.factors or len(values) > 1}
        return factors, {name: values[0] for name, values in levels.items() if name not in factors}


def _checked(name: str, values: list[Any], published: tuple[Any, ...]) -> tuple[Any, ...]:
    """The user's values, as the type that the paper's are."""
    kind = type(published[0])
    if values and kind is str:
        return tuple(map(str, values))
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    allowed = (numbers > 0) | (name in _MAY_BE_NEGATIVE) | ((numbers == 0) & (name in _MAY_BE_ZERO or 0 in published))
    allowed &= np.isfinite(numbers) & ((numbers < 1) | (name not in _BELOW_ONE))
    if not (values and allowed.all() and all(number == kind(number) for number in numbers)):
        raise InputError(f"{name} cannot be {listing(values)}. Give values like the paper's: {listing(published)}.")
    return tuple(map(kind, numbers))

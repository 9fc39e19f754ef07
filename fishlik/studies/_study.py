"""What a simulation study is: a grid of cells, and a way to run one."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Settings: TypeAlias = Mapping[str, Any]
Tables: TypeAlias = dict[str, pd.DataFrame]
Estimators: TypeAlias = Mapping[str, Callable[[Any], Any]]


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

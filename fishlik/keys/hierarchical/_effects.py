"""The hierarchical key's random effects: how each is correlated, and a guess at its size.

Every effect is on a log scale, so that the guesses suit any stock and any unit of length. Those that may be absent have
small guesses, since a guess keeps an estimate off zero, and so widens the intervals.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData
from fishlik.engine import Effect
from fishlik.keys.hierarchical._model import AGE_CURVES, WAVES

_PERSISTENCE = 0.9  # from one year to the next, of whatever changes slowly
_REACH = 0.6  # in log age, of whatever changes smoothly with age


def make_effects(data: AgeLengthData) -> tuple[dict[str, Effect], pd.DataFrame]:
    """The effects by name, and a table of each cohort and the number of years in which it is seen."""
    years, ages = data.years, len(data.ages)
    born = years[:, None] - data.ages
    cohorts, cohort_index = np.unique(born, return_inverse=True)
    cohort_index, year_index = cohort_index.reshape(born.shape), np.arange(len(years))[:, None]

    def slowly(times: np.ndarray) -> np.ndarray:
        return _PERSISTENCE ** np.abs(times[:, None] - times)

    def common(size: int, sd: float) -> Effect:
        return Effect(np.eye(size), sd, np.tile(np.arange(size), (len(years), 1)), is_estimated=False)

    def smooth(sd: float) -> Effect:
        """Matern (3/2) in log age. Free ages would zigzag, since lengths and misread ages hardly show a zigzag."""
        apart = np.abs(np.log1p(np.arange(ages))[:, None] - np.log1p(np.arange(ages))) / _REACH
        return Effect((1 + apart) * np.exp(-apart) + 1e-4 * np.eye(ages), sd, common(ages, sd).seen)

    by_year = year_index * AGE_CURVES + np.arange(AGE_CURVES)
    effects = {
        "age curve": common(AGE_CURVES, 2.0),
        "age": smooth(0.5),
        "cohort": Effect(np.eye(len(cohorts)), 0.5, cohort_index),
        "selectivity": Effect(np.kron(slowly(years), np.eye(AGE_CURVES)), 0.03, by_year, start_factor=10),
        "year and age": Effect(np.eye(ages), 0.03, start_factor=10),
        "plus group": Effect(np.eye(1), 0.03, is_estimated=data.plus_group == data.ages[-1], start_factor=10),
        "length selection": Effect(np.eye(WAVES), 0.03, start_factor=15),
        "growth curve": common(4, 1.0),
        "growth increment": smooth(0.2),
        "growth drift": Effect(slowly(years), 0.005, year_index, start_factor=6),
        "cohort growth": Effect(slowly(cohorts), 0.005, cohort_index, start_factor=6),
        "year growth": Effect(np.eye(1), 0.003, start_factor=6),
        "spread": common(4, 0.5),
        "strays": common(1, 2.0),
    }
    seen = np.bincount(cohort_index[:, data.ages != data.plus_group].ravel(), minlength=len(cohorts))
    return effects, pd.DataFrame({"cohort": cohorts, "years": seen})


def without(effects: Mapping[str, Effect], *names: str) -> dict[str, Effect]:
    """The same with these effects held at next to nothing."""
    return {
        name: effect._replace(sd=1e-4, is_estimated=False) if name in names else effect
        for name, effect in effects.items()
    }

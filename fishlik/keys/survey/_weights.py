"""Mean weight at age. Aged fish may have been picked by length, so their weights go through the key too."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData
from fishlik.engine import divide

LengthWeight: TypeAlias = Callable[[np.ndarray], np.ndarray]


def weighed(data: AgeLengthData) -> pd.DataFrame:
    fish = data.aged_rows
    return fish[(fish.weight > 0) & (fish.length > 0)] if "weight" in fish else fish[:0].assign(weight=0.0)


def length_weight(data: AgeLengthData) -> LengthWeight | None:
    """A power of length, fitted on the log scale and then scaled so that it is right on average."""
    if (fish := weighed(data)).length.nunique() < 3:
        return None
    power = np.polyfit(np.log(fish.length), np.log(fish.weight), 1, w=np.sqrt(fish["count"]))[0]
    scale = np.average(fish.weight / fish.length**power, weights=fish["count"])
    return lambda length: scale * length**power


def weight_at_age(
    numbers: np.ndarray, at_length: np.ndarray, fish: np.ndarray, weights: np.ndarray, predicted: np.ndarray
) -> np.ndarray:
    """[year, sex, age]. All but `at_length[year, sex, bin]`, which the relation gives, are [year, sex, bin, age].

    A cell has the mean weight of its own weighed `fish`, whose `weights` and `predicted` ones are sums. One with none
    has its bin's, times the condition of its year and sex.
    """
    condition = divide(weights.sum((2, 3)), predicted.sum((2, 3)), 1.0)[..., None, None]
    each = np.where(fish > 0, divide(weights, fish), at_length[..., None] * condition)
    return divide((numbers * each).sum(2), numbers.sum(2), np.nan)

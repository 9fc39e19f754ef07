"""The stock that Goodyear's method believes in, and the key that follows from it."""

from dataclasses import dataclass

import numpy as np

from fishlik.data import cell_years
from fishlik.keys._keying import by_bayes
from fishlik.keys._slicing import by_month
from fishlik.keys._with_growth import Grown
from fishlik.keys.probabilistic._spa import caught_share


@dataclass(frozen=True)
class Stock:
    """Its `years` begin with the birth of the oldest fish in the data's first year."""

    grown: Grown
    years: np.ndarray
    recruitment: np.ndarray  # [year]
    natural: np.ndarray  # [age]
    selectivity: np.ndarray  # [age]
    full_fishing: np.ndarray  # [year]
    fishing: np.ndarray  # [year, age]
    availability: np.ndarray | None  # [age]: in place of the chance of being caught

    def key(self) -> np.ndarray:
        """P(age | bin) as [cell, bin, age]: length at age, times year-class strength, times survival."""
        data, ages = self.grown.data, np.arange(len(self.natural))
        numbers = np.zeros_like(self.fishing)
        numbers[:, 0] = self.recruitment
        for age in ages[1:]:
            numbers[1:, age] = numbers[:-1, age - 1] * np.exp(-self.natural[age - 1] - self.fishing[:-1, age - 1])
        caught = caught_share(np.maximum(self.full_fishing, 1e-9)[:, None] * self.selectivity, self.natural)
        expected = (numbers * (caught if self.availability is None else self.availability))[
            cell_years(data) - self.years[0]
        ]
        growth = self.grown.growth
        return by_month(
            self.grown, lambda ages: by_bayes(data.edges, growth.probabilities(ages, data.edges), expected), ages
        )

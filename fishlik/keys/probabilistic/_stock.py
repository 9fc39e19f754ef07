"""The stock that Goodyear's method assumes, and the key that follows from it."""

from dataclasses import dataclass

import numpy as np

from fishlik.data import cell_years
from fishlik.keys._keying import by_bayes
from fishlik.keys._slicing import average_over_months
from fishlik.keys._with_growth import GrowthSetup
from fishlik.keys.probabilistic._spa import caught_share

_MIN_FISHING = 1e-9  # so that an unfished stock's catch still has an age composition


@dataclass(frozen=True)
class AssumedStock:
    """Growth, recruitment and mortality. Ages start at 0, and `years` at the birth of the oldest fish in the data."""

    setup: GrowthSetup
    years: np.ndarray
    recruitment: np.ndarray  # [year]
    natural: np.ndarray  # [age]: M
    selectivity: np.ndarray  # [age]
    full_fishing: np.ndarray  # [year]: F at full selection
    fishing: np.ndarray  # [year, age]: F for survival. Once estimated, it need not follow `selectivity`
    availability: np.ndarray | None  # [age]: if given, it replaces the probability of being caught

    def key(self) -> np.ndarray:
        """Return P(age | bin) as [cell, bin, age], by Bayes' rule from the expected catch and length at age."""
        data = self.setup.data
        expected_catch = self._expected_catch()[cell_years(data) - self.years[0]]

        def key_at(exact_ages: np.ndarray) -> np.ndarray:
            length_given_age = self.setup.growth.probabilities(exact_ages, data.edges)
            return by_bayes(data.edges, length_given_age, expected_catch)

        return average_over_months(self.setup, key_at, np.arange(len(self.natural)))

    def _expected_catch(self) -> np.ndarray:
        """The relative catch as [year, age]: year-class strength, times survival, times the chance of capture."""
        numbers = np.zeros_like(self.fishing)
        numbers[:, 0] = self.recruitment
        for age in range(1, len(self.natural)):
            survival = np.exp(-self.natural[age - 1] - self.fishing[:-1, age - 1])
            numbers[1:, age] = numbers[:-1, age - 1] * survival
        if self.availability is not None:
            return numbers * self.availability
        # The chance of capture always follows `selectivity`, even where `self.fishing` does not.
        fishing = np.maximum(self.full_fishing, _MIN_FISHING)[:, None] * self.selectivity
        return numbers * caught_share(fishing, self.natural)

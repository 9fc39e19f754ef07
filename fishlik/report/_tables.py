"""The tidy tables that plots and pages are made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class AgeTables:
    """Each table has a row for every combination of its labels, in order."""

    proportions: pd.DataFrame  # year, age, proportion, se, lower, upper, catch, aged
    key: pd.DataFrame  # age, length, probability, aged
    lengths: pd.DataFrame  # year, length, width, measured, aged, and the share `fitted` if lengths are modelled
    others: Mapping[str, pd.DataFrame]  # "check", "maxima" and "cohorts" are drawn
    plus_group: int | None
    has_failed: bool

    @cached_property
    def years(self) -> np.ndarray:
        return self.proportions.year.unique()

    @cached_property
    def ages(self) -> np.ndarray:
        return self.proportions.age.unique()

    @cached_property
    def edges(self) -> np.ndarray:
        return np.append(self.lengths.length.unique(), self.lengths.length.iloc[-1] + self.lengths.width.iloc[-1])

    def by_age(self, column: str) -> np.ndarray:
        """[year, age]"""
        return self.proportions[column].to_numpy().reshape(len(self.years), -1)

    def by_length(self, column: str) -> np.ndarray:
        """[year, bin]"""
        return self.lengths[column].to_numpy().reshape(len(self.years), -1)

    def by_age_and_length(self, column: str) -> np.ndarray:
        """[age, bin]"""
        return self.key[column].to_numpy().reshape(len(self.ages), -1)


@dataclass(frozen=True)
class CurveTables:
    estimates: pd.DataFrame  # the `by` columns, method, z, lower, upper: a row for each curve and method
    counts: pd.DataFrame  # method, age, observed, fitted, indexed by the row of `estimates`
    by: list[str]
    curves: int  # in all, of which these may be the first

    @property
    def methods(self) -> np.ndarray:
        return self.estimates.method.unique()

    @property
    def names(self) -> list[str]:
        return [" ".join(map(str, labels)) for labels in self.estimates[:: len(self.methods)][self.by].to_numpy()]

"""The tidy tables that plots and pages are made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class AgeTables:
    """A result's annual totals. Each table has a row for every combination of its labels, in order.

    Attributes:
        proportions: year, age, proportion, se, lower, upper, catch, catch_se and aged.
        key: age, length, probability and aged.
        lengths: year, length, width, measured and aged. If lengths are modelled, the share `fitted` and its `residual`.
        others: The method's own, of which "check", "maxima" and "cohorts" are drawn.
        plus_group: If there is one.
        has_failed: Whether the fit did.
        length_label: For an axis, with the unit if that is known.
        number_unit: What the catch is in, such as "fish per hour". None if it is only that of the sample.
    """

    proportions: pd.DataFrame
    key: pd.DataFrame
    lengths: pd.DataFrame
    others: Mapping[str, pd.DataFrame]
    plus_group: int | None
    has_failed: bool
    length_label: str = "Length"
    number_unit: str | None = None

    @cached_property
    def years(self) -> np.ndarray:
        return self.proportions.year.unique()

    @cached_property
    def ages(self) -> np.ndarray:
        return self.proportions.age.unique()

    @cached_property
    def edges(self) -> np.ndarray:
        return np.append(self.lengths.length.unique(), self.lengths.length.iloc[-1] + self.lengths.width.iloc[-1])

    @property
    def year_names(self) -> list[str]:
        """A table with no year has the year 0."""
        return [str(year or "Sample") for year in self.years]

    @property
    def age_names(self) -> list[str]:
        return [f"{age}+" if age == self.plus_group else str(age) for age in self.ages]

    @property
    def age_label(self) -> str:
        return f"Age (the last is {self.plus_group}+)" if self.plus_group == self.ages[-1] else "Age"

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
    """The first curves of a result.

    Attributes:
        estimates: The `by` columns, method, z, lower and upper: a row for each curve and method.
        counts: method, age, observed and fitted, indexed by the row of `estimates`.
        by: The columns that label the curves.
        curves: How many the result has in all.
    """

    estimates: pd.DataFrame
    counts: pd.DataFrame
    by: list[str]
    curves: int

    @property
    def methods(self) -> np.ndarray:
        return self.estimates.method.unique()

    @property
    def names(self) -> list[str]:
        return [" ".join(map(str, labels)) for labels in self.estimates[:: len(self.methods)][self.by].to_numpy()]

    @property
    def which(self) -> str:
        """For a label or a caption: a note if some curves are not drawn."""
        return f" (the first {len(self.names)} of {self.curves:,} curves)" if self.curves > len(self.names) else ""

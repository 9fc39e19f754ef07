"""What the plots are drawn from. An estimator's package fills these in, so that `report` need know no estimator."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class AnnualAges:
    """A key's result for each whole year, as the plots take it.

    Attributes:
        years, ages: The labels of those axes.
        edges: Those of the length bins, all finite.
        proportions, se, lower, upper: [year, age].
        catch, catch_se: [year, age].
        aged: [year, age]: the otoliths.
        measured, aged_at_length: [year, bin]: the raw samples.
        fitted, residuals: [year, bin]: the share that a model of the lengths expects, and its Pearson residual. None if
            the method has no such model.
        key: [age, bin]: P(bin | age).
        aged_at_age_and_length: [age, bin], over all years.
        tables: The method's own, of which "check", "maxima" and "cohorts" are drawn.
        plus_group: Its age, or None if there is none.
        has_failed: Whether the fit failed.
        length_label: For an axis, with the unit if that is known.
        number_unit: What the catch is in, such as "fish per hour". None if it is only that of the sample.
    """

    years: np.ndarray
    ages: np.ndarray
    edges: np.ndarray
    proportions: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    catch: np.ndarray
    catch_se: np.ndarray
    aged: np.ndarray
    measured: np.ndarray
    aged_at_length: np.ndarray
    fitted: np.ndarray | None
    residuals: np.ndarray | None
    key: np.ndarray
    aged_at_age_and_length: np.ndarray
    tables: Mapping[str, pd.DataFrame]
    plus_group: int | None
    has_failed: bool
    length_label: str
    number_unit: str | None

    @property
    def year_names(self) -> list[str]:
        """The years as text. Data that have no year are given the year 0, which is shown as "Sample"."""
        return [str(year or "Sample") for year in self.years]

    @property
    def age_names(self) -> list[str]:
        return [f"{age}+" if age == self.plus_group else str(age) for age in self.ages]

    @property
    def age_label(self) -> str:
        return f"Age (the last is {self.plus_group}+)" if self.plus_group == self.ages[-1] else "Age"


@dataclass(frozen=True)
class CurveTables:
    """The catch curves of a mortality result, as the plots take them. If there are many, only the first are here.

    Attributes:
        estimates: The `by` columns, method, z, lower and upper: a row for each curve and method, curve by curve.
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
        """The label of each curve that is drawn."""
        return [" ".join(map(str, labels)) for labels in self.estimates[:: len(self.methods)][self.by].to_numpy()]

    @property
    def which(self) -> str:
        """For a label or a caption: a note if some curves are not drawn."""
        return f" (the first {len(self.names)} of {self.curves:,} curves)" if self.curves > len(self.names) else ""

"""Aged and measured fish as arrays by year, length bin and age."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from fishlik._errors import InputError, amount, runs
from fishlik.data import _limits
from fishlik.data._bins import Binning, bin_index


@dataclass(frozen=True)
class Design:
    """How rows of fish become arrays."""

    binning: Binning
    plus_group: int | None
    lengths_include_aged: bool
    screen_outliers: bool
    by: tuple[str, ...]
    haul: str | None

    def settings(self) -> dict[str, Any]:
        """As the arguments of `age_length_data`."""
        bins = {f"bin_{name}": value for name, value in vars(self.binning).items()}
        return bins | {name: value for name, value in vars(self).items() if name != "binning"}


@dataclass(frozen=True, eq=False, repr=False)
class AgeLengthData:
    """Aged and measured fish, checked and binned. Make one with `age_length_data`.

    Attributes:
        years, ages: The labels. `ages` are those that some fish has, and the plus group goes by its first age.
        edges: The edges of the length bins, one more than there are bins.
        notes: How the tables were read.
        warnings: What was left out, and why.
    """

    years: np.ndarray
    ages: np.ndarray
    edges: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _design: Design
    _aged_rows: pd.DataFrame  # year, length (NaN if not measured), age, count, and any month, haul or group
    _length_rows: pd.DataFrame  # the user's lengths, likewise

    @classmethod
    def _of(
        cls,
        aged: pd.DataFrame,
        lengths: pd.DataFrame,
        design: Design,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> Self:
        ends = [end for rows in (aged, lengths) for end in (rows.length.min(), rows.length.max()) if pd.notna(end)]
        if not ends:
            raise InputError("There are no measured fish. Give at least one table with lengths in it.")
        edges = design.binning.spanning(min(ends), max(ends))
        years, ages = np.union1d(aged.year, lengths.year).astype(int), np.unique(aged.age.clip(upper=design.plus_group))
        if max(len(ages), 1) * len(edges) * len(years) > _limits.CELLS:
            raise InputError(
                f"{len(ages)} ages x {len(edges) - 1} bins x {len(years)} years is over the limit of {_limits.CELLS:,} "
                f"cells. Look for a mistake in the longest length ({max(ends):g}) or the years, or use wider bins."
            )
        return cls(years, ages.astype(int), edges, tuple(notes), tuple(warnings), design, aged, lengths)

    @property
    def plus_group(self) -> int | None:
        return self._design.plus_group

    def __repr__(self) -> str:
        return (
            f"<AgeLengthData: {amount(self._aged_rows['count'].sum())} aged and {amount(self._lengths.sum())} measured "
            f"fish; {len(self.ages)} ages, {len(self.edges) - 1} length bins, {len(self.years)} years>"
        )

    @cached_property
    def _aged(self) -> np.ndarray:
        """[year, bin, age]: fish both aged and measured."""
        return self._count(self._aged_rows, "year", "length", "age", only=~np.isnan(self._aged_rows.length.to_numpy()))

    @cached_property
    def _aged_only(self) -> np.ndarray:
        """[year, age]: fish aged and not measured."""
        return self._count(self._aged_rows, "year", "age", only=np.isnan(self._aged_rows.length.to_numpy()))

    @cached_property
    def _lengths(self) -> np.ndarray:
        """[year, bin]: the user's own length table, which catch-at-age adds up to."""
        return self._count(self._length_rows, "year", "length")

    @cached_property
    def _measured(self) -> np.ndarray:
        """[year, bin]: every fish with a length, aged or not. This is the sample that is taken to be random."""
        return self._lengths if self._design.lengths_include_aged else self._lengths + self._aged.sum(2)

    @cached_property
    def _unaged(self) -> np.ndarray:
        """[year, bin]: fish measured and not aged."""
        if not self._design.lengths_include_aged:
            return self._lengths
        unaged = self._lengths - self._aged.sum(2)
        return np.where(unaged > 1e-12 * self._lengths, unaged, 0.0)

    def _index(self, rows: pd.DataFrame, axis: str) -> np.ndarray:
        values = rows[axis].to_numpy()
        if axis == "length":
            return bin_index(self.edges, values)
        if axis == "age":
            values = values if self.plus_group is None else np.minimum(values, self.plus_group)
            return np.where(np.isin(values, self.ages), self.ages.searchsorted(values), -1)
        return self.years.searchsorted(values)

    def _count(self, rows: pd.DataFrame, *axes: str, only: np.ndarray | bool = True) -> np.ndarray:
        """Sum the counts over the named axes. Fish of an age that is not among `ages` are passed over."""
        sizes = {"year": len(self.years), "length": len(self.edges) - 1, "age": len(self.ages)}
        indices = {axis: self._index(rows, axis) for axis in axes}
        kept = (indices.get("age", indices["year"]) >= 0) & only
        counts = np.zeros([sizes[axis] for axis in axes])
        np.add.at(counts, tuple(index[kept] for index in indices.values()), rows["count"].to_numpy()[kept])
        return counts

    def _with_ages(self, ages: Iterable[int]) -> Self:
        return replace(self, ages=np.array(sorted(ages), int))

    def _with_rows(self, aged: pd.DataFrame, lengths: pd.DataFrame) -> Self:
        """Other fish on the same bins, years and ages."""
        return replace(self, _aged_rows=aged, _length_rows=lengths)

    def _without_ages_of(self, year: int) -> Self:
        """The data as they would be had that year's aged rows never been given."""
        return self._of(self._aged_rows[self._aged_rows.year != year], self._length_rows, self._design)

    def _groups(self) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame, pd.DataFrame]]:
        """Each group's labels, aged rows and length rows."""
        tables = (self._aged_rows, self._length_rows)
        split = [dict(list(rows.groupby(list(self._design.by)))) for rows in tables]
        for labels in sorted({*split[0], *split[1]}, key=lambda labels: [(isinstance(x, str), x) for x in labels]):
            yield labels, split[0].get(labels, tables[0][:0]), split[1].get(labels, tables[1][:0])


def check_ready(data: AgeLengthData, *, needs_ages: bool = True) -> None:
    """What every estimator asks of its data."""
    if not isinstance(data, AgeLengthData):
        raise InputError(f"Expected the result of fishlik.age_length_data(aged, lengths), not a {type(data).__name__}.")
    if data._design.by:
        raise InputError(f"These data are split by {', '.join(data._design.by)}. Fit them with fishlik.fit_groups.")
    if needs_ages and not data._aged.any():
        raise InputError(
            "There are no aged fish: no row of the aged table has both an age and a length. "
            "Add some, or use the slicing method, which needs only a growth curve."
        )


def with_measured_ages(data: AgeLengthData, known: Iterable[int] = ()) -> tuple[AgeLengthData, list[str]]:
    """Keep the ages whose lengths are seen or `known`, and name those that have no data."""
    seen = data._aged.any((0, 1))
    kept, warnings = data._with_ages({*data.ages[seen].tolist(), *known}), []
    if (lost := ~np.isin(data.ages, kept.ages)).any():
        warnings.append(
            f"No fish of age {runs(data.ages[lost])} was measured, so its lengths are unknown, and its "
            f"{amount(data._aged_only[:, lost].sum())} aged fish were left out. Fix its row of the key, or lower the "
            "plus group."
        )
    oldest = max(kept.ages[-1], min(data.plus_group or 0, _limits.AGE))
    if len(gaps := np.setdiff1d(np.arange(kept.ages[0], oldest + 1), np.union1d(kept.ages, data.ages))):
        warnings.append(
            f"There are no data for age {runs(gaps)}: it is not in the results, and any such fish are given other "
            "ages. Fix its row of the key, or lower the plus group."
        )
    return kept, warnings

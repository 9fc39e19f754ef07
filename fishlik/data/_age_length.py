"""Aged and measured fish as arrays by year, length bin and age."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.arguments import as_annotated
from fishlik.data._bins import Binning, bin_index, midpoints
from fishlik.data._survey import Survey
from fishlik.errors import InputError, amount, runs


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
    """Aged and measured fish, checked and binned. Make one with `age_length_data`. Its arrays are read-only.

    Attributes:
        years, ages: The labels. `ages` are those that some fish has, and the plus group goes by its first age.
        edges: The edges of the length bins, one more than there are bins.
        notes: How the tables were read.
        warnings: What was left out, and why.
        aged_rows: year, length (NaN if not measured), age, count, and any month, haul or group. Do not change it.
        length_rows: The lengths table, likewise.
        ledger: For each input, the fish read, used, left out and added, and the columns not used.
        survey: The hauls, the strata and whether there are sexes, or None. The arrays are always of the raw sample.
    """

    years: np.ndarray
    ages: np.ndarray
    edges: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    aged_rows: pd.DataFrame
    length_rows: pd.DataFrame
    _design: Design
    ledger: tuple[dict[str, Any], ...] = ()
    survey: Survey | None = None

    @property
    def plus_group(self) -> int | None:
        return self._design.plus_group

    @property
    def lengths_include_aged(self) -> bool:
        return self._design.lengths_include_aged

    @property
    def by(self) -> tuple[str, ...]:
        """The columns that split the fish into groups."""
        return self._design.by

    @property
    def haul(self) -> str | None:
        """The column that names the haul."""
        return self._design.haul

    @property
    def settings(self) -> dict[str, Any]:
        """The options that `age_length_data` used."""
        return self._design.settings()

    @cached_property
    def aged(self) -> np.ndarray:
        """[year, bin, age]: fish both aged and measured."""
        return _read_only(tally(self, self.aged_rows[self.aged_rows.length.notna()], "year", "length", "age"))

    @cached_property
    def aged_only(self) -> np.ndarray:
        """[year, age]: fish aged and not measured."""
        return _read_only(tally(self, self.aged_rows[self.aged_rows.length.isna()], "year", "age"))

    @cached_property
    def lengths(self) -> np.ndarray:
        """[year, bin]: the lengths table as it was given, which catch-at-age adds up to."""
        return _read_only(tally(self, self.length_rows, "year", "length"))

    @cached_property
    def measured(self) -> np.ndarray:
        """[year, bin]: every fish with a length, aged or not. This is the sample that is taken to be random."""
        return self.lengths if self.lengths_include_aged else _read_only(self.lengths + self.aged.sum(2))

    @cached_property
    def unaged(self) -> np.ndarray:
        """[year, bin]: fish measured and not aged."""
        if not self.lengths_include_aged:
            return self.lengths
        unaged = self.lengths - self.aged.sum(2)
        return _read_only(np.where(unaged > 1e-12 * self.lengths, unaged, 0.0))

    @cached_property
    def midpoints(self) -> np.ndarray:
        """[bin]: the middle of each length bin. An open last bin is taken to be as wide as the one before it."""
        return _read_only(midpoints(self.edges))

    @property
    def measured_rows(self) -> pd.DataFrame:
        """The rows of the `measured` fish."""
        if self.lengths_include_aged:
            return self.length_rows
        return pd.concat(
            [self.length_rows, self.aged_rows.dropna(subset="length").drop(columns="age")], ignore_index=True
        )

    @as_annotated
    def with_ages(self, ages: Iterable[int]) -> Self:
        """The same fish with these ages along the age axis. Fish of any other age are in no array."""
        own = np.array(sorted(ages), int)
        return self if np.array_equal(own, self.ages) else replace(self, ages=own)

    def __repr__(self) -> str:
        return (
            f"<AgeLengthData: {amount(self.aged_rows['count'].sum())} aged and {amount(self.lengths.sum())} measured "
            f"fish; {len(self.ages)} ages, {len(self.edges) - 1} length bins, {len(self.years)} years>"
        )


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def from_rows(aged: pd.DataFrame, lengths: pd.DataFrame, design: Design) -> AgeLengthData:
    """With the years, ages and bins that these fish span."""
    ends = [end for rows in (aged, lengths) for end in (rows.length.min(), rows.length.max()) if pd.notna(end)]
    edges = design.binning.spanning(min(ends, default=0.0), max(ends, default=0.0))
    years, ages = np.union1d(aged.year, lengths.year).astype(int), np.unique(aged.age.clip(upper=design.plus_group))
    if max(len(ages), 1) * len(edges) * len(years) > limits.CELLS:
        raise InputError(
            f"{len(ages)} ages x {len(edges) - 1} bins x {len(years)} years is over the limit of {limits.CELLS:,} "
            f"cells. Look for a mistake in the longest length ({max(ends, default=0):g}) or the years, or widen "
            "the bins."
        )
    return AgeLengthData(years, ages.astype(int), edges, (), (), aged, lengths, design)


def positions(data: AgeLengthData, rows: pd.DataFrame, axis: str) -> np.ndarray:
    """Each row's index along the year, length or age axis. An age that the data lack is -1."""
    values = rows[axis].to_numpy()
    if axis == "length":
        return bin_index(data.edges, values)
    if axis == "age":
        values = values if data.plus_group is None else np.minimum(values, data.plus_group)
        return np.where(np.isin(values, data.ages), data.ages.searchsorted(values), -1)
    return data.years.searchsorted(values)


def tally(data: AgeLengthData, rows: pd.DataFrame, *axes: str) -> np.ndarray:
    """Sum the rows' counts over the named axes. Fish of an age that is not among `ages` are passed over."""
    sizes = {"year": len(data.years), "length": len(data.edges) - 1, "age": len(data.ages)}
    indices = {axis: positions(data, rows, axis) for axis in axes}
    kept = indices.get("age", indices["year"]) >= 0
    counts = np.zeros([sizes[axis] for axis in axes])
    np.add.at(counts, tuple(index[kept] for index in indices.values()), rows["count"].to_numpy()[kept])
    return counts


def with_plus_group(data: AgeLengthData, age: int) -> AgeLengthData:
    return replace(data, _design=replace(data._design, plus_group=age))


def without_ages_of(data: AgeLengthData, year: int) -> AgeLengthData:
    """The data as they would be had that year's aged rows never been given."""
    return from_rows(data.aged_rows[data.aged_rows.year != year], data.length_rows, data._design)


def groups(data: AgeLengthData) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame, pd.DataFrame]]:
    """Each group's labels, aged rows and length rows."""
    tables = (data.aged_rows, data.length_rows)
    split = [dict(list(rows.groupby(list(data.by)))) for rows in tables]
    for labels in sorted({*split[0], *split[1]}, key=lambda labels: [(isinstance(x, str), x) for x in labels]):
        yield labels, split[0].get(labels, tables[0][:0]), split[1].get(labels, tables[1][:0])


def one_group(data: AgeLengthData, aged: pd.DataFrame, lengths: pd.DataFrame) -> AgeLengthData:
    """One of the `groups`, as data of its own."""
    return from_rows(aged, lengths, replace(data._design, by=()))


def sample_of(data: AgeLengthData, sex: str | None = None) -> AgeLengthData:
    """A survey's fish, or one sex's, as a plain sample on the same years, bins and ages."""
    aged, lengths = (rows if sex is None else rows[rows.sex == sex] for rows in (data.aged_rows, data.length_rows))
    sample = replace(data, aged_rows=aged, length_rows=lengths, survey=None, warnings=())
    if data.lengths_include_aged and len(cells := np.argwhere((short := sample.aged.sum(2) - sample.lengths) > 0)):
        extra = {"year": data.years[cells[:, 0]], "length": data.midpoints[cells[:, 1]], "count": short[short > 0]}
        return replace(sample, length_rows=pd.concat([lengths, pd.DataFrame(extra)], ignore_index=True))
    return sample


def data_state(data: AgeLengthData) -> dict[str, Any]:
    """As plain values and tables. Each name here is part of the saved format."""
    plain = {name: getattr(data, name) for name in ("years", "ages", "edges", "notes", "warnings", "ledger")}
    plain["survey"] = data.survey and data.survey._asdict()
    return plain | {"design": data.settings, "aged": data.aged_rows, "lengths": data.length_rows}


def restore_data(state: dict[str, Any]) -> AgeLengthData:
    settings = dict(state["design"])
    width, origin, edges = (settings.pop(f"bin_{name}") for name in ("width", "origin", "edges"))
    settings["by"] = tuple(settings["by"])
    design = Design(Binning(width, origin, edges and tuple(edges)), **settings)
    labels = state["years"], state["ages"], state["edges"]
    return AgeLengthData(
        *labels,
        tuple(state["notes"]),
        tuple(state["warnings"]),
        state["aged"],
        state["lengths"],
        design,
        tuple(state["ledger"]),
        state["survey"] and Survey(**state["survey"]),
    )


def check_ready(data: AgeLengthData, *, needs_ages: bool = True) -> None:
    """What every estimator asks of its data."""
    if not isinstance(data, AgeLengthData):
        raise InputError(f"Expected the result of fishlik.age_length_data(aged, lengths), not a {type(data).__name__}.")
    if data.by:
        raise InputError(f"These data are split by {', '.join(data.by)}. Fit them with fishlik.fit_groups.")
    if data.survey:
        raise InputError("These data have a survey's design. Fit them with fishlik.expand(data, method).")
    if needs_ages and not data.aged.any():
        other = (
            "forward method, which takes ages as they are"
            if data.aged_only.any()
            else "slicing method, which needs only a growth curve"
        )
        problem = "There are no aged fish: no row of the aged table has both an age and a length."
        raise InputError(" ".join([problem, f"Add some, or use the {other}.", *data.warnings]))


def with_measured_ages(data: AgeLengthData, known: Iterable[int] = ()) -> tuple[AgeLengthData, list[str]]:
    """Keep the ages whose lengths are seen or `known`, and name those that have no data."""
    seen = data.aged.any((0, 1))
    kept, warnings = data.with_ages({*data.ages[seen].tolist(), *known}), []
    if (lost := ~np.isin(data.ages, kept.ages)).any():
        warnings.append(
            f"No fish of age {runs(data.ages[lost])} was measured, so its lengths are unknown, and its "
            f"{amount(data.aged_only[:, lost].sum())} aged fish were left out. Fix its row of the key, or lower the "
            "plus group."
        )
    oldest = max(kept.ages[-1], min(data.plus_group or 0, limits.AGE))
    if len(gaps := np.setdiff1d(np.arange(kept.ages[0], oldest + 1), np.union1d(kept.ages, data.ages))):
        warnings.append(
            f"There are no data for age {runs(gaps)}: it is not in the results, and any such fish are given other "
            "ages. Fix its row of the key, or lower the plus group."
        )
    return kept, warnings

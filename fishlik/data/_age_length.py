"""`AgeLengthData`, the input of every age-length key: aged and measured fish as arrays by cell, length bin and age.

A cell is one year's fish that share the values of the `key_by` columns. With no such columns, each year is one cell.
`_load.py` builds these data from the user's tables.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.arguments import as_annotated
from fishlik.data._bins import Binning, bin_index, midpoints
from fishlik.data._cells import cell_index, cell_table
from fishlik.data._survey import Survey
from fishlik.errors import InputError, amount, runs

_ROUNDING = 1e-12  # a difference of counts that is below this share of them is only rounding error


@dataclass(frozen=True)
class Design:
    """The options of `age_length_data` that say how rows of fish become arrays."""

    binning: Binning
    plus_group: int | None
    lengths_include_aged: bool
    screen_outliers: bool
    by: tuple[str, ...]
    haul: str | None
    key_by: tuple[str, ...] = ()

    def settings(self) -> dict[str, Any]:
        """These options, under the names of the arguments of `age_length_data`."""
        bins = {f"bin_{name}": value for name, value in vars(self.binning).items()}
        others = {name: value for name, value in vars(self).items() if name != "binning"}
        return bins | others


@dataclass(frozen=True)
class Description:
    """What the tables say that a report or an export has to state. Each name is part of the saved format."""

    numbers: str = "fish"  # the unit of raised numbers, such as "fish per hour"
    length_heading: str = "length"  # the user's own headings, which are all that is known of these two units
    weight_heading: str = "weight"
    season: tuple[float, float] | None = None  # the start and end of the sampling, as fractions of the year
    is_index: bool = False  # whether the numbers are a survey's, from hauls with their effort
    subject: dict[str, str] = field(default_factory=dict)  # such as {"species": "cod", "quarter": "1"}
    command: str = ""  # the command that read the tables, or in Python the call of `age_length_data`


@dataclass(frozen=True)
class Extras:
    """What was read besides the aged and the measured fish.

    Attributes:
        description: The units and the season.
        weighed: A row for each fish with a length and a weight, aged or not. None if weights were not asked for.
        places: year, latitude, longitude, and the fish caught and aged there. None if the tables give no positions.
        unkeyed: The aged and the measured rows again, with the columns for season, area, gear or sex that the key
            ignores. They serve only the warning about pooling, and are not saved.
        is_part: Whether these fish are fitted on behalf of a larger result, which gives the general warnings once.
    """

    description: Description = Description()
    weighed: pd.DataFrame | None = None
    places: pd.DataFrame | None = None
    unkeyed: "Unkeyed | None" = None
    is_part: bool = False


@dataclass(frozen=True)
class Unkeyed:
    """Rows of fish with their season, area, gear or sex, where the key is not split by those columns."""

    aged: pd.DataFrame
    measured: pd.DataFrame
    columns: dict[str, str]  # from each such column of those rows to the user's heading for it
    cluster: str | None  # the column that names the haul or the trip


@dataclass(frozen=True, eq=False, repr=False)
class AgeLengthData:
    """Aged and measured fish, checked and binned. Make one with `age_length_data`. Its arrays are read-only.

    The first axis of every array is the rows of `cells`. Without `key_by`, those are the years.

    Attributes:
        years: Each year that has fish, in rising order.
        ages: Each age that some fish has, in rising order. A plus group is labelled with its youngest age.
        edges: The edges of the length bins. There is one more edge than there are bins.
        notes: How the tables were read.
        warnings: What was left out, and why.
        aged_rows: The aged fish: year, length (NaN if not measured), age, count, and any month, haul or label.
            Do not change this table.
        length_rows: The lengths table, with the same columns except age. Do not change this table.
        ledger: For each input table: the fish read, used, left out and added, and the columns not used.
        survey: The hauls, the strata and whether the sexes are kept apart, or None if there is no sampling design.
            The arrays always hold the raw sample, and are never raised to the population.

    Examples:
        >>> aged = pd.DataFrame({"year": 2020, "length": [21, 24, 33], "age": [1, 1, 2]})
        >>> lengths = pd.DataFrame({"year": 2020, "length": [22, 35], "count": [40, 10]})
        >>> data = fl.age_length_data(aged, lengths, bin_width=10)
        >>> data.edges.tolist()
        [20.0, 30.0, 40.0]
        >>> data.aged[0].tolist()
        [[2.0, 0.0], [0.0, 1.0]]
        >>> data.measured[0].tolist()
        [42.0, 11.0]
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
    _cells: pd.DataFrame | None = None  # None where the cells are the years
    _extras: Extras = Extras()

    @cached_property
    def cells(self) -> pd.DataFrame:
        """One row per cell: the year, and the `key_by` columns."""
        return pd.DataFrame({"year": self.years}) if self._cells is None else self._cells.copy()

    @property
    def key_by(self) -> tuple[str, ...]:
        """The columns that split each year's fish into cells."""
        return self._design.key_by

    @property
    def plus_group(self) -> int | None:
        """The age at which all older fish are one group, or None."""
        return self._design.plus_group

    @property
    def lengths_include_aged(self) -> bool:
        """Whether the lengths table holds the aged fish too."""
        return self._design.lengths_include_aged

    @property
    def by(self) -> tuple[str, ...]:
        """The columns that split the fish into separate stocks."""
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
        """[cell, bin, age]: fish both aged and measured."""
        return _read_only(self._aged_with_and_without_lengths[:, :-1].copy())

    @cached_property
    def aged_only(self) -> np.ndarray:
        """[cell, age]: fish aged and not measured."""
        return _read_only(self._aged_with_and_without_lengths[:, -1].copy())

    @cached_property
    def _aged_with_and_without_lengths(self) -> np.ndarray:
        """[cell, bin + 1, age]: all the aged fish. Those with no length are in an extra bin, after the last."""
        return _tally(self, self.aged_rows, cell=cell_count(self), length=len(self.edges), age=len(self.ages))

    @cached_property
    def lengths(self) -> np.ndarray:
        """[cell, bin]: the lengths table as it was given, which catch-at-age adds up to."""
        return _read_only(tally(self, self.length_rows, "cell", "length"))

    @cached_property
    def measured(self) -> np.ndarray:
        """[cell, bin]: every fish with a length, aged or not. This is the sample that is taken to be random."""
        aged = self.aged.sum(2)
        if not self.lengths_include_aged:
            return _read_only(self.lengths + aged)
        # A haul's lengths are kept as they were recorded, so they may lack a few of the aged fish.
        if self.survey:
            return self.lengths
        return _read_only(np.maximum(self.lengths, aged))

    @cached_property
    def unaged(self) -> np.ndarray:
        """[cell, bin]: fish measured and not aged."""
        if not self.lengths_include_aged:
            return self.lengths
        unaged = self.lengths - self.aged.sum(2)
        return _read_only(np.where(unaged > _ROUNDING * self.lengths, unaged, 0.0))

    @cached_property
    def midpoints(self) -> np.ndarray:
        """[bin]: the middle of each length bin. An open last bin is taken to be as wide as the one before it."""
        return _read_only(midpoints(self.edges))

    @property
    def measured_rows(self) -> pd.DataFrame:
        """The rows of the `measured` fish."""
        if self.lengths_include_aged:
            return self.length_rows
        aged_and_measured = self.aged_rows.dropna(subset="length").drop(columns="age")
        return pd.concat([self.length_rows, aged_and_measured], ignore_index=True)

    @as_annotated
    def with_ages(self, ages: Iterable[int]) -> Self:
        """Choose the ages along the age axis of the arrays.

        Args:
            ages: The ages wanted. They may include ages that no fish has.

        Returns:
            Data with the same rows of fish. Fish of any other age are in no array.
        """
        wanted = np.array(sorted(ages), int)
        if np.array_equal(wanted, self.ages):
            return self
        return replace(self, ages=wanted)

    def __repr__(self) -> str:
        cells = f" in {cell_count(self)} cells" if self.key_by else ""
        return (
            f"<AgeLengthData: {amount(self.aged_rows['count'].sum())} aged and {amount(self.lengths.sum())} measured "
            f"fish; {len(self.ages)} ages, {len(self.edges) - 1} length bins, {len(self.years)} years{cells}>"
        )


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def extras_of(data: AgeLengthData) -> Extras:
    """What was read besides the aged and the measured fish."""
    return data._extras


def cell_count(data: AgeLengthData) -> int:
    """The length of the first axis of the data's arrays."""
    return len(cell_years(data))


def cell_years(data: AgeLengthData) -> np.ndarray:
    """[cell]: each cell's year."""
    return data.years if data._cells is None else data._cells.year.to_numpy()


def year_of_cell(data: AgeLengthData) -> np.ndarray:
    """[cell]: each cell's year, as an index into `data.years`."""
    return data.years.searchsorted(cell_years(data))


def from_rows(aged: pd.DataFrame, lengths: pd.DataFrame, design: Design) -> AgeLengthData:
    """Make data with the cells, ages and length bins that these rows of fish span."""
    ends = [end for rows in (aged, lengths) for end in (rows.length.min(), rows.length.max()) if pd.notna(end)]
    edges = design.binning.spanning(min(ends, default=0.0), max(ends, default=0.0))
    years = np.union1d(aged.year, lengths.year).astype(int)
    ages = np.unique(aged.age.clip(upper=design.plus_group)).astype(int)
    cells = cell_table([aged, lengths], ["year", *design.key_by]) if design.key_by else None
    count = len(years if cells is None else cells)
    if max(len(ages), 1) * len(edges) * count > limits.CELLS:
        raise InputError(
            f"{len(ages)} ages x {len(edges) - 1} bins x {count} {'years' if cells is None else 'keys'} is over the "
            f"limit of {limits.CELLS:,} cells. Look for a mistake in the longest length ({max(ends, default=0):g}) "
            "or the years, or widen the bins."
        )
    return AgeLengthData(years, ages, edges, (), (), aged, lengths, design, _cells=cells)


def positions(data: AgeLengthData, rows: pd.DataFrame, axis: str) -> np.ndarray:
    """Each row's index along the "cell", "length" or "age" axis. A cell or an age that the data lack is -1."""
    if axis == "length":
        return bin_index(data.edges, rows.length.to_numpy())
    if axis == "age":
        ages = rows.age.to_numpy()
        if data.plus_group is not None:
            ages = np.minimum(ages, data.plus_group)
        return _index_in(data.ages, ages)
    if axis == "cell" and data._cells is not None:
        return cell_index(data._cells, rows)
    return _index_in(data.years, rows.year.to_numpy())


def _index_in(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's index among the sorted labels, or -1 if it is not one of them."""
    return np.where(np.isin(values, labels), labels.searchsorted(values), -1)


def tally(data: AgeLengthData, rows: pd.DataFrame, *axes: str) -> np.ndarray:
    """Sum the rows' counts over the named axes. Fish of a cell or an age that the data lack are passed over."""
    sizes = {"cell": cell_count(data), "length": len(data.edges) - 1, "age": len(data.ages)}
    return _tally(data, rows, **{axis: sizes[axis] for axis in axes})


def _tally(data: AgeLengthData, rows: pd.DataFrame, **sizes: int) -> np.ndarray:
    indices = np.array([positions(data, rows, axis) for axis in sizes])
    is_placed = indices.min(0) >= 0
    counts = np.zeros(list(sizes.values()))
    np.add.at(counts, tuple(indices[:, is_placed]), rows["count"].to_numpy()[is_placed])
    return counts


def with_plus_group(data: AgeLengthData, age: int) -> AgeLengthData:
    """The same data with another plus group. The age axis is left as it is."""
    return replace(data, _design=replace(data._design, plus_group=age))


def data_state(data: AgeLengthData) -> dict[str, Any]:
    """The data as plain values and tables, for saving. Each name here is part of the saved format."""
    state = {name: getattr(data, name) for name in ("years", "ages", "edges", "notes", "warnings", "ledger")}
    return state | {
        "survey": data.survey._asdict() if data.survey else None,
        "design": data.settings,
        "aged": data.aged_rows,
        "lengths": data.length_rows,
        "cells": data._cells,
        "weighed": data._extras.weighed,
        "places": data._extras.places,
        "description": asdict(data._extras.description),
    }


def restore_data(state: dict[str, Any]) -> AgeLengthData:
    """The reverse of `data_state`. Formats 1 and 2 have no cells or description, and weighed only the aged fish."""
    settings = dict(state["design"])
    edges = settings.pop("bin_edges")
    binning = Binning(settings.pop("bin_width"), settings.pop("bin_origin"), tuple(edges) if edges else None)
    settings["by"] = tuple(settings["by"])
    settings["key_by"] = tuple(settings.get("key_by", ()))
    survey = Survey(**state["survey"]) if state["survey"] else None
    description = state.get("description", {"is_index": bool(survey and survey.is_index)})
    weighed = state.get("weighed")
    if "weighed" not in state and "weight" in state["aged"] and state["survey"]:
        weighed = state["aged"].query("weight > 0 and length > 0")
    return AgeLengthData(
        years=state["years"],
        ages=state["ages"],
        edges=state["edges"],
        notes=tuple(state["notes"]),
        warnings=tuple(state["warnings"]),
        aged_rows=state["aged"],
        length_rows=state["lengths"],
        _design=Design(binning, **settings),
        ledger=tuple(state["ledger"]),
        survey=survey,
        _cells=state.get("cells"),
        _extras=Extras(Description(**description), weighed, state.get("places")),
    )


def check_ready(data: AgeLengthData, *, needs_ages: bool = True) -> None:
    """Raise an InputError unless a key can be fitted to these data directly: one stock, and no sampling design."""
    if not isinstance(data, AgeLengthData):
        raise InputError(f"Expected the result of fishlik.age_length_data(aged, lengths), not a {type(data).__name__}.")
    if data.by:
        raise InputError(f"These data are split by {', '.join(data.by)}. Fit them with fishlik.fit_groups.")
    if data.survey:
        raise InputError("These data have a survey's design. Fit them with fishlik.expand(data, method).")
    if needs_ages and not data.aged.any():
        if data.aged_only.any():
            other = "forward method, which takes ages as they are"
        else:
            other = "slicing method, which needs only a growth curve"
        problem = "There are no aged fish: no row of the aged table has both an age and a length."
        raise InputError(" ".join([problem, f"Add some, or use the {other}.", *data.warnings]))


def with_measured_ages(data: AgeLengthData, known: Iterable[int] = ()) -> tuple[AgeLengthData, list[str]]:
    """Keep the ages at which some fish was measured, and those whose lengths are `known` to the caller.

    Returns:
        The data with only those ages, and warnings that name the ages which were dropped or have no fish.
    """
    is_measured = data.aged.any((0, 1))
    kept = data.with_ages({*data.ages[is_measured].tolist(), *known})
    warnings = []
    is_lost = ~np.isin(data.ages, kept.ages) & data.aged_only.any(0)
    if is_lost.any():
        warnings.append(
            f"No fish of age {runs(data.ages[is_lost])} was measured, so its lengths are unknown, and its "
            f"{amount(data.aged_only[:, is_lost].sum())} aged fish were left out. Fix its row of the key, or lower the "
            "plus group."
        )
    oldest = max(kept.ages[-1], min(data.plus_group or 0, limits.AGE))
    all_ages = np.arange(kept.ages[0], oldest + 1)
    gaps = np.setdiff1d(all_ages, np.union1d(kept.ages, data.ages[is_lost]))
    if len(gaps):
        warnings.append(
            f"There are no data for age {runs(gaps)}: it is not in the results, and any such fish are given other "
            "ages. Fix its row of the key, or lower the plus group."
        )
    return kept, warnings

"""`age_length_data`: from the user's tables to checked, binned data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data._age_length import AgeLengthData, Design, from_rows
from fishlik.data._bins import Binning, bin_index, default_width, recording_step
from fishlik.errors import InputError, amount, runs, warn
from fishlik.files import Schema, Source, Table, check_chosen, read_table

_ROLES = ("year", "month", "length", "age", "count")


def age_length_data(
    aged: Source | None,
    lengths: Source | None = None,
    *,
    bin_width: float | None = None,
    bin_origin: float = 0.0,
    bin_edges: Sequence[float] | np.ndarray | None = None,
    plus_group: int | None = None,
    lengths_include_aged: bool = False,
    screen_outliers: bool = False,
    by: str | Sequence[str] = (),
    haul: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> AgeLengthData:
    """Read, check and bin a table of aged fish and a table of lengths.

    Args:
        aged: A DataFrame or file with year, length and age, and perhaps count and month. A row with no length is a fish
            that was only aged. With no `lengths`, this is all the fish, and a row with no age was only measured.
            `None` suits the methods that need no aged fish.
        lengths: Fish that were measured and not aged: year and length, and perhaps count and month.
        bin_width: By default the step that lengths were recorded to, widened until there are at most 80 bins.
        bin_origin: Any one edge.
        bin_edges: Unequal bins, in place of a width. The last edge may be infinite.
        plus_group: This age and all older are one group. Ages written like "16+" set it.
        lengths_include_aged: `lengths` holds the aged fish too, so subtract them.
        screen_outliers: Leave out aged fish over 3 SD from their age's mean length, as Ailloud et al. (2019) did.
        by: Columns, in both tables, that split the fish into groups for `fit_groups`.
        haul: The column that names the haul, so that a bootstrap can resample hauls.
        columns: Which column holds what, where fishlik cannot tell: `{"length": "tl"}`.
    """
    by = (by,) if isinstance(by, str) else tuple(by)
    if clash := {*by, haul} & {*_ROLES}:
        raise InputError(f"{clash.pop()!r} cannot name a group or a haul. Results are by year and age already.")
    aged_table, length_table = _read(aged, lengths, by, haul, columns or {})
    tables = [aged_table, length_table]
    lengths_include_aged = bool(lengths_include_aged or lengths is None)
    if screen_outliers:
        aged_table.leave_out(_outliers(aged_table.frame), "over 3 SD from the mean length of their age")
    aged_rows, length_rows = (_pool(table.frame) for table in tables)
    if length_rows.empty and aged_rows.length.isna().all():
        raise InputError(" ".join([f"There are no measured fish in {length_table.name}.", *length_table.warnings]))
    _check_units(aged_rows, length_rows, aged_table.name, length_table.name)

    notes, warnings = [*aged_table.notes, *length_table.notes], [*aged_table.warnings, *length_table.warnings]
    distinct = [rows.length.dropna().unique() for rows in (aged_rows, length_rows)]
    if bin_width is None and bin_edges is None:
        bin_width = default_width(distinct)
        notes.append(f"Length bins are {bin_width:g} wide. Set the bin width to change that.")
    binning = Binning(
        bin_width and float(bin_width), float(bin_origin), None if bin_edges is None else tuple(map(float, bin_edges))
    )
    warnings += _check_bins(tables, distinct, binning)
    design = Design(binning, aged_table.plus_group(plus_group), lengths_include_aged, bool(screen_outliers), by, haul)
    data = from_rows(aged_rows, length_rows, design, notes, warnings + _check_years(aged_rows, length_rows))
    check_subtraction(data)
    warn(*data.warnings)
    return data


def _read(
    aged: Source | None, lengths: Source | None, by: tuple[str, ...], haul: str | None, columns: Mapping[str, str]
) -> tuple[Table, Table]:
    """Both tables, without the rows that cannot be used."""
    hauls = (haul,) if haul else ()

    def read(source: Source | None, required: tuple[str, ...], what: str) -> Table:
        source = pd.DataFrame(columns=[*required, *by, *hauls]) if source is None else source
        may_lack = hauls if aged is not None and "age" not in required else ()
        table = read_table(
            source, Schema(required, ("count", "month"), by + hauls, may_lack=may_lack, chosen=columns), what
        )
        blank = table.frame["count"].isna()
        if not table.is_wide:
            table.refuse(blank, "the count is missing. Fill it in (0 for no fish), or remove the row")
        elif blank.any():
            table.notes.append(f"{table.name}: {blank.sum():,} empty cells of the matrix hold no fish.")
        if not (filled := table.frame["count"] > 0).all():
            table.frame = table.frame[filled]
        table.leave_out(table.frame.year.isna(), "with no year")
        for column in by:
            table.leave_out(table.frame[column].isna() | (table.frame[column] == ""), f"with no {column}")
        return table

    aged_table = read(aged, ("year", "length", "age"), "the aged table")
    length_table = read(lengths, ("year", "length"), "the lengths table")
    check_chosen(columns, _ROLES, [aged_table, length_table])
    for column in by + hauls:  # a DataFrame's 7 and a file's "7" are one label
        frames = [table.frame for table in (aged_table, length_table) if column in table.frame and len(table.frame)]
        for frame in frames if len({frame[column].dtype.kind == "O" for frame in frames}) > 1 else ():
            frame[column] = frame[column].astype(str).str.removesuffix(".0").astype(object)
    fish = aged_table.frame
    aged_table.leave_out(fish.age.isna() & fish.length.isna(), "with neither age nor length")
    if lengths is None:
        length_table.name, length_table.frame = aged_table.name, fish.dropna(subset="length").drop(columns="age")
        aged_table.frame = fish.dropna(subset="age")
    else:
        aged_table.leave_out(aged_table.frame.age.isna(), "with no age, which belong in the lengths table")
        length_table.leave_out(length_table.frame.length.isna(), "with no length")
    return aged_table, length_table


def _pool(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for identical fish, in a fixed order, so that no result depends on the order of the user's rows."""
    keys = [role for role in _ROLES[:-1] if role in rows] + [name for name in rows if name not in _ROLES]
    blocks = [rows[first : first + 1_000_000] for first in range(0, max(len(rows), 1), 1_000_000)]
    pooled = pd.concat(
        [block.groupby(keys, dropna=False, as_index=False, sort=False)["count"].sum() for block in blocks]
    )
    if len(pooled) < 2_000_000:  # beyond that the lengths are continuous, and there is nothing to gain
        pooled = pooled.groupby(keys, dropna=False, as_index=False)["count"].sum()
    return pooled.reset_index(drop=True).astype({role: int for role in ("year", "age") if role in rows})


def _outliers(aged: pd.DataFrame) -> pd.Series:
    weight = aged["count"].where(aged.length.notna(), 0.0)

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(aged.age.to_numpy()).transform("sum")

    deviation = aged.length - total(weight * aged.length) / total(weight)
    return deviation**2 > 9 * total(weight * deviation**2) / (total(weight) - 1).clip(lower=1e-9) + 1e-12


def _check_units(aged: pd.DataFrame, lengths: pd.DataFrame, aged_name: str, lengths_name: str) -> None:
    aged = aged.dropna(subset="length")
    if aged.empty or lengths.empty:
        return
    samples = [rows[:: len(rows) // 200_000 + 1] for rows in (aged, lengths)]
    large = [np.quantile(rows.length, 0.99, weights=rows["count"], method="inverted_cdf") for rows in samples]
    longer = samples[int(large[1] > large[0])]
    if max(large) > 4 * min(large) and np.average(longer.length > 1.2 * min(large), weights=longer["count"]) > 0.9:
        raise InputError(
            f"Lengths reach about {large[0]:g} in {aged_name} and {large[1]:g} in {lengths_name}. "
            "Is one table in mm and the other in cm? Give both in the same units."
        )


def _check_bins(tables: list[Table], distinct: list[np.ndarray], binning: Binning) -> list[str]:
    warnings = []
    for table, lengths in zip(tables, distinct, strict=True):
        if binning.edges:
            index = bin_index(np.array(binning.edges), table.frame.length.to_numpy())
            outside = table.frame.length.notna() & ((index < 0) | (index >= len(binning.edges) - 1))
            table.refuse(outside, "length {length:g} is outside the bin edges. Add an edge (the last may be inf)")
        elif binning.width and len(lengths) >= 10 and (step := recording_step(lengths)) > binning.width * 1.001:
            warnings.append(
                f"Lengths in {table.name} go in steps of {step:g}, wider than the bins. Use a bin width of {step:g}."
            )
    return list(dict.fromkeys(warnings))


def _check_years(aged: pd.DataFrame, lengths: pd.DataFrame) -> list[str]:
    years = np.union1d(aged.year, lengths.year)
    if len(years) > 1 and np.diff(years).max() > 100:
        return [f"The years have a gap of over a century ({runs(years)}). Check for a slip, or for two-digit years."]
    return []


def one_group(data: AgeLengthData, aged: pd.DataFrame, lengths: pd.DataFrame) -> AgeLengthData:
    """One of the `groups`, as data of its own."""
    own = from_rows(aged, lengths, replace(data._design, by=()))
    check_subtraction(own)
    return own


def check_subtraction(data: AgeLengthData) -> None:
    """Where the lengths are said to include the aged fish, they must."""
    if not data.lengths_include_aged:
        return
    aged = data.aged.sum(2)
    if len(short := np.argwhere(aged > data.lengths * (1 + 1e-9) + 1e-9)):
        year, length = short[0]
        raise InputError(
            f"In {data.years[year]}, the bin from {data.edges[length]:g} has {amount(aged[year, length])} aged fish "
            f"but {amount(data.lengths[year, length])} in the lengths table ({len(short):,} bins are short in all). "
            "So the lengths do not include the aged fish: drop --lengths-include-aged, or correct the table."
        )

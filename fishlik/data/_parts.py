"""Data made from other data: one stock of several, the raw sample of a survey, or the same fish in other cells."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.data._age_length import AgeLengthData, from_rows
from fishlik.data._cells import cell_table
from fishlik.data._survey import Survey
from fishlik.files import as_label


def without_ages_of(data: AgeLengthData, year: int) -> AgeLengthData:
    """The data as they would be had that year's aged rows never been given."""
    return from_rows(data.aged_rows[data.aged_rows.year != year], data.length_rows, data._design)


def groups(data: AgeLengthData) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame, pd.DataFrame]]:
    """For each stock that `by` tells apart: its labels, its aged rows and its length rows."""
    aged = dict(list(data.aged_rows.groupby(list(data.by))))
    lengths = dict(list(data.length_rows.groupby(list(data.by))))
    for labels in sorted({*aged, *lengths}, key=_numbers_before_text):
        yield labels, aged.get(labels, data.aged_rows[:0]), lengths.get(labels, data.length_rows[:0])


def _numbers_before_text(labels: tuple[Any, ...]) -> list[tuple[bool, Any]]:
    """A sort key that never compares a number with a text."""
    return [(isinstance(label, str), label) for label in labels]


def one_group(data: AgeLengthData, labels: Sequence[Any], aged: pd.DataFrame, lengths: pd.DataFrame) -> AgeLengthData:
    """One stock from `groups` as separate data, with only that stock's hauls, strata and weighed fish."""
    group = from_rows(aged, lengths, replace(data._design, by=()))
    wanted = dict(zip(data.by, as_label(pd.Series(labels, dtype=object)), strict=True))

    def of_stock(table: pd.DataFrame) -> pd.DataFrame:
        for column, label in wanted.items():
            if column in table:
                table = table[as_label(table[column]).to_numpy() == label]
        return table.reset_index(drop=True)

    extras = data._extras
    if extras.weighed is not None:
        extras = replace(extras, weighed=of_stock(extras.weighed))
    unkeyed = extras.unkeyed
    if unkeyed is not None:
        unkeyed = replace(unkeyed, aged=of_stock(unkeyed.aged), measured=of_stock(unkeyed.measured))
        extras = replace(extras, unkeyed=unkeyed)
    survey = data.survey
    if survey and survey.strata is not None:
        hauls = None if survey.hauls is None else of_stock(survey.hauls)
        strata = survey.strata if survey.has_shared_areas(data.by) else of_stock(survey.strata)
        if hauls is not None and not survey.is_landed:
            hauls = hauls[hauls.year.isin(group.years)]
            strata = strata[strata.year.isin(group.years) & strata.stratum.isin(hauls.stratum)]
        survey = Survey(hauls, strata, survey.by_sex)
    return replace(group, survey=survey, _extras=extras)


def sample_of(data: AgeLengthData) -> AgeLengthData:
    """The raw sample that a key is fitted to: the same fish with no sampling design, and no warnings of their own."""
    return replace(data, survey=None, warnings=(), _extras=replace(data._extras, unkeyed=None, is_part=True))


def sexes_of(data: AgeLengthData) -> list[str]:
    """Those of F, M and U that some fish has. Empty unless the sexes were asked for."""
    if not (data.survey and data.survey.by_sex):
        return []
    return [sex for sex in "FMU" if (data.aged_rows.sex == sex).any() or (data.length_rows.sex == sex).any()]


def sample_by_sex(data: AgeLengthData, sexes: Sequence[str]) -> AgeLengthData:
    """The raw sample, with each cell split into these sexes. With no sexes, the cells stay as they are."""
    if not sexes:
        return sample_of(data)
    return with_cells(sample_of(data), data.cells.merge(pd.DataFrame({"sex": list(sexes)}), how="cross"))


def with_cells(data: AgeLengthData, cells: pd.DataFrame) -> AgeLengthData:
    """The same fish in the given cells. Fish of any other cell are in no array."""
    key_by = tuple(cells.columns[1:])
    return replace(
        data,
        years=np.unique(cells.year.to_numpy(int)),
        _design=replace(data._design, key_by=key_by),
        _cells=cells.reset_index(drop=True) if key_by else None,
    )


def part_of(data: AgeLengthData, labels: Mapping[str, Any], cells: pd.DataFrame | None = None) -> AgeLengthData:
    """The fish with these labels, as a raw sample on the same bins and ages.

    Args:
        data: All the fish.
        labels: A value for each of some columns, such as `{"quarter": 3}`.
        cells: The part's cells. By default they are the years in which it has fish.
    """

    def chosen(rows: pd.DataFrame) -> pd.DataFrame:
        for column, label in labels.items():
            rows = rows[rows[column] == label]
        return rows

    aged = chosen(data.aged_rows)
    lengths = chosen(data.length_rows)
    weighed = None if data._extras.weighed is None else chosen(data._extras.weighed)
    part = replace(data, aged_rows=aged, length_rows=lengths, _extras=replace(data._extras, weighed=weighed))
    if cells is None:
        cells = cell_table([aged, lengths], ["year"])
    return with_cells(sample_of(part), cells)

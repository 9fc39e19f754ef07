"""Reads the tables of aged fish and of lengths, and leaves out the rows that cannot be used.

`age_length_data` reads its fish here, and so does a catch curve that needs a key.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from fishlik.data._common_units import common_length
from fishlik.data._positions import is_a_position
from fishlik.data._unkeyed import may_split_a_key
from fishlik.errors import InputError, amount, argument, runs
from fishlik.files import (
    ALIASES,
    Schema,
    Source,
    Sources,
    Table,
    as_label,
    check_chosen,
    check_one_species,
    is_named,
    plain,
    read_heading,
    read_table,
)

ROLES = ("year", "month", "length", "age", "count")  # the columns of numbers that a table of fish may have


class Fish(NamedTuple):
    """The aged fish and the lengths, while they are being checked and joined to the sampling design."""

    aged: Table  # a row with no length was only aged
    lengths: Table
    whole: Table | None  # the one table that both came from, if they did

    @property
    def tables(self) -> list[Table]:
        return [self.aged, self.lengths]

    def set_aside_unaged(self) -> pd.DataFrame:
        """Take the fish that were weighed and not aged out of the aged table, and return them.

        They stay there until now so that they get their sex, stratum and cell as the aged fish do.
        """
        is_unaged = self.aged.frame.age.isna()
        unaged = self.aged.frame[is_unaged]
        if self.whole:
            self.aged.frame = self.aged.frame[~is_unaged]
        elif len(unaged):
            self.aged.leave_out(is_unaged, "of the key, with a weight and no age; the weights were used", is_asked=True)
            self.aged.notes.append(
                f"{self.aged.name}: {amount(unaged['count'].sum())} fish have a weight and no age. They inform the "
                "weights, and were not added to the lengths."
            )
        return unaged

    @property
    def inputs(self) -> list[Table]:
        """The tables as the user gave them: one or two."""
        return [self.whole] if self.whole else [self.aged, self.lengths]

    def ledger(self) -> list[dict[str, Any]]:
        """For each input table that has fish: how many were read, used, left out and added."""
        holdings = ["all fish"] if self.whole else ["aged fish", "lengths"]
        entries = [table.ledger(holding) for table, holding in zip(self.inputs, holdings, strict=True)]
        return [entry for entry in entries if entry["read"]]


def read_fish(
    sources: Sources,
    by: tuple[str, ...],
    haul: str | None,
    columns: Mapping[str, str],
    numbers: tuple[str, ...] = (),
    design: tuple[str, ...] = (),
    cell_columns: tuple[str, ...] = (),
) -> Fish:
    """Read the aged fish and the lengths.

    Args:
        sources: The two tables. With no table of lengths, the aged table holds all the fish and is split in two.
        by: Labels that every fish must have.
        haul: The column that names the haul, where there is no table of hauls.
        columns: The user's choice of a column for each role.
        numbers: Further columns of numbers, which either table may have, such as a haul's total catch.
        design: Those of the roles haul, sex, weight and raising that are wanted.
        cell_columns: Labels that either table may have, for the cells and the strata.
    """
    hauls = (haul,) if haul else ()
    labels = tuple(name for name in by + hauls if name != "year")
    optional_labels = tuple(name for name in cell_columns if name not in (*labels, *design, "month"))

    def keeps(heading: str) -> bool:
        """Whether a column with no role is kept in `Table.spare`, because a later step may want it."""
        has_chosen_name = plain(heading) == plain(columns.get("weight", "weight"))
        is_weight = has_chosen_name or is_named(read_heading(heading), "weight")
        return may_split_a_key(heading) or is_a_position(heading) or ("weight" in design and is_weight)

    def read(source: Source | None, required: tuple[str, ...], what: str) -> Table:
        """Read one of the two tables. One that was not given is read as an empty table."""
        if source is None:
            source = pd.DataFrame(columns=[*required, *labels, *design[:1]])
        has_ages = "age" in required
        may_lack = ["year", *numbers]
        if sources.aged is not None and not has_ages:
            may_lack += hauls
        roles = [role for role in design if role != "weight" or has_ages]
        aliased = list(roles)
        if "stratum" in optional_labels:
            aliased.append("stratum")
        schema = Schema(
            required,
            optional=("count", "month"),
            labels=labels + optional_labels + tuple(role for role in roles if role in ("haul", "sex")),
            numbers=numbers + tuple(role for role in roles if role in ("weight", "raising")),
            may_lack=(*may_lack, *roles, *optional_labels),
            chosen=columns,
            aliased=tuple(aliased),
            keeps=keeps,
            holds="fish",
        )
        table = read_table(source, schema, what)
        _drop_empty_rows(table, by)
        return table

    aged = read(sources.aged, ("year", "length", "age"), "the aged table")
    lengths = read(sources.lengths, ("year", "length"), "the lengths table")
    # The user's columns for the tables of hauls and strata are not looked for among the fish.
    check_chosen(
        {role: columns[role] for role in columns if role not in ALIASES or role in (*design, "fish")},
        (*ROLES, *design),
        [aged, lengths],
    )
    check_one_species([aged, lengths], sources.species)
    _give_years(aged, lengths)
    for column in labels:
        _write_labels_alike([aged, lengths], column)
    aged.leave_out(aged.frame.age.isna() & aged.frame.length.isna(), "with neither age nor length")
    fish = aged.frame
    is_weighed = (fish.length > 0) & (fish.get("weight", 0) > 0)
    is_only_measured = fish.age.isna() & ~is_weighed
    if sources.lengths is None:
        measured = replace(aged, frame=fish.dropna(subset="length").drop(columns=["age", "weight"], errors="ignore"))
        return Fish(replace(aged, frame=fish[~is_only_measured]), measured, aged)
    aged.leave_out(is_only_measured, "with no age, which belong in the lengths table")
    lengths.leave_out(lengths.frame.length.isna(), "with no length")
    common_length(aged, lengths)
    return Fish(aged, lengths, None)


def _drop_empty_rows(table: Table, by: tuple[str, ...]) -> None:
    """Drop the rows with no fish, no year or no stock. A blank count means no fish in a matrix; elsewhere, an error."""
    is_blank = table.frame["count"].isna()
    if not table.is_wide:
        table.refuse(is_blank, "the count is missing. Fill it in (0 for no fish), or remove the row")
    elif is_blank.any():
        table.notes.append(f"{table.name}: {is_blank.sum():,} empty cells of the matrix hold no fish.")
    has_fish = table.frame["count"] > 0
    if not has_fish.all():
        table.frame = table.frame[has_fish]
    for column in ("year", *by):
        if column in table.frame:
            table.leave_out(table.frame[column].isna() | (table.frame[column] == ""), f"with no {column}")


def _write_labels_alike(tables: list[Table], column: str) -> None:
    """If a column is text in one table and numbers in the other, make both text, so that 7 and "7" are one label."""
    frames = [table.frame for table in tables if column in table.frame and len(table.frame)]
    is_text = [frame[column].dtype.kind == "O" for frame in frames]
    if any(is_text) and not all(is_text):
        for frame in frames:
            frame[column] = as_label(frame[column])


def _give_years(*tables: Table) -> None:
    """Give a table with no year column the other table's only year, or else the year 0."""
    years = {year for table in tables for year in table.frame.get("year", pd.Series()).unique()}
    for table in tables:
        if "year" not in table.frame:
            if len(years) > 1:
                raise InputError(
                    f"{table.name} has no year column, and the other table has {runs(years)}. Add the year, or name "
                    f"it with {argument('columns', {'year': 'NAME'})}."
                )
            year = min(years, default=0.0)
            table.frame = table.frame.assign(year=year)
            called = f"of {year:g}" if year else "which the results give the year 0"
            table.notes.append(f"{table.name} has no year column, so it is one sample, {called}.")

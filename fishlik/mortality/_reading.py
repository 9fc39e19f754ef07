"""From whatever `catch_curve` is given to counts at age: a random sample, fish picked by length, or a key's result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from fishlik.data import (
    Catches,
    Layout,
    length_column,
    question_picking,
    read_ages,
    read_fish,
    read_haul_totals,
    tabulate,
)
from fishlik.errors import InputError, argument
from fishlik.files import Source, Table, check_chosen, check_one_species, check_options, plain_tables, subject_of
from fishlik.mortality._from_key import from_key
from fishlik.mortality._through_key import through_key


def read_catches(
    source: Any,
    lengths: Source | None,
    hauls: Source | None,
    layout: Layout,
    plus_group: int | None,
    lengths_include_aged: bool,
    bin_width: float | None,
    columns: Mapping[str, str],
) -> Catches:
    if not isinstance(source, pd.DataFrame) and hasattr(source, "catch_at_age"):
        return from_key(source, layout, plus_group)
    sources = plain_tables(source, lengths, hauls, lengths_include_aged=lengths_include_aged)
    if sources.hauls is not None and not layout.haul_total:
        raise InputError(
            f"Weighting by haul needs the names of two columns: {argument('haul')} and {argument('haul_total')}."
        )
    if sources.lengths is None:
        table = read_ages(sources, layout, columns)
        length = length_column(table, columns)
        has_unaged_fish = (table.frame.age.isna() & (table.frame["count"] > 0)).any()
        if not (length and has_unaged_fish):
            chosen = {role: columns[role] for role in columns if role != "length"}
            check_chosen(chosen, ("year", "age", "count"), [table])
            check_one_species([table], sources.species)
            question_picking(table, length)
            catches = tabulate(table, layout, plus_group, _with_hauls([table], sources.hauls, layout))
            return replace(catches, subject=subject_of([table]))
    totals = (layout.haul_total,) if layout.haul_total and sources.hauls is None else ()
    fish = read_fish(sources, layout.by, layout.haul, columns, totals)
    listed = _with_hauls(fish.inputs, sources.hauls, layout)
    is_included = lengths_include_aged or sources.lengths_include_aged
    catches = through_key(fish, layout, plus_group, listed, is_included, bin_width)
    return replace(catches, subject=subject_of(fish.inputs))


def _with_hauls(fish: list[Table], source: Source | None, layout: Layout) -> Table | None:
    """Read any table of hauls, and check that each option found its column in one of the tables."""
    hauls = None if source is None else read_haul_totals(source, layout, fish)
    check_options(fish if hauls is None else [*fish, hauls])
    return hauls

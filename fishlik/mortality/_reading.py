"""Turn whatever `catch_curve` is given into counts at age.

There are three routes. A random sample of ages is simply counted. Fish of which only some were aged go through a
forward key (`_through_key.py`). The result of a key gives its catch at age (`_from_key.py`).
"""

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
    """The counts at age of each curve. `source` is the `table` of `catch_curve`, which describes the arguments."""
    is_key_result = not isinstance(source, pd.DataFrame) and hasattr(source, "catch_at_age")
    if is_key_result:
        return from_key(source, layout, plus_group)
    sources = plain_tables(source, lengths, hauls, lengths_include_aged=lengths_include_aged)
    if sources.hauls is not None and not layout.haul_total:
        raise InputError(
            f"Weighting by haul needs the names of two columns: {argument('haul')} and {argument('haul_total')}."
        )

    if sources.lengths is None:
        table = read_ages(sources, layout, columns)
        length_name = length_column(table, columns)
        has_unaged_fish = (table.frame.age.isna() & (table.frame["count"] > 0)).any()
        needs_key = length_name and has_unaged_fish
        if not needs_key:
            chosen = {role: name for role, name in columns.items() if role != "length"}
            check_chosen(chosen, ("year", "age", "count"), [table])
            check_one_species([table], sources.species)
            question_picking(table, length_name)
            haul_table = _read_hauls([table], sources.hauls, layout)
            catches = tabulate(table, layout, plus_group, haul_table)
            return replace(catches, subject=subject_of([table]))

    number_columns = (layout.haul_total,) if layout.haul_total and sources.hauls is None else ()
    fish = read_fish(sources, layout.by, layout.haul, columns, number_columns)
    haul_table = _read_hauls(fish.inputs, sources.hauls, layout)
    lengths_include_aged = lengths_include_aged or sources.lengths_include_aged
    catches = through_key(fish, layout, plus_group, haul_table, lengths_include_aged, bin_width)
    return replace(catches, subject=subject_of(fish.inputs))


def _read_hauls(fish_tables: list[Table], source: Source | None, layout: Layout) -> Table | None:
    """Read the table of hauls, if there is one, and check that each option found its column in one of the tables."""
    if source is None:
        check_options(fish_tables)
        return None
    hauls = read_haul_totals(source, layout, fish_tables)
    check_options([*fish_tables, hauls])
    return hauls

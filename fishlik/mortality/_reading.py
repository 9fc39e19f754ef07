"""From whatever `catch_curve` is given to counts at age: a random sample, fish picked by length, or a key's result."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fishlik.data import Catches, Layout, length_column, read_ages, read_fish, tabulate
from fishlik.errors import InputError
from fishlik.files import Source, Table, check_chosen, check_one_species, numbers_in, plain_tables, role_of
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
    sources = plain_tables(source, lengths, hauls)
    if sources.hauls is not None and not layout.haul_total:
        raise InputError("Weighting by haul needs the names of two columns: --haul and --haul-total.")
    if sources.lengths is None:
        table = read_ages(sources, layout, columns)
        length = length_column(table, columns)
        if not (length and (table.frame.age.isna() & (table.frame["count"] > 0)).any()):
            check_chosen(
                {role: columns[role] for role in columns if role != "length"}, ("year", "age", "count"), [table]
            )
            check_one_species([table], sources.species)
            _question_picking(table, length)
            return tabulate(table, layout, plus_group, sources.hauls)
    totals = (layout.haul_total,) if layout.haul_total and sources.hauls is None else ()
    fish = read_fish(sources, layout.by, layout.haul, columns, totals)
    is_included = lengths_include_aged or sources.lengths_include_aged
    return through_key(fish, layout, plus_group, sources.hauls, is_included, bin_width)


def _question_picking(table: Table, column: str | None) -> None:
    """Ages that were picked by length leave many bins with just the same number of fish."""
    if not column or (lengths := numbers_in(table.unused[column].head)) is None or table.is_wide:
        return
    years = [own.head for name, own in table.unused.items() if role_of(name) == "year"]
    years += [table.frame.year.reindex(lengths.index)] if "year" in table.frame else []
    for width in (0.5, 1, 2, 5, 10, 20, 25, 50):
        fish = table.frame["count"].reindex(lengths.index).groupby([*years, lengths // width]).sum()
        if fish.max() >= 3 and (fish == fish.max()).sum() >= max(5, 0.4 * len(fish)):
            table.warnings.append(
                f"Many length bins of {width:g} have just {fish.max():g} fish, so the ages seem to have been picked by "
                "length, and Z is then far too low. Give the fish that were only measured too, as a second table. If "
                f"the ages are a random sample, --ignore {column}."
            )
            return

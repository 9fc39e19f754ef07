"""Reading a table of fish that were aged more than once: a row for each reading, or a column for each reader."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.errors import InputError, argument, listing
from fishlik.files import (
    Schema,
    Source,
    Table,
    as_file,
    check_chosen,
    check_one_species,
    check_options,
    is_named,
    is_reading,
    plain,
    read_first_rows,
    read_heading,
    read_table,
    role_of,
)

_WHAT = "the re-reads"
_LABELS = ("fish", "reader")
# Readings of one fish vary far less than the ages of all fish. With over this share of that variance, they are not of
# one fish.
_UNRELATED = 0.4


def read_rereads(source: Source, columns: Mapping[str, str]) -> tuple[pd.DataFrame, Table]:
    """The ages as [fish, reader], NaN where not read, and the table that they came from."""
    file = as_file(source)
    chosen = {**columns, **file.columns}
    first_rows = read_first_rows(
        source, Schema((), ("age",), _LABELS, chosen=chosen, aliased=_LABELS, holds="readings"), _WHAT
    )
    if "readings" not in chosen and _has_a_row_a_reading(first_rows, chosen):
        schema = Schema(("age",), (), _LABELS, chosen=chosen, aliased=_LABELS, keeps=bool, holds="readings")
        table = read_table(source, schema, _WHAT)
        ages = _from_rows_of_readings(table)
    else:
        names = _reading_columns(first_rows, chosen, _WHAT if isinstance(file.path, pd.DataFrame) else str(file.path))
        schema = Schema((), ("count",), numbers=names, chosen=chosen, holds="readings")
        table = read_table(source, schema, _WHAT)
        ages = _from_columns_of_readings(table, list(names))
    check_chosen(
        {role: name for role, name in columns.items() if role not in ("readings", "fish")},
        ("reader", "age", "count"),
        [table],
    )
    check_one_species([table], file.species)
    check_options([table])
    if table.plus_age is not None:
        table.warn(f"ages written {table.plus_age}+ were taken as {table.plus_age}, so they agree more than they may")

    ages = ages[ages.count(axis=1) > 1].dropna(axis=1, how="all")
    if ages.empty:
        raise InputError(" ".join([f"No fish in {table.name} was read twice.", *table.warnings]))
    return ages.rename_axis(index=None, columns=None), table


def _has_a_row_a_reading(first_rows: pd.DataFrame, chosen: Mapping[str, str]) -> bool:
    headings = [read_heading(name) for name in first_rows]
    has_labels = all(role in chosen or any(is_named(heading, role) for heading in headings) for role in _LABELS)
    ages = [heading for heading in headings if is_reading(heading) and not is_named(heading, "reader")]
    has_one_age = "age" in chosen or (len(ages) < 2 or any(role_of(heading.name) == "age" for heading in ages))
    return has_labels and has_one_age


def _reading_columns(first_rows: pd.DataFrame, chosen: Mapping[str, str], name: str) -> tuple[str, ...]:
    """The headings of the columns that each hold one reading of every fish."""
    if "readings" in chosen:
        return tuple(part.strip() for part in chosen["readings"].split(","))
    taken = {plain(heading) for heading in chosen.values()}
    candidates = [(heading, cells) for heading, cells in first_rows.items() if plain(heading) not in taken]
    names = [heading for heading, cells in candidates if is_reading(read_heading(heading)) and _may_be_ages(cells)]
    if len({*names}) < len(names):
        raise InputError(f"{name} has two columns of readings with the same heading. Rename one.")
    # Beside age1 and age2, reader1 and reader2 say who read them.
    ages = [heading for heading in names if "age" in heading.lower()]
    if len(ages) >= 2:
        names = [heading for heading in names if heading in ages or not plain(heading).startswith("reader")]
    if len(names) < 2:
        raise InputError(
            f"{name} needs fish, reader and age, or a column for each reading, named like read1 and read2. Its columns "
            f"are {listing(map(repr, first_rows))}. Name the readings, as with "
            f"{argument('columns', {'readings': 'FIRST,SECOND'})}."
        )
    return tuple(names)


def _may_be_ages(cells: pd.Series) -> bool:
    """Not names, and not numbers that are all different, as those of the otoliths are."""
    filled = cells[cells != ""]
    has_numbers = filled.empty or filled.str.match(r"-?\d|NA$").any()
    return has_numbers and not (
        len(filled) >= 30 and filled.is_unique and (pd.to_numeric(filled, "coerce").diff() > 0).mean() > 0.9
    )


def _from_columns_of_readings(table: Table, names: list[str]) -> pd.DataFrame:
    counts = table.frame["count"]
    table.refuse(counts % 1 != 0, "a count of {count:g} is not a whole number of fish. Correct it")
    if counts.sum() > limits.CELLS:
        raise InputError(f"{table.name} has counts of over {limits.CELLS:,} fish. Check its count column.")
    table.holds = "fish"
    table.row_is += ", with a column for each reading"
    table.leave_out((table.frame[names].count(axis=1) < 2) & (counts > 0), "read only once")
    rows = table.frame
    return rows[names].loc[rows.index.repeat(rows["count"].astype(int))]


def _from_rows_of_readings(table: Table) -> pd.DataFrame:
    table.row_is = "one reading of a fish"
    table.leave_out(table.frame.age.isna(), "with no age")
    table.refuse((table.frame.fish == "") | (table.frame.reader == ""), "the fish or the reader is missing. Fill it in")
    readings = table.frame.assign(fish=_number_fish(table), reader=table.frame.reader.astype(str))
    earlier = readings.groupby(["fish", "reader"]).cumcount()
    readings["reader"] += np.where(earlier > 0, " (" + (earlier + 1).astype(str) + ")", "")
    ages = readings.pivot(index="fish", columns="reader", values="age")[readings.reader.unique()]
    table.leave_out(readings.fish.isin(ages.index[ages.count(axis=1) < 2]), "of fish that were read only once")
    return ages


def _number_fish(table: Table) -> pd.Series:
    """[reading]: a number for each fish. Its identifier may start again in each year, haul or sample.

    A year may just as well be that of a second reading of the same fish, so the ages decide: a column tells fish apart
    if the readings that it separates are as unlike as those of any two fish.
    """
    ages = table.frame.age
    fish = pd.Series(pd.factorize(table.frame.fish, sort=True)[0], table.frame.index)
    unrelated = _UNRELATED * ages.var()
    splits = {heading: pd.Series(table.spare_labels(heading), fish.index) for heading in table.spare}
    while _variance_within(ages, fish) > unrelated and splits:
        finer = {heading: fish.groupby([fish, labels]).ngroup() for heading, labels in splits.items()}
        usable = {heading: numbers for heading, numbers in finer.items() if _keeps_rereads(numbers, fish)}
        if not usable:
            break
        heading = max(usable, key=lambda heading: _variance_between(ages, usable[heading], fish))
        if _variance_between(ages, usable[heading], fish) < unrelated:
            break
        fish = usable[heading]
        del splits[heading]
        table.consult(heading, "tells apart fish with the same identifier")
        table.note(f"fish are numbered afresh in each {heading!r}, so a fish is known by both")

    has_repeats = pd.concat([fish, table.frame.reader], axis=1).duplicated().mean() > 0.2
    if has_repeats and len(ages) >= 30 and _variance_within(ages, fish) > unrelated:
        raise InputError(
            f"{table.name}: the readings of one {table.headings['fish']!r} differ as much as those of different fish, "
            "so the identifiers seem to start again. Give each fish its own, or add the year or the haul."
        )
    return fish


def _keeps_rereads(finer: pd.Series, fish: pd.Series) -> bool:
    """Whether a finer numbering splits some fish, and still leaves most readings with another of the same fish."""
    return (
        finer.nunique() > fish.nunique()
        and finer.duplicated(keep=False).mean() > 0.5 * fish.duplicated(keep=False).mean()
    )


def _variance_within(ages: pd.Series, fish: pd.Series) -> float:
    return float(ages.groupby(fish).var().mean())


def _variance_between(ages: pd.Series, finer: pd.Series, fish: pd.Series) -> float:
    """Of the mean ages of the finer groups, within each of the fish as they were numbered."""
    return _variance_within(ages.groupby(finer).mean(), fish.groupby(finer).first())

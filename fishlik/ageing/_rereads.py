"""Reading a table of fish that were aged more than once: a row for each reading, or a column for each reader."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.errors import InputError, argument, listing
from fishlik.files import (
    UNRELATED_VARIANCE,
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
_SURELY_NOT_ZERO = 3  # years, by the other readers
_REPEATS_IN_A_TALLY = 0.02  # the most rows that may have the readings of an earlier one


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
        table.chosen |= chosen.keys() & {"readings"}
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
    heading = table.headings.get("count", "count")
    is_surely_a_count = "count" in table.chosen or plain(heading).startswith(("count", "freq"))
    if not is_surely_a_count and table.frame[names].duplicated().mean() > _REPEATS_IN_A_TALLY:
        table.warn(
            f"{heading!r} was not taken as a count of fish, since the same readings are in several rows. If it is "
            f"one, say so with {argument('columns', {'count': heading})}"
        )
        table.frame = table.frame.assign(count=1.0)
        table.row_is = "one fish"
        table.not_used.append(table.headings.pop("count"))
    _settle_zeros(table, names)
    if "readings" not in table.chosen:
        _refuse_unrelated_columns(table, names)
    counts = table.frame["count"]
    table.refuse(counts % 1 != 0, "a count of {count:g} is not a whole number of fish. Correct it")
    if counts.sum() > limits.CELLS:
        raise InputError(f"{table.name} has counts of over {limits.CELLS:,} fish. Check its count column.")
    table.holds = "fish"  # as messages and the ledger count these rows
    table.row_is += ", with a column for each reading"
    table.leave_out((table.frame[names].count(axis=1) < 2) & (counts > 0), "read only once")
    rows = table.frame
    return rows[names].loc[rows.index.repeat(rows["count"].astype(int))]


def _settle_zeros(table: Table, names: list[str]) -> None:
    """A 0 for many fish that the other readers find several years old means "not read"."""
    for name in names:
        others = table.frame[names].drop(columns=name)
        is_zero = table.frame[name] == 0
        is_impossible = is_zero & (others.where(others > 0).mean(axis=1) >= _SURELY_NOT_ZERO)
        if is_impossible.sum() >= 5:
            table.remark(is_zero, f"in {name!r}, {{}} have an age of 0, which was taken as not read")
            table.frame = table.frame.assign(**{name: table.frame[name].mask(is_zero)})


def _refuse_unrelated_columns(table: Table, names: list[str]) -> None:
    """A column such as "dorsal_spines" is named like a reading, but does not rise with the others."""
    correlations = table.frame[names].corr(min_periods=20).where(~np.eye(len(names), dtype=bool))
    best = correlations.max()
    if best.max() > 0.7 and best.min() < 0.3:
        raise InputError(
            f"{table.name}: {best.idxmin()!r} is named like a reading, but has nothing to do with the others. Pass "
            f"over it with {argument('ignore', [best.idxmin()])}, or name all the readings with "
            f"{argument('columns', {'readings': ','.join(names)})}."
        )


def _from_rows_of_readings(table: Table) -> pd.DataFrame:
    table.row_is = "one reading of a fish"
    is_agreed = table.frame.reader.astype(str).str.lower().isin(["consensus", "final", "agreed", "modal"])
    table.leave_out(is_agreed, "of an agreed age, which is no independent reading")
    table.leave_out(table.frame.age.isna(), "with no age")
    table.refuse((table.frame.fish == "") | (table.frame.reader == ""), "the fish or the reader is missing. Fill it in")
    readings = table.frame.assign(fish=_tell_fish_apart(table), reader=table.frame.reader.astype(str))
    earlier = readings.groupby(["fish", "reader"]).cumcount()
    readings["reader"] += np.where(earlier > 0, " (" + (earlier + 1).astype(str) + ")", "")
    ages = readings.pivot(index="fish", columns="reader", values="age")[readings.reader.unique()]
    table.leave_out(readings.fish.isin(ages.index[ages.count(axis=1) < 2]), "read only once")
    return ages


def _tell_fish_apart(table: Table) -> pd.Series:
    """[reading]: a number for each fish. Its identifier may start again in each year, haul or sample.

    A year may just as well be that of a second reading of the same fish, so the ages decide: a column tells fish apart
    if the readings that it separates are as unlike as those of any two fish.
    """
    ages = table.frame.age
    fish = pd.Series(pd.factorize(table.frame.fish, sort=True)[0], table.frame.index)
    unrelated = UNRELATED_VARIANCE * ages.var()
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

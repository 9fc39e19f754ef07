"""Turn a table of ages into the arrays of counts that catch curves are fitted to.

The table may have one row per fish, counts at age, or a catch-at-age matrix. `read_ages` reads it, and `tabulate`
counts it by curve, haul and age. The `mortality` package does the fitting.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.data._survey import leave_out_with_their_hauls
from fishlik.errors import InputError, amount, argument
from fishlik.files import Schema, Source, Sources, Table, as_label, numbers_in, read_heading, read_table, role_of

_COUNTS_PER_CELL = 4  # the array of counts may be this many times the size of `limits.CELLS`
_ZEROS_UP_TO = 3  # times the number of ages: how far a cohort is followed, as the estimators fit zeros that far


@dataclass(frozen=True)
class Catches:
    """The counts at age of one or more catch curves.

    Attributes:
        groups: One row of labels for each curve.
        counts: [curve, age] or [curve, haul, age], from age 0. NaN is an unknown count.
        haul_totals: [curve, haul]: each haul's catch in numbers.
        sample_size: The number of fish that the counts rest on: one number, or one per curve.
        plus_group: The age of the plus group, if there is one.
        notes: How the tables were read.
        warnings: What the user should check.
        ledger: For each input, the fish that were read, used and left out.
        covariance: [curve, age, age]: that of the counts, if they came from a key.
        aged: [curve]: the number of fish aged, if the counts came from a key.
        subject: The species and other facts that a report shows, as in `Description`.
    """

    groups: pd.DataFrame
    counts: np.ndarray
    haul_totals: np.ndarray | None
    sample_size: np.ndarray | float | None
    plus_group: int | None
    notes: list[str]
    warnings: list[str]
    ledger: list[dict[str, Any]]
    covariance: np.ndarray | None = None
    aged: np.ndarray | None = None
    subject: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """How a table of ages is split into curves and weighted. The fields are the arguments of `catch_curve`."""

    by: tuple[str, ...]
    cohorts: bool
    haul: str | None
    haul_total: str | None
    sample_size: float | str | None

    def __post_init__(self) -> None:
        if self.haul_total and not self.haul:
            raise InputError(
                f"Weighting by haul needs the names of two columns: {argument('haul')} and {argument('haul_total')}."
            )
        if self.cohorts and (self.haul or self.sample_size or "year" in self.by):
            raise InputError(
                "A cohort's curve runs across years, so it cannot be by year or take hauls or a sample size."
            )
        if "length" in self.by:
            raise InputError(
                f"A catch curve cannot be by length, since it needs all the fish of each age. Correct {argument('by')}."
            )
        reserved_in_by = set(self.by) & {"age", "count"}
        reserved_in_hauls = {self.haul, self.haul_total} & {"year", "length", "age", "count"}
        reserved = reserved_in_by | reserved_in_hauls
        if reserved:
            raise InputError(
                f"{reserved.pop()!r} cannot name a group, a haul or a haul's total. Choose another column."
            )


def read_ages(sources: Sources, layout: Layout, columns: Mapping[str, str]) -> Table:
    """Read the table of ages, with the columns that the layout needs. Rows with no age are kept."""
    assert sources.aged is not None
    required = ("year", "age") if layout.cohorts or "year" in layout.by else ("age",)
    label_columns = (*layout.by, layout.haul) if layout.haul else layout.by
    number_columns = []
    if layout.haul_total is not None and sources.hauls is None:
        number_columns.append(layout.haul_total)
    if isinstance(layout.sample_size, str):
        number_columns.append(layout.sample_size)
    schema = Schema(required, ("count",), label_columns, tuple(number_columns), chosen=columns, holds="fish")
    table = read_table(sources.aged, schema, "the table")
    if table.is_wide and "year" not in table.frame:  # Each row of a matrix is a curve, so its year is needed too.
        table = read_table(sources.aged, replace(schema, optional=("count", "year")), "the table")
    return table


def length_column(table: Table, columns: Mapping[str, str]) -> str | None:
    """The name of a column of lengths that `read_ages` did not use, if there is one."""
    if "length" in columns:
        candidates = [columns["length"]]
    else:
        candidates = [name for name in table.unused if role_of(name) == "length"]
    for name in candidates:
        if name in table.unused and numbers_in(table.unused[name].head) is not None:
            return name
    return None


def tabulate(table: Table, layout: Layout, plus_group: int | None, hauls: Table | None) -> Catches:
    """Count a random sample of ages by curve, by haul if there are hauls, and by age."""
    is_matrix_of_years = table.is_wide and "year" in table.frame
    if is_matrix_of_years and not layout.cohorts and "year" not in layout.by:
        layout = replace(layout, by=(*layout.by, "year"))
    _keep_usable_rows(table, layout)
    _note_unknown_counts_and_pooled_years(table)
    plus_group = table.plus_group(plus_group)
    if layout.cohorts:
        return _along_cohorts(table, layout.by, plus_group)

    curve, groups = number_groups(table.frame, layout.by)
    age = table.frame.age.to_numpy()
    axes = [curve, age]
    totals = None
    if layout.haul:
        haul = number_hauls(table.frame, layout.by, layout.haul, curve)
        axes = [curve, haul, age]
        if layout.haul_total:
            totals = haul_totals(table, hauls, layout, [curve, haul])
    sample_size: np.ndarray | float | None
    if isinstance(layout.sample_size, str):
        sample_size = _one_value_each(table, layout.sample_size, [curve], "curve")
    else:
        sample_size = layout.sample_size
    counts = _sum_counts(table, axes)
    return Catches(groups, counts, totals, sample_size, plus_group, table.notes, table.warnings, [table.ledger("ages")])


def _keep_usable_rows(table: Table, layout: Layout) -> None:
    """Leave out the rows that lack an age or a label, and make the years and ages integers."""
    table.leave_out(table.frame.age.isna(), "with no age")
    label_columns = list(layout.by)
    if layout.cohorts:
        label_columns.append("year")
    if layout.haul:
        label_columns.append(layout.haul)
    for column in dict.fromkeys(label_columns):
        table.leave_out(table.frame[column].isna() | (table.frame[column] == ""), f"with no {column}")
    if table.frame.empty:
        raise InputError(" ".join([f"There are no aged fish in {table.name}.", *table.warnings]))
    table.frame = table.frame.astype({name: int for name in ("year", "age") if name in table.frame})


def _note_unknown_counts_and_pooled_years(table: Table) -> None:
    n_unknown = table.frame["count"].isna().sum()
    if n_unknown:
        table.warnings.append(f"{table.name}: {n_unknown:,} empty counts are taken as unknown, not as zero.")
    for name, unused in table.unused.items():
        if role_of(name) != "year":
            continue
        years = unused.distinct - {""}
        if len(years) > 1:
            table.notes.append(
                f"The {len(years)} years in column {name!r} are pooled. For a curve in each, give "
                f"{argument('by', 'year')}."
            )


def number_groups(frame: pd.DataFrame, columns: tuple[str, ...]) -> tuple[np.ndarray, pd.DataFrame]:
    """Number the distinct combinations of these columns from 0, in sorted order.

    A column whose labels are all numbers is sorted numerically. Returns each row's group, and each group's labels.
    """
    group = np.zeros(len(frame), int)
    for column in columns:
        codes, labels = pd.factorize(frame[column], sort=True)
        as_numbers = pd.to_numeric(labels, errors="coerce")
        if as_numbers.notna().all():
            numeric_rank = np.argsort(np.argsort(as_numbers, kind="stable"))
            codes = numeric_rank[codes]
        group, _ = pd.factorize(group * len(labels) + codes, sort=True)
    example_row = np.zeros(group.max() + 1, int)
    example_row[group] = np.arange(len(frame))
    return group, frame.iloc[example_row][list(columns)].reset_index(drop=True)


def number_hauls(frame: pd.DataFrame, by: tuple[str, ...], haul: str, curve: np.ndarray) -> np.ndarray:
    """Each row's haul, numbered from 0 within its curve. `curve` is each row's group of the `by` columns."""
    overall_number, _ = number_groups(frame, (*by, haul))
    first_in_curve = pd.Series(overall_number).groupby(curve).transform("min").to_numpy()
    return overall_number - first_in_curve


def _sum_counts(table: Table, axes: list[np.ndarray]) -> np.ndarray:
    """Add up the table's counts in an array. `axes` has each row's index along each axis."""
    shape = [int(axis.max()) + 1 for axis in axes]
    most_counts = _COUNTS_PER_CELL * limits.CELLS
    if np.prod(shape, dtype=float) > most_counts:
        raise InputError(
            f"{table.name} would need {' x '.join(map(str, shape))} counts, over the limit of {most_counts:,}. "
            "Check the oldest age and the columns that the curves are by, or fit the groups in parts."
        )
    counts = np.zeros(shape)
    with np.errstate(invalid="ignore"):
        np.add.at(counts, tuple(axes), table.frame["count"].to_numpy())
    return counts


def _one_value_each(table: Table, column: str, axes: list[np.ndarray], unit: str) -> np.ndarray:
    """The value of a column for each `unit` ("haul" or "curve"), all of whose rows with fish must agree on it."""
    values = table.frame[column].to_numpy()
    has_fish = table.frame["count"] > 0
    table.refuse(has_fish & ~(values > 0), f"this {unit} has fish, so its {column} must be above zero. Fill it in")
    largest = np.zeros([axis.max() + 1 for axis in axes])
    np.fmax.at(largest, tuple(axes), values)
    differs = has_fish & (largest[tuple(axes)] != values)
    table.refuse(differs, f"{column} differs among the rows of this {unit}. Give it one value")
    return largest


def read_haul_totals(source: Source, layout: Layout, fish: Sequence[Table]) -> Table:
    """Read the table of hauls that has their total catches. If a haul is left out, so are its fish."""
    assert layout.haul and layout.haul_total
    label_columns = (*layout.by, layout.haul)
    optional = ("year",) if "year" in layout.by else ()
    schema = Schema((), optional, label_columns, (layout.haul_total,), may_lack=layout.by, holds="hauls")
    hauls = read_table(source, schema, "the table of hauls")
    for table in fish:
        leave_out_with_their_hauls(table, hauls, label_columns)
    fish[0].notes += hauls.notes
    fish[0].warnings += hauls.warnings
    return hauls


def haul_totals(table: Table, hauls: Table | None, layout: Layout, axes: list[np.ndarray]) -> np.ndarray:
    """[curve, haul]: each haul's total catch, from the table of hauls if there is one, or else from that of fish.

    `axes` has each row's curve, and its haul within that curve.
    """
    assert layout.haul and layout.haul_total
    if hauls is not None:
        _join_totals(table, hauls, layout.by, layout.haul, layout.haul_total)
    unit = read_heading(layout.haul_total).unit
    if unit is not None and unit.measures == "weight":
        table.warnings.append(
            f"The hauls were weighted by {layout.haul_total!r}, which is in {unit.name}. That favours hauls of large "
            "fish, and lowers Z. Give each haul's catch in numbers."
        )
    _warn_of_shared_hauls(table, axes[0], layout.haul, layout.haul_total)
    return _one_value_each(table, layout.haul_total, axes, "haul")


def _join_totals(table: Table, hauls: Table, by: tuple[str, ...], haul: str, total: str) -> None:
    """Copy each haul's total to its fish, matching on the haul and on any `by` columns that the hauls have."""
    id_columns = [name for name in (*by, haul) if name in hauls.frame]

    def haul_ids(frame: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(pd.DataFrame({name: as_label(frame[name]) for name in id_columns}))

    listed = haul_ids(hauls.frame)
    of_fish = haul_ids(table.frame)
    hauls.refuse(pd.Series(listed.duplicated(), hauls.frame.index), "this haul is listed twice. Keep one row")
    table.refuse(pd.Series(~of_fish.isin(listed), table.frame.index), f"its haul is not in {hauls.name}. Add it there")
    totals = hauls.frame[total]
    table.frame[total] = totals.to_numpy()[listed.get_indexer(of_fish)]
    unaged_totals = totals[~listed.isin(of_fish) & (totals > 0)]
    if not unaged_totals.empty:
        table.warnings.append(
            f"{len(unaged_totals):,} hauls that caught {amount(unaged_totals.sum())} fish have no aged fish, and play "
            "no part."
        )


def _warn_of_shared_hauls(table: Table, curve: np.ndarray, haul: str, total: str) -> None:
    """Warn if every haul that is in several curves has one total in all of them, which suggests the whole haul's."""
    n_distinct = table.frame.assign(_curve=curve).groupby(haul)[["_curve", total]].nunique()
    shared = n_distinct[n_distinct["_curve"] > 1]
    if not shared.empty and (shared[total] == 1).all():
        table.warnings.append(
            f"{len(shared):,} hauls are in several curves with the same {total} in each. It is taken as the catch of "
            "that curve's fish alone: if it is the whole haul's, split it among the groups first."
        )


def _along_cohorts(table: Table, by: tuple[str, ...], plus_group: int | None) -> Catches:
    """Count the fish by cohort and age.

    A cohort's count is unknown in the years that were not sampled, and in the plus group, which mixes cohorts.
    """
    sampled_years = table.frame[[*by, "year"]].drop_duplicates()
    if plus_group is not None:
        table.leave_out(table.frame.age >= plus_group, "in the plus group, which mixes cohorts")
    if table.frame.empty:
        raise InputError(f"Every fish in {table.name} is in the plus group. Raise it.")
    frame = table.frame.assign(cohort=table.frame.year - table.frame.age)
    curve, groups = number_groups(frame, (*by, "cohort"))
    counts = _sum_counts(table, [curve, frame.age.to_numpy()])

    n_ages = _ZEROS_UP_TO * counts.shape[1] if plus_group is None else plus_group + 1
    ages = np.arange(n_ages)
    cohort_years = groups.loc[groups.index.repeat(n_ages)]  # one row per curve and age
    cohort_years = cohort_years.assign(year=cohort_years.cohort + np.tile(ages, len(groups)))
    was_sampled = pd.MultiIndex.from_frame(cohort_years[[*by, "year"]]).isin(pd.MultiIndex.from_frame(sampled_years))
    is_known = was_sampled.reshape(len(groups), n_ages) & (ages != plus_group)
    counts = np.pad(counts, [(0, 0), (0, n_ages - counts.shape[1])])
    counts = np.where(is_known, counts, np.nan)

    covariance = None
    if "variance" in frame:  # A cohort's ages come from different years' keys, so they are independent.
        variance = np.zeros(counts.shape)
        np.add.at(variance, (curve, frame.age.to_numpy()), frame.variance.to_numpy())
        covariance = variance[:, :, None] * np.eye(n_ages)
    note = "A cohort's curve compares years, so the counts must be per unit of effort, or from equal effort."
    return Catches(
        groups=groups,
        counts=counts,
        haul_totals=None,
        sample_size=None,
        plus_group=None,
        notes=[*table.notes, note],
        warnings=table.warnings,
        ledger=[table.ledger("ages")],
        covariance=covariance,
    )

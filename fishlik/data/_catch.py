"""From a table of fish, of counts at age, or of catch-at-age, to an array of catch curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.data._survey import leave_out_with_their_hauls
from fishlik.errors import InputError, amount, argument
from fishlik.files import Schema, Source, Sources, Table, as_label, numbers_in, read_heading, read_table, role_of


@dataclass(frozen=True)
class Catches:
    groups: pd.DataFrame  # a row of labels for each curve
    counts: np.ndarray  # [curve, age] or [curve, haul, age], from age 0. NaN is unknown
    haul_totals: np.ndarray | None
    sample_size: np.ndarray | float | None
    plus_group: int | None
    notes: list[str]
    warnings: list[str]
    ledger: list[dict[str, Any]]
    covariance: np.ndarray | None = None  # [curve, age, age], of counts that came through a key
    aged: np.ndarray | None = None  # [curve]: the fish that such counts rest on
    subject: dict[str, str] = field(default_factory=dict)  # as in `Description`


@dataclass(frozen=True)
class Layout:
    """How a table of ages is laid out, and split into curves."""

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
        clash = {*self.by} & {"age", "count"} | {self.haul, self.haul_total} & {"year", "length", "age", "count"}
        if clash:
            raise InputError(f"{clash.pop()!r} cannot name a group, a haul or a haul's total. Choose another column.")


def read_ages(sources: Sources, layout: Layout, columns: Mapping[str, str]) -> Table:
    """The table of ages, with any rows that have none."""
    assert sources.aged is not None
    by, haul, total = layout.by, layout.haul, layout.haul_total if sources.hauls is None else None
    numbers = [name for name in (total, layout.sample_size) if isinstance(name, str)]
    required = ("year", "age") if layout.cohorts or "year" in by else ("age",)
    schema = Schema(
        required, ("count",), (*by, *([haul] if haul else [])), tuple(numbers), chosen=columns, holds="fish"
    )
    table = read_table(sources.aged, schema, "the table")
    if table.is_wide and "year" not in table.frame:  # a matrix has a curve in each row
        table = read_table(sources.aged, replace(schema, optional=("count", "year")), "the table")
    return table


def length_column(table: Table, columns: Mapping[str, str]) -> str | None:
    """The name of the column of lengths that `read_ages` passed over, if there is one."""
    named = [columns["length"]] if "length" in columns else [name for name in table.unused if role_of(name) == "length"]
    return next(
        (name for name in named if name in table.unused and numbers_in(table.unused[name].head) is not None), None
    )


def tabulate(table: Table, layout: Layout, plus_group: int | None, hauls: Table | None) -> Catches:
    """Counts at age from a table of ages that are a random sample."""
    by, haul, haul_total, sample_size = layout.by, layout.haul, layout.haul_total, layout.sample_size
    if table.is_wide and "year" in table.frame and not layout.cohorts and "year" not in by:
        by = (*by, "year")
    table.leave_out(table.frame.age.isna(), "with no age")
    for column in {*by, *["year"] * layout.cohorts, haul or "age"} - {"age"}:
        table.leave_out(table.frame[column].isna() | (table.frame[column] == ""), f"with no {column}")
    if table.frame.empty:
        raise InputError(" ".join([f"There are no aged fish in {table.name}.", *table.warnings]))
    table.frame = table.frame.astype(dict.fromkeys({"year", "age"} & {*table.frame}, int))
    if unknown := table.frame["count"].isna().sum():
        table.warnings.append(f"{table.name}: {unknown:,} empty counts are taken as unknown, not as zero.")
    for name, unused in table.unused.items():
        if role_of(name) == "year" and len(years := unused.distinct - {""}) > 1:
            table.notes.append(
                f"The {len(years)} years in column {name!r} are pooled. For a curve in each, give "
                f"{argument('by', 'year')}."
            )
    plus_group = table.plus_group(plus_group)
    if layout.cohorts:
        return _along_cohorts(table, by, plus_group)

    curve, groups = number_groups(table.frame, by)
    totals, axes = None, [curve, table.frame.age.to_numpy()]
    if haul:
        axes.insert(1, number_hauls(table.frame, by, haul, curve))
    if haul and haul_total:
        totals = haul_totals(table, hauls, replace(layout, by=by), axes[:2])
    sizes = _one_value(table, sample_size, [curve], "curve") if isinstance(sample_size, str) else sample_size
    counts = _total(table, axes)
    return Catches(groups, counts, totals, sizes, plus_group, table.notes, table.warnings, [table.ledger("ages")])


def number_hauls(frame: pd.DataFrame, by: tuple[str, ...], haul: str, curve: np.ndarray) -> np.ndarray:
    """Each row's haul, from 0 within its curve."""
    number = number_groups(frame, (*by, haul))[0]
    return number - pd.Series(number).groupby(curve).transform("min").to_numpy()


def haul_totals(table: Table, hauls: Table | None, layout: Layout, axes: list[np.ndarray]) -> np.ndarray:
    """[curve, haul], from beside the fish or from a table of hauls."""
    assert layout.haul and layout.haul_total
    if hauls is not None:
        _join_totals(table, hauls, layout.by, layout.haul, layout.haul_total)
    unit = read_heading(layout.haul_total).unit
    if unit is not None and unit.measures == "weight":
        table.warnings.append(
            f"The hauls were weighted by {layout.haul_total!r}, which is in {unit.name}. That favours hauls of large "
            "fish, and lowers Z. Give each haul's catch in numbers."
        )
    _question_shared_hauls(table, axes[0], layout.haul, layout.haul_total)
    return _one_value(table, layout.haul_total, axes, "haul")


def number_groups(frame: pd.DataFrame, columns: tuple[str, ...]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's group, and the groups' labels in order. Labels that are all numbers are ordered as numbers."""
    code = np.zeros(len(frame), int)
    for column in columns:
        codes, labels = pd.factorize(frame[column], sort=True)
        if (as_numbers := pd.to_numeric(labels, errors="coerce")).notna().all():
            codes = np.argsort(np.argsort(as_numbers, kind="stable"))[codes]
        code = pd.factorize(code * len(labels) + codes, sort=True)[0]
    example = np.zeros(code.max() + 1, int)
    example[code] = np.arange(len(frame))
    return code, frame.iloc[example][list(columns)].reset_index(drop=True)


def _total(table: Table, axes: list[np.ndarray]) -> np.ndarray:
    shape = [int(axis.max()) + 1 for axis in axes]
    if np.prod(shape, dtype=float) > 4 * limits.CELLS:
        raise InputError(
            f"{table.name} would need {' x '.join(map(str, shape))} counts, over the limit of {4 * limits.CELLS:,}. "
            "Check the oldest age and the columns that the curves are by, or fit the groups in parts."
        )
    counts = np.zeros(shape)
    with np.errstate(invalid="ignore"):
        np.add.at(counts, tuple(axes), table.frame["count"].to_numpy())
    return counts


def _one_value(table: Table, column: str, axes: list[np.ndarray], unit: str) -> np.ndarray:
    """A column that repeats one value over each haul or curve."""
    values, has_fish = table.frame[column].to_numpy(), table.frame["count"] > 0
    table.refuse(has_fish & ~(values > 0), f"this {unit} has fish, so its {column} must be above zero. Fill it in")
    result = np.zeros([axis.max() + 1 for axis in axes])
    np.fmax.at(result, tuple(axes), values)
    table.refuse(
        has_fish & (result[tuple(axes)] != values), f"{column} differs among the rows of this {unit}. Give it one value"
    )
    return result


def read_haul_totals(source: Source, layout: Layout, fish: Sequence[Table]) -> Table:
    """The table of hauls that has the totals. The fish of any haul that it leaves out are left out too."""
    assert layout.haul and layout.haul_total
    labels = (*layout.by, layout.haul)
    year = ("year",) if "year" in layout.by else ()
    schema = Schema((), year, labels, (layout.haul_total,), may_lack=layout.by, holds="hauls")
    hauls = read_table(source, schema, "the table of hauls")
    for table in fish:
        leave_out_with_their_hauls(table, hauls, labels)
    fish[0].notes += hauls.notes
    fish[0].warnings += hauls.warnings
    return hauls


def _join_totals(table: Table, hauls: Table, by: tuple[str, ...], haul: str, total: str) -> None:
    """Take each haul's total from a table of hauls, matching on any of the `by` columns that it has too."""
    keys = [name for name in (*by, haul) if name in hauls.frame]

    def names(frame: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(pd.DataFrame({key: as_label(frame[key]) for key in keys}))

    listed, fished = names(hauls.frame), names(table.frame)
    hauls.refuse(pd.Series(listed.duplicated(), hauls.frame.index), "this haul is listed twice. Keep one row")
    table.refuse(pd.Series(~fished.isin(listed), table.frame.index), f"its haul is not in {hauls.name}. Add it there")
    table.frame[total] = hauls.frame[total].to_numpy()[listed.get_indexer(fished)]
    if (unaged := hauls.frame[total][~listed.isin(fished) & (hauls.frame[total] > 0)]).any():
        table.warnings.append(
            f"{len(unaged):,} hauls that caught {amount(unaged.sum())} fish have no aged fish, and play no part."
        )


def _question_shared_hauls(table: Table, curve: np.ndarray, haul: str, total: str) -> None:
    spread = table.frame.assign(_curve=curve).groupby(haul)[["_curve", total]].nunique()
    if (shared := spread[spread["_curve"] > 1]).size and (shared[total] == 1).all():
        table.warnings.append(
            f"{len(shared):,} hauls are in several curves with the same {total} in each. It is taken as the catch of "
            "that curve's fish alone: if it is the whole haul's, split it among the groups first."
        )


def _along_cohorts(table: Table, by: tuple[str, ...], plus_group: int | None) -> Catches:
    """A cohort's count is unknown in the years that were not sampled, and in the plus group, which mixes cohorts."""
    sampled = table.frame[[*by, "year"]].drop_duplicates()
    if plus_group is not None:
        table.leave_out(table.frame.age >= plus_group, "in the plus group, which mixes cohorts")
    if table.frame.empty:
        raise InputError(f"Every fish in {table.name} is in the plus group. Raise it.")
    frame = table.frame.assign(cohort=table.frame.year - table.frame.age)
    curve, groups = number_groups(frame, (*by, "cohort"))
    counts = _total(table, [curve, frame.age.to_numpy()])
    ages = np.arange(3 * counts.shape[1] if plus_group is None else plus_group + 1)
    cells = groups.loc[groups.index.repeat(len(ages))].assign(
        year=lambda cells: cells.cohort + np.tile(ages, len(groups))
    )
    seen = (
        pd.MultiIndex.from_frame(cells[[*by, "year"]]).isin(pd.MultiIndex.from_frame(sampled)).reshape(len(groups), -1)
    )
    counts = np.where(seen & (ages != plus_group), np.pad(counts, [(0, 0), (0, len(ages) - counts.shape[1])]), np.nan)
    notes = [
        *table.notes,
        "A cohort's curve compares years, so the counts must be per unit of effort, or from equal effort.",
    ]
    covariance = None
    if "variance" in frame:  # a cohort's ages come from different years, and so from different keys
        variance = np.zeros(counts.shape)
        np.add.at(variance, (curve, frame.age.to_numpy()), frame.variance.to_numpy())
        covariance = variance[:, :, None] * np.eye(len(ages))
    return Catches(groups, counts, None, None, None, notes, table.warnings, [table.ledger("ages")], covariance)

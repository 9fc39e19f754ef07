"""Values that lie far from all the others: codes for missing, and slips of the pen or of the unit."""

import datetime

import numpy as np
import pandas as pd

from fishlik.errors import argument
from fishlik.files._cells import numbers_in
from fishlik.files._records import Table
from fishlik.files._roles import role_of
from fishlik.files._schema import Schema

_NINES = (9999, 99999, 999999, 9999999)
_LENGTH_CODES = (99, 99.9, 999, 999.9, 9999, 9999.9, 99999)
_AGE_CODES = (99,)
_ORDINARY_AGE = 10  # an age up to this is no slip, however young the other fish are
# How many times larger or smaller than the median a value may be.
_EFFORT_DOUBTFUL = 20
_SWEPT_AREA_IMPOSSIBLE = 50  # hectares among km2 are 100 times too large
_LANDINGS_DOUBTFUL = 300  # kg among tonnes are 1,000 times too large


def settle_slips(table: Table, schema: Schema) -> None:
    """Take the codes as missing, refuse what cannot be, and name the rest."""
    for role in table.frame:
        if schema.is_label(role) or table.holds == "values":
            continue
        if schema.is_age(role):
            _settle_codes(table, role, "age", _AGE_CODES, 1.6)
            _question_largest(table, role, "age", _ORDINARY_AGE)
        elif role == "length":
            _settle_codes(table, role, role, _LENGTH_CODES, 2)
            _question_largest(table, role, role, 0)
        elif role in ("total", "total_weight") or (role in schema.numbers and role not in schema.aliased):
            _settle_codes(table, role, role.replace("_", " "), _NINES, 2)
        elif role == "effort":
            _question_effort(table)
        elif role in ("landed_number", "landed_weight") or (role == "count" and table.holds == "totals"):
            _question_landings(table, role)
        elif role == "year":
            _question_years(table)
    if table.holds == "fish":
        _question_largest_count(table)
        _settle_zero_lengths(table)
        _settle_zero_ages(table)


def _of_fish(table: Table, role: str) -> pd.Series:
    """A column's values, without those of rows that hold no fish."""
    return table.frame[role].where(table.frame["count"] != 0)


def _settle_codes(table: Table, role: str, called: str, codes: tuple[float, ...], gap: float) -> None:
    """A value such as 99 is a code for missing if it is more than `gap` times any other."""
    values = _of_fish(table, role)
    is_code = values.isin(codes)
    if is_code.any():
        is_code &= values > gap * values[~is_code].max()
        table.remark(is_code, f"{{}} have the {called} {values[is_code].max():g}, which was taken as missing")
        table.frame = table.frame.assign(**{role: table.frame[role].mask(is_code)})


def _question_largest(table: Table, role: str, called: str, ordinary: float) -> None:
    values = _of_fish(table, role)
    usual = largest_usual(values.to_numpy())
    table.remark(
        values > max(usual, ordinary),
        f"{{}} have {called}s up to {values.max():g}, far beyond all others ({usual:g} at most). They were kept: "
        "correct them if they are slips",
    )


def largest_usual(values: np.ndarray) -> float:
    """The largest value that is not one of a very few, beyond a gap as wide as all the rest."""
    distinct, times = np.unique(values[~np.isnan(values)], return_counts=True)
    few = max(0.01 * times.sum(), min(0.1 * times.sum(), 4), 1)
    is_cut = (distinct[1:] > 2 * distinct[:-1]) & (times.sum() - times.cumsum()[:-1] <= few)
    is_cut &= np.arange(len(is_cut)) >= 3
    return float(distinct[is_cut.argmax()] if is_cut.any() else distinct.max(initial=0.0))


def _question_largest_count(table: Table) -> None:
    counts = table.frame["count"]
    ordered = np.sort(counts[counts > 0].to_numpy()[:2_000_000])
    if len(ordered) < 4:
        return
    typical = ordered[-2 - len(ordered) // 200]
    if ordered[-1] > max(10_000 * typical, 1e6):
        table.refuse(
            counts > 10_000 * typical,
            f"a count of {{count:g}} is beyond belief where the others are at most {typical:g}. Correct it",
        )


def _times_off(values: pd.Series, usual: pd.Series | float) -> pd.Series:
    """How many times larger or smaller than usual each value is. NaN where it is zero."""
    ratio = values.where(values > 0) / usual
    return np.maximum(ratio, 1 / ratio)


def _question_effort(table: Table) -> None:
    """A haul's density is its catch over its effort, so one effort in the wrong unit can swamp a whole survey."""
    effort = table.frame.effort
    heading = table.headings["effort"]
    usual = effort[effort > 0].quantile(0.5, interpolation="lower")
    times_off = _times_off(effort, usual)
    is_an_area = "swept" in heading.lower() or ("effort" in table.units and table.units["effort"].measures == "area")
    if is_an_area and "effort" not in table.chosen:
        table.refuse(
            times_off > _SWEPT_AREA_IMPOSSIBLE,
            f"an area swept of {{effort:g}} is beyond belief where the median is {usual:g}. ",
            f"Correct it or its unit, or confirm it with {argument('columns', {'effort': heading})}",
        )
    table.remark(
        times_off > _EFFORT_DOUBTFUL,
        f"the {heading!r} of {{}} is over {_EFFORT_DOUBTFUL} times larger or smaller than the median of {usual:g}. "
        "Check for a slip, or for another unit",
    )


def _question_landings(table: Table, role: str) -> None:
    """Strata differ widely in their landings, but a whole year's seldom do."""
    if "year" not in table.frame:
        return
    of_year = table.frame[role].groupby(table.frame.year).transform("sum")
    usual = of_year[of_year > 0].quantile(0.5, interpolation="lower")
    table.remark(
        _times_off(of_year, usual) > _LANDINGS_DOUBTFUL,
        f"the years of {{}} have over {_LANDINGS_DOUBTFUL} times more or less {table.headings[role]!r} than is usual. "
        "Check for a slip, or for another unit",
    )


def _question_years(table: Table) -> None:
    """A year far from the others is a slip if it has not come yet, or is not of our era."""
    year = table.frame.year
    years = np.sort(year.dropna().unique())
    runs = np.split(years, np.flatnonzero(np.diff(years) > 5) + 1)
    if len(runs) < 2:
        return
    main = max(runs, key=lambda run: year.isin(run).sum())
    today = datetime.date.today().year
    for run in runs:
        apart = max(main[0] - run[-1], run[0] - main[-1])
        if apart > 0 and 1800 < main[0] <= today and not 1800 < run[0] <= today + 1:
            table.refuse(
                year.isin(run), f"the year {{year:g}} cannot be right beside {main[0]:g} to {main[-1]:g}. Correct it"
            )
        if apart > 20 and year.isin(run).mean() < 0.01:
            table.remark(year.isin(run), f"{{}} are from {run[0]:g}, far from the other years. Check for a slip")


def _settle_zero_lengths(table: Table) -> None:
    """A length of 0 is the first class if the next class is close above it. Otherwise it means "not measured"."""
    if "length" not in table.frame or table.is_wide or table.length_classes:
        return
    is_zero = _of_fish(table, "length") == 0
    if not is_zero.any():
        return
    others = np.sort(table.frame.length[table.frame.length > 0].unique())
    if len(others) >= 5 and others[0] > 3.5 * np.median(np.diff(others)) and others[0] > others[-1] / 20:
        table.remark(is_zero, "{} have a length of 0, which was taken as missing")
        table.frame = table.frame.assign(length=table.frame.length.mask(is_zero))


def _settle_zero_ages(table: Table) -> None:
    """Fish of age 0 are the smallest. If they are as long as older ones, the 0 means "not aged"."""
    if "age" not in table.frame or table.is_wide or table.is_confirmed("age") or table.native_format:
        return
    is_zero = _of_fish(table, "age") == 0
    lengths = _lengths_at_hand(table) if is_zero.any() else None
    if lengths is None:
        return
    fish = table.frame.assign(length=lengths).dropna(subset=["age", "length"])
    zero = fish[fish.age == 0]
    older = fish[fish.age > 0]
    if zero["count"].sum() < 10 or older.age.nunique() < 3 or older.length.nunique() < 3:
        return
    youngest = older[older.age == older.age.min()]
    they_grow = older.length.corr(older.age) > 0.5
    if they_grow and _mean_length(zero) > _mean_length(youngest) + 0.25 * older.length.std():
        table.remark(
            is_zero,
            f"{{}} of age 0 are longer than the fish of age {older.age.min():g}, so they were taken as not aged. If "
            f"0 is their age, confirm the column with {argument('columns', {'age': table.headings['age']})}",
        )
        table.frame = table.frame.assign(age=table.frame.age.mask(is_zero))


def _lengths_at_hand(table: Table) -> pd.Series | None:
    """A catch curve does not read the lengths, but their first rows are known."""
    if "length" in table.frame:
        return table.frame.length
    heads = [column.head for heading, column in table.unused.items() if role_of(heading) == "length"]
    return numbers_in(heads[0]) if heads else None


def _mean_length(fish: pd.DataFrame) -> float:
    return float((fish.length * fish["count"]).sum() / max(fish["count"].sum(), 1e-300))

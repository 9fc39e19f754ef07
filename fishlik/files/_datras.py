"""One species' ages and lengths from an ICES DATRAS exchange file."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from fishlik.errors import amount, listing, warn
from fishlik.files._datras_records import read_blocks
from fishlik.files._records import Table, annotate

_STEPS = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}  # in cm. The first two codes give lengths in mm


def read_datras(
    path: str | os.PathLike[str], species: str | int | None, *, quarter: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The aged fish and the lengths, in cm, of a DATRAS exchange file, zipped or not.

    The lengths are raised to each haul's catch, and include the aged fish: pass `lengths_include_aged=True` to
    `age_length_data`. `species` is a TSN or WoRMS code, or a common name such as "cod". Both tables have quarter, haul
    and sex columns.
    """
    name = str(path)
    hauls, lengths, aged = read_blocks(path, "" if species is None else str(species).strip().lower(), quarter)
    lengths.leave_out(lengths.frame["count"].isna() & lengths.frame.length.notna(), "with no count")
    _take_as_one(lengths, "factor", "SubFactor")
    _take_as_one(aged, "count", "count")
    aged.leave_out(aged.frame.age.isna(), "of CA with no age")
    lengths.leave_out(lengths.frame.length.isna(), "of HL with no length")
    lengths.leave_out(lengths.frame.validity == "0", "of HL marked invalid")
    _raise_to_hauls(lengths, hauls)

    for table in (lengths, aged):
        is_unknown = ~table.frame.unit.isin(_STEPS) & table.frame.length.notna()
        table.refuse(is_unknown, "{unit!r} is not a length code. Correct it")
    step = max(_STEPS.get(unit, 0.1) for unit in {"", *lengths.frame.unit, *aged.frame.unit})
    fish, measured = _tidy(aged, step, "age"), _tidy(lengths, step)
    notes = [f"{Path(name).name}: lengths are in cm, in classes of {step:g}, and raised to each haul's catch."]
    warnings = aged.warnings + lengths.warnings
    if len(quarters := sorted({*fish.quarter, *measured.quarter})) > 1:
        warnings.append(
            f"Quarters {listing(quarters)} are pooled, though fish grow between them. Choose one with --quarter."
        )
    measured = _with_all_aged(measured, fish, warnings)
    warn(*warnings)
    plus = aged.frame.age[aged.frame.plus == "+"].min()
    return annotate(fish, name, notes, warnings, None if pd.isna(plus) else int(plus)), annotate(measured, name)


def _take_as_one(table: Table, field: str, called: str) -> None:
    if assumed := (table.frame[field].isna() & table.frame.length.notna()).sum():
        table.warnings.append(f"{table.name}: {assumed:,} rows have no {called}, which was taken as 1.")
    table.frame = table.frame.fillna({field: 1.0})


def _tidy(table: Table, step: float, *more: str) -> pd.DataFrame:
    """With lengths in cm, in classes of one size."""
    rows = table.frame
    in_cm = rows.length / np.where(rows.unit.isin([".", "0"]), 10, 1)
    length, sex = np.round(np.floor(in_cm / step + 1e-9) * step, 1), rows.sex.where(rows.sex.isin(["F", "M"]), "U")
    rows = rows.assign(length=length, sex=sex).astype(dict.fromkeys(["year", *more], int))
    return rows[["year", "quarter", "haul", "sex", "length", *more, "count"]].reset_index(drop=True)


def _raise_to_hauls(lengths: Table, hauls: Table) -> None:
    """Counts are of a subsample and, where the haul's DataType is C, per hour."""
    hauls.refuse(hauls.frame.haul.duplicated(), "the haul {haul} is listed twice. Keep one")
    lengths.frame["count"] *= lengths.frame.factor
    of_row = hauls.frame.set_index("haul").reindex(lengths.frame.haul).set_axis(lengths.frame.index)
    lengths.frame["count"] *= (of_row.duration / 60).where(of_row.data_type == "C", 1.0)
    lengths.leave_out(
        of_row.record.isna() | lengths.frame["count"].isna(), "of HL whose haul, or its duration, is not in HH"
    )
    lengths.leave_out(of_row.haul_validity[lengths.frame.index] == "I", "of HL from invalid hauls")


def _with_all_aged(lengths: pd.DataFrame, aged: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    """The aged fish are drawn from the measured ones, yet real files have a few that HL lacks."""
    keys = ["year", "quarter", "length"]
    short = aged.groupby(keys)["count"].sum().sub(lengths.groupby(keys)["count"].sum(), fill_value=0)
    if len(short := short[short > 1e-9]):
        warnings.append(
            f"At some lengths CA has more fish than HL. The {amount(short.sum())} extra were added to the lengths."
        )
    return pd.concat([lengths, short.reset_index().assign(haul="aged only", sex="U")], ignore_index=True)

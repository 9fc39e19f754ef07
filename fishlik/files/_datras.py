"""One species' ages and lengths from ICES DATRAS records."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.errors import ROUTINE_SHARE, InputError, amount, argument, listing, routine_if, warn
from fishlik.files._datras_hauls import UNUSABLE_RECORDS, count_unmeasured, hauls_for_index, join_hauls
from fishlik.files._datras_records import Block, as_table, read_blocks
from fishlik.files._datras_species import of_species, species_name
from fishlik.files._pages import TableFile, as_file
from fishlik.files._records import Table

File = str | os.PathLike[str] | TableFile
_GRAMS_PER_KG = 1000
_STEPS = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}  # in cm. The first two codes give lengths in mm


@as_annotated
def read_datras(
    path: File | list[File] | tuple[File, ...], species: str | int | None, *, quarter: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The aged fish and the lengths, in cm, of a DATRAS exchange file, or of a list of CA, HL and HH files.

    The lengths are raised to each haul's catch, and include the aged fish: pass `lengths_include_aged=True` to
    `age_length_data`. `species` is a TSN or WoRMS code, or a common name such as "cod"; None will do for a file of one
    species. Both tables have quarter, haul and sex columns, and the aged fish have any weights, in kg.
    """
    return datras_tables(list(path) if isinstance(path, list | tuple) else [path], species, quarter, False)[:2]


def datras_tables(
    paths: list[File], species: str | int | None, quarter: int | None, as_survey: bool, splits_quarters: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """`as_survey` gives the hauls too, and the fish that were measured, each with its `raising` to the haul."""
    files = [as_file(each) for each in paths]
    name = " and ".join(Path(file.path).name for file in files)
    blocks = list(read_blocks(files))
    hauls = as_table([block for block in blocks if block.kind == "HH"], name)
    lengths, aged = _chosen([block for block in blocks if block.kind != "HH"], name, species, quarter)
    if lengths.frame.empty:
        raise InputError(
            f"{name} has no HL records of that species. DATRAS ages are picked by length, so they mean nothing without "
            "the lengths: give the HL file too."
        )
    if as_survey and hauls.frame.empty:
        raise InputError(
            f"{name} has no HH records, which an expansion needs. Give the HH file with {argument('hauls')}."
        )
    _take_as_one(lengths, "factor", "SubFactor")
    _take_as_one(aged, "count", "count")
    lengths.leave_out(lengths.frame["count"].isna() & lengths.frame.length.notna(), "with no count")
    count_unmeasured(lengths)
    if not as_survey:
        lengths.frame["count"] *= lengths.frame.factor
    join_hauls(lengths, aged, hauls, as_survey)
    index_hauls = hauls_for_index(hauls, lengths, quarter) if as_survey else None
    aged.leave_out(aged.frame.age.isna(), "of CA with no age", is_routine=True)
    is_unmeasured = lengths.frame.length.isna()
    if as_survey:
        lengths.leave_out(is_unmeasured, "of HL with no length, which count in their haul's total", is_asked=True)
    else:
        lengths.leave_out(is_unmeasured & (lengths.frame["count"] > 0), "of HL with no length")
        lengths.frame = lengths.frame.dropna(subset="length")
    lengths.leave_out(lengths.frame.validity.isin(UNUSABLE_RECORDS), "of HL marked invalid")
    for table in (lengths, aged):
        is_unknown = ~table.frame.unit.isin(_STEPS) & table.frame.length.notna()
        table.refuse(is_unknown, "{unit!r} is not a length code. Correct it")
    _find_plus_group(aged)

    step = max(_STEPS.get(unit, 0.1) for unit in {"", *lengths.frame.unit, *aged.frame.unit})
    fish, measured = _tidy(aged, step, "age"), _tidy(lengths, step)
    if as_survey:
        measured["raising"] = lengths.frame.factor.to_numpy()
    if (aged.frame.weight > 0).any():
        fish["weight"] = aged.frame.weight.to_numpy() / _GRAMS_PER_KG
    aged.subject = {
        "species": species_name(lengths.frame),
        "survey": listing(sorted({*lengths.frame.survey.unique(), *hauls.frame.survey.unique()} - {""})),
        "quarter": listing(sorted(measured.quarter.unique())),
    }
    aged.native_units = {"length": "cm", "weight": "kg"}
    lengths.native_units = {"length": "cm"}
    aged.notes.append(
        f"{Path(lengths.name).name}: lengths are in cm, in classes of {step:g}, and raised to each haul's catch."
    )
    if len(quarters := sorted({*fish.quarter, *measured.quarter})) > 1 and not splits_quarters:
        aged.warnings.append(
            f"Quarters {listing(quarters)} are pooled, though fish grow between them. Choose one with "
            f"{argument('quarter', int(quarters[0]))}, or give each its own key with {argument('key_by', 'quarter')}."
        )
    if as_survey:
        return aged.attach(fish), lengths.attach(measured), index_hauls
    measured = _with_all_aged(measured, fish, lengths)
    warn(*aged.warnings, *lengths.warnings)
    return aged.attach(fish), lengths.attach(measured), None


def _chosen(blocks: list[Block], name: str, species: str | int | None, quarter: int | None) -> tuple[Table, Table]:
    """The HL and the CA records of the species and the quarter."""
    if not blocks:
        raise InputError(f"{name} has no HL or CA records. Give the files that have them.")
    are_wanted, warnings = of_species(blocks, None if species is None else str(species), name)
    tables = []
    for kind in ("HL", "CA"):
        own = [(block, rows) for block, rows in zip(blocks, are_wanted, strict=True) if block.kind == kind]
        tables.append(table := as_table([block._replace(frame=block.frame[rows]) for block, rows in own], name))
        if others := [
            block.frame[~rows].get("count", pd.Series()).astype(object) for block, rows in own if not rows.all()
        ]:
            table.count_out(pd.to_numeric(pd.concat(others), errors="coerce").sum(), "of other species, before raising")
        if quarter is not None:
            table.leave_out(table.frame.quarter != str(quarter), "of other quarters, before raising", is_asked=True)
    if all(table.frame.empty for table in tables):
        raise InputError(
            f"{name} has no records of {species!r} in quarter {quarter}. Choose another with {argument('quarter')}."
        )
    tables[1].warnings += warnings
    return tables[0], tables[1]


def _take_as_one(table: Table, field: str, called: str) -> None:
    if assumed := (table.frame[field].isna() & table.frame.length.notna()).sum():
        is_few = assumed < ROUTINE_SHARE * len(table.frame)
        table.warn(f"{assumed:,} rows have no {called}, which was taken as 1", is_routine=is_few)
    table.frame = table.frame.fillna({field: 1.0})


def _tidy(table: Table, step: float, *more: str) -> pd.DataFrame:
    """With lengths in cm, in classes of one size."""
    rows = table.frame
    in_cm = rows.length / np.where(rows.unit.isin([".", "0"]), 10, 1)
    length, sex = np.round(np.floor(in_cm / step + 1e-9) * step, 1), rows.sex.where(rows.sex.isin(["F", "M"]), "U")
    rows = rows.assign(length=length, sex=sex).astype(dict.fromkeys(["year", *more], int))
    return rows[["year", "quarter", "haul", "sex", "length", *more, "count"]].reset_index(drop=True)


def _find_plus_group(aged: Table) -> None:
    """A plus is a plus group where its country aged no fish beyond it that year, and it is no rare slip."""
    rows = aged.frame
    is_marked = rows.plus == "+"
    oldest_unmarked = rows.age.where(~is_marked).groupby([rows.year, rows.country]).transform("max")
    is_practice = is_marked & ~(oldest_unmarked > rows.age)
    for age in sorted(rows.age[is_practice].unique()):
        marked = rows["count"][is_practice & (rows.age == age)].sum()
        if age == rows.age.max() or marked > max(1, 0.1 * rows["count"][rows.age == age].sum()):
            aged.plus_age = int(age)
            break
    if aged.plus_age is not None and aged.plus_age < rows.age.max():
        aged.notes.append(f"The plus group is {aged.plus_age}, since some countries did not tell older fish apart.")
    aged.remark(
        is_marked & ~(rows.age >= (aged.plus_age or np.inf)),
        "{} are marked as a plus group where others are aged beyond it, and were taken at the age "
        f"written. If they are one, give {argument('plus_group')}",
    )


def _with_all_aged(lengths: pd.DataFrame, aged: pd.DataFrame, account: Table) -> pd.DataFrame:
    """The aged fish are drawn from the measured ones, yet real files have a few that HL lacks."""
    keys = ["year", "quarter", "length"]
    short = aged.groupby(keys)["count"].sum().sub(lengths.groupby(keys)["count"].sum(), fill_value=0)
    if len(short := short[short > 1e-9]):
        account.added["in CA and not in HL"] = float(short.sum())
        message = (
            f"At some lengths CA has more fish than HL. The {amount(short.sum())} extra were added to the lengths."
        )
        account.warnings.append(routine_if(short.sum() < ROUTINE_SHARE * aged["count"].sum(), message))
    return pd.concat([lengths, short.reset_index().assign(haul="aged only", sex="U")], ignore_index=True)

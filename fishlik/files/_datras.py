"""Reads one species' ages and lengths from the files of DATRAS, the ICES database of trawl surveys.

DATRAS has three kinds of record: HH for a haul, HL for the fish measured at one length in a haul, and CA for aged fish.
"""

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
_CLASS_WIDTHS = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}  # in cm, for each length code (LngtCode)
_CODES_IN_MM = [".", "0"]  # the length codes whose lengths are written in mm. The others are in cm
_MM_PER_CM = 10
_MIN_PLUS_SHARE = 0.1  # of the fish of an age. If fewer are marked with a plus, the mark is taken to be a slip


@as_annotated
def read_datras(
    path: File | list[File] | tuple[File, ...], species: str | int | None, *, quarter: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read one species' aged fish and lengths from ICES DATRAS files.

    `age_length_data` takes the same files directly. Use this function to see or change the tables first.

    Args:
        path: A DATRAS exchange file, or a list of files of CA, HL and HH records. They may be zipped.
        species: A TSN or WoRMS code, or a common name such as "cod". None is enough for a file of one species.
        quarter: Read only this quarter. By default, all are read.

    Returns:
        The aged fish and the lengths. Both have year, quarter, haul, sex, length (in cm) and count. The aged fish
        also have age, and weight (in kg) if any was weighed. The lengths are raised to each haul's catch, and
        include the aged fish, so pass `lengths_include_aged=True` to `age_length_data`.

    Raises:
        InputError: If a file is not in the exchange format, if it has no lengths of that species and quarter, or if
            two files hold the same haul.

    Examples:
        >>> haul = {"Year": 2020, "Quarter": 1, "Country": "NO", "Ship": "S", "Gear": "GOV", "StNo": 1, "HaulNo": 1}
        >>> cod = haul | {"SpecCode": 164712, "LngtCode": 1, "LngtClass": 30}
        >>> pd.DataFrame([{"RecordType": "CA", **cod, "Age": 2, "NoAtALK": 1}]).to_csv("ca.csv", index=False)
        >>> measured = {"RecordType": "HL", **cod, "HLNoAtLngt": 4, "SubFactor": 2}
        >>> pd.DataFrame([measured]).to_csv("hl.csv", index=False)
        >>> aged, lengths = fl.read_datras(["ca.csv", "hl.csv"], "cod")
        >>> aged.age.tolist(), lengths["count"].tolist()
        ([2], [8.0])
    """
    paths = list(path) if isinstance(path, list | tuple) else [path]
    aged, lengths, _ = datras_tables(paths, species, quarter, as_survey=False)
    return aged, lengths


def datras_tables(
    paths: list[File], species: str | int | None, quarter: int | None, as_survey: bool, splits_quarters: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """The aged fish, the lengths and the hauls of one species.

    Args:
        paths: The DATRAS files.
        species: As for `read_datras`.
        quarter: As for `read_datras`.
        as_survey: Return the hauls, and leave the lengths as they were measured, with a column `raising` that takes
            each row to its haul's catch. Otherwise the lengths are raised, and the hauls are None.
        splits_quarters: The caller will keep the quarters apart, so do not warn that they are pooled.
    """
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
    _leave_out_unusable(aged, lengths, as_survey)
    _find_plus_group(aged)

    length_codes = {"", *lengths.frame.unit, *aged.frame.unit}
    step = max(_CLASS_WIDTHS.get(code, 0.1) for code in length_codes)
    fish = _tidy(aged, step, "age")
    measured = _tidy(lengths, step)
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
    quarters = sorted({*fish.quarter, *measured.quarter})
    if len(quarters) > 1 and not splits_quarters:
        aged.warnings.append(
            f"Quarters {listing(quarters)} are pooled, though fish grow between them. Choose one with "
            f"{argument('quarter', int(quarters[0]))}, or give each its own key with {argument('key_by', 'quarter')}."
        )
    if as_survey:
        return aged.attach(fish), lengths.attach(measured), index_hauls
    measured = _with_all_aged(measured, fish, lengths)
    warn(*aged.warnings, *lengths.warnings)
    return aged.attach(fish), lengths.attach(measured), None


def _leave_out_unusable(aged: Table, lengths: Table, as_survey: bool) -> None:
    """Leave out the records that lack their age or length, or are marked invalid. Refuse an unknown length code."""
    aged.leave_out(aged.frame.age.isna(), "of CA with no age", is_routine=True)
    is_unmeasured = lengths.frame.length.isna()
    if as_survey:
        lengths.leave_out(is_unmeasured, "of HL with no length, which count in their haul's total", is_asked=True)
    else:
        lengths.leave_out(is_unmeasured & (lengths.frame["count"] > 0), "of HL with no length")
        lengths.frame = lengths.frame.dropna(subset="length")
    lengths.leave_out(lengths.frame.validity.isin(UNUSABLE_RECORDS), "of HL marked invalid")
    for table in (lengths, aged):
        is_unknown = ~table.frame.unit.isin(_CLASS_WIDTHS) & table.frame.length.notna()
        table.refuse(is_unknown, "{unit!r} is not a length code. Correct it")


def _chosen(blocks: list[Block], name: str, species: str | int | None, quarter: int | None) -> tuple[Table, Table]:
    """The HL and the CA records of the species and the quarter."""
    if not blocks:
        raise InputError(f"{name} has no HL or CA records. Give the files that have them.")
    are_wanted, warnings = of_species(blocks, None if species is None else str(species), name)
    tables = []
    for kind in ("HL", "CA"):
        of_kind = [(block, wanted) for block, wanted in zip(blocks, are_wanted, strict=True) if block.kind == kind]
        table = as_table([block._replace(frame=block.frame[wanted]) for block, wanted in of_kind], name)
        other_species = [block.frame[~wanted] for block, wanted in of_kind if not wanted.all()]
        if other_species:
            counts = pd.concat([rows.get("count", pd.Series()).astype(object) for rows in other_species])
            table.count_out(pd.to_numeric(counts, errors="coerce").sum(), "of other species, before raising")
        if quarter is not None:
            table.leave_out(table.frame.quarter != str(quarter), "of other quarters, before raising", is_asked=True)
        tables.append(table)
    lengths, aged = tables
    if lengths.frame.empty and aged.frame.empty:
        raise InputError(
            f"{name} has no records of {species!r} in quarter {quarter}. Choose another with {argument('quarter')}."
        )
    aged.warnings += warnings
    return lengths, aged


def _take_as_one(table: Table, field: str, called: str) -> None:
    """Fill a field's missing values with 1, and warn of it. `called` is the field's name in the warning."""
    assumed = (table.frame[field].isna() & table.frame.length.notna()).sum()
    if assumed:
        is_few = assumed < ROUTINE_SHARE * len(table.frame)
        table.warn(f"{assumed:,} rows have no {called}, which was taken as 1", is_routine=is_few)
    table.frame = table.frame.fillna({field: 1.0})


def _tidy(table: Table, step: float, *more: str) -> pd.DataFrame:
    """The records as a plain table with lengths in cm, in classes `step` wide. `more` names further integer columns."""
    rows = table.frame
    in_cm = rows.length / np.where(rows.unit.isin(_CODES_IN_MM), _MM_PER_CM, 1)
    length = np.round(np.floor(in_cm / step + 1e-9) * step, 1)
    sex = rows.sex.where(rows.sex.isin(["F", "M"]), "U")
    rows = rows.assign(length=length, sex=sex).astype(dict.fromkeys(["year", *more], int))
    return rows[["year", "quarter", "haul", "sex", "length", *more, "count"]].reset_index(drop=True)


def _find_plus_group(aged: Table) -> None:
    """Set the table's plus group from the records that are marked with a plus.

    A mark counts only if its country aged no older fish that year, and if it is too common to be a slip.
    """
    rows = aged.frame
    is_marked = rows.plus == "+"
    oldest_unmarked = rows.age.where(~is_marked).groupby([rows.year, rows.country]).transform("max")
    is_practice = is_marked & ~(oldest_unmarked > rows.age)
    for age in sorted(rows.age[is_practice].unique()):
        marked = rows["count"][is_practice & (rows.age == age)].sum()
        at_age = rows["count"][rows.age == age].sum()
        if age == rows.age.max() or marked > max(1, _MIN_PLUS_SHARE * at_age):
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
    """Add to the lengths any aged fish that they lack. Aged fish are drawn from measured ones, so these are few."""
    keys = ["year", "quarter", "length"]
    excess = aged.groupby(keys)["count"].sum().sub(lengths.groupby(keys)["count"].sum(), fill_value=0)
    short = excess[excess > 1e-9]
    if len(short):
        account.added["in CA and not in HL"] = float(short.sum())
        message = (
            f"At some lengths CA has more fish than HL. The {amount(short.sum())} extra were added to the lengths."
        )
        account.warnings.append(routine_if(short.sum() < ROUTINE_SHARE * aged["count"].sum(), message))
    return pd.concat([lengths, short.reset_index().assign(haul="aged only", sex="U")], ignore_index=True)

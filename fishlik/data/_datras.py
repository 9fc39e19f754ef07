"""One species' ages and lengths from an ICES DATRAS exchange file."""

import csv
import os
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fishlik._errors import InputError, amount, listing, warn
from fishlik.data._cells import Parser
from fishlik.data._files import is_zip, open_checked, open_zip, text_lines
from fishlik.data._table import Table, annotate

# Each field's names in the generations of the format, in lower case.
_FIELDS = {
    "record": "recordtype recordheader",
    "year": "year",
    "quarter": "quarter",
    "country": "country",
    "ship": "ship platform",
    "gear": "gear",
    "station": "stno stationname",
    "number": "haulno haulnumber",
    "duration": "hauldur haulduration",
    "haul_validity": "haulval haulvalidity",
    "data_type": "datatype",
    "code": "speccode speciescode",
    "aphia": "validaphiaid valid_aphia",
    "scientific_name": "scientificname_worms",
    "validity": "specval speciesvalidity",
    "unit": "lngtcode lengthcode",
    "length": "lngtclas lngtclass lengthclass",
    "sex": "sex speciessex individualsex",
    "factor": "subfactor subsamplingfactor",
    "count": "hlnoatlngt noatalk canoatlngt numberatlength",
    "age": "age agerings individualage",
    "plus": "plusgr ageplusgroup",
}
_FIELD_OF = {name: field for field, names in _FIELDS.items() for name in names.split()}
_HAUL = ["year", "quarter", "country", "ship", "gear", "station", "number"]
_NEEDED = {
    "HH": [*_HAUL, "duration", "data_type"],
    "HL": [*_HAUL, "unit", "length", "count"],
    "CA": [*_HAUL, "unit", "length", "age"],
}
_STEPS = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}  # in cm. The first two codes give lengths in mm
_SPECIES = {  # TSN and WoRMS codes
    "cod": ("164712", "126436"),
    "haddock": ("164744", "126437"),
    "whiting": ("164758", "126438"),
    "saithe": ("164727", "126441"),
    "norway pout": ("164756", "126444"),
    "herring": ("161722", "126417"),
    "sprat": ("161789", "126425"),
    "plaice": ("172902", "127143"),
    "mackerel": ("172414", "127023"),
}


def read_datras(
    path: str | os.PathLike[str], species: str | int | None, *, quarter: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The aged fish and the lengths, in cm, of a DATRAS exchange file, zipped or not.

    The lengths are raised to each haul's catch, and include the aged fish: pass `lengths_include_aged=True` to
    `age_length_data`. `species` is a TSN or WoRMS code, or a common name such as "cod". Both tables have quarter, haul
    and sex columns.
    """
    name, notes = str(path), list[str]()
    hauls, lengths, aged = _read_blocks(path, "" if species is None else str(species).strip().lower(), quarter)
    for table in (lengths, aged):
        for missing, what in [("count", "count"), ("factor", "SubFactor")][: 1 + (table is lengths)]:
            if (assumed := table.frame[missing].isna() & table.frame.length.notna()).any():
                if missing == "count" and table is lengths:
                    table.leave_out(assumed, "with no count")
                else:
                    table.warnings.append(f"{name}: {assumed.sum():,} rows have no {what}, which was taken as 1.")
        table.frame = table.frame.fillna({"count": 1.0, "factor": 1.0})
    aged.leave_out(aged.frame.age.isna(), "of CA with no age")
    lengths.leave_out(lengths.frame.length.isna(), "of HL with no length")
    lengths.leave_out(lengths.frame.validity == "0", "of HL marked invalid")
    _raise_to_hauls(lengths, hauls)

    for table in (lengths, aged):
        table.refuse(
            ~table.frame.unit.isin(_STEPS) & table.frame.length.notna(), "{unit!r} is not a length code. Correct it"
        )
    step = float(np.fmax.reduce([0.1, *(table.frame.unit.map(_STEPS).max() for table in (lengths, aged))]))
    tables = []
    for table, extra in [(aged, ["age"]), (lengths, [])]:
        rows = table.frame
        in_cm = rows.length / np.where(rows.unit.isin([".", "0"]), 10, 1)
        rows = rows.assign(
            length=np.round(np.floor(in_cm / step + 1e-9) * step, 1), sex=rows.sex.where(rows.sex.isin(["F", "M"]), "U")
        )
        tables.append(
            rows[["year", "quarter", "haul", "sex", "length", *extra, "count"]].astype(
                dict.fromkeys(["year", *extra], int)
            )
        )
    notes.append(f"{Path(name).name}: lengths are in cm, in classes of {step:g}, and raised to each haul's catch.")
    warnings = aged.warnings + lengths.warnings
    if len(quarters := sorted({*tables[0].quarter, *tables[1].quarter})) > 1:
        warnings.append(
            f"Quarters {listing(quarters)} are pooled, though fish grow between them. Choose one with --quarter."
        )
    measured = _with_all_aged(tables[1], tables[0], warnings)
    warn(warnings)
    plus = aged.frame.age[aged.frame.plus == "+"].min()
    return annotate(
        tables[0].reset_index(drop=True), name, notes, warnings, None if pd.isna(plus) else int(plus)
    ), annotate(measured, name)


def _lines(path: str | os.PathLike[str]) -> Iterator[str]:
    with open_checked(path) as stream:
        if not is_zip(stream):
            yield from text_lines(stream, str(path), None, [])
            return
        with open_zip(stream, str(path)) as archive:
            members = [
                member for member in archive.namelist() if member.lower().endswith(".csv") and "__MACOSX" not in member
            ]
            if len(members) != 1:
                raise InputError(
                    f"{path} should hold one CSV file, and holds {len(members)}. Unzip it, and give the one that you "
                    "want."
                )
            try:
                with archive.open(members[0]) as member:
                    yield from text_lines(member, str(path), None, [])  # type: ignore[arg-type]
            except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
                raise InputError(f"{path} cannot be unzipped ({error}). Download it again.") from None


def _read_blocks(path: str | os.PathLike[str], species: str, quarter: int | None) -> tuple[Table, Table, Table]:
    wanted, aged_species = {*_SPECIES.get(species, [species])} - {""}, Counter[str]()
    blocks: dict[str, dict[int, dict[str, str]]] = {record: {} for record in _NEEDED}
    fields: list[str | None] = []
    for number, row in enumerate(csv.reader(_lines(path), quoting=csv.QUOTE_MINIMAL), 1):
        if row and _FIELD_OF.get(row[0].strip().lower()) == "record":
            fields = [_FIELD_OF.get(cell.strip().lower()) for cell in row]
        elif any(row):
            if not fields or row[0].strip() not in blocks or len(row) < len(fields) or any(row[len(fields) :]):
                raise InputError(
                    f"{path}, row {number} is not an HH, HL or CA record that matches its header. Is it a whole "
                    "DATRAS exchange file?"
                )
            record = {field: cell.strip() for field, cell in zip(fields, row, strict=False) if field}
            if missing := [field for field in _NEEDED[record["record"]] if field not in record]:
                raise InputError(
                    f"{path}, row {number}: its header has no {_FIELDS[missing[0]].split()[0]} column. Download the "
                    "exchange format."
                )
            has_aphia = record.get("aphia", "").isdigit()
            aged_species[record["aphia"] if has_aphia else record.get("code", "")] += record["record"] == "CA"
            is_wanted = wanted & {record.get("aphia"), record.get("code"), record.get("scientific_name", "").lower()}
            if (is_wanted or record["record"] == "HH") and (quarter is None or record["quarter"] == str(quarter)):
                blocks[record["record"]][number] = record
    if not blocks["HL"] and not blocks["CA"]:
        common = {code: f"{code} ({name})" for name, codes in _SPECIES.items() for code in codes}
        known = listing([common.get(code, code) for code, rows in aged_species.most_common() if rows], 12)
        problem = (
            f"has no records of {species!r}" + f" in quarter {quarter}" * bool(quarter)
            if species
            else "is a DATRAS file"
        )
        raise InputError(f"{path} {problem}. Choose a species with --species. Those with ages are: {known or 'none'}.")
    return _table(blocks["HH"], str(path)), _table(blocks["HL"], str(path)), _table(blocks["CA"], str(path))


def _table(records: dict[int, dict[str, str]], name: str) -> Table:
    frame = pd.DataFrame(list(records.values()), index=list(records), columns=list(_FIELDS), dtype=object).fillna("")
    frame = frame.mask(
        frame.map(lambda cell: cell.rstrip("0").rstrip(".") == "-9" and cell[:3] in ("-9", "-9.")).astype(bool), ""
    )
    frame["haul"] = [":".join(parts) for parts in frame[_HAUL].itertuples(index=False)]
    numbers = {
        field: Parser(name, ".").numbers(frame[field], field)
        for field in ("year", "duration", "length", "factor", "count", "age")
    }
    table = Table(name, frame.assign(**numbers), [], [], set())
    table.refuse(table.frame.year.isna(), "the year is missing. Fill it in")
    return table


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
    short = (
        aged.groupby(keys)["count"]
        .sum()
        .sub(lengths.groupby(keys)["count"].sum(), fill_value=0)
        .loc[lambda fish: fish > 1e-9]
    )
    if len(short):
        warnings.append(
            f"At some lengths CA has more fish than HL. The {amount(short.sum())} extra were added to the lengths."
        )
    return pd.concat([lengths, short.reset_index().assign(haul="aged only", sex="U")], ignore_index=True)

"""The HH, HL and CA records of an ICES DATRAS exchange file, whichever generation of names it uses."""

import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import chain

import pandas as pd

from fishlik.errors import InputError, listing
from fishlik.files._cells import MISSING, Parser
from fishlik.files._columns import plain
from fishlik.files._files import is_zip, open_checked, open_zip, split_cells, text_lines
from fishlik.files._records import Table

# Each field's names in the generations of the format, in lower case and without punctuation.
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
    "aphia": "validaphiaid validaphia",
    "scientific_name": "scientificnameworms",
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
_NUMBERS = ("year", "duration", "length", "factor", "count", "age")
_HEADER = re.compile(r'[\s\ufeff"]*record[ _.]?(?:type|header)[ "]*([,;\t|])', re.IGNORECASE)
_RECORD = re.compile(r'[\s"]*(HH|HL|CA)[ "]*[,;\t|]', re.IGNORECASE)
_NO_VALUE = re.compile(r"-9([.,]0*)?")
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


def delimiter_of(line: str) -> str | None:
    """What separates the cells, if this line is a block's header. A spreadsheet may have changed it."""
    return found[1] if (found := _HEADER.match(line)) else None


def read_blocks(path: str | os.PathLike[str], species: str, quarter: int | None) -> tuple[Table, Table, Table]:
    """Every haul, and one species' lengths and aged fish. Rows are numbered as in the file."""
    wanted, aged_species = {*_SPECIES.get(species, [species])} - {""}, Counter[str]()
    blocks: dict[str, dict[int, dict[str, str]]] = {kind: {} for kind in _NEEDED}
    for number, record in _records(path):
        kind, aphia, code = record["record"], record.get("aphia", ""), record.get("code", "")
        aged_species[aphia if aphia.isdigit() else code] += kind == "CA"
        is_wanted = kind == "HH" or wanted & {aphia, code, record.get("scientific_name", "").lower()}
        if is_wanted and (quarter is None or record["quarter"] == str(quarter)):
            blocks[kind][number] = record
    if not blocks["HL"] and not blocks["CA"]:
        common = {code: f"{code} ({name})" for name, codes in _SPECIES.items() for code in codes}
        known = listing([common.get(code, code) for code, rows in aged_species.most_common() if rows], 12)
        when = f" in quarter {quarter}" if quarter else ""
        problem = f"has no records of {species!r}{when}" if species else "is a DATRAS file"
        raise InputError(f"{path} {problem}. Choose a species with --species. Those with ages are: {known or 'none'}.")
    return _table(blocks["HH"], str(path)), _table(blocks["HL"], str(path)), _table(blocks["CA"], str(path))


def _records(path: str | os.PathLike[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's number, and its cells by field."""
    lines, fields = _lines(path), list[str | None]()
    below_title = ((number, line) for number, line in enumerate(lines, 1) if delimiter_of(line) or _RECORD.match(line))
    first, header = next(below_title, (0, ""))
    if not (delimiter := delimiter_of(header)):
        raise InputError(f"{path} does not start with a RecordType header. Is it a whole DATRAS exchange file?")
    for number, row in enumerate(split_cells(chain([header.lstrip("\ufeff")], lines), delimiter, str(path)), first):
        if not any(cells := [cell.strip() for cell in row]):
            continue
        if cells[0] not in _NEEDED and _FIELD_OF.get(plain(cells[0])) == "record":
            width = max(i for i, cell in enumerate(cells) if cell) + 1  # a spreadsheet pads blocks to one width
            fields = [_FIELD_OF.get(plain(cell)) for cell in cells[:width]]
            continue
        if cells[0].upper() not in _NEEDED or len(cells) < len(fields) or any(cells[len(fields) :]):
            raise InputError(
                f"{path}, row {number} is not an HH, HL or CA record that matches its header. Is it a whole "
                "DATRAS exchange file?"
            )
        record = {field: cell for field, cell in zip(fields, cells, strict=False) if field} | {
            "record": cells[0].upper()
        }
        if missing := [field for field in _NEEDED[record["record"]] if field not in record]:
            name = _FIELDS[missing[0]].split()[0]
            raise InputError(f"{path}, row {number}: its header has no {name} column. Download the exchange format.")
        yield number, record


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


def _table(records: dict[int, dict[str, str]], name: str) -> Table:
    frame = pd.DataFrame(list(records.values()), index=list(records), columns=list(_FIELDS), dtype=object).fillna("")
    for field in frame:  # a point is a length code, and not a missing value
        cells = frame[field].unique()
        blanks = [cell for cell in cells if _NO_VALUE.fullmatch(cell) or cell.lower() in MISSING - {"."}]
        frame[field] = frame[field].mask(frame[field].isin(blanks), "")
    codes = ["country", "ship", "gear", "haul_validity", "data_type", "sex"]
    frame[codes] = frame[codes].map(str.upper)
    frame["haul"] = [":".join(parts) for parts in frame[_HAUL].itertuples(index=False)]
    parser = Parser(name, None)
    parser.find_decimal_mark([frame[field] for field in _NUMBERS])
    # DATRAS never groups thousands, so any comma in a number is a spreadsheet's decimal mark.
    default = "," if any("," in cell for field in _NUMBERS for cell in frame[field].unique()) else "."
    numbers = {field: parser.numbers(frame[field], field, default) for field in _NUMBERS}
    table = Table(name, frame.assign(**numbers), [], [], set())
    table.refuse(table.frame.year.isna(), "the year is missing. Fill it in")
    return table

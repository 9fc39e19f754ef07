"""Splits ICES DATRAS files into their HH (haul), HL (length) and CA (age) records, for `_datras.py`.

DATRAS has renamed its columns several times. Here each field gets one name, whichever generation the file uses.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

import pandas as pd

from fishlik.errors import InputError
from fishlik.files._cells import Parser
from fishlik.files._headings import plain, text
from fishlik.files._pages import Page, TableFile, open_pages
from fishlik.files._records import Table
from fishlik.files._spellings import MISSING
from fishlik.files._text import Row

# Each field's names in the generations of the format, in lower case and without punctuation.
_FIELDS = {
    "record": "recordtype recordheader",
    "survey": "survey",
    "year": "year",
    "quarter": "quarter",
    "country": "country",
    "ship": "ship platform",
    "gear": "gear",
    "station": "stno stationname",
    "number": "haulno haulnumber",
    "rectangle": "statrec statisticalrectangle",
    "duration": "hauldur haulduration",
    "haul_validity": "haulval haulvalidity",
    "data_type": "datatype",
    "code_type": "speccodetype speciescodetype",
    "code": "speccode speciescode",
    "aphia": "validaphiaid validaphia aphiaid",
    "scientific_name": "scientificnameworms",
    "validity": "specval speciesvalidity",
    "unit": "lngtcode lengthcode",
    "length": "lngtclas lngtclass lengthclass",
    "sex": "sex speciessex individualsex",
    "factor": "subfactor subsamplingfactor",
    "count": "hlnoatlngt noatalk canoatlngt numberatlength",
    "age": "age agerings individualage",
    "plus": "plusgr ageplusgroup",
    "weight": "indwgt individualweight",
    "category": "catidentifier speciescategory",
    "total_number": "totalno totalnumber",
    "category_weight": "catcatchwgt speciescategoryweight",
    "recorded": "stdspecreccode standardspeciescode",
}
_FIELD_OF = {name: field for field, names in _FIELDS.items() for name in names.split()}
_HAUL = ["year", "quarter", "country", "ship", "gear", "station", "number"]  # together these identify a haul
# The fields that each kind of record must have.
_NEEDED = {
    "HH": [*_HAUL, "duration", "data_type"],
    "HL": [*_HAUL, "unit", "length", "count"],
    "CA": [*_HAUL, "unit", "length", "age"],
}
_NUMBERS = ("year", "duration", "length", "factor", "count", "age", "weight", "total_number", "category_weight")
_BELOW_ZERO_IS_MISSING = ["weight", "total_number", "category_weight"]  # where -1 and -900 are met as well as -9
_NO_VALUE = re.compile(r"-9([.,]0*)?")  # DATRAS's code for a missing value
# Columns that only one kind of record has. They give the kind where the RecordType column was dropped.
_KIND_BY_NAME = {"hlnoatlngt": "HL", "canoatlngt": "CA", "noatalk": "CA", "hauldur": "HH", "haulduration": "HH"}
_CHUNK_ROWS = 100_000  # records are converted this many at a time, which bounds the memory used
_MIN_HEADER_FIELDS = 5  # a row that names fewer DATRAS fields is not a header


class Block(NamedTuple):
    """Records of one kind, as text, with a column for each field. The index is the row number."""

    kind: str
    name: str
    frame: pd.DataFrame
    not_used: list[str]


def header_score(row: Row) -> float:
    """The number of DATRAS fields that a row names, or zero if the row is not a header of DATRAS records."""
    names = {plain(cell) for cell in row}
    fields = {_FIELD_OF[name] for name in names & _FIELD_OF.keys()}
    is_header = "record" in fields or (names & _KIND_BY_NAME.keys() and {*_HAUL} <= fields)
    return len(fields) if is_header and len(fields) >= _MIN_HEADER_FIELDS else 0


def is_datras(page: Page) -> bool:
    """Whether a header of DATRAS records is among the first rows."""
    return any(map(header_score, page.head))


def read_blocks(files: Sequence[TableFile]) -> Iterator[Block]:
    """All the records of these files, in blocks that each hold one kind."""
    for file in files:
        with open_pages(file, header_score) as pages:
            if not any(map(is_datras, pages)):
                raise _no_header(str(file.path))
            for page in filter(is_datras, pages):
                yield from _blocks(page, f"{file.path}/{page.title}" if len(pages) > 1 else str(file.path))


def _no_header(name: str) -> InputError:
    return InputError(f"{name} does not start with a RecordType header. Is it a whole DATRAS exchange file?")


def _blocks(page: Page, name: str) -> Iterator[Block]:
    records = _records(page, name)
    while True:
        chunk = list(islice(records, _CHUNK_ROWS))
        if not chunk:
            return
        for header in dict.fromkeys(map(itemgetter(0), chunk)):
            rows_by_number = {number: cells for its_header, number, cells in chunk if its_header is header}
            frame = _as_fields(header, rows_by_number)
            not_used = [cell for cell in header if cell and plain(cell) not in _FIELD_OF]
            for kind, rows in frame.groupby("record", observed=True):
                missing = [field for field in _NEEDED[kind] if field not in frame]
                if missing:
                    raise InputError(
                        f"{name}, row {rows.index[0]}: its header has no {_FIELDS[missing[0]].split()[0]} column. "
                        "Download the exchange format."
                    )
                yield Block(kind, name, rows, not_used)


def _as_fields(header: tuple[str, ...], rows_by_number: dict[int, Row]) -> pd.DataFrame:
    """The rows under one header, with a column of cleaned text for each known field, including "record"."""
    cells = pd.DataFrame(list(rows_by_number.values()), index=tuple(rows_by_number), dtype=object)
    names = [plain(cell) for cell in header]
    positions = {_FIELD_OF[name]: position for position, name in enumerate(names) if name in _FIELD_OF}
    frame = pd.DataFrame({field: _cleaned(cells[position], field) for field, position in positions.items()})
    if "record" not in frame:
        frame["record"] = next(kind for name, kind in _KIND_BY_NAME.items() if name in names)
    return frame


def _records(page: Page, name: str) -> Iterator[tuple[tuple[str, ...], int, Row]]:
    """Each record's header, row number and cells. An exchange file has a new header for each kind of record."""
    header: tuple[str, ...] = ()
    kind_column = None  # the position of RecordType, if the header has it
    for number, row in enumerate(chain(page.head, page.rest), 1):
        kind = ""
        if kind_column is not None and kind_column < len(row):
            kind = str(row[kind_column]).strip().upper()
        if kind not in _NEEDED:
            cells = [text(cell) for cell in row]
            values = cells[1:] if kind_column else cells  # a column before RecordType holds row names
            if all(cell.lower() in MISSING or _NO_VALUE.fullmatch(cell) for cell in values):
                continue  # R writes a record of NA for a download that found nothing
            if header_score(cells):
                width = max(i for i, cell in enumerate(cells) if cell) + 1  # a spreadsheet pads blocks to one width
                header = tuple(cells[:width])
                fields = [_FIELD_OF.get(plain(cell)) for cell in header]
                kind_column = fields.index("record") if "record" in fields else None
                continue
            if not header and cells[0].upper() in _NEEDED:
                raise _no_header(name)
            if not header or cells[0].startswith("#"):
                continue
        has_unknown_kind = kind_column is not None and kind not in _NEEDED
        has_wrong_width = len(row) < len(header) or any(map(text, row[len(header) :]))
        if has_unknown_kind or has_wrong_width:
            raise InputError(
                f"{name}, row {number} is not an HH, HL or CA record that matches its header. Is it a whole "
                "DATRAS exchange file?"
            )
        yield header, number, row


def _cleaned(cells: pd.Series, field: str) -> pd.Series:
    """A column as text, with missing values blank, and codes in upper case and without a trailing ".0".

    A point is a length code, and not a missing value. For speed, each distinct value is cleaned once.
    """

    def clean(cell: object) -> str:
        word = text(cell)
        if _NO_VALUE.fullmatch(word) or word.lower() in MISSING - {"."}:
            return ""
        return word if field in _NUMBERS else re.sub(r"^(\d+)[.,]0+$", r"\1", word.upper())

    codes, distinct = pd.factorize(cells)
    return pd.Series(pd.Categorical([*map(clean, distinct), ""]).take(codes), cells.index)


def as_table(blocks: list[Block], name: str) -> Table:
    """Join blocks of one kind into a table, with their numbers parsed and a column that names each record's haul."""
    parts = []
    for block in blocks or [Block("", name, pd.DataFrame(), [])]:
        frame = block.frame.astype(object).reindex(columns=[*_FIELDS, "species"], fill_value="").astype(object)
        parser = Parser(block.name, None)
        parser.find_decimal_mark([frame[field] for field in _NUMBERS])
        # DATRAS never groups thousands, so any comma in a number is a spreadsheet's decimal mark.
        default = "," if any("," in cell for field in _NUMBERS for cell in frame[field].unique()) else "."
        frame[_BELOW_ZERO_IS_MISSING] = frame[_BELOW_ZERO_IS_MISSING].replace(r"^-.*", "", regex=True).astype(object)
        numbers = {field: parser.numbers(frame[field], field, default) for field in _NUMBERS}
        hauls = [":".join(codes) for codes in frame[_HAUL].itertuples(index=False)]
        parts.append(frame.assign(haul=hauls, **numbers))
    _refuse_repeated_hauls(blocks, parts)
    not_used = list(dict.fromkeys(column for block in blocks for column in block.not_used))
    sources = {block.name for block in blocks}
    table = Table(
        sources.pop() if len(sources) == 1 else name, not_used=not_used, native_format="DATRAS", frame=pd.concat(parts)
    )
    table.refuse(table.frame.year.isna(), "the year is missing. Fill it in")
    return table


def _refuse_repeated_hauls(blocks: list[Block], parts: list[pd.DataFrame]) -> None:
    """Refuse a haul that is in two files, or in one file that was given twice. Its fish would be counted twice."""
    first_seen: dict[str, tuple[str, int]] = {}  # by haul: the file, and the row
    for block, part in zip(blocks, parts, strict=False):
        for row, haul in part.haul.drop_duplicates().items():
            if haul not in first_seen:
                first_seen[haul] = (block.name, row)
                continue
            first_file, first_row = first_seen[haul]
            if first_file != block.name or first_row == row:
                raise InputError(
                    f"{first_file} and {block.name} both have {block.kind} records of haul {haul}. Give each once."
                )

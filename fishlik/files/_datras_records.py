"""The HH, HL and CA records of ICES DATRAS files, whichever generation of names they use."""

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
_HAUL = ["year", "quarter", "country", "ship", "gear", "station", "number"]
_NEEDED = {
    "HH": [*_HAUL, "duration", "data_type"],
    "HL": [*_HAUL, "unit", "length", "count"],
    "CA": [*_HAUL, "unit", "length", "age"],
}
_NUMBERS = ("year", "duration", "length", "factor", "count", "age", "weight", "total_number", "category_weight")
_BELOW_ZERO_IS_MISSING = ["weight", "total_number", "category_weight"]  # where -1 and -900 are met as well as -9
_NO_VALUE = re.compile(r"-9([.,]0*)?")
_KIND_BY_NAME = {"hlnoatlngt": "HL", "canoatlngt": "CA", "noatalk": "CA", "hauldur": "HH", "haulduration": "HH"}
_CHUNK_ROWS = 100_000


class Block(NamedTuple):
    """Records of one kind, as text, with a column for each field. The index is the row number."""

    kind: str
    name: str
    frame: pd.DataFrame
    not_used: list[str]


def header_score(row: Row) -> float:
    """Zero unless the row is a header of DATRAS records. One that has lost its RecordType is known by other names."""
    names = {plain(cell) for cell in row}
    fields = {_FIELD_OF[name] for name in names & _FIELD_OF.keys()}
    is_header = "record" in fields or (names & _KIND_BY_NAME.keys() and {*_HAUL} <= fields)
    return len(fields) if is_header and len(fields) >= 5 else 0


def is_datras(page: Page) -> bool:
    return any(map(header_score, page.head))


def read_blocks(files: Sequence[TableFile]) -> Iterator[Block]:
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
    while chunk := list(islice(records, _CHUNK_ROWS)):
        for header in dict.fromkeys(map(itemgetter(0), chunk)):
            numbers, cells = zip(*((number, cells) for own, number, cells in chunk if own is header), strict=True)
            frame = pd.DataFrame(list(cells), index=numbers, dtype=object).iloc[:, : len(header)]
            fields = {_FIELD_OF[plain(cell)]: i for i, cell in enumerate(header) if plain(cell) in _FIELD_OF}
            frame = pd.DataFrame({field: _cleaned(frame[i], field) for field, i in fields.items()})
            if "record" not in frame:
                frame["record"] = next(kind for cell, kind in _KIND_BY_NAME.items() if cell in map(plain, header))
            for kind, rows in frame.groupby("record", observed=True):
                if missing := [field for field in _NEEDED[kind] if field not in frame]:
                    raise InputError(
                        f"{name}, row {rows.index[0]}: its header has no {_FIELDS[missing[0]].split()[0]} column. "
                        "Download the exchange format."
                    )
                yield Block(kind, name, rows, [cell for cell in header if cell and plain(cell) not in _FIELD_OF])


def _records(page: Page, name: str) -> Iterator[tuple[tuple[str, ...], int, Row]]:
    """Each record's header, row number and cells."""
    header, place = tuple[str, ...](), None
    for number, row in enumerate(chain(page.head, page.rest), 1):
        kind = str(row[place]).strip().upper() if place is not None and place < len(row) else ""
        if kind not in _NEEDED:
            cells = [text(cell) for cell in row]
            if all(cell.lower() in MISSING or _NO_VALUE.fullmatch(cell) for cell in cells[bool(place) :]):
                continue  # R writes a record of NA for a download that found nothing
            if header_score(cells):
                width = max(i for i, cell in enumerate(cells) if cell) + 1  # a spreadsheet pads blocks to one width
                header = tuple(cells[:width])
                place = next((i for i, cell in enumerate(header) if _FIELD_OF.get(plain(cell)) == "record"), None)
                continue
            if not header and cells[0].upper() in _NEEDED:
                raise _no_header(name)
            if not header or cells[0].startswith("#"):
                continue
        if (place is not None and kind not in _NEEDED) or len(row) < len(header) or any(map(text, row[len(header) :])):
            raise InputError(
                f"{name}, row {number} is not an HH, HL or CA record that matches its header. Is it a whole "
                "DATRAS exchange file?"
            )
        yield header, number, row


def _cleaned(cells: pd.Series, field: str) -> pd.Series:
    """Each distinct value once. A point is a length code, and not a missing value."""

    def clean(cell: object) -> str:
        if _NO_VALUE.fullmatch(word := text(cell)) or word.lower() in MISSING - {"."}:
            return ""
        return word if field in _NUMBERS else re.sub(r"^(\d+)[.,]0+$", r"\1", word.upper())

    codes, distinct = pd.factorize(cells)
    return pd.Series(pd.Categorical([*map(clean, distinct), ""]).take(codes), cells.index)


def as_table(blocks: list[Block], name: str) -> Table:
    """With numbers parsed, and each haul named."""
    parts = []
    for block in blocks or [Block("", name, pd.DataFrame(), [])]:
        frame = block.frame.astype(object).reindex(columns=[*_FIELDS, "species"], fill_value="").astype(object)
        parser = Parser(block.name, None)
        parser.find_decimal_mark([frame[field] for field in _NUMBERS])
        # DATRAS never groups thousands, so any comma in a number is a spreadsheet's decimal mark.
        default = "," if any("," in cell for field in _NUMBERS for cell in frame[field].unique()) else "."
        frame[_BELOW_ZERO_IS_MISSING] = frame[_BELOW_ZERO_IS_MISSING].replace(r"^-.*", "", regex=True).astype(object)
        numbers = {field: parser.numbers(frame[field], field, default) for field in _NUMBERS}
        parts.append(frame.assign(haul=[":".join(codes) for codes in frame[_HAUL].itertuples(index=False)], **numbers))
    _refuse_repeated_hauls(blocks, parts)
    not_used = list(dict.fromkeys(column for block in blocks for column in block.not_used))
    sources = {block.name for block in blocks}
    table = Table(
        sources.pop() if len(sources) == 1 else name, not_used=not_used, native_format="DATRAS", frame=pd.concat(parts)
    )
    table.refuse(table.frame.year.isna(), "the year is missing. Fill it in")
    return table


def _refuse_repeated_hauls(blocks: list[Block], parts: list[pd.DataFrame]) -> None:
    """Downloads that overlap would count the fish of the same hauls twice."""
    first_seen: dict[str, tuple[str, int]] = {}  # by haul: the file, and the row
    for block, part in zip(blocks, parts, strict=False):
        for row, haul in part.haul.drop_duplicates().items():
            earlier = first_seen.get(haul)
            if earlier is not None and (earlier[0] != block.name or earlier[1] == row):
                raise InputError(
                    f"{earlier[0]} and {block.name} both have {block.kind} records of haul {haul}. Give each once."
                )
            first_seen.setdefault(haul, (block.name, row))

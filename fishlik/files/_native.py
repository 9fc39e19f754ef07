"""The field's own file formats, wherever a table is accepted."""

import os
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fishlik.errors import InputError, quiet
from fishlik.files._columns import text
from fishlik.files._datras import File, datras_tables
from fishlik.files._datras_records import header_score, is_datras
from fishlik.files._pages import Page, TableFile, as_file, open_pages
from fishlik.files._ss3 import read_ss3
from fishlik.files._table import Source


class Sources(NamedTuple):
    aged: Source | None
    lengths: Source | None
    hauls: Source | None
    lengths_include_aged: bool = False  # true if the format says so
    species: str | int | None = None  # that is still to be chosen from them
    is_datras: bool = False


def plain_tables(aged: Source | None, lengths: Source | None, hauls: Source | None, as_survey: bool = False) -> Sources:
    """The same, with any DATRAS or Stock Synthesis files read into DataFrames."""
    sources = [aged, lengths, hauls]
    files = [as_file(source) if isinstance(source, str | os.PathLike | TableFile) else None for source in sources]
    formats, first = [file and _format(file) for file in files], files[0] or files[1] or TableFile("")
    if (first.quarter and "DATRAS" not in formats) or ((first.fleets or first.as_counts) and "SS" not in formats):
        raise InputError("--quarter is for DATRAS files, and --fleet and --as-counts for a Stock Synthesis file.")
    if not any(formats[:2]):
        return Sources(aged, lengths, hauls, species=first.species)
    kinds = {kind for source, kind in zip(sources[:2], formats, strict=False) if source is not None}
    if len(kinds) > 1 or (kinds == {"SS"} and aged is not None and lengths is not None):
        raise InputError(
            f"{' and '.join(str(getattr(file, 'path', 'a DataFrame')) for file in files[:2])} cannot be read together. "
            "Give two plain tables, DATRAS files of CA and HL records, or one Stock Synthesis file."
        )
    with quiet():  # their warnings go with the tables
        if kinds == {"SS"}:
            return Sources(*read_ss3(first, fleets=first.fleets or None, as_counts=first.as_counts), hauls)
        records: list[File] = [file for file, kind in zip(files, formats, strict=True) if file and kind == "DATRAS"]
        fish, measured, own = datras_tables(records, first.species, first.quarter, as_survey)
        return Sources(fish, measured, own if as_survey or formats[2] else hauls, True, is_datras=True)


def _format(file: TableFile) -> str | None:
    if not Path(file.path).is_file():  # a pipe can be read only once
        return None
    with open_pages(file, header_score) as pages:
        return "DATRAS" if any(map(is_datras, pages)) else "SS" if len(pages) == 1 and _is_ss3(pages[0]) else None


def _is_ss3(page: Page) -> bool:
    """It opens with the first year, the last year and the number of seasons."""
    if not page.delimiter:
        return False
    lines = (
        page.delimiter.join(map(text, row)).split("#")[0].rstrip(",;|") for row in [*page.head, *islice(page.rest, 200)]
    )
    first = list(islice((word for line in lines for word in line.split()), 3))
    return len(first) == 3 and all(map(str.isdigit, first)) and int(first[0]) <= int(first[1]) and int(first[2]) <= 48

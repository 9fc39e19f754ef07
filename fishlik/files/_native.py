"""Recognises DATRAS and Stock Synthesis files wherever a table is accepted, and turns them into plain tables."""

import os
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from fishlik.errors import InputError, argument, quiet
from fishlik.files._datras import File, datras_tables
from fishlik.files._datras_records import header_score, is_datras
from fishlik.files._headings import text
from fishlik.files._pages import Page, TableFile, as_file, open_pages
from fishlik.files._ss3 import beside_their_aged_fish, read_ss3
from fishlik.files._table import Source

_SS3_OPENING_ROWS = 200  # how far past the first rows to look for the opening numbers, which comments may precede
_SS3_MAX_SEASONS = 48


class Sources(NamedTuple):
    """The user's tables, after any DATRAS or Stock Synthesis file has been split into plain ones."""

    aged: Source | None
    lengths: Source | None
    hauls: Source | None
    lengths_include_aged: bool = False  # true if the format says so
    species: str | int | None = None  # that is still to be chosen from them
    is_datras: bool = False


def plain_tables(
    aged: Source | Sequence[Source] | None,
    lengths: Source | None,
    hauls: Source | None,
    as_survey: bool = False,
    splits_quarters: bool = False,
    lengths_include_aged: bool = False,
) -> Sources:
    """Read any DATRAS or Stock Synthesis files into DataFrames, and leave other tables as they are.

    Args:
        aged: The table of aged fish, or a list of DATRAS files.
        lengths: The table of lengths.
        hauls: The table of hauls.
        as_survey: Take the hauls from the DATRAS files too.
        splits_quarters: The quarters will be kept apart, so there is no need to warn of pooling them.
        lengths_include_aged: The user says so.
    """
    is_list = isinstance(aged, list | tuple)
    given = [*aged, lengths] if isinstance(aged, list | tuple) else [aged, lengths]
    fish_sources: list[Any] = [source for source in given if source is not None]
    files = [_as_file_or_none(source) for source in fish_sources]
    kinds = {native_format(file) if file else None for file in files}
    hauls_file = _as_file_or_none(hauls)
    hauls_kind = native_format(hauls_file) if hauls_file else None
    first = next((file for file in files if file), TableFile(""))  # its options, such as the species, serve all

    has_unusable_quarter = first.quarter and "DATRAS" not in {*kinds, hauls_kind}
    has_unusable_fleets = (first.fleets or first.as_counts) and "SS" not in kinds
    if has_unusable_quarter or has_unusable_fleets:
        raise InputError(
            f"{argument('quarter')} is for DATRAS files, and {argument('fleets')} and {argument('as_counts')} are for "
            f"a Stock Synthesis file. In other tables, choose rows with {argument('keep', {'COLUMN': ['VALUE']})}."
        )
    if not any(kinds) and not is_list:
        return Sources(cast(Source | None, aged), lengths, hauls, species=first.species)
    is_one_ss3_file = kinds == {"SS"} and len(files) == 1
    if kinds != {"DATRAS"} and not is_one_ss3_file:
        names = " and ".join(str(file.path) if file and _is_a_path(file) else "a DataFrame" for file in files)
        raise InputError(
            f"{names or 'An empty list of files'} cannot be read together. Give two plain tables, DATRAS files of CA "
            "and HL records, or one Stock Synthesis file."
        )
    with quiet():  # their warnings go with the tables
        if is_one_ss3_file:
            fish, measured = read_ss3(first, fleets=first.fleets or None, as_counts=first.as_counts)
            if not lengths_include_aged:
                measured = beside_their_aged_fish(measured, fish)
            return Sources(_as_asked(fish, first), _as_asked(measured, first), hauls)
        records: list[File] = [file for file in files if file]
        if hauls_file and hauls_kind == "DATRAS":
            records.append(hauls_file)
        fish, measured, hh_records = datras_tables(records, first.species, first.quarter, as_survey, splits_quarters)
    if as_survey or hauls_kind:
        hauls = None if hh_records is None else _as_asked(hh_records, first)
    return Sources(_as_asked(fish, first), _as_asked(measured, first), hauls, lengths_include_aged=True, is_datras=True)


def _as_asked(table: pd.DataFrame, file: TableFile) -> TableFile:
    """A table from a native file, with those of the user's options that are still to be applied."""
    return TableFile(table, ignore=file.ignore, units=file.units, missing=file.missing, keep=file.keep)


def _is_a_path(file: TableFile) -> bool:
    return not isinstance(file.path, pd.DataFrame)


def _as_file_or_none(source: Source | None) -> TableFile | None:
    return as_file(source) if isinstance(source, str | os.PathLike | TableFile) else None


def native_format(file: TableFile) -> str | None:
    """Whether a file is in one of the formats that hold several tables: "DATRAS", "SS", or None."""
    if not _is_a_path(file) or not Path(file.path).is_file():  # a pipe can be read only once
        return None
    with open_pages(file, header_score) as pages:
        if any(map(is_datras, pages)):
            return "DATRAS"
        if len(pages) == 1 and _is_ss3(pages[0]):
            return "SS"
    return None


def _is_ss3(page: Page) -> bool:
    """Whether a file opens as a Stock Synthesis data file does: first year, last year, and number of seasons."""
    if not page.delimiter:
        return False
    rows = [*page.head, *islice(page.rest, _SS3_OPENING_ROWS)]
    lines = (page.delimiter.join(map(text, row)) for row in rows)
    without_comments = (line.split("#")[0].rstrip(",;|") for line in lines)
    words = (word for line in without_comments for word in line.split())
    opening = list(islice(words, 3))
    if len(opening) < 3 or not all(word.isdigit() for word in opening):
        return False
    first_year, last_year, seasons = opening
    return int(first_year) <= int(last_year) and int(seasons) <= _SS3_MAX_SEASONS

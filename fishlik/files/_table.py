"""`read_table`, which turns any table that a user has into a tidy frame of checked numbers.

It opens the source and finds its header, matches the columns to a `Schema`, parses the cells a chunk at a time, and
then settles what the rows mean. Each step is in a module of its own, and this one puts them in order.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._cells import Parser, as_text
from fishlik.files._choices import give_units, keep_rows, record_options, with_codes_missing
from fishlik.files._chunks import cell_chunks
from fishlik.files._columns import header_score, match_columns
from fishlik.files._counts import find_measured
from fishlik.files._doubts import fill_down, question_table
from fishlik.files._header import aligned, header_row, read_header
from fishlik.files._headings import Heading, plain, text
from fishlik.files._matrix import wide_label
from fishlik.files._pages import HEADER_LINES, TableFile, as_file, choose_page, open_pages
from fishlik.files._parsing import parse_table
from fishlik.files._qualifiers import may_qualify, settle_qualifiers
from fishlik.files._records import Account, Table
from fishlik.files._repeats import repeat_clues, settle_repeats
from fishlik.files._scaling import add_measured_fish, names_units, settle_scales, settle_units
from fishlik.files._schema import Match, Schema
from fishlik.files._slips import settle_slips
from fishlik.files._species import settle_species
from fishlik.files._text import Row
from fishlik.files._totals import drop_sums, without_named_totals

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | TableFile
_R_MISSING = -(2**31)  # R's NA among integers, as reticulate passes it
# Columns that say what a table is of, for the report, if all its rows have the same value.
_SUBJECTS = ("stock", "survey", "quarter", "season", "area", "region", "lake", "gear", "fleet")
# What one row is, in words, by `Schema.holds`.
_ROW_OF = {"hauls": "a haul", "strata": "a stratum", "totals": "a year's total", "values": "a value"}


class _Opened(NamedTuple):
    """A table whose header has been found. Its cells are in a DataFrame, or else in rows that are still to be read."""

    account: Account
    headings: list[Heading]
    notes: list[str]
    first_rows: list[Row]
    cells: pd.DataFrame | Iterator[Row]
    first_number: int = 1  # the number in the file of the first row of data
    delimiter: str = ""  # empty unless the rows are from text


def read_table(source: Source, schema: Schema, what: str) -> Table:
    """Read a file or a DataFrame, and settle what its rows and columns mean.

    Args:
        source: The table.
        schema: What it should hold.
        what: Its name in messages, if it is a DataFrame.
    """
    file = _checked(source, what)
    schema = replace(schema, chosen={**schema.chosen, **file.columns})
    with _opened(file, schema, what) as opened:
        name = opened.account.name
        match = match_columns(opened.headings, opened.first_rows, schema, file.ignore, name)
        match.notes[:0] = opened.notes
        give_units(match, file.units)
        if match.wide:
            first_rows = _as_frame(opened.first_rows, len(match.headings))
            find_measured(match, first_rows.apply(as_text), name)
        # Where cells are separated by commas, a point is a decimal point.
        default_decimal = "." if opened.delimiter in ("", ",") else None
        chunks = _clean_chunks(opened, match, file)
        parser = Parser(name, file.decimal)
        table = parse_table(chunks, match, schema, parser, default_decimal, _clues(match, schema, file), opened.account)
    _settle(table, match, schema, file)
    for role, column in file.columns.items():
        if role not in table.chosen and role != "readings":  # that lists several columns, and is no one column's role
            raise InputError(f"{table.name} has no column {column!r} to take as its {role}.")
    return table


def _as_frame(rows: list[Row], width: int) -> pd.DataFrame:
    """Rows of any lengths as a table of this many columns. A short row is filled with None, and a long one is cut."""
    filled = [[*row[:width], *[None] * (width - len(row))] for row in rows]
    return pd.DataFrame(filled, columns=range(width), dtype=object)


def read_first_rows(source: Source, schema: Schema, what: str) -> pd.DataFrame:
    """The first rows as text, under their headings, for choosing the schema that the whole table is read with."""
    file = _checked(source, what)
    with _opened(file, schema, what) as opened:
        names = [heading.name for heading in opened.headings]
        rows = _as_frame(opened.first_rows, len(names))
    match = Match(opened.headings)
    ignored = [position for column in file.ignore for position in match.called(column)]
    rows = pd.DataFrame({position: as_text(cells) for position, cells in rows.items() if position not in ignored})
    return rows.rename(columns=dict(enumerate(names)))


def _checked(source: Source, what: str) -> TableFile:
    """The source as a `TableFile`, once its type and its decimal mark are checked."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike | TableFile):
        raise InputError(f"{what} must be a DataFrame or a file's path, not a {type(source).__name__}.")
    file = as_file(source)
    if file.decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '.' or ',', not {file.decimal!r}. Correct {argument('decimal')}.")
    return file


@contextmanager
def _opened(file: TableFile, schema: Schema, what: str) -> Iterator[_Opened]:
    """Choose the file's page and find its header. The remaining rows can be read until the context ends."""
    if isinstance(file.path, pd.DataFrame):
        yield _open_frame(file.path, Account.of(file.path, what), file)
        return

    def score(row: Row) -> float:
        return header_score(row, schema)

    name = str(file.path)
    with open_pages(file, score) as pages:
        page = choose_page(pages, file, score)
        if page.frame is not None:
            yield _open_frame(page.frame, Account(name, page.notes, native_format=page.native_format), file)
            return
        top = header_row(page.head, schema, name)
        below = page.head[top + 1 :]
        names = aligned(page.head[top], below) if page.delimiter else [text(cell) for cell in page.head[top]]
        header = read_header(names, below, file.units)
        above = sum(any(map(text, row)) for row in page.head[:top])
        notes = [f"the header is row {top + 1}, with {above} above it not read"] if above else []
        first_rows = below[header.rows_of_units :]
        first_number = top + header.rows_of_units + 2
        rows = chain(first_rows, page.rest)
        account = Account(name, page.notes, title=" ".join(text(cell) for row in page.head[:top] for cell in row))
        yield _Opened(account, header.headings, notes + header.notes, first_rows, rows, first_number, page.delimiter)


def _open_frame(source: pd.DataFrame, account: Account, file: TableFile) -> _Opened:
    """Open a DataFrame as a file would be, with its rows numbered from 1 and its columns by position."""
    frame = _with_index(source)
    names = [text(cell) for cell in frame.columns]
    cells = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).set_axis(range(len(names)), axis=1)
    cells.attrs = {}  # pandas would copy them at every step
    if (cells.select_dtypes("integer") == _R_MISSING).any(axis=None):
        cells = cells.replace(_R_MISSING, None)
    for position in cells:
        if cells[position].dtype == object and pd.api.types.infer_dtype(cells[position]).startswith("mixed"):
            cells[position] = cells[position].map(_single_value)

    head = cells.head(HEADER_LINES).astype(object)
    first_rows = head.where(head.notna(), "").to_numpy().tolist()
    header = read_header(names, first_rows, {**account.native_units, **file.units})
    skipped = header.rows_of_units
    return _Opened(account, header.headings, header.notes, first_rows[skipped:], cells[skipped:])


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is a column like any other, and so are the row labels of a matrix."""
    if any(frame.index.names) and not {*frame.index.names} & {*frame.columns}:
        return frame.reset_index()
    is_matrix = frame.shape[1] > 1 and frame.index.nlevels == 1 and all(map(wide_label, frame.columns))
    return frame.reset_index(names="") if is_matrix else frame


def _single_value(cell: object) -> object:
    """A cell of R's or Arrow's may hold a whole list. A list of one is its value, and any other becomes text."""
    if isinstance(cell, list | tuple | np.ndarray) and len(cell) == 1:
        return _single_value(cell[0])
    return cell if cell is None or pd.api.types.is_scalar(cell) else str(cell)


def _clean_chunks(opened: _Opened, match: Match, file: TableFile) -> Iterator[pd.DataFrame]:
    """Frames of raw cells, without the rows named as totals, and with the user's missing-value codes applied."""
    chunks: Iterable[pd.DataFrame]
    if isinstance(opened.cells, pd.DataFrame):
        chunks = [opened.cells]
    else:
        chunks = cell_chunks(opened.cells, match, opened.first_number, opened.account.name, opened.delimiter)
    for chunk in chunks:
        yield with_codes_missing(without_named_totals(chunk, match), match, file.missing)


def _clues(match: Match, schema: Schema, file: TableFile) -> set[int]:
    """The positions of the columns that may say what a row is, or whether it counts."""
    clues = {i for i in match.unread() if may_qualify(match.headings[i]) or names_units(match.headings[i])}
    named = [*file.keep, *([schema.chosen["unit"]] if "unit" in schema.chosen else [])]
    clues |= {position for column in named for position in match.meant_by(column)}
    return clues | repeat_clues(match, schema) if schema.holds == "fish" else clues


def _settle(table: Table, match: Match, schema: Schema, file: TableFile) -> None:
    """Decide what the parsed rows mean, changing `table` in place and recording each decision in it.

    Rows that do not count are dropped first, so that the checks which follow see only those that do.
    """
    table.row_is = _what_a_row_is(table, match)
    record_options(table, match, file)
    fill_down(table, schema)
    keep_rows(table, match, schema, file.keep)
    settle_species(table, match, file.species)
    drop_sums(table, schema)
    if table.holds in ("fish", "readings", "hauls"):
        settle_qualifiers(table, schema)
    if table.holds == "fish":
        settle_repeats(table, match, schema)
    settle_units(table, match, schema)
    question_table(table, match, schema)
    if "measured" in table.frame:
        add_measured_fish(table)
    settle_scales(table)
    settle_slips(table, schema)
    for heading, column in table.unused.items():
        if plain(heading) not in _SUBJECTS:
            continue
        if len(column.distinct) == 1:
            table.subject[heading.lower()] = listing(column.distinct)
        else:  # a blank overrules the one value that another table may have
            table.subject.setdefault(heading.lower(), "")


def _what_a_row_is(table: Table, match: Match) -> str:
    if table.is_wide:
        return f"a row of a matrix, with a count for each {match.across}"
    if table.holds in _ROW_OF:
        return _ROW_OF[table.holds]
    return f"as many fish as {table.headings['count']!r} says" if "count" in table.headings else "one fish"

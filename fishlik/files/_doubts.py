"""Tables that can be read, but may not mean what they seem to. Each doubt names the option that ends it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._cells import numbers_in
from fishlik.files._counts import question_counts
from fishlik.files._headings import words
from fishlik.files._records import Table
from fishlik.files._schema import Match, Schema
from fishlik.files._text import GUESSED_ENCODING

_FEWEST_BLANKS = 1 / 3  # of the rows, for a column to be taken as written once for each block of rows


def fill_down(table: Table, schema: Schema) -> None:
    """A table that is laid out for the eye gives a year or a haul once, in the first row of its block."""
    names = [name for name in ("year", *schema.labels) if name in table.headings and name != "sex"]
    if table.is_wide:
        return
    for name in names:
        cells = table.frame[name]
        is_blank = cells.isna() if cells.dtype.kind != "O" else cells == ""
        if len(cells) < 4 or is_blank.iloc[0] or is_blank.mean() < _FEWEST_BLANKS:
            continue
        filled = cells[~is_blank]
        starts_blocks = filled.is_unique if name == "year" else len(filled) > 1 and (filled != filled.shift()).all()
        if starts_blocks:
            heading = table.headings[name]
            table.remark(is_blank, f"{heading!r} is given once for each block of rows, so {{}} took it from above")
            table.frame = table.frame.assign(**{name: filled.reindex(cells.index, method="ffill")})


def question_table(table: Table, match: Match, schema: Schema) -> None:
    """Refuse or warn of each doubt."""
    _question_readings(table, match)
    _question_repeated_rows(table, match)
    if not table.native_format:
        _question_empty_columns(table, schema)
    if "year" in schema.required and "year" not in table.frame:
        _refuse_unnamed_years(table)
    if "count" in schema.optional:
        question_counts(table, schema)
    _question_labels(table, schema)


def _question_readings(table: Table, match: Match) -> None:
    """Columns called age1 and age2 are two readings if the rows repeat, as those of a matrix never do."""
    labels = list(match.wide.values())
    if match.across != "age" or labels != list("1234"[: len(labels)]) or table.matrix[0].isdigit():
        return
    if table.frame.drop(columns="count").duplicated().any():
        raise InputError(
            f"{table.name}: {listing(map(repr, table.matrix))} could be several readings of each fish, or counts at "
            f"those ages. Choose a reading with {argument('columns', {'age': table.matrix[0]})}, or name the columns "
            "by their ages alone."
        )


def _question_repeated_rows(table: Table, match: Match) -> None:
    """A matrix has one row for each year or length, unless some column says why not. A second may be another table."""
    if not table.is_wide or table.not_used or table.consulted:
        return
    rows = table.frame[~table.frame.index.duplicated()].drop(columns=["count", match.across])
    if len(rows.columns) and rows.duplicated().any():
        table.warn(
            f"row {listing(rows.index[rows.duplicated()], 3)} has the same {listing(rows.columns)} as an earlier row, "
            "and was added to it. If the file holds a second table, such as of mean lengths, remove that"
        )


def _question_empty_columns(table: Table, schema: Schema) -> None:
    """Only a table of aged fish can do without its ages or its lengths."""
    may_be_empty = {"month", "sex", *({*schema.aliased} & {*schema.may_lack})}
    for role, heading in table.headings.items():
        is_a_reading = role != "age" and schema.is_age(role)
        if role in may_be_empty or is_a_reading or role not in table.frame or table.frame.empty:
            continue
        if not (table.frame[role].isna() | (table.frame[role] == "")).all():
            continue
        others = f" The columns not used are {listing(map(repr, table.unused))}." if table.unused else ""
        cure = f"give {argument('ignore', [heading])}"
        if role in schema.required:
            cure = f"name another with {argument('columns', {role: 'NAME'})}"
        message = f"{table.name}: column {heading!r} is empty in every row.{others} Fill it in, or {cure}."
        if role not in ("age", "length") or not {"age", "length"} <= {*table.frame}:
            raise InputError(message)
        table.warnings.append(message)


def _refuse_unnamed_years(table: Table) -> None:
    """A table with no year is one sample, unless a column of another name seems to hold years."""
    for heading, column in table.unused.items():
        values = numbers_in(pd.Series(sorted(column.distinct), dtype=object))
        is_named = {"year", "yr", "date", "time", "season"} & {*words(heading)} or re.search("year|date", heading, re.I)
        holds_years = values is not None and np.all(values.dropna().between(1900, 2100))
        if len(column.distinct - {""}) > 1 and (is_named or holds_years):
            raise InputError(
                f"{table.name} has no year column, and {heading!r} may be it. Say so with "
                f"{argument('columns', {'year': heading})}, or take the table as one sample with "
                f"{argument('ignore', [heading])}."
            )


def _question_labels(table: Table, schema: Schema) -> None:
    """Labels stay as they were written, so a slip of the pen or a wrong code page would split or garble a group."""
    for column in schema.labels:
        if column not in table.frame or table.frame[column].dtype.kind != "O":
            continue
        labels = pd.Series(table.frame[column].unique(), dtype=object)
        alike = labels[labels.str.casefold().str.rstrip(".").duplicated(keep=False) & (labels.str.len() > 0)]
        if len(alike):
            table.warn(
                f"{listing(map(repr, alike))} are kept apart in column {column!r}. If any are the same, write them "
                "alike"
            )
        if any(GUESSED_ENCODING in note for note in table.notes) and not all(map(str.isascii, labels)):
            table.warnings.append(
                f"{Path(table.name).name} is not UTF-8, so names in column {column!r} may be garbled. Give its "
                f"encoding with {argument('encoding')}."
            )

"""The one reader: any table that a user has, to a tidy frame of checked numbers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from fishlik.errors import InputError, choose, listing
from fishlik.files._cells import Parser, labels
from fishlik.files._chunks import cell_chunks
from fishlik.files._columns import Match, Schema, header_score, match_columns, text, wide_label
from fishlik.files._doubts import question_counts, question_labels
from fishlik.files._files import HEADER_LINES, Row, TableFile, open_checked, read_rows
from fishlik.files._records import ANNOTATION, Table

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | TableFile


def read_table(source: Source, schema: Schema, what: str) -> Table:
    """Read a file or a DataFrame. `what` names a DataFrame in messages."""
    if isinstance(source, pd.DataFrame):
        return _read_frame(source, schema, what)
    if not isinstance(source, str | os.PathLike | TableFile):
        raise InputError(f"{what} must be a DataFrame or a file's path, not a {type(source).__name__}.")
    return _read_file(source if isinstance(source, TableFile) else TableFile(source), schema)


def _read_frame(source: pd.DataFrame, schema: Schema, what: str) -> Table:
    what, notes, warnings, plus_age = source.attrs.get(ANNOTATION, (what, [], [], None))
    frame = _with_index(source)
    header, parser = list(frame.columns), Parser(what, None, {plus_age} - {None})
    cells = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).set_axis(range(len(header)), axis=1)
    table = _collect([cells], header, match_columns(header, schema, what), schema, parser, ".", list(notes))
    return replace(table, warnings=[*warnings, *table.warnings])


def _read_file(file: TableFile, schema: Schema) -> Table:
    if file.decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '.' or ',', not {file.decimal!r}.")
    schema, name = replace(schema, chosen={**schema.chosen, **file.columns}), str(file.path)
    with open_checked(file.path) as stream:
        opened = read_rows(stream, file, lambda row: header_score(row, schema))
        head = list(islice(opened.rows, HEADER_LINES))
        filled = [i for i, row in enumerate(head) if any(map(text, row))]
        if not filled:
            raise InputError(f"{name} is empty. It needs a header with {listing(schema.required)}, and rows below it.")
        top = max(filled, key=lambda i: header_score(head[i], schema))
        header, rest = _align_header(head[top], head[top + 1 :], opened.delimiter), chain(head[top + 1 :], opened.rows)
        match = match_columns(header, schema, name)
        for role in file.columns.keys() - match.chosen:
            raise InputError(f"{name} has no column {file.columns[role]!r} to take as its {role}.")
        if skipped := [i for i in filled if i < top]:
            match.notes.append(f"the header is row {top + 1}, with {len(skipped)} above it not read")
        chunks = cell_chunks(rest, header, match, top + 2, name, opened.delimiter)
        # Where cells are separated by commas, a point is a decimal point.
        default = "." if opened.delimiter in ("", ",") else None
        return _collect(chunks, header, match, schema, Parser(name, file.decimal), default, opened.notes)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is a column like any other, and so are the row labels of a matrix."""
    if any(frame.index.names) and not {*frame.index.names} & {*frame.columns}:
        return frame.reset_index()
    is_matrix = frame.shape[1] > 1 and frame.index.nlevels == 1 and all(map(wide_label, frame.columns))
    return frame.reset_index(names="") if is_matrix else frame


def _align_header(header: Row, below: list[Row], delimiter: str) -> list[str]:
    """R's `write.table` gives every row a name, and the header no cell for it."""
    rows = [row for row in below if len(row)]
    names = [text(cell) for cell in header]
    are_numbered = all(
        len(row) == len(header) + 1 and text(row[0]) == str(number) and text(row[-1])
        for number, row in enumerate(rows, 1)
    )
    return ["", *names] if delimiter and len(rows) > 1 and are_numbered else names


def _collect(
    chunks: Iterable[pd.DataFrame],
    header: list[str],
    match: Match,
    schema: Schema,
    parser: Parser,
    default_decimal: str | None,
    notes: list[str],
) -> Table:
    empty = pd.DataFrame(columns=range(len(header)), dtype=object)
    frames = [_parse(chunk, header, match, schema, parser, default_decimal) for chunk in chunks]
    frame = pd.concat(frames or [_parse(empty, header, match, schema, parser, default_decimal)])
    if match.notes:
        notes = [*notes, f"{Path(parser.name).name}: {'; '.join(match.notes)}."]
    table = Table(parser.name, frame, notes, [], match.chosen, min(parser.plus_ages, default=None), bool(match.across))
    question_counts(table, header, match, schema)
    question_labels(table, schema)
    return table


def check_chosen(columns: Mapping[str, str], schema_roles: Iterable[str], tables: Sequence[Table]) -> None:
    """Each column that the user named must have been found in some table."""
    for role, column in columns.items():
        choose(dict.fromkeys(schema_roles), role, "column role")
        if not any(role in table.chosen for table in tables):
            raise InputError(f"There is no column {column!r} in {' or '.join(table.name for table in tables)}.")


def _parse(
    chunk: pd.DataFrame, header: list[str], match: Match, schema: Schema, parser: Parser, default_decimal: str | None
) -> pd.DataFrame:
    def cells(position: int) -> pd.Series:
        return chunk[position].rename(text(header[position]))

    is_label = {
        role: role in schema.labels and role not in schema.required + schema.optional for role in match.positions
    }
    numeric = [position for role, position in match.positions.items() if not is_label[role] and role != "date"]
    parser.find_decimal_mark([cells(position) for position in (*numeric, *match.wide)])
    columns = {}
    for role, position in match.positions.items():
        if role == "date":
            columns["year"], month = parser.dates(cells(position))
            columns.setdefault("month", month)
        elif is_label[role]:
            columns[role] = labels(cells(position)).to_numpy()
        elif role == "month":
            columns[role] = parser.months(cells(position))
        else:
            columns[role] = parser.numbers(cells(position), role, default_decimal)
    frame = pd.DataFrame(columns, index=chunk.index, copy=False)
    if match.across is None:
        return frame if "count" in frame else frame.assign(count=1.0)
    names = pd.Series(
        [label.replace(",", ".") for label in match.wide.values()],
        index=["of the header"] * len(match.wide),
        name=match.across,
    )
    heading = Parser(parser.name, ".", parser.plus_ages)
    values = heading.numbers(names if match.across == "age" else names.str.rstrip("+ "), match.across)
    counts = [parser.numbers(cells(position), "count", default_decimal) for position in match.wide]
    return pd.concat(
        [frame.assign(**{match.across: value}, count=count) for value, count in zip(values, counts, strict=True)]
    )

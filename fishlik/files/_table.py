"""The one reader: any table that a user has, to a tidy frame of checked numbers."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fishlik.errors import InputError, choose, listing
from fishlik.files._cells import MISSING, Parser, as_text, labels
from fishlik.files._chunks import cell_chunks
from fishlik.files._columns import ON_REQUEST, Match, Schema, header_score, match_columns, text, wide_label
from fishlik.files._doubts import question_table
from fishlik.files._pages import HEADER_LINES, TableFile, as_file, choose_page, open_pages
from fishlik.files._records import Account, Table, Unused
from fishlik.files._scaling import settle_scales
from fishlik.files._species import settle_species
from fishlik.files._text import Row

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | TableFile
_R_MISSING = -(2**31)  # R's NA among integers, as reticulate passes it
_SAMPLE_ROWS = 5000
_MOST_DISTINCT = 300
_UNIT = re.compile(
    r"[(\[]?(mm|cm|m|in|inch(es)?|y|yrs?|years?|yyyy|n|no\.?|#|count|numbers?|fish|utc|(milli|centi)met(er|re)s?)[)\]]?",
    re.I,
)


def read_table(source: Source, schema: Schema, what: str) -> Table:
    """Read a file or a DataFrame. `what` names a DataFrame in messages."""
    if isinstance(source, pd.DataFrame):
        return _read_frame(source, schema, Account.of(source, what))
    if not isinstance(source, str | os.PathLike | TableFile):
        raise InputError(f"{what} must be a DataFrame or a file's path, not a {type(source).__name__}.")
    table = _read_file(file := as_file(source), schema)
    for role in file.columns.keys() - table.chosen:
        raise InputError(f"{table.name} has no column {file.columns[role]!r} to take as its {role}.")
    return table


def check_chosen(columns: Mapping[str, str], schema_roles: Iterable[str], tables: Sequence[Table]) -> None:
    """Each column that the user named must have been found in some table."""
    for role, column in columns.items():
        choose(dict.fromkeys([*schema_roles, "species", "unit", *ON_REQUEST]), role, "column role")
        if not any(role in table.chosen for table in tables):
            raise InputError(f"There is no column {column!r} in {' or '.join(table.name for table in tables)}.")


def _read_frame(source: pd.DataFrame, schema: Schema, account: Account, decimal: str | None = None) -> Table:
    frame = _with_index(source)
    if (frame.select_dtypes("integer") == _R_MISSING).any(axis=None):
        frame = frame.replace(_R_MISSING, None)
    header, parser = [text(cell) for cell in frame.columns], Parser(account.name, decimal)
    cells = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).set_axis(range(len(header)), axis=1)
    match = match_columns(header, cells.head(HEADER_LINES).to_numpy(object).tolist(), schema, account.name)
    return _collect([cells], header, match, schema, parser, ".", account)


def _read_file(file: TableFile, schema: Schema) -> Table:
    if file.decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '.' or ',', not {file.decimal!r}.")
    ignore = tuple(file.ignore)
    species, name = None if file.species is None else str(file.species), str(file.path)
    schema = replace(schema, chosen={**schema.chosen, **file.columns}, ignore=ignore, species=species)

    def score(row: Row) -> float:
        return header_score(row, schema)

    with open_pages(file, score) as pages:
        page = choose_page(pages, file, score)
        if page.frame is not None:
            return _read_frame(page.frame, schema, Account(name, page.notes), file.decimal)
        filled = [i for i, row in enumerate(page.head) if any(map(text, row))]
        if not filled:
            raise InputError(
                f"{name} is empty. It needs a header with {listing(schema.required) or 'names'}, and rows below it."
            )
        top = max(filled, key=lambda i: score(page.head[i]))
        header = _align_header(page.head[top], below := page.head[top + 1 :], page.delimiter)
        match = match_columns(header, below, schema, name)
        if skipped := [i for i in filled if i < top]:
            match.notes.append(f"the header is row {top + 1}, with {len(skipped)} above it not read")
        chunks = cell_chunks(chain(below, page.rest), header, match, top + 2, name, page.delimiter)
        # Where cells are separated by commas, a point is a decimal point.
        default = "." if page.delimiter in ("", ",") else None
        return _collect(chunks, header, match, schema, Parser(name, file.decimal), default, Account(name, page.notes))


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
    account: Account,
) -> Table:
    frames, unused = list[pd.DataFrame](), dict[str, Unused]()
    kept = {header[i]: i for i in match.unread(header) if schema.keeps and schema.keeps(header[i])}
    spare = []
    for chunk in chunks:
        chunk = chunk if frames else _without_units(chunk, match, schema)
        frames.append(_parse(chunk, header, match, schema, parser, default_decimal))
        if kept:
            spare.append(pd.DataFrame({heading: as_text(chunk[position]) for heading, position in kept.items()}))
        for position in match.unread(header):
            if header[position] not in unused:
                unused[header[position]] = Unused(as_text(chunk[position].head(_SAMPLE_ROWS)), set())
            if len(distinct := unused[header[position]].distinct) < _MOST_DISTINCT:
                distinct.update(as_text(chunk[position].drop_duplicates().head(_MOST_DISTINCT)))
    empty = pd.DataFrame(columns=range(len(header)), dtype=object)
    table = Table(
        **vars(account),
        frame=pd.concat(frames or [_parse(empty, header, match, schema, parser, default_decimal)]),
        headings={"year" if role == "date" else role: header[i] for role, i in match.positions.items()},
        chosen=match.chosen,
        unused=unused,
        is_wide=bool(match.across),
        spare=pd.concat(spare) if spare else pd.DataFrame(),
    )
    table.plus_age = min(parser.plus_ages | ({account.plus_age} - {None}), default=None)  # type: ignore[type-var]
    table.not_used += [header[i] for i in sorted({*match.unread(header), *match.ignored})]
    if match.notes:
        table.notes.append(f"{Path(table.name).name}: {'; '.join(match.notes)}.")
    settle_species(table, header, match, schema)
    question_table(table, header, match, schema)
    settle_scales(table)
    return table


def _is_label(role: str, schema: Schema) -> bool:
    return role == "unit" or (role in schema.labels and role not in schema.required + schema.optional)


def _without_units(chunk: pd.DataFrame, match: Match, schema: Schema) -> pd.DataFrame:
    """A first row that has units, or several words, where the numbers should be is more of the header."""
    positions = [i for role, i in match.positions.items() if not _is_label(role, schema) and role != "month"]
    cells = [text(chunk[i].iloc[0]) for i in (*positions, *match.wide) if len(chunk)]
    said = [cell for cell in cells if cell.lower() not in MISSING]
    if any(map(str.isdigit, "".join(said))) or not (len(said) > 1 or any(map(_UNIT.fullmatch, said))):
        return chunk
    match.notes.append(f"row {chunk.index[0]} ({listing(said)}) was taken as units, and not as a fish")
    return chunk[1:]


def _parse(
    chunk: pd.DataFrame, header: list[str], match: Match, schema: Schema, parser: Parser, default_decimal: str | None
) -> pd.DataFrame:
    def cells(position: int) -> pd.Series:
        return chunk[position].rename(header[position])

    numeric = [i for role, i in match.positions.items() if not _is_label(role, schema) and role != "date"]
    parser.find_decimal_mark([cells(position) for position in (*numeric, *match.wide)])
    columns = {f"species {position}": as_text(cells(position)).to_numpy() for position in match.species}
    for role, position in match.positions.items():
        if role == "date":
            columns["year"], month = parser.dates(cells(position))
            columns.setdefault("month", month)
        elif _is_label(role, schema):
            columns[role] = labels(cells(position)).to_numpy()
        elif role == "month":
            columns[role] = parser.months(cells(position))
        else:
            columns[role] = parser.numbers(cells(position), role, default_decimal)
    frame = pd.DataFrame(columns, index=chunk.index, copy=False)
    if match.across is None:
        return frame if "count" in frame else frame.assign(count=1.0)

    names = pd.Series(list(match.wide.values()), index=["of the header"] * len(match.wide), name=match.across)
    heading, names = Parser(parser.name, ".", parser.plus_ages), names.str.replace(",", ".")
    across = {match.across: heading.numbers(names if match.across == "age" else names.str.rstrip("+ "), match.across)}
    if match.across == "year" and "month" in schema.optional and not names.str.isdigit().any():
        across["month"] = heading.dates(names)[1]
    if match.sexes and "sex" in schema.labels:
        across["sex"] = np.array(list(match.sexes.values()), object)
    return pd.concat(
        frame.assign(
            **{role: values[i] for role, values in across.items()},
            count=parser.numbers(cells(position), "count", default_decimal),
        )
        for i, position in enumerate(match.wide)
    )

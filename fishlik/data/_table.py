"""The one reader: any table that a user has, to a tidy frame of checked numbers."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fishlik._errors import InputError, amount, choose, listing
from fishlik.data._cells import Parser, labels
from fishlik.data._columns import Match, Schema, header_score, match_columns, text, wide_label
from fishlik.data._files import GUESSED_ENCODING, HEADER_LINES, Row, TableFile, open_checked, read_rows

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | TableFile
_ANNOTATION = "fishlik"
_CHUNK_CELLS = 20_000  # small enough for the garbage collector to stay out of the way


@dataclass
class Table:
    """A column for each role and label, and always a count. Missing numbers are NaN. The index is the row number."""

    name: str
    frame: pd.DataFrame
    notes: list[str]  # how it was read
    warnings: list[str]  # what was left out
    chosen: set[str]  # the roles that it took from a column named by the user
    plus_age: int | None = None  # the youngest age written like "16+"
    is_wide: bool = False

    def plus_group(self, asked: int | None) -> int | None:
        """The plus group that the user asks for, or else the one written in the table."""
        if asked is None:
            return self.plus_age
        if asked < 0 or asked % 1:
            raise InputError(f"The plus group must be a whole age, not {asked}.")
        if self.plus_age is not None and self.plus_age < asked:
            raise InputError(
                f"{self.name} has ages written {self.plus_age}+, so the plus group can be at most {self.plus_age}."
            )
        return int(asked)

    def leave_out(self, rows: pd.Series, reason: str) -> None:
        """Drop rows, counting them."""
        if rows.any():
            gone = self.frame[rows]
            self.warnings.append(
                f"{Path(self.name).name}: left out {amount(gone['count'].sum())} fish in {len(gone):,} "
                f"row{'s' * (len(gone) > 1)} {reason} (row "
                f"{listing(gone.index[:1000].unique()[:3])}{', ...' * (len(gone) > 3)})."
            )
            self.frame = self.frame[~rows]

    def refuse(self, rows: pd.Series, problem: str) -> None:
        """Raise for the first of `rows`, if there is one. `problem` may name its values in braces."""
        if rows.any():
            row = self.frame[rows].iloc[0]
            raise InputError(f"{self.name}, row {row.name}: {problem.format_map(row)}.")


def read_table(source: Source, schema: Schema, what: str) -> Table:
    """Read a file or a DataFrame. `what` names a DataFrame in messages."""
    if isinstance(source, pd.DataFrame):
        frame, (what, notes, warnings, plus_age) = (
            _with_index(source),
            source.attrs.get(_ANNOTATION, (what, [], [], None)),
        )
        match = match_columns(list(frame.columns), schema, what)
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
        table = _collect(
            [frame], list(frame.columns), match, schema, Parser(what, None, {plus_age} - {None}), ".", list(notes)
        )
        return replace(table, warnings=[*warnings, *table.warnings])
    if not isinstance(source, str | os.PathLike | TableFile):
        raise InputError(f"{what} must be a DataFrame or a file's path, not a {type(source).__name__}.")
    file = source if isinstance(source, TableFile) else TableFile(source)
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
        chunks = _chunks(rest, header, match, top + 2, name, opened.delimiter)
        # Where cells are separated by commas, a point is a decimal point.
        default = "." if opened.delimiter in ("", ",") else None
        return _collect(chunks, header, match, schema, Parser(name, file.decimal), default, opened.notes)


def annotate(
    frame: pd.DataFrame, name: str, notes: Sequence[str] = (), warnings: Sequence[str] = (), plus_age: int | None = None
) -> pd.DataFrame:
    """Attach what the reader of a native file has to say, so that it reaches the result and its report."""
    frame.attrs[_ANNOTATION] = (name, list(notes), list(warnings), plus_age)
    return frame


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is a column like any other, and so are the row labels of a matrix."""
    if any(frame.index.names) and not {*frame.index.names} & {*frame.columns}:
        return frame.reset_index()
    is_matrix = frame.shape[1] > 1 and frame.index.nlevels == 1 and all(map(wide_label, frame.columns))
    return frame.reset_index(names="") if is_matrix else frame


def _align_header(header: Row, below: list[Row], delimiter: str) -> list[str]:
    """R's `write.table` gives every row a name, and the header no cell for it."""
    rows = [row for row in below if len(row)]
    numbered = all(len(row) == len(header) + 1 and text(row[0]).isdigit() and text(row[-1]) for row in rows)
    names = [int(row[0]) for row in rows] if numbered and delimiter else []
    return [""] * (len(names) > 1 and names == list(range(1, len(names) + 1))) + [text(cell) for cell in header]


def _chunks(
    rows: Iterator[Row], header: list[str], match: Match, first: int, name: str, delimiter: str
) -> Iterator[pd.DataFrame]:
    """Frames of raw cells, indexed by row number, without blank rows, comments, totals or repeats of the header."""
    width = max(i for i, cell in enumerate(header) if cell) + 1
    wanted = {*match.positions.values(), *match.wide}
    probe = min(wanted)

    def is_data(row: Row, number: int) -> bool:
        cells = [text(cell) for cell in row]
        if not any(cells) or cells[:width] == header[:width]:
            return False
        if cells[0].startswith(("#", "```")) and not any(cell[:1].isdigit() for cell in cells[1:]):
            return False  # a comment, and not a fish with #N/A or #12 in its first cell
        if cells[0].lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
            match.notes.append(f"row {number} is a total, and was not read")
            return False
        # Between spaces an empty cell leaves no trace, and would shift the rest.
        if delimiter and (any(cells[len(header) :]) or len(cells) < (width if delimiter == " " else max(wanted) + 1)):
            raise InputError(
                f"{name}, row {number} has {len(cells)} cells and the header has {len(header)}. "
                "Look for a decimal comma, a missing separator or a note, or a file that was cut short."
            )
        return True

    def batches() -> Iterator[tuple[list[int], list[Row]]]:
        start = first
        while batch := list(islice(rows, max(_CHUNK_CELLS // len(header), 1))):
            keep = [
                i
                for i, row in enumerate(batch)
                if (len(row) == len(header) and str(row[probe])[:1].isdigit()) or is_data(row, start + i)
            ]
            yield [start + i for i in keep], [batch[i] for i in keep]
            start += len(batch)

    parts = batches()
    while group := [
        (numbers, {i: np.array(cells, object) for i, cells in enumerate(zip_longest(header, *batch)) if i in wanted})
        for numbers, batch in islice(parts, 50)
    ]:
        columns = {i: np.concatenate([cells[i][1:] for _, cells in group]) for i in wanted}
        yield pd.DataFrame(
            columns, index=np.concatenate([np.array(numbers, int) for numbers, _ in group]), dtype=object
        )


def _collect(
    chunks: Iterator[pd.DataFrame] | list[pd.DataFrame],
    header: list[str],
    match: Match,
    schema: Schema,
    parser: Parser,
    default_decimal: str | None,
    notes: list[str],
) -> Table:
    if isinstance(chunks, list):
        chunks = [chunk.set_axis(range(len(header)), axis=1) for chunk in chunks]
    empty = pd.DataFrame(columns=range(len(header)), dtype=object)
    frames = [_parse(chunk, header, match, schema, parser, default_decimal) for chunk in chunks]
    frame = pd.concat(frames or [_parse(empty, header, match, schema, parser, default_decimal)])
    if match.notes:
        notes = [*notes, f"{Path(parser.name).name}: {'; '.join(match.notes)}."]
    table = Table(parser.name, frame, notes, [], match.chosen, min(parser.plus_ages, default=None), bool(match.across))
    _question_counts(table, header, match, schema)
    _question_labels(table, schema)
    return table


def _question_counts(table: Table, header: list[str], match: Match, schema: Schema) -> None:
    """A count column that is missed, or a fish's number taken for one, would be a silent misread."""
    if match.across == "age" and len(match.wide) <= 4 and list(match.wide.values()) == list("1234"[: len(match.wide)]):
        names = [text(header[position]) for position in match.wide]
        if not names[0].isdigit() and table.frame.drop(columns="count").duplicated().any():
            raise InputError(
                f"{table.name}: {listing(map(repr, names))} could be several readings of each fish, or counts at "
                "those ages. Choose a reading with --column age=NAME, or name the columns by their ages alone."
            )
    if "count" not in schema.optional or match.across or len(head := table.frame.head(5000)) < 5:
        return
    if "count" in match.positions:
        column = text(header[match.positions["count"]])
        if (
            column.lower() != "count"
            and "count" not in match.chosen
            and len(head) >= 10
            and (head["count"].diff()[1:] == 1).all()
        ):
            raise InputError(
                f"{table.name}: column {column!r} goes up by one in each row, so it numbers the fish and does not "
                f"count them. Rename it, or confirm it with --column count={column}."
            )
    elif (unread := match.unread(header)) and not head.duplicated().any():
        table.warnings.append(
            f"{Path(table.name).name} has no count column, so each row was taken as one fish, yet no two rows are "
            f"alike. If {listing(unread)} holds counts, say so with --column count=NAME."
        )


def _question_labels(table: Table, schema: Schema) -> None:
    """Labels stay as they were written, so a slip of the pen or a wrong code page would split or garble a group."""
    for column in schema.labels:
        if column not in table.frame or table.frame[column].dtype.kind != "O":
            continue
        words = pd.Series(table.frame[column].unique(), dtype=object)
        if len(alike := words[words.str.casefold().str.rstrip(".").duplicated(keep=False) & (words.str.len() > 0)]):
            table.warnings.append(
                f"{Path(table.name).name}: {listing(map(repr, alike))} are kept apart in column {column!r}. If any "
                "are the same, write them alike."
            )
        if any(GUESSED_ENCODING in note for note in table.notes) and not all(map(str.isascii, words)):
            table.warnings.append(
                f"{Path(table.name).name} is not UTF-8, so names in column {column!r} may be garbled. Give its "
                "encoding."
            )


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

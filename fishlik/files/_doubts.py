"""Tables that can be read, but may not mean what they seem to."""

from pathlib import Path

import pandas as pd

from fishlik.errors import InputError, listing
from fishlik.files._columns import Match, Schema, text
from fishlik.files._files import GUESSED_ENCODING
from fishlik.files._records import Table


def question_counts(table: Table, header: list[str], match: Match, schema: Schema) -> None:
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


def question_labels(table: Table, schema: Schema) -> None:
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

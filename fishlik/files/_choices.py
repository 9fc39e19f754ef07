"""The user's own choices about a table's columns: their units, their codes for missing, and the rows to keep."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from fishlik.errors import InputError, argument, choose, listing
from fishlik.files._cells import as_code
from fishlik.files._headings import read_heading
from fishlik.files._pages import TableFile
from fishlik.files._qualifiers import is_readability, take_as_unread
from fishlik.files._records import Table
from fishlik.files._schema import ON_REQUEST, Match, Schema
from fishlik.files._units import known_unit


def _codes(values: Any) -> list[str]:
    """One value or several, as `as_code` gives cells."""
    listed = list(values) if isinstance(values, list | tuple | set | range) else [values]
    return as_code(pd.Series(listed, dtype=object)).tolist()


def give_units(match: Match, units: Mapping[str, str]) -> None:
    """A unit may be given by the column's role as well as by its heading."""
    for column, spelling in units.items():
        for position in match.meant_by(column):
            match.headings[position] = match.headings[position]._replace(unit=known_unit(spelling), remark="")
        if column == match.across:
            match.wide_unit = known_unit(spelling)


def with_codes_missing(chunk: pd.DataFrame, match: Match, missing: Mapping[str, Any]) -> pd.DataFrame:
    """Empty the cells that hold one of the user's codes for missing."""
    for column, values in missing.items():
        for position in match.wide if column == "count" and match.wide else match.meant_by(column):
            is_code = as_code(chunk[position]).isin(_codes(values))
            chunk = chunk.copy(deep=False)
            chunk[position] = chunk[position].mask(is_code)
    return chunk


def keep_rows(table: Table, match: Match, schema: Schema, keep: Mapping[str, Any]) -> None:
    """Leave out the rows with other values. A fish whose reading is not kept still has its length."""
    for column, values in keep.items():
        for position in match.meant_by(column):
            heading = match.names[position]
            cells = as_code(table.clue(heading))
            is_kept = cells.isin(_codes(values))
            for role in ("year", *schema.labels):  # which may have been filled down
                if match.positions.get(role) == position:
                    is_kept |= as_code(table.frame[role]).isin(_codes(values))
            if len(cells) and not is_kept.any():
                raise InputError(
                    f"{table.name} has no row whose {heading!r} is {listing(_codes(values))}, so "
                    f"{argument('keep')} would leave nothing. Its values are {listing(cells.unique())}."
                )
            reason = f"whose {heading!r} is not {listing(_codes(values))}"
            if is_readability(read_heading(heading)) and any(map(schema.is_age, table.frame)):
                take_as_unread(table, schema, heading, ~is_kept, reason)
            else:
                table.leave_out(~is_kept, reason, is_asked=True)
                table.subject[heading] = listing(_codes(values))
            if heading in table.unused:
                table.consult(heading, "chooses the rows")


def record_options(table: Table, match: Match, file: TableFile) -> None:
    """Note which of the columns that the options name are in this table, for `check_options`."""
    for option in ("units", "missing", "keep"):
        for column in getattr(file, option):
            is_of_matrix = match.wide and (option, column) in (("units", match.across), ("missing", "count"))
            table.asked[option, column] = bool(match.meant_by(column) or is_of_matrix)


def check_options(tables: Sequence[Table]) -> None:
    """Each column that an option names must be in one of the tables, or the option would do nothing."""
    for table in tables:
        for option, column in table.asked:
            if not any(other.asked.get((option, column)) for other in tables):
                names = " or ".join(other.name for other in tables if other.asked)
                raise InputError(f"There is no column {column!r} in {names}. Correct {argument(option)}.")


def check_chosen(columns: Mapping[str, str], schema_roles: Iterable[str], tables: Sequence[Table]) -> None:
    """Each column that the user gave a role must have been found in some table."""
    for role, column in columns.items():
        choose(dict.fromkeys([*schema_roles, "species", "unit", "fish", *ON_REQUEST]), role, "column role")
        if not any(role in table.chosen for table in tables):
            raise InputError(f"There is no column {column!r} in {' or '.join(table.name for table in tables)}.")

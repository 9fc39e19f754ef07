"""The header among a page's first rows, with any row of units below it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fishlik.errors import InputError, listing
from fishlik.files._columns import header_score
from fishlik.files._headings import Heading, plain, read_heading, text
from fishlik.files._schema import Schema
from fishlik.files._spellings import MISSING, NOT_AGED
from fishlik.files._text import Row
from fishlik.files._units import known_unit, unit_named

_OTHER_UNITS = re.compile(r"[(\[]?(y|yrs?|years?|yyyy|#|utc)[)\]]?", re.I)


class Header(NamedTuple):
    headings: list[Heading]
    rows_of_units: int  # the number of rows below the headings that are part of the header
    notes: list[str]


def header_row(rows: Sequence[Row], schema: Schema, name: str) -> int:
    """The position of the row that looks most like the header. Of several, it is the first of the widest."""
    widths = [sum(bool(text(cell)) for cell in row) for row in rows]
    filled = [position for position, width in enumerate(widths) if width]
    if not filled:
        needed = listing(schema.required) or "names"
        raise InputError(f"{name} is empty. It needs a header with {needed}, and rows below it.")
    return max(filled, key=lambda position: (header_score(rows[position], schema), widths[position] > 1))


def aligned(header: Row, below: Sequence[Row]) -> list[str]:
    """R's `write.table` gives every row a name, and the header no cell for it."""
    rows = [row for row in below if len(row)]
    names = [text(cell) for cell in header]
    are_numbered = all(
        len(row) == len(header) + 1 and text(row[0]) == str(number) and text(row[-1])
        for number, row in enumerate(rows, 1)
    )
    return ["", *names] if len(rows) > 1 and are_numbered else names


def read_header(names: Sequence[str], below: Sequence[Row], units: Mapping[str, str]) -> Header:
    """Give each column the unit that the user says it has, or else that of a row of units, or else its heading's."""
    headings = [read_heading(name) for name in names]
    first = next((position for position, row in enumerate(below) if any(map(text, row))), 0)
    stated = _units_in_first_row(below[first:], len(names))
    for position, spelling in stated.items():
        in_brackets = read_heading(f"column ({spelling.strip('()[]')})")
        if in_brackets.unit is not None:
            headings[position] = headings[position]._replace(unit=in_brackets.unit, is_rate=in_brackets.is_rate)

    for column, spelling in units.items():
        for position, name in enumerate(names):
            if plain(name) == plain(column):
                headings[position] = headings[position]._replace(unit=known_unit(spelling), remark="")
    if not stated:
        return Header(headings, 0, [])
    return Header(headings, first + 1, [f"the row below the header ({listing(stated.values())}) was taken as units"])


def _units_in_first_row(rows: Sequence[Row], width: int) -> dict[int, str]:
    """What the first row says in the columns of numbers, if it has units there, or several words. Else nothing."""
    if len(rows) < 2:
        return {}
    first = [text(cell) for cell in rows[0][:width]]
    if any(_has_a_digit(cell) and not _is_a_unit(cell) for cell in first):
        return {}
    said = {}
    for position, cell in enumerate(first):
        is_missing = cell.lower() in MISSING or NOT_AGED.fullmatch(cell.lower())
        has_numbers_below = any(text(row[position])[:1].isdigit() for row in rows[1:] if position < len(row))
        if has_numbers_below and not is_missing:
            said[position] = cell
    return said if len(said) > 1 or any(map(_is_a_unit, said.values())) else {}


def _has_a_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _is_a_unit(cell: str) -> bool:
    """A bare 1000 is a number, though "x1000" and "'000" are units."""
    is_a_number = re.fullmatch(r"[1-9][\d.,e ]*", cell, re.I)
    return not is_a_number and bool(unit_named(cell) or _OTHER_UNITS.fullmatch(cell))

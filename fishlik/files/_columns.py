"""Which column holds what. Where two could, the user is asked to choose."""

import re
from collections.abc import Sequence
from typing import Any

from fishlik.errors import InputError, argument, listing
from fishlik.files._headings import Heading, plain, read_heading, text
from fishlik.files._matrix import match_matrix, wide_label
from fishlik.files._roles import has_a_usual_name, has_first_claim, is_named, is_reading, role_of, suits
from fishlik.files._schema import ON_REQUEST, Match, Schema
from fishlik.files._spellings import DATE
from fishlik.files._text import Row

_SPECIES = re.compile(
    r"(fish)?(species|spp?|taxon|taxa|art|esp[eè]ce|especie|soort)(code|cd|name|id|commonname|sciencename)?|speccode"
    r"|(scientific|sci|common|latin)name(worms)?|(valid)?aphia(id)?|(itis)?tsn"
)
# What a cell adds to a row's claim to be the header. A required column adds 1.
_OPTIONAL_SCORE = 0.1
_MATRIX_SCORE = 0.9


def header_score(row: Row, schema: Schema) -> float:
    """The number of required columns that a row names, and a little for the optional ones and for being a matrix's."""
    names = [name for name in map(text, row) if name]
    chosen = {plain(name): role for role, name in schema.chosen.items()}
    roles = {chosen.get(plain(name)) or role_of(name) for name in names}
    if "date" in roles:
        roles.add("year")
    others = [name for name in names if _is_wanted(read_heading(name), schema)]
    score = len(roles & {*schema.required}) + _OPTIONAL_SCORE * (len(roles & {*schema.optional}) + len(others))

    is_matrix = sum(wide_label(name) is not None for name in names) >= 2
    if is_matrix and roles & {"year", "age", "length"} and score < len(schema.required):
        return score + _MATRIX_SCORE
    return score


def _is_wanted(heading: Heading, schema: Schema) -> bool:
    """Whether a heading names one of the schema's labels or numbers."""
    names = [*schema.labels, *schema.numbers, *(schema.chosen.get(role, role) for role in schema.aliased)]
    if plain(heading.name) in map(plain, names):
        return True
    if schema.holds == "readings" and is_reading(heading):
        return True
    return any(is_named(heading, role) for role in schema.aliased)


def match_columns(
    headings: list[Heading], below: Sequence[Row], schema: Schema, ignore: Sequence[str], name: str
) -> Match:
    """Find each column that the schema wants.

    Args:
        headings: The header.
        below: The first rows.
        schema: What the table should hold.
        ignore: The columns that the user says have no bearing.
        name: The table's, for messages.
    """
    match = Match(headings)
    match.ignored = {position for column in ignore for position in match.called(column)}
    for role in (*schema.roles, *ON_REQUEST, *schema.aliased):
        candidates = match.called(schema.chosen[role]) if role in schema.chosen else []
        if candidates:
            match.positions[role] = _only(candidates, role, match, name)
            match.chosen.add(role)
    for column in schema.labels + schema.numbers:
        _match_label_or_number(column, match, schema, name)
    _match_species(match, schema)

    for role in schema.roles:
        _match_role(role, match, name)
    if "year" in schema.roles and "year" not in match.positions:
        _match_date(match, below, name)
    if "count" in schema.required and "count" not in match.positions and len(match.unread()) == 1:
        match.positions["count"] = match.unread()[0]
    match_matrix(match, schema, name)
    _check_complete(match, schema, name)
    return match


def _only(candidates: list[int], role: str, match: Match, name: str) -> int:
    if len(candidates) > 1:
        names = [match.names[position] for position in candidates]
        raise InputError(
            f"{name}: {' and '.join(map(repr, names))} could each be the {role} column. Rename one, or choose, as "
            f"with {argument('columns', {role: names[0]})}."
        )
    return candidates[0]


def _match_label_or_number(column: str, match: Match, schema: Schema, name: str) -> None:
    if column in match.chosen:
        return
    candidates = match.called(column)
    if column in schema.aliased:
        others = [position for position in match.unread() if is_named(match.headings[position], column)]
        exact = [position for position in candidates if position in others]
        with_unit = [position for position in others if match.headings[position].unit]
        # Beside "area_km2", a column that is just called "area" names a place.
        candidates = with_unit if column == "area" and with_unit else exact or others
        candidates = [i for i in candidates if has_first_claim(match.headings[i], column)] or candidates
    if candidates:
        position = _only(candidates, column, match, name)
        match.positions[column] = position
        if plain(match.names[position]) != plain(column):
            match.notes.append(f"{column} = {match.names[position]!r}")


def _match_species(match: Match, schema: Schema) -> None:
    chosen = match.called(schema.chosen["species"]) if "species" in schema.chosen else []
    if chosen:
        match.species = chosen
        match.chosen.add("species")
    else:
        named = [position for position, name in enumerate(match.names) if _SPECIES.fullmatch(plain(name))]
        match.species = [position for position in named if position not in match.ignored]


def _match_role(role: str, match: Match, name: str) -> None:
    """A column with the very name of the role comes first, then one with a usual name, and then any other."""
    if role in match.positions:
        return
    names = match.names
    candidates = [i for i in match.unread() if role_of(names[i]) == role and suits(match.headings[i], role)]
    if sum(wide_label(heading) is not None for heading in names) > 1:  # "n_1000" is then a length, and no unit
        candidates = [position for position in candidates if wide_label(names[position]) is None]
    if not candidates:
        return
    exact = [position for position in candidates if plain(names[position]) == role]
    usual = [position for position in candidates if has_a_usual_name(names[position])]
    position = _only(exact or usual or candidates, role, match, name)
    match.positions[role] = position
    if not exact or len(candidates) > 1:
        match.notes.append(f"{role} = {names[position]!r}")


def _match_date(match: Match, below: Sequence[Row], name: str) -> None:
    """With no year column, the year may come from a column that is named like a date, or that holds dates."""
    names = match.names
    exact = [position for position in match.unread() if plain(names[position]) == "date"]
    named = [position for position in match.unread() if role_of(names[position]) == "date"]
    filled = [i for i in match.unread() if _holds_dates([row[i] for row in below if i < len(row)])]
    if named or filled:
        position = _only(exact or named or filled, "year", match, name)
        match.positions["date"] = position
        if not exact or len(named) > 1:
            match.notes.append(f"year from = {names[position]!r}")


def _holds_dates(cells: list[Any]) -> bool:
    filled = [text(cell) for cell in cells if any(map(str.isdigit, text(cell)))]
    return bool(filled) and all(map(DATE.fullmatch, filled))


def _check_complete(match: Match, schema: Schema, name: str) -> None:
    found = f"Its columns are: {listing([repr(heading) for heading in match.names if heading], most=20) or 'none'}."
    for role in (*schema.required, *schema.labels, *schema.numbers):
        if role in match.present or role in schema.may_lack:
            continue
        if role not in schema.required and role not in schema.aliased:
            raise InputError(f"{name} has no column {role!r}. {found}")
        cure = f"name it with {argument('columns', {role: 'NAME'})}"
        if schema.holds in ("totals", "values"):  # which are read without the user's choice of columns
            cure = f"call it {role!r}"
        raise InputError(f"{name} has no {role} column. {found} Add it, or {cure}.")

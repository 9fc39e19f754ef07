"""Which column holds what: the names that the field uses, and wide matrices."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fishlik.errors import InputError, listing

# Compared in lower case, without punctuation or a unit.
_NAMES = {
    "year": "year yr years sampleyear surveyyear catchyear yearc ano año anno annee année jahr år",
    "date": "date sampledate capturedate catchdate datetime",
    "month": "month mo mon",
    "length": "length len lengths tl fl sl lngt lgth lt totallength forklength standardlength lengthclass lengthbin "
    "lenbin lngtclass lngtclas lcat lencat size ljfl sfl cfl",
    "age": "age ages agerings finalage otolithage otoage ageclass ageyears",
    "count": "count counts n frequency freq number numbers num nfish numfish nofish numberoffish nooffish catch "
    "catchnumber catchnumbers numatage numberatage numatlength numberatlength abundance",
}
_SYNONYMS = {word: role for role, words in _NAMES.items() for word in words.split()}
_UNIT = re.compile(r"(\s*[(\[].*[)\]]|[\s._-]*(mm|cm)|[\s._-]+(in|inches|y|yr|yrs|years))$")
_WIDE_LABEL = re.compile(r"(?:x|a|l|y|age|len|length|year|yr)?[\s._-]*?(\d+(?:[.,]\d+)?\s*\+?)(?:\s*(?:mm|cm))?", re.I)


@dataclass(frozen=True)
class Schema:
    """What a table should hold. Everything is a number but the `labels`, which stay text."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ("count",)
    labels: tuple[str, ...] = ()  # columns that the user named, such as a haul or a sex
    numbers: tuple[str, ...] = ()  # likewise, such as a haul's total catch
    may_lack: tuple[str, ...] = ()  # those of the labels that can be done without
    chosen: Mapping[str, str] = field(default_factory=dict)  # role -> the column that the user says holds it


@dataclass
class Match:
    """Where each role is. In a wide matrix, `across` is the role that its column names hold."""

    positions: dict[str, int]
    across: str | None = None
    wide: dict[int, str] = field(default_factory=dict)
    chosen: set[str] = field(default_factory=set)  # the roles found under a name that the user gave
    notes: list[str] = field(default_factory=list)

    def unread(self, header: Sequence[Any]) -> list[str]:
        used = {*self.positions.values(), *self.wide}
        return [repr(text(cell)) for i, cell in enumerate(header) if text(cell) and i not in used]


def text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split())


def wide_label(cell: Any) -> str | None:
    """The number in a matrix's column name, such as "X20", "age_3" or "16+"."""
    return found[1] if (found := _WIDE_LABEL.fullmatch(text(cell))) else None


def plain(cell: Any) -> str:
    return re.sub(r"[\W_]", "", text(cell).lower())


def _role(cell: Any) -> str | None:
    first = re.split(r"[\\/]", text(cell).lower())[0]  # a matrix's corner may read "year\age"
    return _SYNONYMS.get(plain(cell)) or _SYNONYMS.get(plain(_UNIT.sub("", first)))


def header_score(row: Sequence[Any], schema: Schema) -> float:
    """The number of wanted columns that a row names, and a little for the optional ones and for being wide."""
    named = {plain(name): role for role, name in schema.chosen.items()}
    roles = {named.get(plain(cell)) or _role(cell) for cell in row}
    roles |= {"year"} if "date" in roles else set()
    extras = {plain(cell) for cell in row} & {plain(name) for name in schema.labels + schema.numbers}
    score = len(roles & {*schema.required}) + 0.1 * (len(roles & {*schema.optional}) + len(extras))
    is_wide = sum(bool(wide_label(cell)) for cell in row) >= 2
    if is_wide and roles & {"year", "age", "length"} and score < len(schema.required):
        return score + 0.9
    return score


def match_columns(header: Sequence[Any], schema: Schema, name: str) -> Match:
    """Find each wanted column, refusing to guess between two."""
    names = [text(cell) for cell in header]
    found = f"Its columns are: {listing([repr(cell) for cell in names if cell], most=20) or 'none'}."

    def only(candidates: list[int], role: str) -> int:
        if len(candidates) > 1:
            raise InputError(
                f"{name}: {' and '.join(repr(names[i]) for i in candidates)} could each be the {role} column. "
                f"Rename one, or choose with --column {role}=NAME (in Python, columns={{'{role}': NAME}})."
            )
        return candidates[0]

    def called(wanted: str) -> list[int]:
        exact = [i for i, cell in enumerate(names) if cell == wanted]
        return exact or [i for i, cell in enumerate(names) if cell and plain(cell) == plain(wanted)]

    match, roles = Match({}), schema.required + schema.optional
    for role in roles:
        if role in schema.chosen and (candidates := called(schema.chosen[role])):
            match.positions[role] = only(candidates, role)
            match.chosen.add(role)
    for column in schema.labels + schema.numbers:
        if candidates := called(column):
            match.positions[column] = only(candidates, column)
    for role in (*roles, "date"):
        taken = set(match.positions.values())
        candidates = [i for i, cell in enumerate(names) if _role(cell) == role and i not in taken]
        if (
            role in match.positions
            or not candidates
            or (role == "date" and ("year" in match.positions or "year" not in roles))
        ):
            continue
        # A column with the very name of the role is no guess.
        exact = [i for i in candidates if plain(names[i]) == role]
        match.positions[role] = position = only(exact or candidates, role)
        if not exact or len(candidates) > 1:
            match.notes.append(f"{'year from' if role == 'date' else role} = {names[position]!r}")

    if "count" in schema.required and "count" not in match.positions and len(match.unread(header)) == 1:
        match.positions["count"] = next(i for i, cell in enumerate(names) if cell and i not in match.positions.values())
    present = {"year" if role == "date" else role for role in match.positions}
    missing = [role for role in schema.required if role not in present]
    wide = {i: label for i, cell in enumerate(names) if (label := wide_label(cell))}
    if len(wide) >= 2 and "count" not in match.positions:
        looks_like_years = all(label.isdigit() and 1800 < int(label) < 2200 for label in wide.values())
        across = "year" if looks_like_years else missing[-1] if missing else None
        if across and across not in present:
            match.across, match.wide = across, wide
            present.add(across)
            # The corner of a matrix is often blank, above the labels of its rows.
            down = [role for role in roles if role in ("year", "length", "age") and role not in present]
            if down and names[0] in ("", "Unnamed: 0") and not match.positions:
                match.positions[down[-1]] = 0
                present.add(down[-1])
            match.notes.append(f"a matrix of counts with a column for each {across}")
            if unread := match.unread(header):
                match.notes.append(f"not read: {listing(unread)}")
    for role in schema.required:
        if role not in present:
            raise InputError(f"{name} has no {role} column. {found} Add it, or name it with --column {role}=NAME.")
    for column in schema.labels + schema.numbers:
        if column not in present and column not in schema.may_lack:
            raise InputError(f"{name} has no column {column!r}. {found}")
    return match

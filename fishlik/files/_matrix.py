"""Tables with a column of counts for each age, length or year."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from fishlik.errors import InputError, argument, listing
from fishlik.files._headings import text
from fishlik.files._roles import role_of
from fishlik.files._schema import Match, Schema
from fishlik.files._spellings import DATE, is_class, or_more, split_year
from fishlik.files._units import Unit, unit_named

_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M", "u": "U", "unsexed": "U"}
# A heading is a number with words before it. Some words say which role the number has, and some what is counted.
_ROLE_WORDS = {"a": "age", "age": "age", "l": "length", "len": "length", "length": "length", "y": "year", "yr": "year"}
_ROLE_WORDS |= {"year": "year", "bin": "length", "size": "length"}
_IDLE_WORDS = ("x", "class", "group", "at")
_COUNT_WORDS = ("n", "no", "num", "number", "numbers", "count", "catch", "freq", "cn", "caa", "canum", "naa", "prop")
_WORD = "|".join(sorted([*_SEXES, *_ROLE_WORDS, *_IDLE_WORDS, *_COUNT_WORDS], key=len, reverse=True))
_HEADING = re.compile(
    rf"(?P<prefix>(?:(?:{_WORD})[\s._-]*){{0,4}})(?P<label>[\[(<>\u2265\d].*?)\s*(?P<unit>mm|cm)?(?:\.\.\.\d+)?"
)
_PLUS_COLUMN = re.compile(r"(x\.)?\+?(age)?[\s._]?(plus|older|\+|gp)[\s._]?(group|gp|gr)?")
_BLANK_CORNERS = ("", "Unnamed: 0", "...1", "X")


class WideLabel(NamedTuple):
    """The parts of a heading such as "X20", "age_3", "F10", "catch.2006", "16+", "20-24cm" or "2018-02-15"."""

    label: str  # the age, the length or the year, as a cell would give it
    prefix: str = ""
    role: str | None = None  # if the prefix says
    counted: str = ""  # the word for what is counted, such as "n" or "catch"
    sex: str | None = None
    unit: Unit | None = None


def wide_label(cell: Any) -> WideLabel | None:
    """The parts of a heading, or None if it is not one of a matrix."""
    return _wide_label(text(cell).lower())


@lru_cache(maxsize=4096)
def _wide_label(name: str) -> WideLabel | None:
    if DATE.fullmatch(name):
        return WideLabel(name.lstrip("x"))
    found = _HEADING.fullmatch(name)
    if found is None:
        return None
    label = found["label"]
    if re.fullmatch(r"\d+\.", label) or (found["prefix"] == "x.." and label.isdigit()):
        label = f"{label.rstrip('.')}+"  # R turns "8+" into "X8.", and ">=8" into "X..8"
    if not is_class(label):
        return None

    parts = re.findall(_WORD, found["prefix"])
    roles = [_ROLE_WORDS[part] for part in parts if part in _ROLE_WORDS]
    sexes = [_SEXES[part] for part in parts if part in _SEXES]
    return WideLabel(
        label,
        prefix=found["prefix"],
        role=roles[0] if roles else None,
        counted="".join(part for part in parts if part in _COUNT_WORDS),
        sex=sexes[0] if sexes else None,
        unit=unit_named(found["unit"] or ""),
    )


def is_year(label: str) -> bool:
    """Whether the label of a column is a year, a season or a date."""
    return bool(DATE.fullmatch(label) or split_year(label) or (label.isdigit() and 1800 < int(label) < 2200))


def match_matrix(match: Match, schema: Schema, name: str) -> None:
    """Take the columns that are named by numbers or dates as a matrix of counts, if the table needs them."""
    missing = [role for role in schema.required if role not in match.present]
    has_its_counts = "count" in match.positions and ("count" in match.chosen or {*missing} <= {*schema.may_lack})
    labels = _wide_labels(match)
    if len(labels) < 2 or has_its_counts:
        return
    across = _role_across(list(labels.values()), missing)
    if across is None or across in match.present:
        return

    labels = _of_one_quantity(labels, match, name)
    match.across = across
    match.wide = {position: parts.label for position, parts in labels.items()}
    if across == "length" and _are_ranges_from_r(list(match.wide.values())):
        match.wide = {position: label.replace(".", "-") for position, label in match.wide.items()}
    match.wide_unit = next((parts.unit for parts in labels.values() if parts.unit), None)
    _claim_neighbours(match, next(iter(labels.values())).prefix, name)
    if across == "age":
        _drop_summary_columns(match)
    match.positions.pop("count", None)  # beside a matrix it is a total, or a sample size
    match.notes = [note for note in match.notes if not note.startswith("count =")]
    match.notes.append(f"a matrix of counts with a column for each {across}")

    if any(parts.sex for parts in labels.values()):
        match.sexes = {position: (position in labels and labels[position].sex) or "U" for position in match.wide}
    if len({*match.wide.values()}) < len(match.wide) and not (match.sexes and "sex" in schema.labels):
        match.notes.append(f"columns for the same {across} were added together")

    # The corner of a matrix is often blank, above the labels of its rows.
    down = [role for role in schema.roles if role in ("year", "length", "age") and role not in match.present]
    if down and match.names[0] in _BLANK_CORNERS and not match.positions:
        match.positions[down[-1]] = 0


def _wide_labels(match: Match) -> dict[int, WideLabel]:
    names = match.names
    labels = {position: wide_label(_unmangled(names, position)) for position in match.unread()}
    return {position: parts for position, parts in labels.items() if parts is not None}


def _unmangled(names: list[str], position: int) -> str:
    """R and pandas call a second "u15" "u15.1". That is a length of 15.1 only if it comes straight after 15."""
    stem = names[position].removesuffix(".1")
    return stem if stem in names[: max(position - 1, 0)] and names[position - 1] != stem else names[position]


def _role_across(labels: list[WideLabel], missing: list[str]) -> str | None:
    if all(is_year(parts.label) for parts in labels):
        return "year"
    if not missing or (missing[-1] == "year" and labels[0].role != "year"):
        return None
    return missing[-1]


def _drop_summary_columns(match: Match) -> None:
    """Beside columns for ages 4 and 5, one for "4+" is their sum."""
    oldest = max((int(label) for label in match.wide.values() if label.isdigit()), default=-1)
    for position, label in list(match.wide.items()):
        first = or_more(label)
        if first is not None and first <= oldest and str(int(first)) in match.wide.values():
            del match.wide[position]
            match.ignored.add(position)
            match.notes.append(f"{match.names[position]!r} sums other columns, and was not read")


def _are_ranges_from_r(labels: list[str]) -> bool:
    """R turns "20-24" into "X20.24". Those are ranges if each ends where the next starts."""
    limits = [[int(part) for part in label.split(".")] for label in labels if re.fullmatch(r"\d+\.\d+", label)]
    joins = [0 <= following[0] - upper <= 1 and lower < upper for (lower, upper), following in pairwise(limits)]
    return len(limits) >= max(2, len(labels) - 2) and all(joins)


def _of_one_quantity(labels: dict[int, WideLabel], match: Match, name: str) -> dict[int, WideLabel]:
    """Columns such as n1, n2, prop1 and prop2 are two matrices, which must not be added together."""
    examples = {parts.counted: match.names[position] for position, parts in reversed(labels.items())}
    if len(examples) > 1 and "" in examples:
        return {position: parts for position, parts in labels.items() if not parts.counted}
    if len(examples) > 1:
        raise InputError(
            f"{name} has more than one set of columns that could be the counts, which start with "
            f"{listing(map(repr, examples.values()))}. Remove all but one set."
        )
    return labels


def _claim_neighbours(match: Match, prefix: str, name: str) -> None:
    """A column among those of the matrix is part of it, so its fish must not be passed over."""
    for position in match.unread():
        heading = match.names[position]
        is_last = position - 1 == max(match.wide)
        if is_last and match.across == "age" and _PLUS_COLUMN.fullmatch(heading.lower()):
            oldest = match.wide[position - 1]
            if oldest.isdigit():
                match.wide[position] = f"{int(oldest) + 1}+"
                match.notes.append(f"{heading!r} = age {match.wide[position]}")
                continue
        is_alike = re.match(rf"{re.escape(prefix)}[<>=.]*\d", heading.lower()) and role_of(heading) is None
        if is_alike and {position - 1, position + 1} & match.wide.keys():
            raise InputError(
                f"{name}: column {heading!r} looks like one of the matrix, but its {match.across} is not clear. "
                f"Rename it like the others, or pass over it with {argument('ignore', [heading])}."
            )

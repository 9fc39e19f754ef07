"""Which column holds what: the names that the field uses, and wide matrices."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fishlik.errors import InputError, listing

# Compared in lower case, without punctuation or a unit.
_NAMES = {
    "year": "year yr years sampleyear surveyyear catchyear yearc ano año anno annee année jahr år jaar vuosi rok",
    "date": "date sampledate capturedate catchdate datetime timestamp",
    "month": "month mo mon",
    "length": "length len lengths tl fl sl lngt lgth lt totallength forklength standardlength lengthclass lengthbin "
    "lenbin lngtclass lngtclas lcat lencat midlength midlengths lengthmid midpoint size ljfl sfl cfl",
    "age": "age ages agerings finalage otolithage otoage ageclass ageyears",
    "count": "count counts n frequency freq number numbers num nfish numfish nofish numberoffish nooffish catch "
    "catchnumber catchnumbers numatage numberatage numatlength numberatlength abundance",
    "unit": "unit units lengthunit lengthunits lenunit lenunits",
}
_SYNONYMS = {word: role for role, words in _NAMES.items() for word in words.split()}
_UNIT = re.compile(r"(\s*[(\[].*[)\]]|[\s._-]*(mm|cm)|[\s._-]+(in|inches|y|yr|yrs|years))$")
_SPECIES = re.compile(
    r"(fish)?(species|spp?|taxon|taxa|art|esp[eè]ce|especie|soort)(code|cd|name|id|commonname|sciencename)?|speccode"
    r"|(scientific|sci|common|latin)name(worms)?|(valid)?aphia(id)?|(itis)?tsn"
)
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M", "u": "U", "unsexed": "U"}
_WIDE_LABEL = re.compile(
    rf"(?:({'|'.join(_SEXES)})[\s._-]*?)?(?:x|a|l|y|age|len|length|year|yr)?[\s._-]*?(\d+(?:[.,]\d+)?\s*\+?)"
    r"(?:\s*(?:mm|cm))?(?:\.\.\.\d+)?",
    re.I,
)
_YEAR = r"(?:18|19|20|21)\d\d"
DATE = re.compile(
    rf"x?({_YEAR}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[a-z]{{3,9}})[-/. ]{_YEAR}"
    rf"|{_YEAR}[-/][01]\d|[a-z]{{3}}[-/. ]{_YEAR})"
    r"([t ]\d\d?:\d\d.*)?",
    re.I,
)
ON_REQUEST = ("factor", "sample_size")  # roles that only the user can give a column


@dataclass(frozen=True)
class Schema:
    """What a table should hold. Everything is a number but the `labels`, which stay text."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ("count",)
    labels: tuple[str, ...] = ()  # columns that the user named, such as a haul or a sex
    numbers: tuple[str, ...] = ()  # likewise, such as a haul's total catch
    may_lack: tuple[str, ...] = ()  # those of all the above that can be done without
    chosen: Mapping[str, str] = field(default_factory=dict)  # role -> the column that the user says holds it
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names for labels and numbers, between spaces
    ignore: tuple[str, ...] = ()
    species: str | None = None
    keeps: Callable[[str], bool] | None = None  # from a heading to whether that unused column goes in `Table.spare`


@dataclass
class Match:
    """Where each role is. In a wide matrix, `across` is the role that its column names hold."""

    positions: dict[str, int]
    across: str | None = None
    wide: dict[int, str] = field(default_factory=dict)
    sexes: dict[int, str] = field(default_factory=dict)  # of the wide columns, where their names say
    species: list[int] = field(default_factory=list)
    ignored: set[int] = field(default_factory=set)
    chosen: set[str] = field(default_factory=set)  # the roles found under a name that the user gave
    notes: list[str] = field(default_factory=list)

    def unread(self, header: Sequence[Any]) -> list[int]:
        used = {*self.positions.values(), *self.wide, *self.species, *self.ignored}
        return [i for i, cell in enumerate(header) if text(cell) and i not in used]


def text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split())


def wide_label(cell: Any) -> str | None:
    """The number or the date in a matrix's column name, such as "X20", "age_3", "F10", "16+" or "2018-02-15"."""
    if DATE.fullmatch(text(cell)):
        return text(cell).lstrip("xX")
    return found[2] if (found := _WIDE_LABEL.fullmatch(text(cell))) else None


def words(name: str) -> list[str]:
    """Those of a column's name: "HaulNo" and "haul_no" both have two."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def plain(cell: Any) -> str:
    return re.sub(r"[\W_]", "", text(cell).lower())


def role_of(cell: Any) -> str | None:
    first = re.split(r"[\\/]", text(cell).lower())[0]  # a matrix's corner may read "year\age"
    return _SYNONYMS.get(plain(cell)) or _SYNONYMS.get(plain(_UNIT.sub("", first)))


def header_score(row: Sequence[Any], schema: Schema) -> float:
    """The number of wanted columns that a row names, and a little for the optional ones and for being wide."""
    named = {plain(name): role for role, name in schema.chosen.items()}
    roles = {named.get(plain(cell)) or role_of(cell) for cell in row}
    roles |= {"year"} if "date" in roles else set()
    wanted = [*schema.labels, *schema.numbers, *" ".join(schema.aliases.values()).split()]
    extras = {plain(cell) for cell in row} & {*map(plain, wanted)}
    score = len(roles & {*schema.required}) + 0.1 * (len(roles & {*schema.optional}) + len(extras))
    is_wide = sum(bool(wide_label(cell)) for cell in row) >= 2
    if is_wide and roles & {"year", "age", "length"} and score < len(schema.required):
        return score + 0.9
    return score


def match_columns(header: Sequence[Any], below: Sequence[Sequence[Any]], schema: Schema, name: str) -> Match:
    """Find each wanted column, refusing to guess between two. `below` has the first rows."""
    names, match = [text(cell) for cell in header], Match({})

    def only(candidates: list[int], role: str) -> int:
        if len(candidates) > 1:
            role = "year" if role == "date" else role
            raise InputError(
                f"{name}: {' and '.join(repr(names[i]) for i in candidates)} could each be the {role} column. "
                f"Rename one, or choose with --column {role}=NAME (in Python, columns={{'{role}': NAME}})."
            )
        return candidates[0]

    def called(wanted: str) -> list[int]:
        exact = [i for i, cell in enumerate(names) if cell == wanted]
        return exact or [i for i, cell in enumerate(names) if cell and plain(cell) == plain(wanted)]

    match.ignored = {i for column in schema.ignore for i in called(column)}
    roles = (*schema.required, *schema.optional, *["unit"] * ("length" in schema.required + schema.optional))
    for role in (*roles, *ON_REQUEST):
        if role in schema.chosen and (candidates := called(schema.chosen[role])):
            match.positions[role] = only(candidates, role)
            match.chosen.add(role)
    for column in schema.labels + schema.numbers:
        if column in schema.aliases and column in schema.chosen and (candidates := called(schema.chosen[column])):
            match.chosen.add(column)
        else:
            others = [i for name in schema.aliases.get(column, "").split() for i in called(name)]
            candidates = called(column) or [i for i in others if i in match.unread(header)]
        if candidates := [i for i in candidates if column not in schema.aliases or i not in match.ignored]:
            match.positions[column] = position = only(candidates, column)
            match.notes += [f"{column} = {names[position]!r}"] * (plain(names[position]) != plain(column))
    match.species = [i for i, cell in enumerate(names) if _SPECIES.fullmatch(plain(cell)) and i not in match.ignored]
    if "species" in schema.chosen and (candidates := called(schema.chosen["species"])):
        match.species = candidates
        match.chosen.add("species")

    for role in (*roles, "date"):
        if role in match.positions or (role == "date" and ("year" in match.positions or "year" not in roles)):
            continue
        candidates = [i for i in match.unread(header) if role_of(names[i]) == role]
        if role == "date" and not candidates:
            candidates = [i for i in match.unread(header) if _holds_dates([row[i] for row in below if i < len(row)])]
        if candidates:
            # A column with the very name of the role is no guess.
            exact = [i for i in candidates if plain(names[i]) == role]
            match.positions[role] = position = only(exact or candidates, role)
            if not exact or len(candidates) > 1:
                match.notes.append(f"{'year from' if role == 'date' else role} = {names[position]!r}")
    if "count" in schema.required and "count" not in match.positions and len(unread := match.unread(header)) == 1:
        match.positions["count"] = unread[0]

    present = _match_matrix(names, match, schema)
    found = f"Its columns are: {listing([repr(cell) for cell in names if cell], most=20) or 'none'}."
    for role in schema.required:
        if role not in present and role not in schema.may_lack:
            raise InputError(f"{name} has no {role} column. {found} Add it, or name it with --column {role}=NAME.")
    for column in schema.labels + schema.numbers:
        if column not in present and column not in schema.may_lack:
            cure = f" Add it, or name it with --column {column}=NAME." * (column in schema.aliases)
            raise InputError(f"{name} has no column {column!r}. {found}{cure}")
    return match


def _holds_dates(cells: list[Any]) -> bool:
    filled = [text(cell) for cell in cells if any(map(str.isdigit, text(cell)))]
    return bool(filled) and all(map(DATE.fullmatch, filled))


def _match_matrix(names: list[str], match: Match, schema: Schema) -> set[str]:
    """Take columns that are named by numbers or dates as a matrix of counts. Returns all the roles now present."""
    present = {"year" if role == "date" else role for role in match.positions}
    missing = [role for role in schema.required if role not in present]
    wide = {i: label for i in match.unread(names) if (label := wide_label(_unmangled(names, i)))}
    if len(wide) < 2 or (
        "count" in match.positions and ("count" in match.chosen or not {*missing} - {*schema.may_lack})
    ):
        return present
    are_years = all(DATE.fullmatch(label) or (label.isdigit() and 1800 < int(label) < 2200) for label in wide.values())
    across = "year" if are_years else missing[-1] if missing else None
    if not across or across in present or (across == "year" and not are_years and names[min(wide)][0] not in "yY"):
        return present
    match.across, match.wide = across, wide
    match.positions.pop("count", None)  # beside a matrix it is a total, or a sample size
    match.notes = [note for note in match.notes if not note.startswith("count =")]
    match.notes.append(f"a matrix of counts with a column for each {across}")
    sexes = {i: found[1] for i in wide if (found := _WIDE_LABEL.fullmatch(names[i])) and found[1]}
    match.sexes = {i: _SEXES[sexes.get(i, "u").lower()] for i in wide} if sexes else {}
    if len({*wide.values()}) < len(wide) and not (sexes and "sex" in schema.labels):
        match.notes.append(f"columns for the same {across} were added together")
    present |= {across, *["sex"] * bool(sexes)}
    # The corner of a matrix is often blank, above the labels of its rows.
    down = [
        role for role in schema.required + schema.optional if role in ("year", "length", "age") and role not in present
    ]
    if down and names[0] in ("", "Unnamed: 0", "...1", "X") and not match.positions:
        match.positions[down[-1]] = 0
        present.add(down[-1])
    return present


def _unmangled(names: list[str], position: int) -> str:
    """R and pandas call a second "u15" "u15.1". That is a length of 15.1 only if it comes straight after 15."""
    stem = names[position].removesuffix(".1")
    return stem if stem in names[: max(position - 1, 0)] and names[position - 1] != stem else names[position]

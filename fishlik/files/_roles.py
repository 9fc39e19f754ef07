"""Recognises a column's role from its heading, by the names that fisheries data use.

A role is what a column holds, such as the length or the haul. `role_of` finds the basic roles of a table of fish, and
`is_named` tests for those in `ALIASES`. Each list of names is one string, separated by spaces.
"""

import re
from typing import Any

from fishlik.files._headings import Heading, any_of, plain, read_heading, text

# The roles of a table of fish. These names are compared in lower case, without punctuation or a unit.
_FISH_ROLES = {
    "year": "year yr years sampleyear surveyyear catchyear yearc ano año anno annee année jahr år jaar vuosi rok",
    "date": "date sampledate capturedate catchdate datetime timestamp",
    "month": "month mo mon",
    "length": "length len lengths tl fl sl lngt lgth lt totallength forklength standardlength lengthclass lengthbin "
    "lenbin lngtclass lngtclas lcat lencat midlength midlengths lengthmid midpoint size ljfl sfl cfl",
    "age": "age ages agerings finalage otolithage otoage ageclass ageyears agey ageyr ageyrs",
    "count": "count counts n frequency freq number numbers num nfish numfish nofish numberoffish nooffish catch "
    "catchnumber catchnumbers numatage numberatage numatlength numberatlength abundance",
}
_ROLE_OF_NAME = {name: role for role, names in _FISH_ROLES.items() for name in names.split()}

# Failing those, a heading may have one of a role's own words, and besides that only words that leave its meaning as
# it is. So "Year sampled" is the year, and "year class" is not.
_OWN_WORDS = {"year": "year yr", "length": "length len lngt lgth", "age": "age"}
_HARMLESS_WORDS = {
    "year": "of sample sampled sampling capture captured caught catch collection collected survey fishing calendar",
    "length": "of at fish body group grp class bin cat category interval range lower total tot fork standard capture",
    "age": "of at in fish group grp class final consensus agreed assigned estimated est best capture years",
}

# The roles of the other tables, and those that a fish has in a survey. The order of a name's words does not matter.
# A role's own name always counts, so a role with no other names has an empty string.
ALIASES = {
    "haul": "haul_id haul_no hauljoin tow tow_id trawl_id set station trip trip_id",
    "sex": "",
    "weight": "wt wgt mass",
    "raising": "",
    "stratum": "strata stratum_id",
    "rectangle": "statrec stat_rec statistical_rectangle ices_rectangle rect",
    "effort": "area_swept",
    "total": "total_catch catch_number catch_numbers number_caught number_fish",
    "total_weight": "catch_weight",
    "area": "stratum_area",
    "landed_number": "landings_number landings_numbers landings_n landings",
    "landed_weight": "landings_weight",
    "fish": "fish_id id specimen specimen_id otolith_id sample_id",
    "reader": "reader_id ager read method structure",
}
# Further names for those roles. A heading with one of the names above is preferred to a heading with one of these.
_RARER_NAMES = {
    "haul": "haul_number tow_no",
    "weight": "fish_weight body_weight individual_weight ind_wgt",
    "effort": "swept area_towed area_trawled area_fished",
    "total": "total_number total_catch_numbers",
    "total_weight": "catch_wt total_wt total_catch_weight total_catch_wt",
    "area": "strata_area surface_area",
    "landed_weight": "landings_wt landed_wt",
    "fish": "fish_no fish_number specimen_no otolith_no",
}
_USUAL_UNITS = ("km2", "kg", "g")  # a heading in another unit has no first claim to a role
# These names have the role only together with a unit: "catch (kg)" is a weight, and "catch" may be anything.
_NAMES_WITH_A_UNIT = {
    "total": "catch",
    "total_weight": "total catch total_catch caught",
    "area": "size surface",
    "landed_number": "landed catch total",
    "landed_weight": "landings landed catch total",
}

# Words for the groups in which fish are caught and numbered.
HAUL_WORDS = ("haul", "tow", "set", "station", "stn", "trawl", "net", "trip", "site", "sample")

# What each role's unit may measure. A column has the last two roles only if the user says so.
MEASURES = {
    "length": ("length",),
    "age": ("time",),  # so that an age in months is found, and refused
    "count": ("number",),
    "weight": ("weight",),
    "effort": ("area", "time", "length"),
    "total": ("number",),
    "total_weight": ("weight",),
    "area": ("area",),
    "landed_number": ("number",),
    "landed_weight": ("weight",),
    "catch_weight": ("weight",),
    "sample_weight": ("weight",),
}

# Words in the heading of a column of age readings: a reading, an age, or the structure that was read.
_READING = any_of(
    r"(re)?read(?!y|ab).* age(?!nc|nt).* ages? oto.* scale.* spine.* (fin)?rays? vertebra.* opercl?.* cleithr.* r\d+"
)
# Words that show a column to be something other than one reading, as in "final_age" and "otolith_weight".
_ABOUT_A_READING = any_of(
    "final.* consensus agreed agreement modal mode mean conf(idence)? qual(ity)? code aq readability id date time "
    "weight wt length radius edge diff(erence)? error sd cv comments? notes? name initials stage type method image year"
)


def role_of(cell: Any) -> str | None:
    """The role, among those of a table of fish, that a heading names."""
    first = re.split(r"[\\/](?![^(]*\))", text(cell))[0]  # a matrix's corner may read "year\age"
    if plain(cell) in _ROLE_OF_NAME:
        return _ROLE_OF_NAME[plain(cell)]
    heading = read_heading(first)
    role = _ROLE_OF_NAME.get(heading.stem) or _role_by_words(heading)
    return role if role is not None and suits(heading, role) else None


def has_a_usual_name(cell: Any) -> bool:
    """Whether `role_of` knew the heading as a whole, which is surer than knowing its words."""
    return plain(cell) in _ROLE_OF_NAME or read_heading(text(cell)).stem in _ROLE_OF_NAME


def _role_by_words(heading: Heading) -> str | None:
    for role, own_words in _OWN_WORDS.items():
        allowed = {*own_words.split(), *_HARMLESS_WORDS[role].split()}
        if heading.has(own_words.split()) and allowed.issuperset(heading.words):
            return role
    return None


def suits(heading: Heading, role: str) -> bool:
    """Whether the heading's unit, if it has one, is one that the role can have."""
    return heading.unit is None or heading.unit.measures in MEASURES.get(role, ())


def is_named(heading: Heading, role: str) -> bool:
    """Whether a heading is a name for one of the roles in `ALIASES`."""
    if heading.is_rate or not suits(heading, role):
        return False
    names = [role, *ALIASES[role].split(), *_RARER_NAMES.get(role, "").split()]
    if heading.unit is not None:
        names += _NAMES_WITH_A_UNIT.get(role, "").split()
    return _is_one_of(heading, names)


def has_first_claim(heading: Heading, role: str) -> bool:
    """Of the headings that name a role, those with a usual name and no rare unit are preferred."""
    is_usual_unit = heading.unit is None or heading.unit.name in _USUAL_UNITS
    return is_usual_unit and _is_one_of(heading, [role, *ALIASES[role].split()])


def _is_one_of(heading: Heading, names: list[str]) -> bool:
    return any(plain(name) == heading.stem or sorted(name.split("_")) == sorted(heading.words) for name in names)


def is_reading(heading: Heading) -> bool:
    """Whether a heading may name one reading of each fish's age, as "read1", "Reader_2_age" and "spine" do."""
    names = [re.sub(r"(?<=[a-z]{2})\d+$", "", word) for word in heading.words]
    if heading.unit is not None or is_named(heading, "fish") or any(map(_ABOUT_A_READING.fullmatch, names)):
        return False
    return any(map(_READING.fullmatch, names))


def length_kind(name: str) -> str | None:
    """How fish were measured, according to a heading or a cell: "fork", "total" or "standard"."""
    parts = set(re.findall("[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    parts.add(read_heading(name).stem)
    for kind in ("fork", "total", "standard"):
        if parts & {kind, f"{kind}length", f"{kind[0]}l"}:
            return kind
    return None

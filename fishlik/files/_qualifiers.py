"""Columns that qualify a row: a failed haul, an unreadable otolith, a plus group, another kind of length.

Codes whose meaning is plain are acted on. Agencies number their other codes differently, so those get a warning.
"""

import re

import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._cells import as_code
from fishlik.files._headings import Heading, any_of
from fishlik.files._records import Table
from fishlik.files._roles import HAUL_WORDS, length_kind
from fishlik.files._schema import Schema
from fishlik.files._spellings import UNREADABLE

_YES = ("y", "yes", "t", "true", "1")
_NO = ("n", "no", "f", "false", "0")

_SAYS_GOOD = ("valid", "ok", "success", "successful", "satisfactory", "usable", "include", "included")
_SAYS_BAD = (
    "invalid",
    "fail",
    "failed",
    "foul",
    "fouled",
    "aborted",
    "void",
    "exclude",
    "excluded",
    "rejected",
    "deleted",
)
_SAYS_HOW = ("validity", "performance", "val")
_HAUL_WORDS = (*HAUL_WORDS, "gear")
_IDLE_WORDS = ("is", "not", "non", "code", "record", "row", "data", "for", "index")
_STATE_WORDS = ("quality", "status", "condition", "result", "flag", "damage")
_BAD_HAUL = any_of(r"i invalid.* unsatisfactory.* unsuccessful fail.* foul.* abort.* void bad not.?(valid|ok) reject.*")
_GOOD_HAUL = any_of(r"v valid satisfactory success.* good.* ok normal standard")

_READABILITY_WORDS = ("aq", "readability", "readable", "unreadable", "confidence", "conf")
_AGEING_WORDS = ("age", "ageing", "aging", "otolith", "oto", "scale", "read", "reading", "reader")
_GOOD_READING = any_of("aq[12] readable good easy fair moderate high medium ok clear")

_PLUS = any_of("(is|age)?plus(gr|grp|group|gp|flag)?(flag)?")
_LENGTH_KIND = any_of("(length|len|lngt|measurement|measure|lenmeas|lengthmeasurement)(type|kind|method|measure)")


def is_readability(heading: Heading) -> bool:
    """Whether a column says how well the age could be read."""
    is_a_quality = heading.has(["quality", "qual", "status", *_SAYS_GOOD, *_SAYS_BAD]) and heading.has(_AGEING_WORDS)
    is_named = heading.has(_READABILITY_WORDS) or is_a_quality or heading.stem in ("quality", "qualitycode", "aqcode")
    return is_named and not heading.has(["tag", "label", "id", "species", "sex", "maturity", "gps"])


def _is_validity(heading: Heading) -> bool:
    """Whether a column is about the whole haul or row, as "haul_valid" is and "weight_ok" is not."""
    verdicts = (*_SAYS_GOOD, *_SAYS_BAD, *_SAYS_HOW)
    has_a_verdict = heading.has(verdicts) or (heading.has(_HAUL_WORDS) and heading.has(_STATE_WORDS))
    is_about_no_more = {*heading.words} <= {*verdicts, *_HAUL_WORDS, *_STATE_WORDS, *_IDLE_WORDS}
    return (has_a_verdict and is_about_no_more) or heading.stem in ("haulval", "abundancehaul")


def _answers_badly(heading: Heading, codes: pd.Series, asks_if_bad: bool) -> pd.Series:
    """[row]: of a column of yes or no. "not_valid" asks the opposite of "valid"."""
    return codes.isin(_YES if asks_if_bad != heading.has(["not", "non"]) else _NO)


def may_qualify(heading: Heading) -> bool:
    """Whether a column is named like any of those that this module reads."""
    is_about_the_fish = _PLUS.fullmatch(heading.stem) or _LENGTH_KIND.fullmatch(heading.stem)
    return bool(is_about_the_fish or is_readability(heading) or _is_validity(heading) or heading.stem == "status")


def settle_qualifiers(table: Table, schema: Schema) -> None:
    """Act on each such column, or warn of it."""
    has_ages = any(map(schema.is_age, table.frame))
    for heading in table.clue_headings():
        if not may_qualify(heading):
            continue
        codes = as_code(table.clue(heading.name))
        if is_readability(heading) and has_ages:
            _settle_readability(table, schema, heading, codes)
        elif _is_validity(heading) or (table.holds == "hauls" and heading.has(["status", "quality"])):
            _settle_validity(table, heading, codes)
        elif _PLUS.fullmatch(heading.stem) and "age" in table.frame:
            _settle_plus_group(table, heading, codes)
        elif _LENGTH_KIND.fullmatch(heading.stem) and "length" in table.frame:
            _settle_length_kind(table, heading, codes)


def _matching(codes: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    return codes.isin([code for code in codes.unique() if pattern.fullmatch(code)])


def _are_yes_or_no(codes: pd.Series) -> bool:
    return {*codes.unique()} <= {"", *_YES, *_NO}


def _settle_validity(table: Table, heading: Heading, codes: pd.Series) -> None:
    numbers = pd.to_numeric(pd.Series(codes.unique()), errors="coerce")
    if _are_yes_or_no(codes) and heading.has([*_SAYS_BAD, "damage"]):
        is_bad = _answers_badly(heading, codes, asks_if_bad=True)
    elif _are_yes_or_no(codes) and (heading.has(_SAYS_GOOD) or heading.stem == "abundancehaul"):
        is_bad = _answers_badly(heading, codes, asks_if_bad=False)
    elif (
        heading.has(["performance"]) and (numbers < 0).any() and codes.mode().iloc[0] == "0"
    ):  # NOAA's codes are negative for a failed haul
        is_bad = codes.str.startswith("-")
    else:
        is_bad = _matching(codes, _BAD_HAUL)
        _warn_of_other_codes(table, heading, codes, is_bad | _matching(codes, _GOOD_HAUL), "some rows are invalid")
    if is_bad.any():
        reason = f"that {heading.name!r} marks as invalid"
        table.leave_out(is_bad, reason, undo=argument("ignore", [heading.name]))
        table.consult(heading.name, "marks invalid rows")


def _settle_readability(table: Table, schema: Schema, heading: Heading, codes: pd.Series) -> None:
    if _are_yes_or_no(codes) and heading.has(["unreadable", "readable", *_SAYS_GOOD, *_SAYS_BAD]):
        is_bad = _answers_badly(heading, codes, asks_if_bad=heading.has(["unreadable", *_SAYS_BAD]))
    else:
        is_bad = _matching(codes, UNREADABLE)
        _warn_of_other_codes(table, heading, codes, is_bad | _matching(codes, _GOOD_READING), "some ages are unusable")
    if is_bad.any():
        reason = (
            f"that {heading.name!r} marks as unreadable ({listing(code.upper() for code in codes[is_bad].unique())})"
        )
        take_as_unread(table, schema, heading.name, is_bad, reason)
        table.consult(heading.name, "marks unreadable ages")


def take_as_unread(table: Table, schema: Schema, heading: str, rows: pd.Series, reason: str) -> None:
    """Empty these rows' ages. Where each reader has a column, a heading with a reader's number is about that one."""
    ages = [role for role in table.frame if schema.is_age(role)]
    digits = re.findall(r"\d+", heading)
    ages = [role for role in ages if digits and re.findall(r"\d+", role) == digits] or ages
    has_an_age = table.frame[ages].notna().any(axis=1)
    undo = argument("ignore", [heading])
    table.remark(rows & has_an_age, f"took {{}} as not aged. To use those ages, give {undo}", reason)
    table.frame = table.frame.assign(**{role: table.frame[role].mask(rows) for role in ages})


def _warn_of_other_codes(table: Table, heading: Heading, codes: pd.Series, is_known: pd.Series, risk: str) -> None:
    others = sorted({*codes[~is_known].unique()} - {""})
    if others and codes[codes != ""].nunique() > 1:
        table.warn(
            f"rows were used whatever {heading.name!r} says ({listing(others)}). If it means that {risk}, choose the "
            f"good ones with {argument('keep', {heading.name: ['CODE', 'CODE']})}; if not, give "
            f"{argument('ignore', [heading.name])}"
        )


def _settle_plus_group(table: Table, heading: Heading, codes: pd.Series) -> None:
    """The column flags the fish of the plus group, or else gives that group's age."""
    ages = table.frame.age
    stated_age = pd.to_numeric(codes.where(codes.str.fullmatch(r"[2-9]|\d\d+")))
    is_marked = codes.isin(["+", *_YES]) | (ages >= stated_age)
    is_marked &= ages.notna()
    if not is_marked.any():
        return
    youngest = int(ages[is_marked].min())
    years = table.years()
    in_those_years = years.isin(years[is_marked & (ages == youngest)])
    if (ages[~is_marked & in_those_years] > youngest).any() or youngest <= 1:
        table.remark(
            is_marked,
            f"{{}} are marked in {heading.name!r} though others are aged beyond them, and were taken at the age "
            f"written. If they are a plus group, give {argument('plus_group', youngest)}",
        )
        return
    table.plus_age = min(youngest, table.plus_age or youngest)
    table.note(f"the plus group is {table.plus_age}, as {heading.name!r} says")
    table.consult(heading.name, "marks the plus group")


def _settle_length_kind(table: Table, heading: Heading, codes: pd.Series) -> None:
    written = sorted({*codes[table.frame.length.notna()].unique()} - {""})
    kinds = {length_kind(code) or length_kind(f"{code}l") or code for code in written}
    if len(kinds) > 1:
        raise InputError(
            f"{table.name}: {heading.name!r} says that the lengths are of several kinds ({listing(written)}). Convert "
            f"them to one, choose one with {argument('keep', {heading.name: written[:1]})}, or if they are alike give "
            f"{argument('ignore', [heading.name])}."
        )
    if kinds & {"fork", "total", "standard"}:
        table.length_kind = kinds.pop()
        table.consult(heading.name, "the kind of length")

"""A column's heading, taken apart into the words that name it and the unit that it states."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from fishlik.files._units import Unit, in_plain_letters, unit_named

_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_JOINED_UNIT = re.compile(r"(?<=[a-z]{2})(mm|cm|kg|km2)$")  # as in "lengthmm" and "TLmm"
_RATE = re.compile(r"(?<![a-z])per(?![a-z])|/\s*(h|hr|hour|ha|km|nm|m2|tow|haul|set|net|day)|[a-z]+ ?-[12]\s*[)\]]")
_LONGEST_UNIT = 3  # words, as in "square nautical miles"
# These say what a column is, as in "catch_number" and "haul_no", unless they stand in brackets.
_NAMING_WORDS = {"fish", "n", "no", "nos", "number", "numbers", "count", "individuals", "ind"}
# These are a unit wherever they stand in a heading. Shorter spellings, such as "m" and "t", must come last.
_UNMISTAKABLE = {"mm", "cm", "inch", "inches", "km2", "hectares", "kg", "grams", "tonnes", "tons", "lbs", "pounds"}
_UNMISTAKABLE |= {"thousands", "millions"}


class Heading(NamedTuple):
    """What a heading says. "Area swept (km²)" has the words area and swept, and the unit km2."""

    name: str  # as it was written
    words: tuple[str, ...]  # in lower case, without the unit or anything in brackets
    unit: Unit | None
    is_rate: bool  # such as "catch per hour". The unit is then that of the catch
    remark: str = ""  # what is in brackets, unless that is just a unit

    @property
    def stem(self) -> str:
        """The words joined, so that "total length", "TotalLength" and "totallength" are alike."""
        return "".join(self.words)

    def has(self, wanted: Iterable[str]) -> bool:
        """Whether any of these is one of its words, with or without a number after it."""
        return not {word.rstrip("0123456789") for word in self.words}.isdisjoint(wanted)


def text(cell: Any) -> str:
    """A cell as text, without stray spaces."""
    return "" if cell is None else " ".join(str(cell).split())


def plain(cell: Any) -> str:
    """In lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", text(cell).lower())


def words(name: str) -> list[str]:
    """Those of a column's name, without any digits: "HaulNo" and "haul_no" both have two."""
    return re.findall(r"[^\W\d_]+", _split_at_capitals(name))


def any_of(alternatives: str) -> re.Pattern[str]:
    """A pattern from alternatives that are separated by spaces."""
    return re.compile(alternatives.replace(" ", "|"))


@lru_cache(maxsize=4096)
def read_heading(name: str) -> Heading:
    """Find the words and the unit of a heading."""
    spelt = _split_at_capitals(in_plain_letters(name))
    outside = _JOINED_UNIT.sub(r" \1", _BRACKETS.sub(" ", spelt).strip())
    parts = re.findall(r"[^\W_]+", outside)
    rate = _RATE.search(spelt)
    if rate is not None:
        numerator = spelt[: rate.start()]
        closed = numerator + ")" if re.search(r"[(\[{][^)\]}]*$", numerator) else numerator
        return Heading(name, tuple(parts), read_heading(closed).unit, is_rate=True)

    in_brackets = [_bracketed_unit(content) for content in _BRACKETS.findall(spelt)]
    unit = next((unit for unit in in_brackets if unit is not None), None)
    if unit is None:
        parts, unit = _without_unit(parts)
    remarks = [content for content in _BRACKETS.findall(spelt) if unit_named(content) is None]
    return Heading(name, tuple(parts), unit, is_rate=False, remark="%" if "%" in spelt else " ".join(remarks))


def _split_at_capitals(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()


def _bracketed_unit(content: str) -> Unit | None:
    """Brackets may hold more than the unit: "in mm", "TL, cm", "5 cm classes"."""
    unit = unit_named(content)
    if unit is not None:
        return unit
    others, unit = _without_unit(["column", *re.findall(r"[^\W_]+", content)])
    has_a_multiple = any(word[0].isdigit() for word in others)  # which for a length is the width of its classes
    return None if unit is not None and has_a_multiple and unit.measures != "length" else unit


def _without_unit(parts: list[str]) -> tuple[list[str], Unit | None]:
    """The words that are left when the unit is taken out, and that unit."""
    for start in range(max(len(parts) - _LONGEST_UNIT, 1), len(parts)):
        if _NAMING_WORDS.intersection(parts[start:]) and start == len(parts) - 1:
            continue
        unit = unit_named("".join(parts[start:])) if parts[start] not in _NAMING_WORDS else None
        if unit is not None:
            rest = parts[:start]
            return (rest[:-1] if rest[-1] == "in" else rest), unit
    for position, part in enumerate(parts):
        class_width = re.fullmatch(r"\d*(mm|cm)", part)  # as in "length_5cm"
        if part in _UNMISTAKABLE or class_width:
            rest = [*parts[:position], *parts[position + 1 :]]
            return rest or parts, unit_named(class_width[1] if class_width else part)
    return parts, None

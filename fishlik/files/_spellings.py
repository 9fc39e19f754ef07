"""The ways in which people write a missing value, a year, a length class and an age.

Each function takes a cell's text in lower case.
"""

import re

MISSING = {"", "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "nat", "null", "none", "nil", "nd", "missing", "unknown"}
MISSING |= {".", "-", "--", "?", "\u2013", "\u2014", "\\n"}

# In a column of ages: the otolith was not read, or could not be.
UNREADABLE = re.compile(r"ur|aq3(_?qa)?|(un|not ?)readable|illegible|reject(ed)?|crystall?i[sz]ed|regenerated|broken")
NOT_AGED = re.compile(rf"{UNREADABLE.pattern}|n[./]?r\.?|u|unk|x|(un|not ?)(read|aged)|no ?(age|otolith|read)|lost")
YOUNG_OF_THE_YEAR = re.compile(r"yoy|0[- ]?(group|gr|gp)")

FOUR_DIGIT_YEAR = r"(?:18|19|20|21)\d\d"
DATE = re.compile(
    rf"x?({FOUR_DIGIT_YEAR}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[a-z]{{3,9}})[-/. ]{FOUR_DIGIT_YEAR}"
    rf"|{FOUR_DIGIT_YEAR}[-/][01]\d|[a-z]{{3}}[-/. ]{FOUR_DIGIT_YEAR})"
    r"([t ]\d\d?:\d\d.*)?",
    re.I,
)

_NUMBER = r"\d+(?:[.,]\d+)?"
_DASH = "[-\u2013\u2014]"
_SPLIT_YEAR = re.compile(rf"({FOUR_DIGIT_YEAR}) ?(?:{_DASH}|[/._]) ?(\d\d|\d\d\d\d)")
_RANGE = re.compile(rf"({_NUMBER}) ?(?:{_DASH}|to|_) ?<?({_NUMBER}) ?(?:mm|cm)?")
_INTERVAL = re.compile(r"[\[(] ?([\d.e+]+) ?[,;] ?([\d.e+]+|inf) ?[\])]")
_OR_MORE = re.compile(
    rf"(?:>=|\u2265) ?({_NUMBER})|({_NUMBER})[ ._]?(?:\+|p|plus|(?:and|or|&) ?(?:over|older|more|up))"
)
_OVER = re.compile(rf"> ?({_NUMBER})")
_UNDER = re.compile(rf"(?:<|under|below) ?({_NUMBER})")


def split_year(word: str) -> int | None:
    """The year in which a season such as "2018/19" or "2018-2019" starts."""
    found = _SPLIT_YEAR.fullmatch(word)
    if found is None:
        return None
    start = int(found[1])
    return start if str(start + 1).endswith(found[2]) else None


def class_limits(word: str) -> tuple[float, float] | None:
    """The two numbers of a class such as "30-34", "30 to 35" or "[30,35)"."""
    found = _RANGE.fullmatch(word) or _INTERVAL.fullmatch(word)
    if found is None:
        return None
    try:
        lower = _as_float(found[1])
        upper = _as_float(found[2])
    except ValueError:
        return None
    return (lower, upper) if lower < upper else None


def or_more(word: str) -> float | None:
    """The number in "8+", "8plus", ">=8" or "8 and over"."""
    found = _OR_MORE.fullmatch(word)
    return None if found is None else _as_float(found[1] or found[2])


def over(word: str) -> float | None:
    """The number in ">60"."""
    found = _OVER.fullmatch(word)
    return None if found is None else _as_float(found[1])


def under(word: str) -> float | None:
    """The number in "<20"."""
    found = _UNDER.fullmatch(word)
    return None if found is None else _as_float(found[1])


def is_class(word: str) -> bool:
    """Whether it is a number, or any of the classes above."""
    readers = (split_year, class_limits, or_more, over, under)
    return bool(re.fullmatch(_NUMBER, word)) or any(read(word) is not None for read in readers)


def _as_float(number: str) -> float:
    return float(number.replace(",", "."))

"""From the cells of one column to numbers, years or labels. Each distinct value is parsed once."""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.errors import InputError, argument
from fishlik.files import _spellings as spellings
from fishlik.files._headings import text
from fishlik.files._spellings import DATE, FOUR_DIGIT_YEAR, MISSING

_MISSING_CODES = (-9, -99, -999, -9999)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I | re.A)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark} '\u2019]\d{{3}})+(\.\d*|,\d*)?") for mark in ".,"}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or a thousand and more?
_HAS_A_MARK = re.compile(r"\s*[+-]?[\d.,]*\d[.,]\d+\s*")
_SPREADSHEET_ERROR = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|spill!|calc!|error!?)|err:\d+")
_YEAR_IN_DATE = re.compile(rf"(?<!\d)({FOUR_DIGIT_YEAR})(?!\d)|^({FOUR_DIGIT_YEAR})[01]\d[0-3]\d$")
_ISO_MONTH = re.compile(r"\d{4}[-/.](\d\d?)[-/.]\d")
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {word: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for word in (name, str(month))}
_RANGES = {
    "year": (0, limits.YEAR, "a year has at most four digits"),
    "age": (0, limits.AGE, f"no fish is older than {limits.AGE}"),
    "length": (0, limits.LENGTH, f"a length is from 0 to {limits.LENGTH:,}"),
    "count": (0, limits.COUNT, f"it cannot be negative or over {limits.COUNT:g}"),
}
_WIDE_DIGITS = {0xFF10 + digit: str(digit) for digit in range(10)}  # as East Asian keyboards type them
_JUST_UNDER = 1e-6  # "<20" is this much under 20, until the width of the other classes is known


@dataclass
class Spelt:
    """The spellings that one table has used, which say something of the table as a whole."""

    plus_ages: set[int] = field(default_factory=set)  # written like "8+"
    plain_ages: set[int] = field(default_factory=set)
    over_age: int | None = None  # written like ">7"
    unread_codes: set[str] = field(default_factory=set)  # such as "NR"
    fractional_age: str | None = None  # the first of each of these that was met
    split_year: str | None = None
    right_closed_class: str | None = None
    length_classes: set[float] = field(default_factory=set)  # their lower limits


@dataclass
class Parser:
    """Parses the columns of one table, and remembers its decimal mark and its spellings."""

    name: str
    decimal: str | None
    spelt: Spelt = field(default_factory=Spelt)

    def find_decimal_mark(self, columns: Sequence[pd.Series]) -> None:
        """Take the mark from the first number that can be read only one way."""
        for column in columns:
            if self.decimal is not None or column.dtype.kind != "O":
                continue
            for cell in column.unique():
                if isinstance(cell, str) and _HAS_A_MARK.fullmatch(cell) and not _EITHER.fullmatch(cell.strip()):
                    last = re.findall("[.,]", cell)[-1]
                    self.decimal = last if cell.count(last) == 1 else _other_mark(last)
                    return

    def numbers(self, cells: pd.Series, role: str, default_decimal: str | None = None) -> np.ndarray:
        """Floats, NaN where missing. `cells` is indexed by row number and named for its column."""
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(float, na_value=np.nan, copy=True)
        else:
            values = self._each(cells, lambda cell: self._number(cell, role, self.decimal or default_decimal))
        if role == "age":
            values[values < 0] = np.nan  # -9 and its kin mean "not aged"
        elif role != "count":
            values[np.isin(values, _MISSING_CODES)] = np.nan

        low, high, rule = _RANGES.get(role, _RANGES["count"])
        is_outside = (values < low) | (values > high)
        if is_outside.any():
            self._refuse(cells, is_outside.argmax(), f"is out of range: {rule}. Correct it, or remove the row")
        if role == "length":
            return self._with_first_class(values)
        if role not in ("year", "age"):
            return values

        whole = np.floor(values)
        is_fractional = values > whole
        if is_fractional.any() and role == "year":
            self._refuse(cells, is_fractional.argmax(), "is not a whole number. Give the year as one")
        if is_fractional.any():
            self.spelt.fractional_age = self.spelt.fractional_age or text(cells.iloc[is_fractional.argmax()])
        return whole

    def months(self, cells: pd.Series) -> np.ndarray:
        """Numbers or English names. Anything else is missing, which matters only to a method that needs months."""
        return self._each(
            cells, lambda cell: _MONTHS.get(text(cell).lower().removesuffix(".0").lstrip("0")[:3], math.nan)
        )

    def dates(self, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """The year, and the month where the date puts the year first: 01/02/2024 could be either of two."""

        def year(cell: Any) -> float:
            if text(cell).lower() in MISSING:
                return math.nan
            found = _YEAR_IN_DATE.search(text(cell))
            if found is None:
                raise ValueError("has no four-digit year. Write dates as 2024-02-01, or add a year column")
            return float(found[1] or found[2])

        def month(cell: Any) -> float:
            found = _ISO_MONTH.match(text(cell))
            return float(found[1]) if found else math.nan

        return self._each(cells, year), self._each(cells, month)

    def _each(self, cells: pd.Series, parse: Callable[[Any], float]) -> np.ndarray:
        codes, distinct = pd.factorize(cells)
        values = np.full(len(distinct) + 1, np.nan)  # the last is for code -1, a missing cell
        for code, cell in enumerate(distinct.tolist()):
            try:
                values[code] = parse(cell)
            except ValueError as problem:
                self._refuse(cells, (codes == code).argmax(), str(problem))
        return values[codes]

    def _number(self, cell: Any, role: str, decimal: str | None) -> float:
        if isinstance(cell, datetime.date):
            if role == "year":
                return cell.year
            raise ValueError("is a date where a number should be. A spreadsheet may have converted it; type it again")
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            number = float(cell)
        else:
            word = unicodedata.normalize("NFKC", text(cell)).lower().replace("\u2212", "-").lstrip("'")
            if word in MISSING:
                return math.nan
            spelling_of = {"year": self._year, "age": self._age, "length": self._length_class}
            spelt = spelling_of[role](word) if role in spelling_of else None
            if spelt is not None:
                return spelt
            number = _plain_number(word, decimal)
        if role == "age" and 0 <= number <= limits.AGE:
            self.spelt.plain_ages.add(int(number))
        return number

    def _year(self, word: str) -> float | None:
        start = spellings.split_year(word)
        if start is not None:
            self.spelt.split_year = self.spelt.split_year or word
            return start
        if re.fullmatch(r"[12][.,]\d{3}", word) and float(word[2:]):  # with a thousands mark
            return float(word[0] + word[2:])
        found = _YEAR_IN_DATE.search(word) if DATE.fullmatch(word) else None
        return float(found[1]) if found else None

    def _age(self, word: str) -> float | None:
        if spellings.NOT_AGED.fullmatch(word):
            self.spelt.unread_codes.add(word.upper())
            return math.nan
        if spellings.YOUNG_OF_THE_YEAR.fullmatch(word):
            return 0.0
        bound = spellings.over(word)
        if bound is not None:
            self.spelt.over_age = int(bound)
        age = spellings.or_more(word) if bound is None else bound + 1
        if age is not None:
            self.spelt.plus_ages.add(int(age))
        return age

    def _length_class(self, word: str) -> float | None:
        """A class goes by its lower limit."""
        upper = spellings.under(word)
        if upper is not None:
            return upper - _JUST_UNDER
        both = spellings.class_limits(word)
        if both is None:
            return spellings.or_more(word) or spellings.over(word)
        self.spelt.length_classes.add(both[0])
        if word.startswith("("):
            self.spelt.right_closed_class = self.spelt.right_closed_class or word
        return both[0]

    def _with_first_class(self, lengths: np.ndarray) -> np.ndarray:
        """A class such as "<20" is taken to be as wide as the one above it."""
        distinct = np.sort(pd.unique(lengths))
        if len(distinct) > 2 and math.isclose(distinct[1] - distinct[0], _JUST_UNDER, rel_tol=0.01):
            width = distinct[2] - distinct[1]
            lengths[lengths == distinct[0]] = np.fmax(distinct[1] - width, 0.0)
        return lengths

    def _refuse(self, cells: pd.Series, position: Any, problem: str) -> NoReturn:
        cell = text(cells.iloc[position])[:40]
        raise InputError(f"{self.name}, row {cells.index[position]}, column {cells.name!r}: {cell!r} {problem}.")


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _plain_number(word: str, decimal: str | None) -> float:
    """A number with a decimal mark and perhaps thousands marks. Raises ValueError, with the end of a message."""
    if decimal is None and _EITHER.fullmatch(word):
        cure = f"Give the decimal mark, as with {argument('decimal', ',')}"
        raise ValueError(f"could have a decimal mark or a thousands mark. {cure}")
    mark = decimal or ("," if "," in word else ".")
    thousands = _other_mark(mark)
    if _GROUPED[thousands].fullmatch(word):
        word = re.sub(rf"[{thousands} '\u2019](?=\d{{3}})", "", word)
    if thousands in word and _NUMBER.fullmatch(word.replace(",", ".")):
        raise ValueError(f"does not use {mark!r} as its decimal mark, as other numbers do. Use one mark throughout")
    if _SPREADSHEET_ERROR.fullmatch(word):
        raise ValueError("is a spreadsheet's error. Correct the formula, or leave the cell empty")
    word = word.replace(mark, ".")
    if not _NUMBER.fullmatch(word):
        raise ValueError(
            f"is not a number. Correct it. If it means missing, give {argument('missing', {'COLUMN': 'CODE'})}; if the "
            f"column has no bearing, {argument('ignore', ['COLUMN'])}"
        )
    return float(word)


def numbers_in(cells: pd.Series) -> pd.Series | None:
    """An unused column's text as numbers, if that is what it holds."""
    is_missing = cells.str.lower().isin(MISSING)
    without_thousands = cells.str.replace(r"[\s']|,(?=\d{3}\b)", "", regex=True)
    values = pd.to_numeric(without_thousands.str.replace(",", "."), errors="coerce")
    return values if values.notna().any() and (values.notna() | is_missing).mean() > 0.95 else None


def labels(cells: pd.Series) -> pd.Series:
    """Identifiers as they were written, without stray spaces: "007" stays "007". A DataFrame's numbers stay numbers."""
    if cells.dtype.kind == "f" and (cells % 1 == 0).all() and cells.abs().max() < 2**53:
        return cells.astype(int)  # R keeps whole numbers as doubles
    return cells if cells.dtype.kind in "iufb" else as_text(cells)


def as_text(cells: pd.Series) -> pd.Series:
    """Each cell as text, and "" where it is missing."""
    codes, distinct = pd.factorize(cells)
    whole = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in distinct.tolist())
    words = [unicodedata.normalize("NFC", text(cell)).strip("\0").translate(_WIDE_DIGITS) for cell in whole]
    return pd.Series(np.array([*words, ""], dtype=object)[codes], index=cells.index, dtype=object)


def as_label(cells: pd.Series) -> pd.Series:
    """For matching the labels of two tables, in which 7, 7.0, "7" and "7.0" are one."""
    codes, distinct = pd.factorize(cells)
    words = [re.sub(r"^(-?\d+)\.0$", r"\1", str(label)) for label in distinct.tolist()]
    return pd.Series(np.array([*words, ""], object)[codes], cells.index, dtype=object)


def as_code(cells: pd.Series) -> pd.Series:
    """For comparing cells with a code: in lower case, with 7.0 as "7", and "" for any way of writing missing."""
    codes, distinct = pd.factorize(cells)
    words = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", text(cell).lower()) for cell in distinct.tolist()]
    words = ["" if word in MISSING - {"."} else word for word in words]
    return pd.Series(np.array([*words, ""], object)[codes], cells.index, dtype=object)

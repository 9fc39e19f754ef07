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
from fishlik.errors import InputError
from fishlik.files._columns import DATE, text

MISSING = {"", "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "nat", "null", "none", "nil", "nd", "missing", "unknown"}
MISSING |= {".", "-", "--", "?", "\u2013", "\u2014", "\\n"}
_MISSING_CODES = (-9, -99, -999, -9999)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I | re.A)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark} '\u2019]\d{{3}})+(\.\d*|,\d*)?") for mark in ".,"}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or a thousand and more?
_YEAR_IN_DATE = re.compile(r"(?<!\d)((?:18|19|20|21)\d\d)(?!\d)|^((?:18|19|20|21)\d\d)[01]\d[0-3]\d$")
_ISO_MONTH = re.compile(r"\d{4}[-/.](\d\d?)[-/.]\d")
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {word: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for word in (name, str(month))}
_RANGES = {
    "year": (0, limits.YEAR, "a year has at most four digits"),
    "age": (0, limits.AGE, f"no fish is older than {limits.AGE}"),
    "length": (0, limits.LENGTH, f"a length is from 0 to {limits.LENGTH:,}"),
    "count": (0, limits.COUNT, f"a count cannot be negative or over {limits.COUNT:g}"),
}


@dataclass
class Parser:
    """Parses the columns of one table, remembering its decimal mark and the ages written with a plus."""

    name: str
    decimal: str | None
    plus_ages: set[int] = field(default_factory=set)

    def find_decimal_mark(self, columns: Sequence[pd.Series]) -> None:
        """Take the mark from the first number that can be read only one way."""
        for column in columns:
            for cell in column.unique() if self.decimal is None and column.dtype.kind == "O" else ():
                if (
                    isinstance(cell, str)
                    and re.fullmatch(r"\s*[+-]?[\d.,]*\d[.,]\d+\s*", cell)
                    and not _EITHER.fullmatch(cell.strip())
                ):
                    last = re.findall("[.,]", cell)[-1]
                    self.decimal = last if cell.count(last) == 1 else ".,".replace(last, "")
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
        if (outside := (values < low) | (values > high)).any():
            self._refuse(cells, outside.argmax(), f"is out of range: {rule}. Correct it, or remove the row")
        if role in ("year", "age") and (fractional := values % 1 > 0).any():
            self._refuse(cells, fractional.argmax(), f"is not a whole number. Give the {role} as one")
        return values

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
            if found := _YEAR_IN_DATE.search(text(cell)):
                return float(found[1] or found[2])
            raise ValueError("has no four-digit year. Write dates as 2024-02-01, or add a year column")

        def month(cell: Any) -> float:
            return float(found[1]) if (found := _ISO_MONTH.match(text(cell))) else math.nan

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
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell
        if isinstance(cell, datetime.date):
            if role == "year":
                return cell.year
            raise ValueError("is a date where a number should be. A spreadsheet may have converted it; type it again")
        word = unicodedata.normalize("NFKC", text(cell)).lower().replace("\u2212", "-").lstrip("'")
        if word in MISSING:
            return math.nan
        if role == "year" and DATE.fullmatch(word) and (found := _YEAR_IN_DATE.search(word)):
            return float(found[1])
        if role == "age" and re.fullmatch(r"\d+ ?\+", word):
            self.plus_ages.add(int(word[:-1]))
            return float(word[:-1])
        if role == "year" and re.fullmatch(r"[12][.,]\d{3}", word) and float(word[2:]):
            return float(word[0] + word[2:])
        if decimal is None and _EITHER.fullmatch(word):
            raise ValueError("could have a decimal mark or a thousands mark. Give the decimal mark with --decimal")
        mark = decimal or ("," if "," in word else ".")
        thousands = ".,".replace(mark, "")
        if _GROUPED[thousands].fullmatch(word):
            word = re.sub(rf"[{thousands} '\u2019](?=\d{{3}})", "", word)
        if thousands in word and _NUMBER.fullmatch(word.replace(",", ".")):
            raise ValueError(f"does not use {mark!r} as its decimal mark, as other numbers do. Use one mark throughout")
        if not _NUMBER.fullmatch(word := word.replace(mark, ".")):
            raise ValueError("is not a number. Correct it, leave the cell empty, or remove the row")
        return float(word)

    def _refuse(self, cells: pd.Series, position: Any, problem: str) -> NoReturn:
        cell = text(cells.iloc[position])[:40]
        raise InputError(f"{self.name}, row {cells.index[position]}, column {cells.name!r}: {cell!r} {problem}.")


def labels(cells: pd.Series) -> pd.Series:
    """Identifiers as they were written, without stray spaces: "007" stays "007". A DataFrame's numbers stay numbers."""
    if cells.dtype.kind == "f" and (cells % 1 == 0).all() and cells.abs().max() < 2**53:
        return cells.astype(int)  # R keeps whole numbers as doubles
    return cells if cells.dtype.kind in "iufb" else as_text(cells)


def as_text(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    whole = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in distinct.tolist())
    words = [unicodedata.normalize("NFC", text(cell)).strip("\0") for cell in whole]
    return pd.Series(np.array([*words, ""], dtype=object)[codes], index=cells.index, dtype=object)


def as_label(cells: pd.Series) -> pd.Series:
    """For matching the labels of two tables, in which 7, 7.0, "7" and "7.0" are one."""
    codes, distinct = pd.factorize(cells)
    words = [re.sub(r"^(-?\d+)\.0$", r"\1", str(label)) for label in distinct.tolist()]
    return pd.Series(np.array([*words, ""], object)[codes], cells.index, dtype=object)

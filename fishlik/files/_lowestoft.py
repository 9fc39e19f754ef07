"""Lowestoft files of catch at age and of survey indices, as SAM, XSA and FLR read them. `_exports.py` writes them.

Neither labels its rows or columns: a few lines at the top give the first and the last year and age.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishlik.errors import InputError

_CATCH_NUMBERS = 2  # the second number of a file's second line says what it holds
_OTHER_CONTENTS = {1: "total landings", 3: "weights at age", 4: "weights at age", 5: "natural mortality", 6: "maturity"}
_FLEETS_FROM = 100  # a tuning file's second line is this plus the number of fleets
_FULL_MATRIX = 1  # the fifth line says so, if there is a row for each year and a column for each age


def is_lowestoft(head: Sequence[str]) -> bool:
    """Whether these first lines of a file are those of either kind."""
    lines = [_leading_numbers(line) for line in head if line.strip(" \t,;\r\n")][:6]
    if len(lines) < 6:
        return False
    return _is_catch_file(lines) or _is_tuning_file(lines)


def _is_catch_file(lines: list[list[float]]) -> bool:
    return len(lines[1]) == 2 and _are_years(lines[2]) and _are_ages(lines[3]) and len(lines[4]) == 1


def _is_tuning_file(lines: list[list[float]]) -> bool:
    has_fleets = len(lines[1]) == 1 and _FLEETS_FROM < lines[1][0] < 2 * _FLEETS_FROM
    return has_fleets and _are_years(lines[3]) and len(lines[4]) == 4 and _are_ages(lines[5])


def _are_years(numbers: list[float]) -> bool:
    return len(numbers) == 2 and 0 <= numbers[0] <= numbers[1] < 2200 and (numbers[0] > 1800 or numbers[1] < 1000)


def _are_ages(numbers: list[float]) -> bool:
    return len(numbers) == 2 and 0 <= numbers[0] <= numbers[1] < 200


def _leading_numbers(line: str) -> list[float]:
    """The numbers before any remark. A spreadsheet may have put commas, semicolons or tabs between them."""
    has_decimal_commas = re.search(r"[;\t]", line) and "." not in line
    words = re.split(r"[\s,;\"]+", line.replace(",", ".") if has_decimal_commas else line)
    numbers = []
    for word in filter(None, words):
        try:
            numbers.append(float("nan" if word == "NA" else word))
        except ValueError:
            break
    return numbers


def lowestoft_tables(text_lines: Sequence[str], name: str) -> dict[str, pd.DataFrame]:
    """A matrix of years by ages: the catch under the title "", or each fleet's index under the fleet's name."""
    lines = [line for line in text_lines if line.strip(" \t,;\r\n")]
    numbers = [_leading_numbers(line) for line in lines]
    if _is_catch_file(numbers):
        return {"": _catch_numbers(numbers, name)}

    fleets: dict[str, pd.DataFrame] = {}
    top = 2
    while top < len(lines) and len(fleets) < numbers[1][0] - _FLEETS_FROM:
        if top + 4 > len(lines) or not (_are_years(numbers[top + 1]) and _are_ages(numbers[top + 3])):
            raise InputError(f"{name}: fleet {len(fleets) + 1} does not start with its name, years, season and ages.")
        years = _span(numbers[top + 1])
        ages = _span(numbers[top + 3])
        rows = _rows(numbers[top + 4 : top + 4 + len(years)], len(years), 1 + len(ages), name)
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        fleets[lines[top].strip(' \t,;"\r\n')] = _matrix(years, list(map(str, ages)), rows[:, 1:] / effort)
        top += 4 + len(years)
    return fleets


def _catch_numbers(numbers: list[list[float]], name: str) -> pd.DataFrame:
    content = int(numbers[1][1])
    if content != _CATCH_NUMBERS:
        held = _OTHER_CONTENTS.get(content, "something else")
        raise InputError(f"{name} is a Lowestoft file of {held}, by its second line. Give that of catch numbers.")
    if numbers[4] != [_FULL_MATRIX]:
        raise InputError(f"{name} is a Lowestoft file with no row for each year: its fifth line should be 1.")
    years = _span(numbers[2])
    ages = _span(numbers[3])
    headings = [*map(str, ages[:-1]), f"{ages[-1]}+"]  # the format's last age is a plus group
    return _matrix(years, headings, _rows([row for row in numbers[5:] if row], len(years), len(ages), name))


def _span(first_and_last: list[float]) -> range:
    return range(int(first_and_last[0]), int(first_and_last[1]) + 1)


def _rows(rows: list[list[float]], count: int, width: int, name: str) -> np.ndarray:
    """A row may run on over several lines, or have further numbers at its end, which are not read."""
    if sum(map(len, rows)) == count * width:
        return np.concatenate(rows).reshape(count, width)
    if len(rows) != count or min(map(len, rows)) < width:
        raise InputError(
            f"{name} is a Lowestoft file whose first lines promise {count} rows of {width} numbers, and those do not "
            "follow. Correct its years or ages, or look for a row that was cut short."
        )
    return np.array([row[:width] for row in rows])


def _matrix(years: range, ages: list[str], values: np.ndarray) -> pd.DataFrame:
    """A negative number is missing."""
    return pd.DataFrame(np.where(values < 0, np.nan, values), pd.Index(years, name="year"), ages).reset_index()

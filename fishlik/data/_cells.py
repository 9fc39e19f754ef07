"""The table of cells: its labels, their order, their names in messages, and their time of year.

A cell is one year's fish that share the values of the `key_by` columns, such as 2019, quarter 3, area 4.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishlik.errors import listing, year_names
from fishlik.files import as_label, words

UNKNOWN = "unknown"  # the label of fish whose own is blank. They are kept, and take the key of a wider cell
_BLANKS = ("", "NA", "N/A", "NaN", "nan", "<NA>", "None", "-9")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,15}")

# The words that name a column of time, and the number of such periods in a year. Numbered seasons vary by fishery.
_PERIODS = {"month": 12, "quarter": 4, "qtr": 4, "trimester": 3, "semester": 2, "half": 2, "season": None}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_SEASON_MONTHS = {"winter": 2, "spring": 5, "summer": 8, "autumn": 11, "fall": 11}  # in the northern hemisphere


def as_cell_labels(values: pd.Series) -> pd.Series:
    """Labels that match across tables: 3, 3.0 and "3" become the number 3, and a blank becomes `UNKNOWN`."""
    codes, texts = pd.factorize(as_label(values))
    labels = [UNKNOWN if text in _BLANKS else int(text) if _WHOLE_NUMBER.fullmatch(text) else text for text in texts]
    are_numbers = all(isinstance(label, int) for label in labels)
    distinct = np.array(labels, dtype=int if are_numbers else object)
    return pd.Series(distinct[codes], index=values.index, dtype=distinct.dtype)


def is_blank(labels: pd.Series) -> np.ndarray:
    """[row]: whether the label is missing, however that is written."""
    return (labels.isna() | labels.isin([*_BLANKS, UNKNOWN])).to_numpy()


def is_known(cells: pd.DataFrame, column: str) -> np.ndarray:
    """[cell]: whether the label is a real one. Unsexed fish have no real sex."""
    unknown = [UNKNOWN, "U"] if column == "sex" else [UNKNOWN]
    return ~cells[column].isin(unknown).to_numpy()


def cell_table(tables: Iterable[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    """The distinct combinations of these columns, sorted. Seasons are in order of time, and numbers before text."""
    distinct = [rows[list(columns)].drop_duplicates() for rows in tables]
    cells = pd.concat([rows for rows in distinct if len(rows)] or distinct[:1]).drop_duplicates()
    return cells.sort_values(list(columns), key=_ranks, ignore_index=True)


def _ranks(labels: pd.Series) -> pd.Series:
    months = _middle_months(labels)

    def order(label: Any) -> tuple[Any, ...]:
        return label == UNKNOWN, months.get(label, np.inf), isinstance(label, str), label

    ranks = {label: rank for rank, label in enumerate(sorted(labels.unique().tolist(), key=order))}
    return labels.map(ranks)


def cell_index(cells: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """[row]: the cell that each row belongs to, or -1."""
    cell_codes = np.zeros(len(cells), np.int64)
    row_codes = np.zeros(len(rows), np.int64)
    for column in cells:
        labels = pd.Index(cells[column].unique())
        base = len(labels) + 1  # the code 0 is for a label that no cell has
        cell_codes = cell_codes * base + labels.get_indexer(cells[column]) + 1
        row_codes = row_codes * base + labels.get_indexer(rows[column]) + 1
    return pd.Index(cell_codes).get_indexer(row_codes)


def group_cells(cells: pd.DataFrame, columns: Sequence[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Group cells by some of their columns: each cell's group, and the table of groups. No columns make one group."""
    if not columns:
        return np.zeros(len(cells), int), pd.DataFrame(index=[0])
    groups = cell_table([cells], columns)
    return cell_index(groups, cells), groups


def label_text(labels: Mapping[str, Any]) -> str:
    """Labels as a message gives them: "2019 quarter 3 area 4"."""
    parts = [str(label) if column == "year" else f"{column} {label}" for column, label in labels.items()]
    if parts == ["0"]:  # the year that a table with no year is given
        return "the sample"
    return " ".join(part for part in parts if part != "0")


def cell_names(cells: pd.DataFrame) -> str:
    """Cells as a message lists them. Years alone have their runs joined."""
    if list(cells) == ["year"]:
        return year_names(cells.year)
    return listing(map(label_text, cells.to_dict("records")))


def is_time_column(column: str) -> bool:
    """Whether a column is named like a quarter, a month, a semester or a season."""
    return bool(_PERIODS.keys() & set(words(column)))


def time_of_year(rows: pd.DataFrame, columns: Sequence[str]) -> np.ndarray | None:
    """[row]: the month at the middle of each row's period, where January is 1 and mid-year is 6.5.

    It comes from the finest of the `columns` that tell the time, and is NaN where the label is unknown. None if no
    column tells the time.
    """
    known = {column: _middle_months(rows[column]) for column in columns}
    finest = max(known, key=lambda column: len(known[column]), default=None)
    if finest is None or not known[finest]:
        return None
    return rows[finest].map(known[finest]).to_numpy(float)


def periods_per_year(labels: pd.Series) -> int:
    """The number of periods into which a column of time divides the year."""
    name = next(word for word in words(str(labels.name)) if word in _PERIODS)
    numbers = [_period_number(label) for label in labels.unique().tolist()]
    return _PERIODS[name] or max((number for number in numbers if number), default=4)


def _middle_months(labels: pd.Series) -> dict[Any, float]:
    """The middle month of each label that can be placed in the year. Empty unless the column is one of time."""
    if not is_time_column(str(labels.name)):
        return {}
    periods = periods_per_year(labels)
    months = {}
    for label in labels.unique().tolist():
        text = str(label).lower()
        number = _period_number(label)
        if text in _SEASON_MONTHS:
            months[label] = float(_SEASON_MONTHS[text])
        elif periods == 12 and text[:3] in _MONTHS:
            months[label] = _MONTHS.index(text[:3]) + 1.0
        elif number and number <= periods:
            months[label] = (number - 0.5) * 12 / periods + 0.5
    return months


def _period_number(label: Any) -> int | None:
    """The 3 in 3, "03", "Q3", "quarter 3" or "III"."""
    if str(label).upper() in _ROMAN:
        return _ROMAN.index(str(label).upper()) + 1
    found = re.fullmatch(r"\D*(\d\d?)(\.0)?", str(label))
    return int(found[1]) if found else None

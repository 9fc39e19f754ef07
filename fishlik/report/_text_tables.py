"""Numbers set out as text, in tables that are narrow enough to print."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from fishlik.report._page import TextTable

_PAGE_WIDTH = 96  # in digits, across a sheet of A4
_PADDING = 1  # likewise, between columns


def in_figures(value: float) -> str:
    """To three significant figures, but no more than three decimals. A larger number is given whole."""
    if not np.isfinite(value):
        return "-"
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    if abs(value) < 0.001:
        return "0" if value == 0 else "<0.001"
    decimals = 3 if abs(value) < 1 else 2 if abs(value) < 10 else 1
    return f"{value:.{decimals}f}"


def percent(share: float) -> str:
    """A share or a CV."""
    if not np.isfinite(share):
        return "-"
    return ">999%" if share > 9.99 else f"{share:.1%}" if 0 < share < 0.0995 else f"{share:.0%}"


def by_year_and_age(
    years: Sequence[object],
    ages: Sequence[str],
    values: np.ndarray,
    errors: np.ndarray,
    csv: str,
    as_text: Callable[[float], str] = in_figures,
) -> list[TextTable]:
    """A row for each year, with each value's CV beneath it. Many ages are split among several tables.

    Args:
        years: The labels of the rows.
        ages: Those of the columns.
        values: [year, age].
        errors: Their standard errors, NaN where there are none.
        csv: The file that has the numbers.
        as_text: Formats a value.
    """
    cells = pd.DataFrame(values, columns=list(ages)).map(as_text)
    with np.errstate(divide="ignore", invalid="ignore"):
        cvs = pd.DataFrame(errors / values, columns=list(ages)).map(percent)
    cvs = cvs.mask(cells.isin(["-", "0", "0.000", "<0.001"]), "")  # a CV of next to nothing means nothing

    tables = []
    widths = np.maximum(cells.map(len).max(), 4) + _PADDING
    for columns in np.array_split(np.array(ages), min(int(np.ceil(widths.sum() / _PAGE_WIDTH)), len(ages))):
        shown = pd.concat([pd.Series(years, name="Year"), cells[columns]], axis=1)
        beneath = pd.concat([pd.Series("", shown.index, name="Year"), cvs[columns]], axis=1)
        tables.append(TextTable(shown, csv, beneath if np.isfinite(errors).any() else None))
    return tables

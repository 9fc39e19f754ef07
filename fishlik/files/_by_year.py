"""A number for each year, such as a total catch or an index."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from fishlik.files._choices import check_options
from fishlik.files._records import Table
from fishlik.files._schema import Schema
from fishlik.files._table import Source, read_table

ByYear: TypeAlias = Mapping[Any, float] | pd.Series | Source


def read_by_year(source: ByYear, what: str) -> dict[int, float]:
    """From a dict, a Series, or a table of two columns. The first may be called cohort."""
    rows = _read(source, what, "values").frame
    return dict(zip(rows.year.tolist(), rows["count"].tolist(), strict=True))


def read_total_catch(source: ByYear) -> Table:
    """Likewise, a table of year and count. It is in single fish, and a catch in weight is refused."""
    return _read(source, "the total catch", "totals")


def _read(source: ByYear, what: str, holds: str) -> Table:
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["year", "count"])
    table = read_table(source, Schema(("year", "count"), (), chosen={"year": "cohort"}, holds=holds), what)
    check_options([table])
    table.refuse(table.frame[["year", "count"]].isna().any(axis=1), "a value is missing. Fill it in, or remove the row")
    table.refuse(table.frame.year.duplicated(), "{year:g} is given twice. Keep one")
    table.frame = table.frame.astype({"year": int}).sort_values("year")
    return table

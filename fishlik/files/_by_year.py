"""A number for each year, such as a total catch or an index."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from fishlik.files._columns import Schema
from fishlik.files._table import Source, read_table

ByYear: TypeAlias = Mapping[Any, float] | pd.Series | Source


def read_by_year(source: ByYear, what: str) -> dict[int, float]:
    """From a dict, a Series, or a table of two columns. The first may be called cohort."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["year", "count"])
    table = read_table(source, Schema(("year", "count"), (), chosen={"year": "cohort"}), what)
    table.refuse(table.frame.isna().any(axis=1), "a value is missing. Fill it in, or remove the row")
    table.refuse(table.frame.year.duplicated(), "{year:g} is given twice. Keep one")
    return dict(sorted(zip(table.frame.year.astype(int).tolist(), table.frame["count"].tolist(), strict=True)))

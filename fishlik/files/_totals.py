"""Rows that sum up other rows, and would count their fish twice."""

import re

import numpy as np
import pandas as pd

from fishlik.errors import argument, listing
from fishlik.files._cells import as_code
from fishlik.files._headings import read_heading
from fishlik.files._records import Table
from fishlik.files._schema import Match, Schema

TOTAL = re.compile(r"((grand|sub)[ -]?)?(totals?|sum):?|mean|average|\S+ total", re.I)
_WORDS_FOR_ALL = {"all", "total", "totals", "sum", "both", "combined", "pooled", "overall"}
_KIND_WORDS = ("type", "kind", "method", "measure", "measurement")  # such a column may say "total" for total length
_ROUNDING = 0.005
_MOST_LABELS = 500
_MOST_TOTALS = 0.5  # of the rows


def without_named_totals(chunk: pd.DataFrame, match: Match) -> pd.DataFrame:
    """Drop the rows that have a word such as "Total" in the first column, or in one that is read."""
    is_total = np.zeros(len(chunk), bool)
    for position in sorted({0, *match.positions.values()}):
        if chunk[position].dtype.kind != "O" or match.headings[position].has(_KIND_WORDS):
            continue
        spellings = [cell for cell in _with_letters_of_a_total(chunk[position]) if TOTAL.fullmatch(cell.strip())]
        is_named = chunk[position].isin(spellings).to_numpy()
        if is_named.sum() <= _MOST_TOTALS * len(chunk):
            is_total |= is_named
    if not is_total.any():
        return chunk
    rows = listing(chunk.index[is_total])
    several = f"rows {rows} are totals, and were not read"
    match.notes.append(several if is_total.sum() > 1 else f"row {rows} is a total, and was not read")
    return chunk[~is_total]


def _with_letters_of_a_total(cells: pd.Series) -> list[str]:
    """One search through all the text is much quicker than one for each of a million identifiers."""
    texts = [cell for cell in cells.unique().tolist() if isinstance(cell, str)]
    everything = "\n".join(texts).lower()
    return texts if any(word in everything for word in ("total", "sum", "mean", "average")) else []


def may_mark_sums(cells: pd.Series) -> bool:
    """Whether a column has few enough labels for one of them to stand for all the others."""
    return 1 < cells.nunique() <= _MOST_LABELS


def drop_sums(table: Table, schema: Schema) -> None:
    """Drop the rows that are not called totals, if their numbers show that they are."""
    quantities = [name for name in schema.numbers if name in table.frame]
    if "count" in table.headings or table.is_wide:
        quantities.append("count")
    if not quantities or len(table.frame) < 3:
        return

    rows = table.frame[~table.frame.index.duplicated()]
    labels = {table.headings[name]: rows[name] for name in schema.labels if name in table.headings}
    labels |= {heading: table.clues[heading] for heading in table.clues}
    for heading, cells in labels.items():
        if may_mark_sums(cells) and not read_heading(heading).has(_KIND_WORDS):
            _drop_marked_sums(table, heading, as_code(cells).reindex(table.frame.index), quantities[-1])

    is_last = np.arange(len(table.frame)) == len(table.frame) - 1
    names = [name for name in (*schema.labels, *schema.roles) if name in table.headings and name != "count"]
    is_unnamed = all(as_code(table.frame[name].tail(1)).iloc[0] == "" for name in names)
    if is_unnamed and not table.is_wide and (names or len(quantities) > 1):
        last = table.frame[quantities].iloc[-1]
        if (last > 0).all() and np.allclose(last, table.frame[quantities][:-1].sum(), rtol=_ROUNDING):
            table.leave_out(pd.Series(is_last, table.frame.index), "in a last row that sums up the others")


def _labels_of_sums(table: Table, codes: pd.Series, quantity: str) -> list[str]:
    """Any label, such as "Annual" or "F+M", whose count in every class of length or age is that of all the others."""
    classes = [table.frame[role].to_numpy() for role in ("length", "age") if role in table.frame]
    values = table.frame[quantity]
    by_label = values.groupby(codes.to_numpy()).sum()
    if not classes or len(by_label) < 3 or not np.isclose(2 * by_label.max(), by_label.sum(), rtol=_ROUNDING):
        return []
    is_largest = codes == by_label.idxmax()
    largest = values.where(is_largest).groupby(classes).sum()
    others = values.mask(is_largest).groupby(classes).sum()
    return [by_label.idxmax()] if len(largest) > 1 and np.allclose(largest, others, rtol=_ROUNDING) else []


def _drop_marked_sums(table: Table, heading: str, codes: pd.Series, quantity: str) -> None:
    """In each year, rows marked "All" are sums if they hold as much as the other rows, which are of several kinds."""
    is_marked = codes.isin([*_WORDS_FOR_ALL, *_labels_of_sums(table, codes, quantity)])
    if not is_marked.any():
        return
    years = table.years().to_numpy()
    marked = table.frame[quantity].where(is_marked).groupby(years, dropna=False).transform("sum")
    others = table.frame[quantity].mask(is_marked).groupby(years, dropna=False).transform("sum")
    is_beside_others = is_marked & (others > 0)
    is_sum = is_beside_others & np.isclose(marked, others, rtol=_ROUNDING) & (codes[~is_marked].nunique() > 1)
    if table.holds == "fish":
        table.remark(
            is_beside_others & ~is_sum,
            f"{{}} were added to the others. If they are the same fish again, choose rows with "
            f"{argument('keep', {heading: ['VALUE']})}",
            f"whose {heading!r} is {listing(codes[is_marked].unique())}",
        )
    table.leave_out(is_sum, f"in rows that sum up the others, by {heading!r}")

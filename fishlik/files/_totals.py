"""Rows that sum up other rows, and would count their fish twice."""

import re

import numpy as np
import pandas as pd

from fishlik.errors import listing
from fishlik.files._cells import as_code
from fishlik.files._records import Table
from fishlik.files._schema import Match, Schema

TOTAL = re.compile(r"((grand|sub)[ -]?)?(totals?|sum):?|mean|average|\S+ total", re.I)
_WORDS_FOR_ALL = {"all", "total", "totals", "sum", "both", "combined", "pooled", "overall"}
_KIND_WORDS = ("type", "kind", "method", "measure", "measurement")  # such a column may say "total" for total length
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
    """Whether a column has a word such as "All" or "Combined" among a few other labels."""
    distinct = cells.unique()
    return 1 < len(distinct) < 1000 and any(str(cell).strip().lower() in _WORDS_FOR_ALL for cell in distinct)


def drop_sums(table: Table, schema: Schema) -> None:
    """Drop the rows that are not called totals, if their numbers show that they are."""
    quantities = [name for name in schema.numbers if name in table.frame]
    if "count" in table.headings or table.is_wide:
        quantities.append("count")
    if not quantities or len(table.frame) < 3:
        return

    labels = {table.headings[name]: table.frame[name] for name in schema.labels if name in table.headings}
    labels |= {heading: table.clue(heading) for heading in table.clues}
    for heading, cells in labels.items():
        if may_mark_sums(cells):
            is_marked = as_code(cells).isin(_WORDS_FOR_ALL).to_numpy()
            _drop_if_sums(table, is_marked, quantities[-1:], f"in rows that sum up the others, by {heading!r}")

    is_last = np.arange(len(table.frame)) == len(table.frame) - 1
    names = [name for name in (*schema.labels, *schema.roles) if name in table.headings and name != "count"]
    is_unnamed = all(as_code(table.frame[name].tail(1)).iloc[0] == "" for name in names)
    if is_unnamed and not table.is_wide and (names or len(quantities) > 1):
        _drop_if_sums(table, is_last, quantities, "in a last row that sums up the others")


def _drop_if_sums(table: Table, is_marked: np.ndarray, quantities: list[str], reason: str) -> None:
    marked = table.frame[quantities][is_marked].sum()
    others = table.frame[quantities][~is_marked].sum()
    if (~is_marked).sum() >= 2 and (marked > 0).all() and np.allclose(marked, others, rtol=0.005):
        table.leave_out(pd.Series(is_marked, table.frame.index), reason)

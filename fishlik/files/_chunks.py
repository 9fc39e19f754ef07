"""Turns the rows below a header into frames of raw cells for `read_table`, a bounded number of rows at a time.

Rows are screened in small batches, and the batches are joined into chunks, each of which is one frame.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from fishlik.errors import InputError
from fishlik.files._headings import text
from fishlik.files._schema import Match
from fishlik.files._text import Row
from fishlik.files._totals import TOTAL
from fishlik.files._workbooks import Merged

_ADDED_UP = ("count", "area", "landed_number", "landed_weight")  # roles in which a repeated value would count twice
_BATCH_CELLS = 20_000  # few enough rows are alive at once for the garbage collector to stay out of the way
_BATCHES_IN_A_CHUNK = 50


def cell_chunks(rows: Iterator[Row], match: Match, first: int, name: str, delimiter: str) -> Iterator[pd.DataFrame]:
    """Frames of raw cells, indexed by row number, without blank rows, comments or repeats of the header.

    Args:
        rows: The rows below the header.
        match: The header, and where each role is in it.
        first: The number of the first row.
        name: The table's name, for messages.
        delimiter: Empty unless the rows are from text.
    """
    batches = _batches(rows, match, first, name, delimiter)
    while group := list(islice(batches, _BATCHES_IN_A_CHUNK)):
        numbers = np.concatenate([numbers for numbers, _ in group])
        cells = np.concatenate([cells for _, cells in group])
        if not delimiter:
            _unmerge(cells, match)
        # Columns of codes, so that each step after this one goes through the distinct values alone.
        columns = {position: pd.Categorical.from_codes(*_coded(column)) for position, column in enumerate(cells.T)}
        yield pd.DataFrame(columns, index=numbers)


def _unmerge(cells: np.ndarray, match: Match) -> None:
    """Give merged cells their block's value. In a column that is added up, only the block's first cell has it."""
    added_up = {*match.wide, *(match.positions[role] for role in _ADDED_UP if role in match.positions)}
    for position, column in enumerate(cells.T):
        for row, cell in enumerate(column):
            if type(cell) is Merged:
                column[row] = "" if position in added_up else cell.value


def _coded(cells: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """A column as the codes and the categories of a `Categorical`."""
    codes, distinct = pd.factorize(cells)
    return codes, pd.Index(distinct, dtype=object)


def _batches(
    rows: Iterator[Row], match: Match, first: int, name: str, delimiter: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each batch's rows of data: their row numbers, and their cells as [row, column] in the header's width."""
    header = match.names
    width = len(header)
    wanted = {*match.positions.values(), *match.wide}
    probe = min(wanted, default=0)  # a row of full width whose cell here starts with a digit is surely data
    # The fewest cells that a row may have. Between spaces an empty cell leaves no trace and would shift the rest, so
    # there every named column is needed.
    fewest = _filled_width(header) if delimiter == " " else max(wanted, default=0) + 1

    while batch := list(islice(rows, max(_BATCH_CELLS // width, 1))):
        numbers = np.arange(first, first + len(batch))
        first += len(batch)
        if {*map(len, batch)} == {width}:  # the fast path, for a batch in which every row is surely data
            cells = _as_array(batch, width)
            if all(str(cell)[:1].isdigit() for cell in {*cells[:, probe]}):
                yield numbers, cells
                continue

        kept = []
        for position, row in enumerate(batch):
            if len(row) == width and str(row[probe])[:1].isdigit():
                kept.append(position)
            elif _is_data(row, header):
                if delimiter:
                    _check_width(row, fewest, width, f"{name}, row {numbers[position]}")
                kept.append(position)
        padded = [[*batch[position], *[None] * width][:width] for position in kept]
        yield numbers[kept], _as_array(padded, width)


def _as_array(rows: Sequence[Row], width: int) -> np.ndarray:
    return np.fromiter(chain.from_iterable(rows), object, len(rows) * width).reshape(-1, width)


def _filled_width(header: list[str]) -> int:
    """The number of columns up to the last that has a heading."""
    return max(position for position, name in enumerate(header) if name) + 1


def _is_data(row: Row, header: list[str]) -> bool:
    """Whether a row is neither blank, a repeat of the header, nor a comment."""
    cells = [text(cell) for cell in row]
    width = _filled_width(header)
    is_blank = not any(cell.strip("-=_") for cell in cells)  # or a rule that is drawn below the header
    if is_blank or cells[:width] == header[:width]:
        return False
    # A fish may have #N/A or #12 in its first cell.
    is_comment = cells[0].startswith(("#", "```")) and not any(cell[:1].isdigit() for cell in cells[1:])
    return not is_comment


def _check_width(row: Row, fewest: int, most: int, place: str) -> None:
    """Refuse a row of text that has too few cells, or a value beyond the header. A row of totals may have either."""
    is_total = TOTAL.fullmatch(text(row[0]))
    if not is_total and (len(row) < fewest or any(map(text, row[most:]))):
        raise InputError(
            f"{place} has {len(row)} cells and the header has {most}. Look for a decimal comma, a missing separator "
            "or a note, or a file that was cut short."
        )

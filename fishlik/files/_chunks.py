"""From the rows below a header to frames of raw cells, a bounded number at a time."""

from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from fishlik.errors import InputError
from fishlik.files._columns import Match, text
from fishlik.files._text import Row

_CHUNK_CELLS = 20_000  # small enough for the garbage collector to stay out of the way


def cell_chunks(
    rows: Iterator[Row], header: list[str], match: Match, first: int, name: str, delimiter: str
) -> Iterator[pd.DataFrame]:
    """Frames of raw cells, indexed by row number, without blank rows, comments, totals or repeats of the header."""
    width = max(i for i, cell in enumerate(header) if cell) + 1
    wanted = {*match.positions.values(), *match.wide}
    probe = min(wanted, default=0)

    def is_data(row: Row, number: int) -> bool:
        cells = [text(cell) for cell in row]
        if not any(cells) or cells[:width] == header[:width]:
            return False
        if cells[0].startswith(("#", "```")) and not any(cell[:1].isdigit() for cell in cells[1:]):
            return False  # a comment, and not a fish with #N/A or #12 in its first cell
        if cells[0].lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
            match.notes.append(f"row {number} is a total, and was not read")
            return False
        # Between spaces an empty cell leaves no trace, and would shift the rest.
        if delimiter and (
            any(cells[len(header) :]) or len(cells) < (width if delimiter == " " else max(wanted, default=0) + 1)
        ):
            raise InputError(
                f"{name}, row {number} has {len(cells)} cells and the header has {len(header)}. "
                "Look for a decimal comma, a missing separator or a note, or a file that was cut short."
            )
        return True

    def batches() -> Iterator[tuple[list[int], list[Row]]]:
        start = first
        while batch := list(islice(rows, max(_CHUNK_CELLS // len(header), 1))):
            keep = [
                i
                for i, row in enumerate(batch)
                if (len(row) == len(header) and str(row[probe])[:1].isdigit()) or is_data(row, start + i)
            ]
            yield [start + i for i in keep], [batch[i] for i in keep]
            start += len(batch)

    parts = batches()
    while group := [
        (numbers, [np.array(cells, object) for cells in zip_longest(header, *batch)])
        for numbers, batch in islice(parts, 50)
    ]:
        columns = {i: np.concatenate([cells[i][1:] for _, cells in group]) for i in range(len(header))}
        yield pd.DataFrame(
            columns, index=np.concatenate([np.array(numbers, int) for numbers, _ in group]), dtype=object
        )

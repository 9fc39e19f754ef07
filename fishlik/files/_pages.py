"""From a file of any format to its pages: the sheets, data frames or blocks of text that may each be a table."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.errors import InputError, listing
from fishlik.files._binary import binary_tables
from fishlik.files._streams import open_contents
from fishlik.files._text import Row, split_cells, text_lines

HEADER_LINES = 60  # how far down a header is looked for
_DELIMITERS = ",;\t| "
Score = Callable[[Row], float]  # how much a row looks like the header


@as_annotated
@dataclass(frozen=True)
class TableFile:
    """A file and how to read it, for when fishlik cannot tell by itself. Use it wherever a path is accepted.

    Args:
        path: Text, a workbook, an R, Parquet or Feather file, or any of those compressed.
        decimal: "." or ",": the decimal mark.
        encoding: The text encoding, such as "cp1250".
        sheet: The name of the worksheet, of the R object, or of the file within an archive.
        columns: Which column holds what, such as `{"length": "tl"}`.
        ignore: Columns that have no bearing on the answer, whatever their names suggest.
        species: Read only this species.
        quarter: For DATRAS: read only this quarter.
        fleets: For Stock Synthesis: read only these fleets.
        as_counts: For Stock Synthesis: the values are numbers of fish, whatever `Nsamp` says.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    species: str | int | None = None
    quarter: int | None = None
    fleets: Sequence[int] | None = None
    as_counts: bool = False


@dataclass
class Page:
    title: str
    head: list[Row]
    rest: Iterator[Row]
    delimiter: str = ""  # empty unless it is text
    notes: list[str] = field(default_factory=list)
    frame: pd.DataFrame | None = None  # the same cells, where the file holds a data frame


def as_file(source: str | os.PathLike[str] | TableFile) -> TableFile:
    return source if isinstance(source, TableFile) else TableFile(source)


@contextmanager
def open_pages(file: TableFile, score: Score) -> Iterator[list[Page]]:
    with ExitStack() as stack:
        pages = []
        for member, stream in open_contents(file.path, stack).items():
            name = f"{file.path}/{member}" if member else str(file.path)
            if (tables := binary_tables(stream, name)) is not None:
                pages += [_page(" ".join(filter(None, [member, title])), table) for title, table in tables.items()]
            elif not member.lower().endswith((".pdf", ".doc", ".docx", ".png", ".jpg")):
                pages.append(_text_page(stream, member, name, file.encoding, score))
        yield pages


def choose_page(pages: list[Page], file: TableFile, score: Score) -> Page:
    """The one that the user named, or the only one whose header fits best."""
    titles = listing(page.title for page in pages)
    if not pages:
        raise InputError(f"{file.path} is empty, or holds no table. Save the data as a data frame or a sheet.")
    if len(pages) == 1 and not pages[0].title:
        return pages[0]
    if file.sheet is None:
        scores = [int(max(map(score, page.head), default=0)) for page in pages]
        best = [page for page, own in zip(pages, scores, strict=True) if own == max(scores)]
        if len(best) > 1 and max(scores):
            titles = listing(page.title for page in best)
            raise InputError(
                f"{file.path} has several sheets or tables that could be meant: {titles}. Name one with --sheet."
            )
    elif not (best := [page for page in pages if page.title == file.sheet]):
        raise InputError(f"{file.path} has no sheet {file.sheet!r}. Its sheets are {titles}.")
    if len(pages) > 1:
        best[0].notes.append(f"{Path(file.path).name}: read {best[0].title!r}, of {titles}.")
    return best[0]


def _page(title: str, table: pd.DataFrame | Iterator[Row]) -> Page:
    if isinstance(table, pd.DataFrame):
        return Page(title, [list(table.columns)], _frame_rows(table), frame=table)
    return Page(title, list(islice(table, HEADER_LINES)), table)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    for row in frame.astype(object).where(frame.notna(), "").itertuples(index=False):
        yield [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row]


def _text_page(stream: BinaryIO, title: str, name: str, encoding: str | None, score: Score) -> Page:
    notes: list[str] = []
    lines = text_lines(stream, name, encoding, notes)
    head = [line.lstrip("\ufeff") for line in islice(lines, HEADER_LINES)]

    def fit(delimiter: str) -> tuple[float, int]:
        rows = [row for line in head for row in split_cells([line], delimiter, name, strict=False)]
        return max(map(score, rows), default=0), sum(len(row) > 1 for row in rows)

    rows = split_cells(chain(head, lines), delimiter := max(_DELIMITERS, key=fit), name)
    return Page(title, list(islice(rows, HEADER_LINES)), rows, delimiter, notes)

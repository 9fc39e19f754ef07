"""From a file of any format to its pages: the sheets, data frames or blocks of text that may each be a table."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.errors import InputError, argument, listing
from fishlik.files._binary import binary_tables
from fishlik.files._lowestoft import is_lowestoft, lowestoft_tables
from fishlik.files._streams import open_contents
from fishlik.files._text import Row, split_cells, text_lines

HEADER_LINES = 60  # how far down a header is looked for
_DELIMITERS = ",;\t| "
_NOT_TABLES = (".pdf", ".doc", ".docx", ".png", ".jpg")
Score = Callable[[Row], float]  # how much a row looks like the header


@as_annotated
@dataclass(frozen=True)
class TableFile:
    """A table and how to read it, for when fishlik cannot tell by itself. Use it wherever a path is accepted.

    In `units`, `missing` and `keep`, a column goes by its heading or by its role.

    Args:
        path: Text, a workbook, an R, Parquet or Feather file, or any of those compressed. Or a DataFrame.
        decimal: "." or ",": the decimal mark.
        encoding: The text encoding, such as "cp1250".
        sheet: The name of the worksheet, of the R object, of the file within an archive, or of a tuning file's fleet.
        columns: Which column holds what, such as `{"length": "tl"}`.
        ignore: Columns that have no bearing on the answer, whatever their names suggest.
        units: The unit of a column whose heading has none or a wrong one, such as `{"length": "mm"}`.
        missing: A column's code or codes for a missing value, such as `{"age": 0}`.
        keep: Read only the rows with these values, such as `{"quality": [1, 2]}`.
        species: Read only this species.
        quarter: For DATRAS: read only this quarter.
        fleets: For Stock Synthesis: read only these fleets.
        as_counts: For Stock Synthesis: the values are numbers of fish, whatever `Nsamp` says.

    Examples:
        >>> fish = pd.DataFrame({"tl": [305, 412, 388], "age": [2, 4, 0]})
        >>> table = fl.TableFile(fish, units={"tl": "mm"}, missing={"age": 0})
        >>> fl.age_length_data(table, bin_width=50).ages.tolist()
        [2, 4]
    """

    path: str | os.PathLike[str] | pd.DataFrame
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
    units: dict[str, str] = field(default_factory=dict)
    missing: dict[str, Any] = field(default_factory=dict)
    keep: dict[str, Any] = field(default_factory=dict)


@dataclass
class Page:
    title: str
    head: list[Row]
    rest: Iterator[Row]
    delimiter: str = ""  # empty unless it is text
    notes: list[str] = field(default_factory=list)
    frame: pd.DataFrame | None = None  # the same cells, where the file holds a data frame
    native_format: str = ""


def as_file(source: str | os.PathLike[str] | pd.DataFrame | TableFile) -> TableFile:
    return source if isinstance(source, TableFile) else TableFile(source)


@contextmanager
def open_pages(file: TableFile, score: Score) -> Iterator[list[Page]]:
    """The pages of a file, which can be read while this lasts."""
    with ExitStack() as stack:
        pages = []
        for member, stream in open_contents(file.path, stack).items():
            name = f"{file.path}/{member}" if member else str(file.path)
            tables = binary_tables(stream, name)
            if tables is not None:
                pages += [_page(f"{member} {title}".strip(), table) for title, table in tables.items()]
            elif not member.lower().endswith(_NOT_TABLES):
                pages += _text_pages(stream, member, name, file.encoding, score)
        yield pages


def choose_page(pages: list[Page], file: TableFile, score: Score) -> Page:
    """The one that the user named, or the only one whose header fits best."""
    titles = listing(page.title for page in pages)
    if not pages:
        raise InputError(f"{file.path} is empty, or holds no table. Save the data as a data frame or a sheet.")
    if len(pages) == 1 and not pages[0].title:
        return pages[0]
    named = [page for page in pages if page.title == file.sheet]
    best = _best_pages(pages, score) if file.sheet is None else named
    if not best:
        raise InputError(f"{file.path} has no sheet {file.sheet!r}. Its sheets are {titles}.")
    if len(best) > 1:
        raise InputError(
            f"{file.path} has several sheets or tables that could be meant: {listing(page.title for page in best)}. "
            f"Name one, as with {argument('sheet', best[0].title)}."
        )
    if len(pages) > 1:
        best[0].notes.append(f"{Path(file.path).name}: read {best[0].title!r}, of {titles}.")
    return best[0]


def _best_pages(pages: list[Page], score: Score) -> list[Page]:
    """Those with the most of the required columns. Optional columns decide only where none is required or found."""
    scores = [max(map(score, page.head), default=0.0) for page in pages]
    least = int(max(scores)) or max(scores) - 1e-9
    return [page for page, score in zip(pages, scores, strict=True) if score >= least]


def _page(title: str, table: pd.DataFrame | Iterator[Row]) -> Page:
    if isinstance(table, pd.DataFrame):
        return Page(title, [list(table.columns)], _frame_rows(table), frame=table)
    return Page(title, list(islice(table, HEADER_LINES)), table)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    for row in frame.astype(object).where(frame.notna(), "").itertuples(index=False):
        yield [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row]


def _text_pages(stream: BinaryIO, title: str, name: str, encoding: str | None, score: Score) -> list[Page]:
    notes: list[str] = []
    lines = text_lines(stream, name, encoding, notes)
    head = [line.lstrip("\ufeff") for line in islice(lines, HEADER_LINES)]
    if is_lowestoft(head):
        pages = []
        for fleet, frame in lowestoft_tables([*head, *lines], name).items():
            pages.append(_page(f"{title} {fleet}".strip(), frame))
            pages[-1].native_format = "Lowestoft"
            what = "numbers per unit of effort" if fleet else "catch numbers, whose last age is a plus group"
            pages[-1].notes.append(f"{Path(name).name} is a Lowestoft file of {what}.")
        return pages

    delimiter = max(_DELIMITERS, key=lambda delimiter: _fit_of_delimiter(head, delimiter, name, score))
    rows = split_cells(chain(head, lines), delimiter, name)
    return [Page(title, list(islice(rows, HEADER_LINES)), rows, delimiter, notes)]


def _fit_of_delimiter(head: list[str], delimiter: str, name: str, score: Score) -> tuple[bool, bool, float, int]:
    """What decides between delimiters, in order of importance.

    That is whether it gives a header, whether the rows are as wide as that header, the header's score, and the number
    of rows that it splits.
    """
    rows = [row for line in head for row in split_cells([line], delimiter, name, strict=False) if any(row)]
    if not rows:
        return False, False, 0.0, 0
    scores = [score(row) for row in rows]
    top = scores.index(max(scores))
    width = len(rows[top])
    extra_cells = [len(row) - width for row in rows[top + 1 :]]
    as_wide = sum(extra == 0 or (extra == 1 and width > 1) for extra in extra_cells)  # R's row names have no heading
    is_even = as_wide > len(extra_cells) / 2 and (width > 1 or max(scores) > 0)
    return max(scores) > 0, is_even, max(scores), sum(len(row) > 1 for row in rows)

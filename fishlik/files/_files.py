"""From a file, however it was saved, to rows of cells."""

import codecs
import csv
import io
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from fishlik import limits
from fishlik.errors import InputError, listing

Row = Sequence[Any]
HEADER_LINES = 60  # how far down a header is looked for
GUESSED_ENCODING = "is not UTF-8, and was read as Windows-1252"
_DELIMITERS = ",;\t| "
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class TableFile:
    """A file and how to read it, for when fishlik cannot tell by itself. Use it wherever a path is accepted.

    Args:
        path: A CSV, TSV or Excel (.xlsx) file.
        decimal: "." or ",": the decimal mark.
        encoding: The text encoding, such as "cp1250".
        sheet: The name of the worksheet.
        columns: Which column holds what, such as `{"length": "tl"}`.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)


@dataclass
class Rows:
    """The rows of a file, from its first."""

    rows: Iterator[Row]
    delimiter: str = ""  # empty for a worksheet
    notes: list[str] = field(default_factory=list)


def open_checked(path: str | os.PathLike[str]) -> BinaryIO:
    """Open a file of a sensible size. A pipe is read into memory, since readers go over their input twice."""
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not stream.seekable():
        with stream:
            return io.BytesIO(stream.read(limits.FILE_BYTES))
    if (size := os.fstat(stream.fileno()).st_size) > limits.FILE_BYTES:
        stream.close()
        raise InputError(
            f"{path} is {size / 1024**3:.1f} GB, over the limit of {limits.FILE_BYTES / 1024**3:g} GB. "
            "Check that it is the right file, or pool identical fish into rows with a count."
        )
    return stream


def open_zip(stream: BinaryIO, name: str) -> zipfile.ZipFile:
    """Open an archive that unzips to a sensible size."""
    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile:
        raise InputError(f"{name} is damaged or cut short. Download or save it again.") from None
    if (size := sum(member.file_size for member in archive.infolist())) > limits.UNZIPPED_BYTES:
        raise InputError(
            f"{name} unzips to {size / 1024**3:.1f} GB, over the limit of {limits.UNZIPPED_BYTES / 1024**3:g} GB. "
            "Check that it is the right file, or split it by year."
        )
    return archive


def is_zip(stream: BinaryIO) -> bool:
    magic = stream.read(4)
    stream.seek(0)
    return magic == b"PK\x03\x04"


def text_lines(stream: BinaryIO, name: str, encoding: str | None, notes: list[str]) -> Iterator[str]:
    """The lines of a text file in any usual encoding."""
    head = stream.read(4096)
    stream.seek(0)
    if head.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"PAR1")):
        raise InputError(f"{name} is not plain text: an .xls or compressed file, perhaps. Save it as CSV or .xlsx.")
    encoding = encoding or next((codec for mark, codec in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and not _is_utf8(stream):
        encoding = "cp1252"
        notes.append(f"{name} {GUESSED_ENCODING}. If names look wrong, give its encoding.")
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", newline="") as lines:
            yield from lines
    except (LookupError, UnicodeError):
        raise InputError(f"{name} cannot be read as {encoding}. Give its encoding, or save it as UTF-8.") from None


def _is_utf8(stream: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := stream.read(1 << 22):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    finally:
        stream.seek(0)
    return True


def read_rows(stream: BinaryIO, file: TableFile, header_score: Callable[[Row], float]) -> Rows:
    """Split a file into cells. `header_score` says how much a row looks like the header, which settles the dialect."""
    name = str(file.path)
    if is_zip(stream):
        return _worksheet_rows(stream, name, file.sheet, header_score)
    notes: list[str] = []
    lines = text_lines(stream, name, file.encoding, notes)
    head = [line.lstrip("\ufeff") for line in islice(lines, HEADER_LINES)]

    def score(delimiter: str) -> tuple[float, int]:
        rows = [row for line in head for row in split_cells([line], delimiter, name, strict=False)]
        return max(map(header_score, rows), default=0), sum(len(row) > 1 for row in rows)

    delimiter = max(_DELIMITERS, key=score)
    return Rows(split_cells(chain(head, lines), delimiter, name), delimiter, notes)


def split_cells(lines: Iterable[str], delimiter: str, name: str, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if reader.line_num - last > 1 and strict:
                _check_quoted_lines(row, delimiter, name, last + 1)
            last = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            f"{name}, row {last + 1}: {error}. Is a quotation mark left open, or is this not a table?"
        ) from None


def _check_quoted_lines(row: Row, delimiter: str, name: str, line: int) -> None:
    """A cell may hold line breaks. If a line in it looks like a row of numbers, a stray quote has swallowed fish."""
    for cell in row:
        for text in cell.splitlines()[1:]:
            if sum(part.strip().replace(".", "").isdigit() for part in text.split(delimiter)) >= 2:
                raise InputError(
                    f"{name}, row {line}: a quotation mark is not closed, and hides later rows. Remove it."
                )


def _worksheet_rows(stream: BinaryIO, name: str, sheet: str | None, header_score: Callable[[Row], float]) -> Rows:
    import openpyxl

    if "xl/workbook.xml" not in open_zip(stream, name).namelist():
        raise InputError(f"{name} is an archive but no Excel workbook. Unzip it, or read it as DATRAS if it is that.")
    try:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name} is damaged ({error}). Save it again.") from None
    sheets = {page.title: page for page in book.worksheets}
    for page in sheets.values():
        page.reset_dimensions()  # some programs write them wrongly, which would hide rows
    if sheet is None:
        scores = {
            title: max(map(header_score, page.iter_rows(max_row=HEADER_LINES, values_only=True)), default=0)
            for title, page in sheets.items()
        }
        best = [title for title, score in scores.items() if int(score) == int(max(scores.values()))]
        if len(best) > 1 and max(scores.values()) >= 1:
            raise InputError(f"{name} has several sheets that could be meant: {listing(best)}. Name one with --sheet.")
        sheet = best[0]
    if sheet not in sheets:
        raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(sheets)}.")
    notes = [f"{Path(name).name}: read the sheet {sheet!r}."] if len(sheets) > 1 else []
    return Rows(sheets[sheet].iter_rows(values_only=True), notes=notes)

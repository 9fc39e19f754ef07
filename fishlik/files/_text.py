"""Decodes a text file in any usual encoding, and splits its lines into rows of cells."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

from fishlik.errors import InputError, argument
from fishlik.files._streams import first_bytes

Row = Sequence[Any]
GUESSED_ENCODING = "is not UTF-8, and was read as Windows-1252"
_BLOCK_BYTES = 4 * 1024**2  # how much is checked at a time for being UTF-8
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The first bytes of formats that fishlik does not read, so that an error can say what the file is.
_UNREAD = {
    b"%PDF": "a PDF",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"\x00\x01\x00\x00Standard": "an Access database",
}


def text_lines(stream: BinaryIO, name: str, encoding: str | None, notes: list[str]) -> Iterator[str]:
    """The lines of a text file. With no `encoding` it is detected, and a mere guess is recorded in `notes`."""
    head = first_bytes(stream, 4096)
    _refuse_unread_format(head, name)
    encoding = encoding or _wide_or_marked_encoding(head)
    if encoding is None and not _is_utf8(stream):
        encoding = "cp1252"
        notes.append(f"{name} {GUESSED_ENCODING}. If names look wrong, give {argument('encoding')}.")
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", newline="") as lines:
            yield from lines
    except (LookupError, UnicodeError):
        cure = f"Give its encoding with {argument('encoding')}, or save it as UTF-8"
        if 0 in head and not (encoding or "").startswith(("utf-16", "utf-32")):
            raise InputError(f"{name} is neither text nor in a format that fishlik reads. Save it as CSV.") from None
        raise InputError(f"{name} cannot be read as {encoding}. {cure}.") from None


def _refuse_unread_format(head: bytes, name: str) -> None:
    kinds = [kind for magic, kind in _UNREAD.items() if head.startswith(magic)]
    if head[257:262] == b"ustar":  # a tar archive's signature is not at its start
        kinds.append("a tar archive")
    if kinds:
        raise InputError(f"{name} is {kinds[0]}, which fishlik does not read. Save the table as CSV.")


def _wide_or_marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 if many bytes are zero. Otherwise None."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return codec
    if head.count(0) > len(head) / 4:  # in UTF-16, one byte of each digit or Latin letter is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _is_utf8(stream: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in iter(lambda: stream.read(_BLOCK_BYTES), b""):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    finally:
        stream.seek(0)
    return True


def split_cells(lines: Iterable[str], delimiter: str, name: str, strict: bool = True) -> Iterator[Row]:
    """The cells of each row. A delimiter of one space stands for any run of spaces and tabs."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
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
            parts = text.split(delimiter)
            numbers = [part for part in parts if part.strip().replace(".", "").isdigit()]
            if len(numbers) >= 2:
                raise InputError(
                    f"{name}, row {line}: a quotation mark is not closed, and hides later rows. Remove it."
                )

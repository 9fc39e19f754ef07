"""The first step in reading any file: open it, check that its size is sensible, and undo any compression."""

import bz2
import gzip
import io
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from fishlik import limits
from fishlik.errors import InputError

# The first bytes of each kind of compressed file, and the function that opens it.
_COMPRESSIONS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # a zip with one of these is a spreadsheet
_BLOCK_BYTES = 1024**2  # how much is decompressed at a time
ZIP = b"PK\x03\x04"  # the first bytes of a zip file


def open_checked(path: str | os.PathLike[str]) -> BinaryIO:
    """Open a file of a sensible size. A pipe is read into memory, since readers go over their input twice."""
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not stream.seekable():
        with stream:
            return io.BytesIO(stream.read(limits.FILE_BYTES))
    size = os.fstat(stream.fileno()).st_size
    if size > limits.FILE_BYTES:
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
    if sum(member.file_size for member in archive.infolist()) > limits.UNZIPPED_BYTES:
        raise too_large(name)
    return archive


def first_bytes(stream: BinaryIO, count: int = 8) -> bytes:
    """Read the opening bytes of a stream that is at its start, and rewind it."""
    head = stream.read(count)
    stream.seek(0)
    return head


def open_contents(path: str | os.PathLike[str], stack: ExitStack) -> dict[str, BinaryIO]:
    """Open what a file holds: each member of a zip archive by its name, or else the file itself under the name "".

    Compression is undone. The streams stay open until `stack` is closed.
    """
    name = str(path)
    stream = stack.enter_context(open_checked(path))
    for magic, opener in _COMPRESSIONS.items():
        if first_bytes(stream).startswith(magic):
            stream = _expanded(opener(stream), name, stack)
    if not first_bytes(stream).startswith(ZIP):
        return {"": stream}
    archive = open_zip(stream, name)
    if _WORKBOOK_PARTS & {*archive.namelist()}:
        stream.seek(0)
        return {"": stream}
    members = [member for member in archive.infolist() if not member.is_dir() and "__MACOSX" not in member.filename]
    try:
        return {
            member.filename: _expanded(archive.open(member), name, stack)
            for member in members
            if not Path(member.filename).name.startswith(".")
        }
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{name} cannot be unzipped ({error}). Unzip it yourself, or download it again.") from None


def _expanded(source: Any, name: str, stack: ExitStack) -> Any:
    """Decompress into a temporary file, which can be read twice. The size is checked on the way, as few state it."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    try:
        for block in iter(lambda: source.read(_BLOCK_BYTES), b""):
            copy.write(block)
            if copy.tell() > limits.UNZIPPED_BYTES:
                raise too_large(name)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Download or save it again.") from None
    copy.seek(0)
    return copy


def too_large(name: str) -> InputError:
    """The error for a file that decompresses to more than the limit."""
    return InputError(
        f"{name} unzips to more than the limit of {limits.UNZIPPED_BYTES / 1024**3:g} GB. "
        "Check that it is the right file, or split it by year."
    )

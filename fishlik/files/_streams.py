"""Opening a file of a sensible size, and undoing any compression."""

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

_COMPRESSIONS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
ZIP = b"PK\x03\x04"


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
    if sum(member.file_size for member in archive.infolist()) > limits.UNZIPPED_BYTES:
        raise too_large(name)
    return archive


def first_bytes(stream: BinaryIO, count: int = 8) -> bytes:
    head = stream.read(count)
    stream.seek(0)
    return head


def open_contents(path: str | os.PathLike[str], stack: ExitStack) -> dict[str, BinaryIO]:
    """The file as it was before compression, under the name "". Or each file of an archive, by its own name."""
    name, stream = str(path), stack.enter_context(open_checked(path))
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
    """A copy that can be read twice. Most formats do not state their size, so it is counted on the way."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    try:
        while block := source.read(1 << 20):
            copy.write(block)
            if copy.tell() > limits.UNZIPPED_BYTES:
                raise too_large(name)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Download or save it again.") from None
    copy.seek(0)
    return copy


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} unzips to more than the limit of {limits.UNZIPPED_BYTES / 1024**3:g} GB. "
        "Check that it is the right file, or split it by year."
    )

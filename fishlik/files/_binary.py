"""The tables in workbooks, R's files and Arrow's, by the libraries that know those formats."""

from collections.abc import Callable, Iterator, Mapping
from typing import BinaryIO

import pandas as pd

from fishlik import limits
from fishlik.errors import InputError
from fishlik.files._r_files import r_tables
from fishlik.files._streams import ZIP, first_bytes, too_large
from fishlik.files._text import Row
from fishlik.files._workbooks import workbook_sheets

Tables = Mapping[str, pd.DataFrame | Iterator[Row]]


def binary_tables(stream: BinaryIO, name: str) -> Tables | None:
    """Each table by its name in the file, or None for a file in none of these formats."""
    head = first_bytes(stream)
    readers: dict[tuple[bytes, ...], Callable[[BinaryIO, str], Tables]] = {
        (ZIP, b"\xd0\xcf\x11\xe0"): workbook_sheets,
        (b"PAR1", b"ARROW1"): _arrow,
        (b"RDX2\n", b"RDX3\n", b"RDA2", b"RDA3", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n", b"A\r\n3\r\n"): r_tables,
    }
    for first_bytes_of_format, read in readers.items():
        if head.startswith(first_bytes_of_format):
            try:
                return read(stream, name)
            except (InputError, ImportError):
                raise
            except Exception as error:  # each library passes on whatever its parsers raise
                raise InputError(
                    f"{name} is damaged, or of a kind that is not read ({error}). Save it again, or as CSV."
                ) from None
    return None


def _arrow(stream: BinaryIO, name: str) -> Tables:
    from pyarrow import ipc, parquet

    if not first_bytes(stream).startswith(b"PAR1"):
        reader = ipc.open_file(stream)
        size = 0
        for index in range(reader.num_record_batches):
            size += reader.get_batch(index).nbytes
            if size > limits.UNZIPPED_BYTES:
                raise too_large(name)
        return {"": reader.read_pandas()}
    file = parquet.ParquetFile(stream)
    about = file.metadata
    size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
    if max(size, 8 * about.num_rows * about.num_columns) > limits.UNZIPPED_BYTES:
        raise too_large(name)
    return {"": file.read().to_pandas()}

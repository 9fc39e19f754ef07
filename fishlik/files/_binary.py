"""The tables in workbooks, R's files and Arrow's, by the libraries that know those formats."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import pandas as pd

from fishlik import limits
from fishlik.errors import InputError
from fishlik.files._streams import ZIP, first_bytes, too_large
from fishlik.files._text import Row

Tables = dict[str, pd.DataFrame | Iterator[Row]]


def binary_tables(stream: BinaryIO, name: str) -> Tables | None:
    """Each table by its name in the file, or None for a file in none of these formats."""
    head = first_bytes(stream)
    readers = [
        ((ZIP, b"\xd0\xcf\x11\xe0"), _sheets),
        ((b"PAR1", b"ARROW1"), _arrow),
        ((b"RDX2\n", b"RDX3\n", b"RDA2", b"RDA3", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n", b"A\r\n3\r\n"), _r_objects),
    ]
    for magic, read in readers:
        if head.startswith(magic):
            try:
                return read(stream, name)
            except (InputError, ImportError):
                raise
            except Exception as error:  # each library passes on whatever its parsers raise
                raise InputError(
                    f"{name} is damaged, or of a kind that is not read ({error}). Save it again, or as CSV."
                ) from None
    return None


def _sheets(stream: BinaryIO, name: str) -> Tables:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(stream)
    sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    return {title: _sheet_rows(sheet) for title, sheet in sheets.items() if sheet.height}


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    """A workbook keeps every number as a float, and haul 7 was not typed as 7.0."""
    for row in sheet.iter_rows():
        yield [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row]


def _arrow(stream: BinaryIO, name: str) -> Tables:
    from pyarrow import ipc, parquet

    if not first_bytes(stream).startswith(b"PAR1"):
        reader, size = ipc.open_file(stream), 0
        for index in range(reader.num_record_batches):
            if (size := size + reader.get_batch(index).nbytes) > limits.UNZIPPED_BYTES:
                raise too_large(name)
        return {"": reader.read_pandas()}
    about = (file := parquet.ParquetFile(stream)).metadata
    size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
    if max(size, 8 * about.num_rows * about.num_columns) > limits.UNZIPPED_BYTES:
        raise too_large(name)
    return {"": file.read().to_pandas()}


def _r_objects(stream: BinaryIO, name: str) -> Tables:
    import rdata

    def moments(unit: str) -> Any:
        return lambda values, attributes: pd.to_datetime(pd.Series(values, dtype=float), unit=unit).to_numpy()

    def instants(values: Any, attributes: Mapping[str, Any]) -> Any:
        zone = next(iter(attributes.get("tzone", [])), None) or "UTC"  # where it was caught, not where it is read
        return (
            pd.to_datetime(moments("s")(values, attributes), utc=True)
            .tz_convert(str(zone))
            .tz_localize(None)
            .to_numpy()
        )

    is_workspace = first_bytes(stream).startswith(b"RD")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": moments("D"), "POSIXct": instants}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as a tibble's, which fall back to a data frame
        parsed = rdata.parser.parse_data(stream.read(), extension=".rda" if is_workspace else ".rds")
        return dict(_frames(rdata.conversion.convert(parsed, constructor_dict=classes, default_encoding="utf-8"), ""))


def _frames(thing: Any, title: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames, and matrices with named rows and columns, wherever they are among lists."""
    if isinstance(thing, pd.DataFrame):
        yield title, thing.rename(columns=str)
    elif hasattr(thing, "to_pandas") and thing.ndim == 2:
        matrix = thing.to_pandas()
        yield title, matrix.rename_axis(index=None if str(matrix.index.name).startswith("dim_") else matrix.index.name)
    elif isinstance(thing, Mapping | list):
        for key, part in thing.items() if isinstance(thing, Mapping) else enumerate(thing, 1):
            yield from _frames(part, f"{title}${key}" if title else str(key))

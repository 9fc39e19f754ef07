"""The data frames and matrices in R's .rds and .rda files, by the rdata library."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from fishlik.errors import InputError
from fishlik.files._streams import first_bytes

_NOT_DATA = ("CLO", "ENV", "LANG", "BCODE", "EXTPTR", "S4", "EXPR")  # functions, environments, formulas and the like
_INTEGER64_MISSING = np.iinfo(np.int64).min


def r_tables(stream: BinaryIO, name: str) -> dict[str, pd.DataFrame]:
    """Each table by its name in R, such as "survey$hauls"."""
    import rdata

    extension = ".rda" if first_bytes(stream).startswith(b"RD") else ".rds"
    default_classes = rdata.conversion.DEFAULT_CLASS_MAP

    def data_frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
        if isinstance(columns, Mapping):
            columns = {title: _one_dimensional(column) for title, column in columns.items()}
        return default_classes["data.frame"](columns, attributes)

    classes = {**default_classes, "Date": _dates, "POSIXct": _times, "integer64": _integers, "data.frame": data_frame}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as a tibble's, which fall back to a data frame
        try:
            parsed = rdata.parser.parse_data(stream.read(), extension=extension)
        except NotImplementedError as error:
            raise InputError(
                f"{name} is damaged, or holds an object that cannot be read ({error}). In R, save the table alone "
                "with saveRDS."
            ) from None
        parsed = replace(parsed, object=_data_alone(parsed.object))
        content = rdata.conversion.convert(parsed, constructor_dict=classes, default_encoding="utf-8")
    return dict(_frames(content, ""))


def _data_alone(node: Any) -> Any:
    """The parsed object, with NULL in place of each part that is no data. rdata cannot convert some of those."""
    kind = node.info.type
    if kind.name in _NOT_DATA:
        nothing = replace(node.info, type=type(kind).NILVALUE, object=False, attributes=False, tag=False)
        return replace(node, info=nothing, value=None, attributes=None, tag=None)
    if kind.name in ("LIST", "VEC"):
        return replace(node, value=type(node.value)(map(_data_alone, node.value)))
    return node


def _one_dimensional(column: Any) -> Any:
    """A column that is itself a matrix or a data frame becomes a column of text."""
    if getattr(column, "ndim", 1) < 2:
        return column
    rows = np.asarray(column)
    return rows[:, 0] if rows.shape[1] == 1 else [str(row) for row in rows]


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(pd.Series(days, dtype=float), unit="D").to_numpy()


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    zone = next(iter(attributes.get("tzone", [])), None) or "UTC"  # where it was caught, not where it is read
    in_utc = pd.to_datetime(pd.Series(seconds, dtype=float), unit="s", utc=True)
    return in_utc.dt.tz_convert(str(zone)).dt.tz_localize(None).to_numpy()


def _integers(doubles: Any, attributes: Mapping[str, Any]) -> Any:
    """The bit64 package keeps each integer in the bits of a double."""
    integers = np.ascontiguousarray(np.ma.getdata(doubles), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == _INTEGER64_MISSING)


def _frames(thing: Any, title: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames, and matrices with named rows and columns, wherever they are among lists."""
    if isinstance(thing, pd.DataFrame):
        yield title, thing.rename(columns=str)
    elif hasattr(thing, "to_pandas") and thing.ndim == 2:
        matrix = thing.to_pandas()
        yield title, matrix.rename_axis(index=None if str(matrix.index.name).startswith("dim_") else matrix.index.name)
    elif hasattr(thing, "to_pandas") and thing.ndim == 1 and not str(thing.dims[0]).startswith("dim_"):
        yield title, thing.to_pandas().rename("count").reset_index()  # as from table(age = ...)
    elif isinstance(thing, Mapping | list):
        for key, part in thing.items() if isinstance(thing, Mapping) else enumerate(thing, 1):
            yield from _frames(part, f"{title}${key}" if title else str(key))

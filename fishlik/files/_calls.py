"""What a report says of its inputs: what they are of, and the Python call that read them."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishlik.files._pages import TableFile
from fishlik.files._records import Table


def subject_of(tables: Iterable[Table]) -> dict[str, str]:
    """The species, the quarter and so on. A value that differs among the tables is not that of the whole."""
    values: dict[str, set[str]] = {}
    for table in tables:
        for name, value in table.subject.items():
            values.setdefault(name, set()).add(value)
    return {name: found.pop() for name, found in values.items() if len(found) == 1 and found != {""}}


def python_code(*statements: str) -> str:
    """A whole script, for a report."""
    return "\n".join(["import fishlik as fl", *statements])


def call_text(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """A call of one of fishlik's public functions."""
    return f"fl.{function.__name__}({', '.join(call_arguments(function, arguments))})"


def call_arguments(function: Callable[..., Any], arguments: Mapping[str, Any]) -> list[str]:
    """Each argument as code, without those that have their defaults. A table in memory goes by its argument's name."""
    parameters = inspect.signature(function).parameters
    words = []
    for name, value in arguments.items():
        parameter = parameters.get(name)
        code = _as_code(name, value)
        if parameter is not None and parameter.default is parameter.empty:
            words.append(code)
        elif parameter is None or code != _as_code(name, parameter.default):
            words.append(f"{name}={code}")
    return words


def _as_code(name: str, value: Any) -> str:
    if isinstance(value, TableFile):
        options = {option: given for option, given in vars(value).items() if given is not None and option != "path"}
        words = [
            f"{option}={_as_code(option, given)}"
            for option, given in options.items()
            if given not in ((), [], {}, False)
        ]
        return f"fl.TableFile({', '.join([_as_code(name, value.path), *words])})"
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return _as_code(name, value.tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_code(name, key)}: {_as_code(name, item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_as_code(f"{name}[{position}]", item) for position, item in enumerate(value)) + "]"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    is_plain = value is None or isinstance(value, str | int | float | range)
    return repr(value) if is_plain else name

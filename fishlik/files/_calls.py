"""What a report says of its inputs: what they are of, and the Python call that read them."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fishlik.files._pages import TableFile
from fishlik.files._records import Table


def subject_of(tables: Iterable[Table]) -> dict[str, str]:
    """The species, the quarter and so on. A value that differs among the tables is not that of the whole."""
    values: dict[str, set[str]] = {}
    for table in tables:
        for name, value in table.subject.items():
            values.setdefault(name, set()).add(value)
    return {name: found.pop() for name, found in values.items() if len(found) == 1 and found != {""}}


def call_text(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """A call of one of fishlik's functions, without the arguments that have their defaults.

    A table in memory goes by the name of its argument.
    """
    parameters = inspect.signature(function).parameters
    words: list[str] = []
    for position, (name, value) in enumerate(arguments.items()):
        parameter = parameters.get(name)
        text = _as_code(name, value)
        has_a_default = parameter is not None and parameter.default is not parameter.empty
        if parameter is not None and has_a_default and text == _as_code(name, parameter.default):
            continue
        is_next_in_order = position == len(words) and not any("=" in word.split("(")[0] for word in words)
        is_positional = parameter is not None and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        words.append(text if is_positional and is_next_in_order else f"{name}={text}")
    prefix = "fl." if function.__module__.startswith("fishlik") else ""
    return f"{prefix}{function.__name__}({', '.join(words)})"


def _as_code(name: str, value: Any) -> str:
    if isinstance(value, TableFile):
        options = {option: given for option, given in vars(value).items() if given is not None and option != "path"}
        words = [f"{option}={_as_code(option, given)}" for option, given in options.items() if given]
        return f"fl.TableFile({', '.join([_as_code(name, value.path), *words])})"
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, np.ndarray | np.generic):
        return _as_code(name, value.tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_code(name, key)}: {_as_code(name, item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_as_code(name, item) for item in value) + "]"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    is_plain = value is None or isinstance(value, str | int | float)
    return repr(value) if is_plain else name

"""Converts the arguments of public functions to their annotated types, so that fishlik can be called from R.

Through reticulate, R passes whole numbers as floats, and a vector of one item as that item.
"""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from types import UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin

from fishlik.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def as_annotated(function: F) -> F:
    """Let a public function, or class, take 5.0 where it asks for an int, and "a" where it asks for a list of str."""
    if isinstance(function, type):
        function.__init__ = as_annotated(function.__init__)  # type: ignore[misc]
        return cast(F, function)
    parameters = inspect.signature(function).parameters
    readers = {}
    for name, parameter in parameters.items():
        reader = reader_for(parameter.annotation)
        if reader:
            readers[name] = reader

    def read(name: str, value: Any) -> Any:
        return readers[name](name, value) if name in readers else value

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        positional = [read(name, value) for name, value in zip(parameters, arguments, strict=False)]
        surplus = arguments[len(parameters) :]
        named = {name: read(name, value) for name, value in options.items()}
        return function(*positional, *surplus, **named)

    return cast(F, call)


def reader_for(annotation: Any) -> Callable[[str, Any], Any] | None:
    """The function that converts an argument of this type, given its name and value. None if it needs no converting."""
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    items = [get_args(kind)[0] for kind in kinds if get_origin(kind) in (Sequence, Iterable)]
    if int in kinds and float not in kinds:
        return _whole
    if int in items:
        return _wholes
    if str in items and str not in kinds:
        return _texts
    return None


def _whole(name: str, value: Any) -> Any:
    """A float as an int, or an InputError if it has a fraction. Anything else is left as it is."""
    if not (isinstance(value, float) and math.isfinite(value)):
        return value
    if value % 1:
        raise InputError(f"{name} must be a whole number, not {value:g}.")
    return int(value)


def _wholes(name: str, values: Any) -> Any:
    """One number, or a list of numbers, as a list of ints."""
    if isinstance(values, int | float):
        values = [values]
    return [_whole(name, value) for value in values] if isinstance(values, list) else values


def _texts(name: str, values: Any) -> Any:
    """One text as a list of texts."""
    return [values] if isinstance(values, str) else values

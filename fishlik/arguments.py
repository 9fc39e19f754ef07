"""Arguments as R gives them: whole numbers are doubles there, and a vector of one is a scalar."""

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
    readers = {name: reader for name, own in parameters.items() if (reader := reader_for(own.annotation))}

    def read(name: str, value: Any) -> Any:
        return readers[name](name, value) if name in readers else value

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        given = [*map(read, parameters, arguments), *arguments[len(parameters) :]]
        return function(*given, **{name: read(name, value) for name, value in options.items()})

    return cast(F, call)


def reader_for(annotation: Any) -> Callable[[str, Any], Any] | None:
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    items = [get_args(kind)[0] for kind in kinds if get_origin(kind) in (Sequence, Iterable)]
    if int in kinds and float not in kinds:
        return _whole
    if int in items:
        return _wholes
    return _texts if str in items and str not in kinds else None


def _whole(name: str, value: Any) -> Any:
    if not (isinstance(value, float) and math.isfinite(value)):
        return value
    if value % 1:
        raise InputError(f"{name} must be a whole number, not {value:g}.")
    return int(value)


def _wholes(name: str, values: Any) -> Any:
    if isinstance(values, int | float):
        values = [values]
    return [_whole(name, value) for value in values] if isinstance(values, list) else values


def _texts(name: str, values: Any) -> Any:
    return [values] if isinstance(values, str) else values

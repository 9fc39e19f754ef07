"""What fishlik raises and warns, and the wording its messages share."""

import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T")
_is_quiet = ContextVar("is_quiet", default=False)


class InputError(ValueError):
    """The data or the options cannot be used. The message names the place and the cure."""


class FitError(RuntimeError):
    """A fit failed, or something was asked of a fit that failed."""


class FishlikWarning(UserWarning):
    """Something to know before trusting a result. Results also keep these in `.warnings`."""


@contextmanager
def quiet() -> Iterator[None]:
    """Issue no warnings from this thread, for work that gathers them itself."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(*messages: str) -> None:
    """Issue each message as a warning that points at the caller's own code."""
    if _is_quiet.get():
        return
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back and (frame.f_code.co_filename.startswith(package) or "contextlib" in frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, FishlikWarning, stacklevel=level)


def choose(options: Mapping[str, T], name: Any, what: str) -> T:
    """Look `name` up, or say what the choices are."""
    if name not in options:
        raise InputError(f"Unknown {what} {name!r}. Choose from: {', '.join(options)}.")
    return options[name]


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with fishlik[{extra}]. "
            f'In your copy of fishlik, run: pip install ".[{extra}]"'
        ) from error


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Items separated by commas, cut short if there are many."""
    words = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def runs(numbers: Iterable[Any]) -> str:
    """Whole numbers with their runs joined, as in "1990-1994, 1997"."""
    spans: list[list[int]] = []
    for number in sorted(map(int, numbers)):
        if spans and number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return listing((str(first) if first == last else f"{first}-{last}" for first, last in spans), most=30)


def amount(count: float) -> str:
    """A number of fish, which may be fractional."""
    if count >= 10_000:
        return f"{count:,.0f}"
    return f"{count:,.1f}".removesuffix(".0") if count >= 1 else f"{count:.2g}"

"""What fishlik raises and warns, and the wording its messages share."""

import importlib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T")
ROUTINE_SHARE = 0.05  # of the fish. A rule that touches fewer cannot move a composition by more than that
_NOT_THE_CALLER = ("fishlik", "contextlib", "functools")  # a warning is not attributed to code in these modules
_is_quiet = ContextVar("is_quiet", default=False)
# The command that is running, if one is. It is for the whole process, since its fits may run in several threads.
_command_line = ""

# The flags that are not simply their argument's name with hyphens.
_FLAGS = {
    "columns": "--column",
    "exports": "--export",
    "fleets": "--fleet",
    "replicates": "--bootstrap",
    "sex_codes": "--sex-code",
    "units": "--unit",
}
# In Python, these are given to `TableFile`, and not to the function that reads the table.
_OF_TABLE_FILE = {
    "as_counts",
    "decimal",
    "encoding",
    "fleets",
    "ignore",
    "keep",
    "missing",
    "quarter",
    "sheet",
    "species",
    "units",
}


class InputError(ValueError):
    """The data or the options cannot be used. The message names the place and the cure."""


class FitError(RuntimeError):
    """A fit failed, or something was asked of a fit that failed."""


class FishlikWarning(UserWarning):
    """Something to know before trusting a result. Results also keep these in `.warnings`."""


class Routine(str):
    """The text of a warning that needs no action, such as that a few incomplete rows were left out.

    Results keep it among their warnings like any other. Reports list it apart.
    """


def routine_if(is_small: Any, message: str) -> str:
    """A warning that is routine if it concerns only a small part of the data."""
    return Routine(message) if is_small else message


def with_label(label: str, message: str) -> str:
    """A warning with the name of a group or a cell in front. It stays routine if it was."""
    return routine_if(isinstance(message, Routine), f"{label}: {message}")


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
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame = frame.f_back
        level += 1
    for message in messages:
        warnings.warn(message, FishlikWarning, stacklevel=level)


@contextmanager
def as_command(words: Iterable[str] = ()) -> Iterator[None]:
    """While this lasts, messages name the command's flags, and not Python's arguments."""
    global _command_line
    earlier = _command_line
    _command_line = " ".join(["fishlik", *map(_for_a_shell, words)])
    try:
        yield
    finally:
        _command_line = earlier


def command_line() -> str:
    """The command that is running, as it would be typed. Empty in Python."""
    return _command_line


def argument(name: str, value: Any = None, *, flag: str | None = None) -> str:
    """An argument as the user would type it: "--key-by quarter" in a command, and "key_by='quarter'" in Python.

    Args:
        name: The Python argument.
        value: What to give it, if the message says. A dict is a flag's pairs, and True is a flag with no value.
        flag: The command's flag, where it differs from one command to another.
    """
    if not _command_line:
        if name in _OF_TABLE_FILE:
            return f"TableFile(..., {name}={'...' if value is None else repr(value)})"
        return f"`{name}`" if value is None else f"{name}={value!r}"

    flag = flag or _FLAGS.get(name, f"--{name.replace('_', '-')}")
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        texts = [f"{key}={','.join(item) if isinstance(item, list) else item}" for key, item in value.items()]
    else:
        texts = [str(item) for item in value] if isinstance(value, list) else [str(value)]
    return " ".join(f"{flag} {_for_a_shell(text)}" for text in texts)


def _for_a_shell(text: str) -> str:
    """Double quotes work in the shells of Windows too."""
    return text if re.fullmatch(r"[\w=,.+:/-]+", text) else f'"{text}"'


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


def year_names(years: Iterable[Any]) -> str:
    """Years as a message lists them. Tables with no year are kept as the year 0, which a message calls "the sample"."""
    names = runs(years)
    return "the sample" if names == "0" else names


def amount(count: float) -> str:
    """A number of fish, which may be fractional."""
    if count >= 10_000:
        return f"{count:,.0f}"
    return f"{count:,.1f}".removesuffix(".0") if count >= 1 else f"{count:.2g}"

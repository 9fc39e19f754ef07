"""How an estimator is described. A description imports nothing heavy, so the command's help can be made from it."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fishlik.errors import InputError


@dataclass(frozen=True)
class Option:
    """A keyword argument, as the command line offers it.

    `parse` is `bool`, a tuple of choices, or a function from the text that raises ValueError. If the option `repeats`,
    that function takes all its texts.
    """

    name: str
    parse: Callable[[Any], Any] | tuple[str, ...]
    help: str
    metavar: str | None = None
    _: KW_ONLY
    flag: str | None = None  # by default the name, with hyphens
    repeats: bool = False


@dataclass(frozen=True)
class Method:
    """`target` is "module:name", within the package whose catalogue lists it."""

    name: str
    target: str
    summary: str
    cites: tuple[str, ...] = ()
    options: tuple[Option, ...] = ()
    _: KW_ONLY
    is_new: bool = False  # in fishlik, and so not peer-reviewed
    likelihood: str | None = None  # the class that rebuilds a saved result's likelihood, named as `target` is
    batch: str | None = None  # a function from a list of data, and the options, to a result or an error for each
    needs_own_ages: bool = False  # a key that has no estimate for a year without aged fish


class Catalogue(Mapping[str, Any]):
    """From a method's name to its estimator, which is imported when first asked for."""

    def __init__(self, package: str, *methods: Method) -> None:
        self.package, self.methods = package, {method.name: method for method in methods}

    def __getitem__(self, name: str) -> Any:
        return self.find(self.methods[name].target)

    def __contains__(self, name: object) -> bool:
        return name in self.methods

    def __iter__(self) -> Any:
        return iter(self.methods)

    def __len__(self) -> int:
        return len(self.methods)

    def find(self, target: str) -> Any:
        return import_target(f"{self.package}.{target}")

    def name_of(self, function: Any) -> str | None:
        """The name under which this very function is listed."""
        ending = f":{getattr(function, '__name__', None)}"
        named = (name for name, method in self.methods.items() if method.target.endswith(ending))
        return next((name for name in named if self[name] is function), None)

    def citations(self, names: Iterable[str]) -> list[str]:
        methods = [self.methods[name] for name in names if name in self.methods]
        return sorted({paper for method in methods for paper in method.cites}) + [
            f"The {method.name} method is new in fishlik, and has not been peer-reviewed."
            for method in methods
            if method.is_new
        ]


def import_target(target: str) -> Any:
    """What "module:name" names."""
    module, _, name = target.partition(":")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot import {target!r} ({error}). Give a module and a function in it, as in mine:my_key."
        ) from error


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers separated by commas.") from None


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def pairs(texts: Iterable[str]) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise ValueError(f"{wrong[0]!r} should have the form NAME=VALUE.")
    return {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in texts)}

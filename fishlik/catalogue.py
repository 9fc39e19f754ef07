"""The types with which the keys and the catch curves list their methods, and parsers for those methods' options.

A catalogue names its estimators without importing them, so the command's help can be made without loading JAX.
"""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fishlik.errors import InputError


@dataclass(frozen=True)
class Option:
    """A keyword argument of an estimator, as the command line offers it.

    Attributes:
        name: The name of the argument.
        parse: `bool` for a switch, a tuple of choices, or a function from the text that may raise ValueError.
        help: The text for `--help`.
        metavar: What stands for the value in `--help`.
        flag: The flag. By default it is the name, with hyphens. A switch may have two, as in "--joint/--hold-key".
        repeats: Whether the flag may be given several times. `parse` then takes all its texts at once.
    """

    name: str
    parse: Callable[[Any], Any] | tuple[str, ...]
    help: str
    metavar: str | None = None
    _: KW_ONLY
    flag: str | None = None
    repeats: bool = False


@dataclass(frozen=True)
class Method:
    """The description of one estimator.

    Attributes:
        name: What users call it, as in `--method NAME`.
        target: Its function, as "module:name" within the package whose catalogue lists it.
        summary: One line for `--help`.
        cites: The papers that describe it.
        options: Its arguments that have flags.
        is_new: Whether it is new in fishlik, and so not peer-reviewed.
        likelihood: The class that rebuilds a saved result's likelihood, named as `target` is.
        batch: A function from a list of data, and the options, to a result or an error for each.
        needs_own_ages: Whether it is a key that has no estimate for a year without aged fish.
    """

    name: str
    target: str
    summary: str
    cites: tuple[str, ...] = ()
    options: tuple[Option, ...] = ()
    _: KW_ONLY
    is_new: bool = False
    likelihood: str | None = None
    batch: str | None = None
    needs_own_ages: bool = False


class Catalogue(Mapping[str, Any]):
    """From a method's name to its estimator, which is imported when first asked for."""

    def __init__(self, package: str, *methods: Method) -> None:
        self.package = package
        self.methods = {method.name: method for method in methods}

    def __getitem__(self, name: str) -> Any:
        return self.find(self.methods[name].target)

    def __contains__(self, name: object) -> bool:
        return name in self.methods

    def __iter__(self) -> Any:
        return iter(self.methods)

    def __len__(self) -> int:
        return len(self.methods)

    def find(self, target: str) -> Any:
        """Import "module:name" from within this catalogue's package."""
        return import_target(f"{self.package}.{target}")

    def name_of(self, function: Any) -> str | None:
        """The name under which this function is listed, or None. Only modules that may hold it are imported."""
        ending = f":{getattr(function, '__name__', None)}"
        for name, method in self.methods.items():
            if method.target.endswith(ending) and self[name] is function:
                return name
        return None

    def citations(self, names: Iterable[str]) -> list[str]:
        """The papers to cite for these methods, and a caution for each method that is new."""
        methods = [self.methods[name] for name in names if name in self.methods]
        papers = sorted({paper for method in methods for paper in method.cites})
        cautions = [
            f"The {method.name} method is new in fishlik, and has not been peer-reviewed."
            for method in methods
            if method.is_new
        ]
        return papers + cautions


def import_target(target: str) -> Any:
    """Import the object that "module:name" names, or raise an InputError."""
    module, _, name = target.partition(":")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot import {target!r} ({error}). Give a module and a function in it, as in mine:my_key."
        ) from error


def numbers(text: str) -> list[float]:
    """Parse an option such as "10,20,inf"."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers separated by commas.") from None


def number_or_name(text: str) -> float | str:
    """Parse an option that is either a number or the name of a column."""
    try:
        return float(text)
    except ValueError:
        return text


def pairs(texts: Iterable[str]) -> dict[str, str]:
    """Parse the texts of a repeated option, each of the form NAME=VALUE."""
    values = {}
    for text in texts:
        if "=" not in text:
            raise ValueError(f"{text!r} should have the form NAME=VALUE.")
        name, value = text.split("=", 1)
        values[name.strip()] = value.strip()
    return values

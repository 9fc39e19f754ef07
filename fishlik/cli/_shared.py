"""Options and output that several commands share."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

import fishlik as fl

if TYPE_CHECKING:
    import pandas as pd

Options = dict[str, Any]


def options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Several click options as one decorator."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers separated by commas.") from None


def pairs(context: click.Context, parameter: click.Parameter, texts: Iterable[str]) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{wrong[0]!r} should have the form {parameter.metavar}.")
    return {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in texts)}


def number_or_path(context: click.Context, parameter: click.Parameter, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


reading_options = options(
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        callback=pairs,
        help="Which column holds what, as in length=tl.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where a file leaves it in doubt."),
    click.option("--encoding", help="The text encoding, such as cp1250."),
    click.option("--sheet", help="The worksheet of an Excel file."),
)
format_option = click.option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)


def pop_files(given: Options, *paths: str | None) -> list["fl.TableFile | None"]:
    """The paths, to be read as the reading options say."""
    reading = {name: given.pop(name) for name in ("decimal", "encoding", "sheet")}
    return [None if path is None else fl.TableFile(path, **reading) for path in paths]


def pop_given(given: Options, names: Iterable[str]) -> Options:
    """Take out the named options, keeping those that were given, so that the library's defaults hold for the rest."""
    taken = {name: given.pop(name) for name in list(names)}
    return {name: value for name, value in taken.items() if value is not None and value != () and value != {}}


def applicable(function: Callable[..., Any], given: Mapping[str, Any], method: str) -> Options:
    """The options that `function` takes. The user is told of the others."""
    accepted = inspect.signature(function).parameters
    unused = [name.replace("_", " ") for name in given if name not in accepted and name != "seed"]
    tell("Warning", [f"The {method} method has no use for the {name} option, so it was ignored." for name in unused])
    return {name: value for name, value in given.items() if name in accepted}


def tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{kind}: {message}", err=True)


def print_table(table: "pd.DataFrame", form: str, for_people: Callable[[], str]) -> None:
    if form == "csv":
        from fishlik.report._folder import csv_text

        click.echo(csv_text(table), nl=False)
    else:
        click.echo(table.to_json(orient="records", double_precision=15, indent=2) if form == "json" else for_people())

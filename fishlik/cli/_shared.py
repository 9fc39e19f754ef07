"""Options and output that several commands share."""

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import fishlik as fl
from fishlik import files
from fishlik.catalogue import pairs
from fishlik.cli._options import group, option, together

if TYPE_CHECKING:
    import pandas as pd

Options = dict[str, Any]


def _lists(texts: Iterable[str]) -> dict[str, list[str]]:
    """Parse texts such as "quality=1,2" into a list of values for each column. A column may be named more than once."""
    lists: dict[str, list[str]] = {}
    for text in texts:
        [(column, values)] = pairs([text]).items()
        lists.setdefault(column, []).extend(value.strip() for value in values.split(","))
    return lists


_column_options = group(
    "What the columns mean",
    option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        parse=pairs,
        help="Which column holds what, as in length=tl.",
    ),
    option(
        "--ignore", multiple=True, metavar="COLUMN", help="A column that has no bearing on the answer. May be repeated."
    ),
    option(
        "--unit", "units", multiple=True, metavar="COLUMN=UNIT", parse=pairs, help="A column's unit, as in weight=g."
    ),
    option(
        "--missing",
        multiple=True,
        metavar="COLUMN=CODE,...",
        parse=_lists,
        help="A column's codes for a missing value, as in age=0.",
    ),
    option(
        "--keep",
        multiple=True,
        metavar="COLUMN=VALUE,...",
        parse=_lists,
        help="Read only the rows with these values, as in quality=1,2.",
    ),
)
_file_options = group(
    "Reading files",
    option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where a file leaves it in doubt."),
    option("--encoding", help="The text encoding, such as cp1250."),
    option("--sheet", help="The worksheet, the R object, the file within an archive, or a tuning file's fleet."),
    option("--species", help="Read only this one. For DATRAS, a TSN or WoRMS code, or a common name such as cod."),
    option("--quarter", type=int, help="For DATRAS: read only this quarter."),
    option(
        "--fleet", "fleets", type=int, multiple=True, help="For Stock Synthesis: read only this fleet. May be repeated."
    ),
    option("--as-counts", is_flag=True, help="For Stock Synthesis: the values are fish, whatever Nsamp says."),
)
reading_options = together([_column_options, _file_options])
format_option = option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)


def out_option(help: str) -> Any:
    """The `--out` option, with a command's own help text."""
    return option("--out", type=click.Path(path_type=Path), metavar="DIR", help=help)


title_option = option("--title", metavar="TEXT", help="The name of the stock, for the report.")


def look_here(name: str) -> str:
    """Return a method's name. If it is "module:function", first let Python import from the working folder."""
    if ":" in name and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return name


def pop_files(given: Options, *paths: str | None) -> list["fl.TableFile | None"]:
    """Take the options for reading files out of `given`, and return each path as a `TableFile` with those options."""
    names = ("decimal", "encoding", "sheet", "ignore", "species", "quarter", "fleets", "as_counts")
    reading = {name: given.pop(name) for name in names}
    reading |= {name: given.pop(name) or {} for name in ("units", "missing", "keep")}
    return [None if path is None else fl.TableFile(path, **reading) for path in paths]


def pop_given(given: Options, names: Iterable[str]) -> Options:
    """Take out the named options, keeping those that were given, so that the library's defaults hold for the rest."""
    taken = {name: given.pop(name) for name in list(names)}
    return {name: value for name, value in taken.items() if value is not None and value != () and value != {}}


def taken_by(function: Callable[..., Any], given: Mapping[str, Any]) -> Options:
    """The options that `function` takes."""
    accepted = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    return {name: value for name, value in given.items() if takes_any or name in accepted}


def tell(kind: str, messages: Iterable[str]) -> None:
    """Print each message to standard error, after its kind: "Note" or "Warning"."""
    for message in messages:
        click.echo(f"{kind}: {message}", err=True)


def print_table(table: "pd.DataFrame", form: str, for_people: Callable[[], str]) -> None:
    """Print a table as "csv" or "json". For any other `form`, print the text that `for_people` returns."""
    if form == "csv":
        click.echo(files.csv_text(table), nl=False)
    elif form == "json":
        click.echo(table.to_json(orient="records", double_precision=15, indent=2))
    else:
        click.echo(for_people())

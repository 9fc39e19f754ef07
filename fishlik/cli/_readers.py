"""`fishlik readers`: estimates ageing error from repeated readings."""

from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik import files
from fishlik.cli._options import Command, group, option
from fishlik.cli._shared import (
    format_option,
    out_option,
    pop_files,
    pop_given,
    print_table,
    reading_options,
    tell,
    title_option,
)


@click.command(cls=Command)
@click.argument("file")
@group("What to fit", option("--reference", metavar="READER", help="The one who is unbiased.  [default: the first]"))
@group(
    "Output",
    format_option,
    out_option("Write the tables, Stock Synthesis's definition and report.html here."),
    title_option,
)
@reading_options
def readers(file: str, form: str, out: Path | None, title: str | None, **given: Any) -> None:
    """Estimate ageing error from fish that were read more than once.

    FILE has fish, reader and age, or a column for each reading. `fishlik ages --ageing-error` takes the same file.
    """
    if out:
        files.check_destination(out, "readers")
    [source] = pop_files(given, file)
    assert source
    result = fl.readers(source, **pop_given(given, given))
    tell("Warning", result.warnings)
    if out:
        result.save(out, title=title)
    print_table(result.agreement.assign(cv=result.cv), form, result.summary)

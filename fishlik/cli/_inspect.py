"""`fishlik inspect`: shows how tables would be read."""

from typing import Any

import click

import fishlik as fl
from fishlik.cli._options import Command, group, option
from fishlik.cli._shared import pop_files, reading_options


@click.command(cls=Command)
@click.argument("paths", nargs=-1, required=True, metavar="FILE...")
@group(
    "What the files are",
    option(
        "--as",
        "taken_as",
        multiple=True,
        metavar="KIND",
        help="fish, lengths, ages, hauls, strata, index-area, total-catch or rereads. Give one, or one for each file.",
    ),
)
@reading_options
def inspect(paths: tuple[str, ...], taken_as: tuple[str, ...], **given: Any) -> int:
    """Show how tables would be read, without fitting anything.

    For each FILE: what it was taken to be, what a row is, each column's role and unit, what would be left out and why,
    and the flag that changes each choice. Files of one analysis are also checked against each other. The exit status is
    2 if any would be refused.
    """
    sources = [source for source in pop_files(given, *paths) if source is not None]
    inspection = fl.inspect(*sources, taken_as=taken_as, columns=given["columns"] or None)
    click.echo(inspection.summary())
    return 2 if (inspection.messages.level == "error").any() else 0

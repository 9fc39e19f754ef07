"""`fishlik compare`: ranks the age-length keys by how well they predict ages that were hidden from them."""

import functools
from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik import files, keys
from fishlik.cli._key_options import data_options, method_options, pop_data, pop_method_options, title_or_example
from fishlik.cli._options import Command, group, option
from fishlik.cli._shared import (
    format_option,
    look_here,
    out_option,
    pop_given,
    print_table,
    taken_by,
    tell,
    title_option,
)


@click.command(cls=Command)
@group(
    "What to compare",
    option(
        "--method",
        "names",
        multiple=True,
        metavar="NAME",
        help="Only these: pooled, another method that needs no ages in a year, or MODULE:FUNCTION. May be repeated.",
    ),
    option("--min-aged", type=float, help="The aged fish that a year needs to be hidden.  [default: 250]"),
    option("--years", type=int, help="The most years to hide: the latest.  [default: 10]"),
)
@group("Output", format_option, out_option("Write the tables, a plot and report.html here."), title_option)
@data_options
@method_options
def compare(names: tuple[str, ...], form: str, out: Path | None, title: str | None, **given: Any) -> int:
    """Rank the keys by how well they predict hidden ages.

    Each well-aged year's ages are hidden in turn. The score is the distance between its predicted and its observed
    age composition, so lower is better. An option goes to every method that takes it.
    """
    if out:
        files.check_destination(out, "comparison")
    title = title_or_example(title, given)
    data = pop_data(given)
    design = pop_given(given, ["min_aged", "years"])
    options = pop_method_options(given)
    methods = {}
    for name in names or keys.CANDIDATES:
        method = keys.candidate(look_here(name))
        methods[name] = functools.partial(method, **taken_by(method, options))
    result = fl.compare(data, methods, **design)
    tell("Warning", result.warnings)
    if out:
        result.save(out, title=title)
    print_table(result.table, form, result.summary)
    all_failed = result.table.score.isna().all()
    return 1 if all_failed else 0

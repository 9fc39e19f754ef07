"""`fishlik compare`."""

import functools
import inspect
from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik.cli._key_options import data_options, method_options, pop_data, pop_method_options
from fishlik.cli._shared import format_option, pop_given, print_table, tell


@click.command()
@data_options
@click.option(
    "--method",
    "names",
    multiple=True,
    metavar="NAME",
    help="Compare only these: pooled, or a method of `fishlik ages`. May be repeated.",
)
@click.option("--min-aged", type=float, help="The aged fish that a year needs to be hidden.  [default: 250]")
@click.option("--years", type=int, help="The most years to hide: the latest.  [default: 10]")
@method_options
@format_option
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the tables and a plot here.")
def compare(names: tuple[str, ...], form: str, out: Path | None, **given: Any) -> int:
    """Rank the keys by how well they predict hidden ages.

    Each well-aged year's ages are hidden in turn. The score is the share of its fish given a wrong age, so lower is
    better. An option goes to every method that takes it.
    """
    from fishlik._errors import choose
    from fishlik.keys._compare import CANDIDATES
    from fishlik.report._folder import check_writable

    if out:
        check_writable(out)
    data, design = pop_data(given), pop_given(given, ["min_aged", "years"])
    options, methods = pop_method_options(given), {}
    for name in names or CANDIDATES:
        accepted = inspect.signature(method := choose(CANDIDATES, name, "method")).parameters
        methods[name] = functools.partial(method, **{key: options[key] for key in options if key in accepted})
    fl.use_compilation_cache()
    result = fl.compare(data, methods, **design)
    tell("Warning", result.warnings)
    if out:
        result.save(out)
    print_table(result.table, form, result.summary)
    return int(result.table.score.isna().all())

"""`fishlik ages`."""

from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik.cli._shared import (
    Options,
    applicable,
    number_or_path,
    numbers,
    options,
    pairs,
    pop_files,
    pop_given,
    reading_options,
    tell,
)

data_options = options(
    click.argument("aged", required=False),
    click.argument("lengths", required=False),
    click.option("--example", is_flag=True, help="Use simulated, bluefin-like data."),
    click.option(
        "--bin-width",
        type=float,
        help="By default, the step that lengths were recorded to, widened to at most 80 bins.",
    ),
    click.option("--bin-origin", type=float, help="Any one bin edge.  [default: 0]"),
    click.option("--bin-edges", callback=numbers, metavar="E1,E2,...", help="Unequal bins. The last edge may be inf."),
    click.option("--plus-group", type=int, help="This age and all older are one group."),
    click.option("--lengths-include-aged", is_flag=True, help="LENGTHS holds the aged fish too, so subtract them."),
    click.option("--screen-outliers", is_flag=True, help="Leave out aged fish over 3 SD from their age's mean length."),
    reading_options,
)
_DATA = (
    "bin_width",
    "bin_origin",
    "bin_edges",
    "plus_group",
    "lengths_include_aged",
    "screen_outliers",
    "columns",
    "by",
    "haul",
)


def pop_data(given: Options) -> "fl.AgeLengthData":
    """Read the data that the options describe."""
    aged, lengths = pop_files(given, given.pop("aged"), given.pop("lengths"))
    example, settings = given.pop("example"), pop_given(given, given.keys() & _DATA)
    if example == (aged is not None):
        raise click.UsageError("Give the files AGED and LENGTHS, or --example, but not both.")
    if example:
        from fishlik.studies._example import BLUEFIN_GRID

        tell("Note", ["These are simulated, bluefin-like data. No real fish are in them."])
        grid: Options = BLUEFIN_GRID | ({"bin_width": None} if "bin_edges" in settings else {})
        return fl.age_length_data(*fl.example_data()[:2], **grid | settings)
    data = fl.age_length_data(aged, lengths, **settings)
    tell("Note", data.notes)
    return data


def _fixed_ages(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[int, dict[str, float]]:
    try:
        rows = pairs(context, parameter, texts).items()
        return {int(age): dict(zip(("mean", "sd"), map(float, row.split(",")), strict=True)) for age, row in rows}
    except ValueError:
        raise click.BadParameter("give a whole age, its mean length and the SD, as in 0=30,5.") from None


@click.command()
@data_options
@click.option("--method", type=click.Choice(["fial"]), default="fial", show_default=True)
@click.option("--pseudo-count", type=float, help="Fish added to each age in each year.  [default: 1]")
@click.option(
    "--effective-n",
    callback=number_or_path,
    metavar="N|FILE",
    help="The most that a year's lengths count for, or a table of year, n.",
)
@click.option(
    "--fix-age",
    multiple=True,
    callback=_fixed_ages,
    metavar="AGE=MEAN,SD",
    help="Fix an age's row of the key to a normal.",
)
@click.option("--fixed-key", metavar="FILE", help="Fix rows of the key from a table of age, length, probability.")
@click.option(
    "--overdispersion/--no-overdispersion",
    default=None,
    help="Inflate standard errors by the lack of fit.  [default: on]",
)
@click.option("--starts", type=int, help="The most starts to try.  [default: 320]")
@click.option("--seed", type=int, help="[default: 0]")
@click.option("--solver", type=click.Choice(["default", "lbfgs"]))
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the tables and fit.json here.")
def ages(method: str, out: Path | None, fix_age: dict[int, Any], **given: Any) -> None:
    """Estimate each year's age composition and catch-at-age.

    AGED has year, length and age. LENGTHS has year and length, for fish that were not aged. Either may have a count.
    One table is enough if it holds every fish, with the age left empty where it was not read.
    """
    from fishlik.report._folder import check_writable

    if fix_age and given["fixed_key"]:
        raise click.UsageError("Give --fix-age or --fixed-key, not both.")
    if out:
        check_writable(out)
    data = pop_data(given)
    given["fixed_key"] = given["fixed_key"] or fix_age
    fl.use_compilation_cache()
    result = fl.fial(data, **applicable(fl.fial, pop_given(given, given), method))
    if not result.converged:
        tell("Warning", result.warnings[1:])
        raise fl.FitError(f"{result.warnings[0]} Nothing was written.")
    tell("Warning", result.warnings)
    if out:
        result.save(out)
    click.echo(result.summary())

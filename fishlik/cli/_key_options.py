"""The options that `fishlik ages` and `fishlik compare` share: the data, and each method's own."""

from typing import Any

import click

import fishlik as fl
from fishlik.cli._shared import (
    Options,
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
    click.option("--species", help="For a DATRAS file: a TSN or WoRMS code, or a common name such as cod."),
    click.option("--quarter", type=int, help="For a DATRAS file: read only this quarter."),
    click.option(
        "--fleet",
        "fleets",
        type=int,
        multiple=True,
        help="For a Stock Synthesis file: read only this fleet. May be repeated.",
    ),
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
    species, quarter, fleets = (given.pop(name) for name in ("species", "quarter", "fleets"))
    if example == (aged is not None):
        raise click.UsageError("Give the files AGED and LENGTHS, or --example, but not both.")
    if example:
        from fishlik.studies._example import BLUEFIN_GRID

        tell("Note", ["These are simulated, bluefin-like data. No real fish are in them."])
        grid: Options = BLUEFIN_GRID | ({"bin_width": None} if "bin_edges" in settings else {})
        return fl.age_length_data(*fl.example_data()[:2], **grid | settings)
    from fishlik.data._native import native_format

    native = native_format(aged.path) if aged and not lengths and not aged.encoding else None
    if ((species or quarter) and native != "datras") or (fleets and native != "ss3"):
        raise click.UsageError(
            "--species and --quarter are for one DATRAS file, and --fleet for one Stock Synthesis file."
        )
    tables: tuple[Any, Any] = aged, lengths
    if aged and native == "datras":
        tables, settings["lengths_include_aged"] = fl.read_datras(aged.path, species, quarter=quarter), True
    elif aged and native == "ss3":
        tables = fl.read_ss3(aged.path, fleets=fleets or None)
    try:
        data = fl.age_length_data(*tables, **settings)
    except fl.InputError:
        if lengths or native or not isinstance(given["growth"], dict):
            raise
        data = fl.age_length_data(None, aged, **settings)  # with a curve in hand, lengths alone will do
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


def _growth(context: click.Context, parameter: click.Parameter, text: str | None) -> str | Options | None:
    if text is None or ":" not in text:
        return text
    curve, values = text.split(":", 1)
    try:
        return {"curve": curve} | {
            name: float(value) for name, value in pairs(context, parameter, values.split(",")).items()
        }
    except ValueError:
        raise click.BadParameter("give numbers, as in von-bertalanffy:linf=238,k=0.185,t0=-1.4,sd=9.5.") from None


method_options = options(
    click.option(
        "--pseudo-count", type=float, help="fial, inverse: fish added to each age in each year.  [default: 1, 0]"
    ),
    click.option(
        "--effective-n",
        callback=number_or_path,
        metavar="N|FILE",
        help="fial, inverse: the most that a year's lengths count for.",
    ),
    click.option(
        "--fix-age",
        multiple=True,
        callback=_fixed_ages,
        metavar="AGE=MEAN,SD",
        help="fial, inverse: fix a row of the key to a normal.",
    ),
    click.option(
        "--fixed-key", metavar="FILE", help="fial, inverse: fix rows from a table of age, length, probability."
    ),
    click.option(
        "--overdispersion/--no-overdispersion",
        default=None,
        help="fial, inverse: inflate standard errors by the lack of fit.  [default: on]",
    ),
    click.option(
        "--starts", type=int, help="fial, inverse: the most starts to try.  [default: 320; fewer if very large]"
    ),
    click.option("--seed", type=int, help="[default: 0]"),
    click.option("--solver", type=click.Choice(["default", "lbfgs"]), help="fial: lbfgs is far slower."),
    click.option(
        "--joint/--hold-key",
        default=None,
        help="inverse: let the lengths inform the key, or hold it.  [default: joint]",
    ),
    click.option(
        "--ageing-error",
        callback=number_or_path,
        metavar="CV|FILE",
        help="hierarchical: a CV, or a matrix of true_age by read age.",
    ),
    click.option(
        "--growth",
        callback=_growth,
        metavar="CURVE[:NAME=VALUE,...]",
        help="slicing, hybrid, probabilistic: von-bertalanffy (the default), richards or gompertz. "
        "Fitted, unless its parameters follow.",
    ),
    click.option(
        "--spread", type=click.Choice(["constant", "cv", "linear"]), help="Of a fitted curve.  [default: linear]"
    ),
    click.option("--birth-month", type=int, help="Use the curve month by month. The tables need a month column."),
    click.option("--threshold", type=float, help="hybrid: aged fish that a bin needs to be used alone.  [default: 20]"),
    click.option("--recruitment", metavar="FILE", help="probabilistic: a table of cohort, strength."),
    click.option(
        "--natural-mortality",
        callback=numbers,
        metavar="M[,M1,...]",
        help="probabilistic: one rate, or one an age from 0.",
    ),
    click.option(
        "--fishing-mortality",
        callback=number_or_path,
        metavar="F|FILE",
        help="probabilistic: one rate, or a table by year.",
    ),
    click.option("--selectivity", callback=numbers, metavar="S0,S1,...", help="probabilistic: by age from 0."),
    click.option(
        "--index", metavar="FILE", help="probabilistic: abundance by year, to iterate with a population analysis."
    ),
    click.option("--index-age", type=int, help="probabilistic: the age that the index is of."),
    click.option(
        "--total-catch", metavar="FILE", help="A table of year and catch in numbers, to raise the catch-at-age to."
    ),
)


def pop_method_options(given: Options) -> Options:
    """Whatever options are left, which are the methods' own."""
    if fix_age := given.pop("fix_age"):
        if given["fixed_key"]:
            raise click.UsageError("Give --fix-age or --fixed-key, not both.")
        given["fixed_key"] = fix_age
    return pop_given(given, given)

"""`fishlik mortality`."""

from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik.cli._shared import format_option, number_or_path, pop_files, pop_given, print_table, reading_options, tell

_METHODS = (
    "chapman-robson heincke regression weighted-regression poisson poisson-glmm negative-binomial "
    "logistic-selectivity jensen survey all"
)


@click.command()
@click.argument("table")
@click.option(
    "--method",
    type=click.Choice(_METHODS.split()),
    default="chapman-robson",
    metavar="NAME",
    help=f"One of: {_METHODS}. The first is the default.",
)
@click.option("--by", multiple=True, metavar="COLUMN", help="Fit a curve for each value. May be repeated.")
@click.option("--cohorts", is_flag=True, help="Follow each cohort through the years.")
@click.option(
    "--first-age",
    metavar="RULE|N",
    help="peak, peak+1, z-test, chi-square, youngest or an age. Each method has its default.",
)
@click.option("--last-age", type=int, help="Leave out older fish, and allow for that.")
@click.option("--plus-group", type=int, help="This age and all older are one group.")
@click.option(
    "--truncation", type=click.Choice(["RG", "R1", "R1'", "R1''"]), help="For the regressions.  [default: RG]"
)
@click.option(
    "--dispersion",
    type=click.Choice(["nelson", "smith", "none"]),
    help="The overdispersion correction.  [default: nelson]",
)
@click.option("--no-overdispersion", is_flag=True, help="The same as --dispersion none.")
@click.option(
    "--sample-size", callback=number_or_path, metavar="N|COLUMN", help="Fish aged, when the counts are rates or raised."
)
@click.option("--haul", metavar="COLUMN", help="The column that names each fish's haul.")
@click.option("--haul-total", metavar="COLUMN", help="The column with each haul's total catch, in numbers.")
@click.option("--hauls", metavar="FILE", help="A table of hauls, if the totals are there.")
@click.option("--expand", type=click.Choice(["aged", "caught"]), help="What weighted ages add up to.  [default: aged]")
@click.option(
    "--haul-se", type=click.Choice(["jackknife", "ratio"]), help="Jensen's standard error.  [default: jackknife]"
)
@click.option("--recruitment-sd", type=float, help="For survey: the SD of log recruitment, if it is known.")
@click.option(
    "--difference", nargs=2, metavar="A B", help="For survey, with one --by: test whether Z differs between two groups."
)
@reading_options
@format_option
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Write mortality.csv, report.html and fit.json here."
)
def mortality(
    table: str, form: str, out: Path | None, no_overdispersion: bool, difference: tuple[str, str] | None, **given: Any
) -> int:
    """Estimate total mortality Z from ages.

    TABLE has a row a fish (age), counts at age (age, count) or a catch-at-age matrix. It may also be a folder written
    by `fishlik ages`.
    """
    source, given["hauls"] = pop_files(given, table, given["hauls"])
    if no_overdispersion:
        given["dispersion"] = "none"
    fl.use_compilation_cache()
    result = fl.catch_curve(fl.load(table) if Path(table).is_dir() else source, **pop_given(given, given))
    tell("Note", result.notes)
    tell("Warning", result.warnings)
    has_failed = len(result._observed) == 1 and (result.table.status != "ok").all()
    if out and not has_failed:
        result.save(out)
    if difference:
        test = result.difference(*difference)
        print_table(test, form, lambda: f"{result.summary()}\n\n{test.to_string(index=False, float_format='%.3g')}")
    else:
        print_table(result.table, form, result.summary)
    return int(has_failed)

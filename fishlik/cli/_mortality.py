"""`fishlik mortality`: fits catch curves."""

from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik import files
from fishlik.catalogue import number_or_name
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
from fishlik.mortality import CURVES


@click.command(cls=Command, methods=CURVES)
@click.argument("table")
@click.argument("lengths", required=False)
@group(
    "What to fit",
    option(
        "--method",
        type=click.Choice([*CURVES, "all"]),
        default="chapman-robson",
        show_default=True,
        metavar="NAME",
        help="One of the above, or all.",
    ),
    option("--by", multiple=True, metavar="COLUMN", help="Fit a curve for each value. May be repeated."),
    option("--cohorts", is_flag=True, help="Follow each cohort through the years."),
)
@group("Output", format_option, out_option("Write mortality.csv, report.html and fit.json here."), title_option)
@group(
    "The ages used",
    option(
        "--first-age",
        metavar="RULE|N",
        help="peak, peak+1, z-test, chi-square, youngest or an age. Each method has its default.",
    ),
    option("--last-age", type=int, help="Leave out older fish, and allow for that."),
    option("--plus-group", type=int, help="This age and all older are one group."),
    option("--truncation", type=click.Choice(["RG", "R1", "R1'", "R1''"]), help="For the regressions.  [default: RG]"),
)
@group(
    "Uncertainty",
    option(
        "--dispersion",
        type=click.Choice(["nelson", "smith", "none"]),
        help="The overdispersion correction.  [default: nelson]",
    ),
    option("--no-overdispersion", is_flag=True, help="The same as --dispersion none."),
    option(
        "--sample-size",
        parse=number_or_name,
        metavar="N|COLUMN",
        help="Fish aged, when the counts are rates or raised.",
    ),
)
@group(
    "Ages picked by length",
    option("--lengths-include-aged", is_flag=True, help="LENGTHS holds the aged fish too."),
    option("--bin-width", type=float, help="That of the key: the bins by which the ages were picked."),
)
@group(
    "Hauls",
    option("--haul", metavar="COLUMN", help="The column that names each fish's haul."),
    option("--haul-total", metavar="COLUMN", help="The column with each haul's total catch, in numbers."),
    option("--hauls", metavar="FILE", help="A table of hauls, if the totals are there."),
    option("--expand", type=click.Choice(["aged", "caught"]), help="What weighted ages add up to.  [default: aged]"),
    option(
        "--haul-se", type=click.Choice(["jackknife", "ratio"]), help="Jensen's standard error.  [default: jackknife]"
    ),
    option("--recruitment-sd", type=float, help="For survey: the SD of log recruitment, if it is known."),
    option(
        "--difference",
        nargs=2,
        metavar="A B",
        help="For survey, with one --by: test whether Z differs between two groups.",
    ),
)
@reading_options
def mortality(
    table: str,
    form: str,
    out: Path | None,
    title: str | None,
    no_overdispersion: bool,
    difference: tuple[str, str] | None,
    **given: Any,
) -> int:
    """Estimate total mortality Z from ages.

    TABLE has one row per fish (age), counts at age (age, count) or a catch-at-age matrix. It may also be a DATRAS or
    Stock Synthesis file, or a folder written by `fishlik ages`. Fish that were only measured, in TABLE or in LENGTHS,
    get their ages through a key.
    """
    if out:
        files.check_destination(out, "mortality")
    source, given["lengths"], given["hauls"] = pop_files(given, table, given["lengths"], given["hauls"])
    if no_overdispersion:
        given["dispersion"] = "none"
    ages = fl.load(table) if Path(table).is_dir() else source
    result = fl.catch_curve(ages, **pop_given(given, given))
    tell("Note", result.notes)
    tell("Warning", result.warnings)
    is_one_curve = result.table.method.is_unique
    has_failed = is_one_curve and (result.table.status != "ok").all()
    if out and not has_failed:
        result.save(out, title=title)
    if difference:
        test = result.difference(*difference)
        print_table(test, form, lambda: f"{result.summary()}\n\n{test.to_string(index=False, float_format='%.3g')}")
    else:
        print_table(result.table, form, result.summary)
    return 1 if has_failed else 0

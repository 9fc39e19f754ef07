"""`fishlik ages`."""

import functools
import warnings
from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik import files, keys
from fishlik.cli._key_options import data_options, method_options, pop_data, pop_method_options
from fishlik.cli._options import Command, group, option
from fishlik.cli._shared import look_here, out_option, pop_given, taken_by, tell


@click.command(cls=Command, methods=keys.KEYS)
@group(
    "What to fit",
    option(
        "--method",
        default="fial",
        show_default=True,
        parse=look_here,
        metavar="NAME",
        help="One of the above, or your own as MODULE:FUNCTION.",
    ),
    option("--by", multiple=True, metavar="COLUMN", help="Fit each group, such as a sex or an area. May be repeated."),
)
@group(
    "Output",
    out_option("Write the tables, report.html and fit.json here."),
    option(
        "--export",
        "exports",
        type=click.Choice(["lowestoft", "ss3"]),
        multiple=True,
        help="With --out: also write these formats.",
    ),
    option("--export-fleet", type=int, default=1, show_default=True, help="The fleet of Stock Synthesis rows."),
    option("--export-month", type=int, default=7, show_default=True, help="Their month."),
    option("--two-sexes/--one-sex", default=None, help="The model that they are for.  [default: two, with --sex]"),
)
@data_options
@group(
    "Uncertainty",
    option(
        "--bootstrap",
        "replicates",
        type=int,
        metavar="N",
        help="Take standard errors from N resamples. A survey has 500 by default; 0 for none.",
    ),
    option("--haul", metavar="COLUMN", help="The column that names the haul, so that the bootstrap resamples hauls."),
)
@group(
    "A survey's rules",
    option(
        "--unsampled",
        type=click.Choice(["mean", "share", "lose"]),
        help="For a haul with a catch and no sample.  [default: mean]",
    ),
    option("--unsexed", type=click.Choice(["keep", "share"]), help="Keep them, or share them by sex.  [default: keep]"),
    option("--within-strata/--across-strata", default=None, help="How hauls are resampled.  [default: within]"),
)
@method_options
def ages(method: str, replicates: int | None, out: Path | None, exports: tuple[str, ...], **given: Any) -> int:
    """Estimate each year's age composition and catch-at-age.

    AGED has year, length and age. LENGTHS has year and length, for fish that were not aged. Either may have a count.
    One table is enough if it holds every fish, with the age left empty where it was not read. So is a Stock
    Synthesis data file, or a DATRAS exchange file; or give its CA and HL files.
    """
    function = keys.find_key(method)
    rows = {"fleet": given.pop("export_fleet"), "month": given.pop("export_month"), "two_sexes": given.pop("two_sexes")}
    if exports and (given["by"] or not out):
        raise click.UsageError("--export needs --out, and one group at a time.")
    rules = pop_given(given, ["unsampled", "unsexed", "within_strata"])
    data, options = pop_data(given), pop_method_options(given)
    if out:
        files.check_destination(out, "survey" if data.survey else "groups" if data.by else "ages")
    if data.survey and "total_catch" in options:
        raise click.UsageError("A survey or a fishery is raised by its strata: give the landings in --strata.")
    if rules and not data.survey:
        raise click.UsageError("--unsampled, --unsexed and --across-strata are for data with --hauls or --sex.")
    keys.check_exports(data, exports)
    is_default = click.get_current_context().get_parameter_source("method") is click.core.ParameterSource.DEFAULT
    if is_default and data.aged_only.any() and not data.aged.any():
        tell("Note", ["No fish has both an age and a length, so there is no key to fit. The method is forward."])
        method, function = "forward", keys.find_key("forward")
    settings, seed, total_catch = taken_by(function, options), options.get("seed", 0), options.get("total_catch")
    if total_catch and data.by:
        raise click.UsageError("One --total-catch cannot serve several groups. Fit them one at a time.")
    unused = [name.replace("_", " ") for name in options if name not in {*settings, "seed", "total_catch"}]
    tell("Warning", [f"The {method} method has no use for the {name} option, so it was ignored." for name in unused])

    def fit(data: fl.AgeLengthData) -> fl.KeyResult:
        result = function(data, **settings)
        if isinstance(result, fl.KeyResult) and not result.converged:
            tell("Warning", result.warnings[1:])
            raise fl.FitError(result.warnings[0])
        keys.require_success(result, "a result")
        if replicates is not None:
            refit = None if method in keys.KEYS else lambda other, **_: function(other, **settings)
            result = fl.bootstrap(result, replicates, seed=seed, refit=refit)
        return result.raised(total_catch) if total_catch else result

    result: Any
    if data.survey:
        result = fl.expand(
            data, function, **settings | rules | {"seed": seed} | pop_given({"replicates": replicates}, ["replicates"])
        )
    else:
        result = (
            fl.fit_groups(data, fit if replicates else functools.partial(function, **settings))
            if data.by
            else fit(data)
        )
    tell("Warning", result.warnings)
    keys.fits_of(result.pooled if data.survey else result, "a result")
    if out and not data.by:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fl.FishlikWarning)
            result.save(out, exports=exports, **pop_given(rows, rows))
        tell("Warning", [str(warning.message) for warning in caught])
    elif out:
        result.save(out)
    click.echo(result.summary())
    if out:
        click.echo(f"\nThe report is {out / 'report.html'}")
    return 0

"""`fishlik ages`."""

import warnings
from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik.cli._key_options import data_options, method_options, pop_data, pop_method_options
from fishlik.cli._shared import applicable, tell


@click.command()
@data_options
@click.option(
    "--method",
    type=click.Choice(["fial", "forward", "inverse", "slicing", "hybrid", "probabilistic", "hierarchical"]),
    default="fial",
    show_default=True,
)
@click.option(
    "--by", multiple=True, metavar="COLUMN", help="Fit each group, such as a sex or an area. May be repeated."
)
@click.option("--bootstrap", "replicates", type=int, metavar="N", help="Take standard errors from N resamples.")
@click.option("--haul", metavar="COLUMN", help="The column that names the haul, so that the bootstrap resamples hauls.")
@click.option("--pooled", is_flag=True, default=None, help="forward: one key for all years.")
@method_options
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the tables, report.html and fit.json here."
)
@click.option(
    "--export",
    "exports",
    type=click.Choice(["lowestoft", "ss3"]),
    multiple=True,
    help="With --out: also write these formats.",
)
def ages(method: str, replicates: int | None, out: Path | None, exports: tuple[str, ...], **given: Any) -> int:
    """Estimate each year's age composition and catch-at-age.

    AGED has year, length and age. LENGTHS has year and length, for fish that were not aged. Either may have a count.
    One table is enough if it holds every fish, with the age left empty where it was not read. So is one DATRAS
    exchange file, or one Stock Synthesis data file.
    """
    from fishlik.keys._methods import METHODS
    from fishlik.report._folder import check_writable

    if exports and (given["by"] or not out):
        raise click.UsageError("--export needs --out, and one group at a time.")
    if out:
        check_writable(out)
    data, settings = pop_data(given), pop_method_options(given)
    total_catch = settings.get("total_catch") if method == "probabilistic" else settings.pop("total_catch", None)
    if total_catch and data._design.by:
        raise click.UsageError("One --total-catch cannot serve several groups. Fit them one at a time.")
    seed, settings = settings.get("seed", 0), applicable(METHODS[method], settings, method)

    def fit(data: fl.AgeLengthData) -> fl.KeyResult:
        result = METHODS[method](data, **settings)
        if not result.converged:
            tell("Warning", result.warnings[1:])
            raise fl.FitError(result.warnings[0])
        result = result if replicates is None else fl.bootstrap(result, replicates, seed=seed)
        return result.raised(total_catch) if total_catch else result

    fl.use_compilation_cache()
    result = fl.fit_groups(data, fit) if data._design.by else fit(data)
    tell("Warning", result.warnings)
    result._require_success("a result")
    if out and isinstance(result, fl.KeyResult):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fl.FishlikWarning)
            result.save(out, exports=exports)
        tell("Warning", [str(warning.message) for warning in caught])
    elif out:
        result.save(out)
    click.echo(result.summary())
    return 0

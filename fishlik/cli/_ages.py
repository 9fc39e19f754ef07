"""`fishlik ages`: fits an age-length key, and raises it to a survey or a fishery if there is a sampling design."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik import data as fish_data, files, keys, population
from fishlik.cli._key_options import data_options, method_options, pop_data, pop_method_options, title_or_example
from fishlik.cli._options import Command, group, option
from fishlik.cli._shared import Options, look_here, out_option, pop_given, taken_by, tell, title_option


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
    option(
        "--by", multiple=True, metavar="COLUMN", help="Fit separate stocks apart. For parts of one stock, see --key-by."
    ),
)
@group(
    "Output",
    out_option("Write the tables, report.html and fit.json here."),
    title_option,
    option(
        "--export",
        "exports",
        type=click.Choice(["lowestoft", "ss3", "tuning"]),
        multiple=True,
        help="With --out: also write SAM's catch files, Stock Synthesis rows, or SAM's survey file.",
    ),
    option("--export-fleet", type=int, default=1, show_default=True, help="The fleet of Stock Synthesis rows."),
    option("--export-month", type=int, help="Their month, and that of a tuning file.  [default: 7]"),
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
    option("--haul", metavar="COLUMN", help="The column that names the haul or trip, so that hauls are resampled."),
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

    \b
    Examples:
      A sample, with gaps in the ages:
        fishlik ages aged.csv lengths.csv --method hierarchical --out results
      A fishery, by quarter, raised to its landings:
        fishlik ages aged.csv lengths.csv --key-by quarter --strata landings.csv --out results
      A survey index from DATRAS:
        fishlik ages Exchange.zip --species cod --per-hour --method forward --out results

    \b
    Which method?
      forward       if every year and cell has plenty of otoliths.
      hierarchical  if some have few or none. It scores best on real stocks, but is not peer-reviewed.
      fial          if some have few or none, and you need a published method. It is the default.
    `fishlik compare` tests them on your own data, and `fishlik inspect` shows how your files are read.

    AGED has year, length and age. LENGTHS has year and length, for fish that were not aged. Either may have a count.
    One table is enough if it holds every fish, with the age left empty where it was not read. So is a Stock
    Synthesis data file. DATRAS exchange files, or their CA and HL files, may be as many as you like.
    """
    layout = {
        "fleet": given.pop("export_fleet"),
        "month": given.pop("export_month"),
        "two_sexes": given.pop("two_sexes"),
    }
    title = title_or_example(given.pop("title"), given)
    function = keys.find_key(method)
    if exports and not out:
        raise click.UsageError("--export needs --out.")
    rules = pop_given(given, ["unsampled", "unsexed", "within_strata"])
    data = pop_data(given)
    options = pop_method_options(given)
    if out:
        files.check_destination(out, _kind_of_result(data))
    _check_options(data, rules, options)
    is_default = click.get_current_context().get_parameter_source("method") is click.core.ParameterSource.DEFAULT
    if is_default and data.aged_only.any() and not data.aged.any():
        tell("Note", ["No fish has both an age and a length, so there is no key to fit. The method is forward."])
        method = "forward"
        function = keys.find_key(method)
    _check_exports(data, method, options, exports, layout)

    settings = taken_by(function, options)
    unused = [name.replace("_", " ") for name in options if name not in {*settings, "seed", "total_catch"}]
    tell("Warning", [f"The {method} method has no use for the {name} option, so it was ignored." for name in unused])
    job = _Job(
        key=function,
        is_built_in=method in keys.KEYS,
        settings=settings,
        rules=rules,
        replicates=replicates,
        seed=options.get("seed", 0),
        total_catch=options.get("total_catch"),
    )
    result = job.run_all_stocks(data)
    tell("Warning", result.warnings)
    keys.fits_of(result, "a result")  # raises if there is no fit to report
    if out:
        _save(result, out, exports=exports, title=title, **layout)
    click.echo(result.summary())
    if out:
        click.echo(f"\nThe report is {out / 'report.html'}")
    return 0


def _kind_of_result(data: "fl.AgeLengthData") -> str:
    """The kind under which a fit to these data will be saved."""
    if data.by:
        return "groups"
    return "survey" if data.survey else "ages"


def _save(result: Any, out: Path, **options: Any) -> None:
    """Save the result, and print the warnings that its exports give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fl.FishlikWarning)
        result.save(out, **options)
    tell("Warning", [str(warning.message) for warning in caught if warning.category is fl.FishlikWarning])


def _check_options(data: "fl.AgeLengthData", rules: Options, options: Options) -> None:
    """Refuse options that do not suit these data."""
    if "total_catch" in options and data.survey and data.survey.strata is not None:
        raise click.UsageError("A survey or a fishery is raised by its strata: give the landings in --strata.")
    if "total_catch" in options and data.by:
        raise click.UsageError("One --total-catch cannot serve several groups. Fit them one at a time.")
    if rules and not data.survey:
        raise click.UsageError("--unsampled, --unsexed and --across-strata are for data with --hauls or --sex.")


def _check_exports(
    data: "fl.AgeLengthData", method: str, options: Options, exports: Sequence[str], layout: Options
) -> None:
    """Find any reason why an export cannot be written now, and not after a long fit."""
    if not exports:
        return
    needs_own_ages = method in keys.KEYS and keys.KEYS.methods[method].needs_own_ages and not options.get("pooled")
    total_catch = options.get("total_catch")
    years = files.read_total_catch(total_catch).frame.year.tolist() if total_catch else None
    chosen = population.ExportOptions(**layout)
    if not data.by:
        population.check_exports(data, exports, chosen, needs_own_ages=needs_own_ages, total_catch_years=years)
        return
    for labels, aged, lengths in fish_data.groups(data):
        try:
            stock = fish_data.one_group(data, labels, aged, lengths)
            population.check_exports(stock, exports, chosen, needs_own_ages=needs_own_ages)
        except fl.InputError as error:
            name = fish_data.label_text(dict(zip(data.by, labels, strict=True)))
            raise fl.InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class _Job:
    """What the options ask to be done with one stock's data."""

    key: Callable[..., Any]
    is_built_in: bool
    settings: Options  # the arguments of the key
    rules: Options  # the arguments of `expand`
    replicates: int | None
    seed: int
    total_catch: "fl.TableFile | None"

    def run_all_stocks(self, data: "fl.AgeLengthData") -> Any:
        """A `KeyResult`, or a `GroupedResult` if the data hold several stocks."""
        if not data.by:
            return self.run(data)
        if self.replicates or data.survey:
            return keys.fit_stocks(data, self.run)
        return keys.fit_stocks(data, self.key, **self.settings)  # a plain key can fit all the stocks as one batch

    def run(self, data: "fl.AgeLengthData") -> "fl.KeyResult":
        """Fit one stock, then expand, bootstrap and raise the fit as the options ask."""
        resamples_hauls = data.survey is not None and data.survey.strata is not None
        if data.survey:
            options: Options = {**self.settings, **self.rules, "seed": self.seed}
            if self.replicates is not None and (resamples_hauls or self.replicates == 0):
                options["replicates"] = self.replicates
            result: fl.KeyResult = fl.expand(data, self.key, **options)
        else:
            result = self.key(data, **self.settings)
        if isinstance(result, fl.KeyResult) and not result.converged:
            tell("Warning", result.warnings[1:])
            raise fl.FitError(result.warnings[0])
        population.require_success(result, "a result")
        if self.replicates and not resamples_hauls:
            refit = None if self.is_built_in else self._refit
            result = fl.bootstrap(result, self.replicates, seed=self.seed, refit=refit)
        return result.raised(self.total_catch) if self.total_catch else result

    def _refit(self, data: "fl.AgeLengthData", **recorded: Any) -> "fl.KeyResult":
        """A key of the user's own may not record its settings, so it gets those of the command."""
        return self.key(data, **self.settings)

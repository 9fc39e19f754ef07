"""`catch_curve`, the public function that estimates total mortality from a table.

It reads the table into counts at age (`_reading.py`), fits them (`_batch.py`, through `_design_effect.py` if the ages
came from a key), checks each fit (`_misfit.py`), and returns a `MortalityResult`.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import Catches, Layout
from fishlik.errors import InputError, argument, choose, command_line, listing, warn
from fishlik.files import Source, call_text, python_code
from fishlik.mortality._batch import fit_samples
from fishlik.mortality._catalogue import CURVES
from fishlik.mortality._curve import STATUS_TEXT, Options, Status
from fishlik.mortality._design_effect import fit_with_design_effect, on_sample_scale
from fishlik.mortality._misfit import MISFIT_TEXT, misfit
from fishlik.mortality._reading import read_catches
from fishlik.mortality._result import MortalityResult
from fishlik.mortality._samples import Samples
from fishlik.mortality._window import NOTE_TEXT
from fishlik.population import KeyResult

_MOST_NAMED = 8  # curves that one warning names


@as_annotated
def catch_curve(
    table: Source | KeyResult,
    method: str = "chapman-robson",
    *,
    by: str | Sequence[str] | None = (),
    cohorts: bool = False,
    first_age: str | int | None = None,
    last_age: int | None = None,
    plus_group: int | None = None,
    truncation: str = "RG",
    dispersion: str = "nelson",
    sample_size: float | str | None = None,
    haul: str | None = None,
    haul_total: str | None = None,
    hauls: Source | None = None,
    expand: str = "aged",
    haul_se: str = "jackknife",
    recruitment_sd: float | None = None,
    columns: Mapping[str, str] | None = None,
    lengths: Source | None = None,
    lengths_include_aged: bool = False,
    bin_width: float | None = None,
) -> MortalityResult:
    """Estimate total mortality Z from the decline in the number of fish with age.

    A catch curve assumes that Z and selectivity are the same at every age used, and that recruitment has no trend.

    Args:
        table: The ages, as a DataFrame or a file: one row per fish (age), counts at age (age, count), a catch-at-age
            matrix, or a DATRAS or Stock Synthesis file. It may also be the result of a key. An age that is absent had
            no fish. An empty count is unknown.
        method: "chapman-robson", "heincke", "regression", "weighted-regression", "poisson", "poisson-glmm",
            "negative-binomial", "logistic-selectivity", "jensen" or "survey". The last two need `haul`. "all" fits
            every method that applies.
        by: The columns that split the table into separate curves. A matrix or a key's result is split by year.
        cohorts: Fit a curve to each cohort, followed through the years. The counts must be per unit of effort.
        first_age: The first age to fit, or a rule for it: "peak", "peak+1", "z-test", "chi-square" or "youngest". By
            default, the method's usual rule.
        last_age: The last age to fit. Older fish are left out, and the fit allows for that.
        plus_group: Fish of this age and older form one group.
        truncation: Which ages the regressions use. "RG": every age with fish. "R1": those before the first count of 0
            or 1. "R1'": those up to the last count of 2 or more. "R1''": those with counts above 1.
        dispersion: The correction of the variance for overdispersion. "nelson" uses the ages that expect at least one
            fish, and never lowers the variance. "smith" uses every age up to the oldest fish, and may lower it. "none"
            makes no correction.
        sample_size: The number of fish aged, or the column that has it, if the counts are rates or raised numbers.
        haul: The column that names each fish's haul.
        haul_total: The column with each haul's total catch in numbers, by which its ages are weighted.
        hauls: A table of hauls, if `haul_total` is a column of that table and not of the table of fish.
        expand: With `haul_total`, scale the weighted counts to the number of fish "aged" or the number "caught".
        haul_se: The standard error of the "jensen" method: "jackknife" or "ratio".
        recruitment_sd: The SD of log recruitment, for the "survey" method. By default it is estimated.
        columns: The column to use for a role, where fishlik cannot tell from its name: `{"count": "caught"}`.
        lengths: The fish that were only measured, as for `age_length_data`. Each year's forward key then gives ages to
            all the measured fish. That is also done if `table` has rows with a length and no age.
        lengths_include_aged: Whether the aged fish are also among those in `lengths`.
        bin_width: The width of that key's length bins. By default, the step to which lengths were recorded.

    Returns:
        The result. Its `table` has one row per curve and method, with Z, its standard error and its 95% interval. A
        curve that cannot be fitted gets a warning, and a row whose `status` gives the reason.

    Raises:
        InputError: If a table cannot be read, or an option is not valid. Also if the counts of a single fit look like
            catch rates, the method needs numbers of fish, and there is no `sample_size`.

    Examples:
        >>> counts = pd.DataFrame({"age": range(2, 10), "count": [41, 118, 73, 36, 14, 9, 2, 1]})
        >>> result = fl.catch_curve(counts)
        >>> result.table[["first_age", "z", "se"]].round(2)
           first_age     z    se
        0          4  0.82  0.07

    References:
        Chapman, D. G. and Robson, D. S. 1960. The analysis of a catch curve. Biometrics 16: 354-368.

        Jensen, A. L. 1996. Ratio estimation of mortality using catch curves. Fisheries Research 27: 61-67.

        Nelson, G. A. 2019. Bias in common catch-curve methods applied to age frequency data from fish surveys. ICES
        Journal of Marine Science, doi:10.1093/icesjms/fsz085.

        Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries
        Management 32: 956-967.
    """
    # This must come first, while `locals()` holds nothing but the arguments.
    command = command_line() or python_code(f"result = {call_text(catch_curve, dict(locals()))}")
    methods = _methods_to_fit(method, has_hauls=bool(haul))
    group_columns = (by,) if isinstance(by, str) else tuple(by or ())
    layout = Layout(group_columns, cohorts, haul, haul_total, sample_size)
    catches = read_catches(table, lengths, hauls, layout, plus_group, lengths_include_aged, bin_width, columns or {})

    ages: dict[str, Any] = {"first_age": first_age, "last_age": last_age, "plus_group": catches.plus_group}
    options = Options(dispersion, truncation, haul_se, recruitment_sd)
    fits, observed = _fit_each_method(catches, methods, options, ages, expand)
    estimates = _join_with_labels(fits, catches.groups)
    if len(estimates) == 1 and estimates.status.iloc[0] == STATUS_TEXT[Status.RATES]:
        raise InputError(
            f"The counts add up to {np.nansum(catches.counts):.3g}, so they look like catch rates or proportions, and "
            f"{method} needs numbers of fish. Give the sample size with {argument('sample_size')}."
        )
    if method == "all":
        estimates["advice"] = estimates.method.map({name: CURVES[name].advice for name in methods})

    settings = {"method": method, **vars(layout), "by": list(catches.groups), **ages, **vars(options), "expand": expand}
    if catches.covariance is not None:
        settings |= {"lengths_include_aged": lengths_include_aged, "bin_width": bin_width}
    estimates["misfit"] = misfit(estimates.reset_index(drop=True), observed, settings).to_numpy()
    warnings = catches.warnings + _warnings_about_fits(estimates, list(catches.groups))
    warn(*warnings)
    return MortalityResult(
        estimates.reset_index(drop=True),
        settings,
        tuple(catches.notes),
        tuple(warnings),
        observed,
        tuple(catches.ledger),
        catches.subject,
        command,
    )


def _methods_to_fit(method: str, has_hauls: bool) -> list[str]:
    choose(dict.fromkeys([*CURVES, "all"]), method, "method")
    if method != "all":
        return [method]
    return [name for name in CURVES if has_hauls or not CURVES[name].needs_hauls]


def _fit_each_method(
    catches: Catches, methods: list[str], options: Options, ages: dict[str, Any], expand: str
) -> tuple[list[pd.DataFrame], np.ndarray]:
    """A table of estimates for each method, and the [curve, age] counts that were fitted, after any weighting."""
    fitters: list[Callable[..., pd.DataFrame]] = [
        functools.partial(fit_samples, method=method, options=options, **ages) for method in methods
    ]
    if catches.covariance is None:
        samples = Samples.checked(catches.counts, 0, catches.sample_size, catches.haul_totals, expand)
        fits = [fit(samples) for fit in fitters]
        return fits, samples.weighted(slice(None)).sum(1)
    counts, covariance = on_sample_scale(catches.counts, catches.covariance, catches.aged)
    fits = [fit_with_design_effect(fit, counts, covariance, catches.plus_group) for fit in fitters]
    observed = counts.sum(1) if counts.ndim == 3 else counts
    return fits, observed


def _join_with_labels(fits: list[pd.DataFrame], labels: pd.DataFrame) -> pd.DataFrame:
    """One table of all the methods' estimates beside their curves' labels, indexed and sorted by curve."""
    for name in labels:
        if name in fits[0] or name == "misfit":
            raise InputError(f"The column {name!r} has the name of a column of the results. Rename it.")
    as_text = {"method": str, "status": str, "note": str}
    labelled = [labels.join(fit.astype(as_text)) for fit in fits]
    return pd.concat(labelled).sort_index(kind="stable")


def _warnings_about_fits(estimates: pd.DataFrame, by: list[str]) -> list[str]:
    """One warning for each kind of failure or doubt, naming the curves that have it."""
    has_several_methods = estimates.method.nunique() > 1
    warnings = []
    for status, rows in estimates[estimates.status != "ok"].groupby("status"):
        warnings.append(f"No estimate{_name_fits(rows, by, has_several_methods)}: {status}.")

    noted = estimates[estimates.note != ""]
    rows_with_doubt = {text: noted[noted.note.str.contains(text, regex=False)] for text in NOTE_TEXT.values()}
    misfitting = estimates[estimates.misfit != ""]
    for kind, text in MISFIT_TEXT.items():
        rows_with_doubt[text] = misfitting[misfitting.misfit.str.contains(kind)]
    for text, rows in rows_with_doubt.items():
        if not rows.empty:
            warnings.append(f"Take care{_name_fits(rows, by, has_several_methods)}: {text}.")
    return warnings


def _name_fits(rows: pd.DataFrame, by: list[str], with_methods: bool) -> str:
    """Words for a warning that name these rows of the estimates, such as " for year 2001, 2002 (poisson)"."""
    text = ""
    if by:
        curves = rows[~rows.index.duplicated()]
        names = [" ".join(map(str, labels)) for labels in curves[by].head(_MOST_NAMED).itertuples(index=False)]
        text = f" for {', '.join(by)} {', '.join(names)}"
        if len(curves) > _MOST_NAMED:
            text += f" and {len(curves) - _MOST_NAMED:,} more"
    if with_methods:
        text += f" ({listing(rows.method.unique())})"
    return text

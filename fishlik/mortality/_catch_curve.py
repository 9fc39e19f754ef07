"""`catch_curve`: total mortality from a table."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import Layout
from fishlik.errors import InputError, argument, choose, command_line, listing, warn
from fishlik.files import Source, call_text
from fishlik.mortality._batch import fit_samples
from fishlik.mortality._catalogue import CURVES
from fishlik.mortality._curve import STATUS_TEXT, Options, Status
from fishlik.mortality._design_effect import fit_estimated, on_sample_scale
from fishlik.mortality._misfit import MISFIT_TEXT, misfit
from fishlik.mortality._reading import read_catches
from fishlik.mortality._result import MortalityResult
from fishlik.mortality._samples import Samples
from fishlik.mortality._window import NOTE_TEXT
from fishlik.population import KeyResult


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
    """Estimate total mortality Z from ages.

    Args:
        table: A row a fish (age), counts at age (age, count), a catch-at-age matrix, a DATRAS or Stock Synthesis
            file, or the result of a key. An age that is absent had no fish; an empty count is unknown.
        method: chapman-robson, heincke, regression, weighted-regression, poisson, poisson-glmm, negative-binomial,
            logistic-selectivity, jensen, survey, or "all" for each that applies.
        by: Columns that split the table into curves. A matrix or a key's result is by year.
        cohorts: Follow each cohort through the years.
        first_age: "peak", "peak+1", "z-test", "chi-square", "youngest" or an age. The default is the method's own.
        last_age: Older fish are left out, and the fit allows for that.
        plus_group: This age and all older are one group.
        truncation: For the regressions: "RG", "R1", "R1'" or "R1''".
        dispersion: "nelson" (ages that expect a fish or more; at least 1), "smith" (all ages; no floor) or "none".
        sample_size: The number of fish aged, or a column that has it, when the counts are rates or raised numbers.
        haul, haul_total: The columns with each fish's haul, and that haul's total catch in numbers.
        hauls: A table of hauls, if `haul_total` is there and not beside the fish.
        expand: Scale the weighted ages to the number "aged" or the number "caught".
        haul_se: Jensen's standard error: "jackknife" or "ratio".
        recruitment_sd: For survey: the SD of log recruitment, if it is known.
        columns: Which column holds what, where fishlik cannot tell: `{"count": "caught"}`.
        lengths, lengths_include_aged: The fish that were only measured, as for `age_length_data`. With these, or with
            rows of `table` that have a length and no age, the ages are expanded through each year's forward key.
        bin_width: That key's. By default the step that lengths were recorded to.
    """
    command = command_line() or f"import fishlik as fl\nresult = {call_text(catch_curve, dict(locals()))}"
    choose(dict.fromkeys([*CURVES, "all"]), method, "method")
    layout = Layout((by,) if isinstance(by, str) else tuple(by or ()), cohorts, haul, haul_total, sample_size)
    catches = read_catches(table, lengths, hauls, layout, plus_group, lengths_include_aged, bin_width, columns or {})
    ages: dict[str, Any] = {"first_age": first_age, "last_age": last_age, "plus_group": catches.plus_group}
    options = Options(dispersion, truncation, haul_se, recruitment_sd)
    names = [name for name in CURVES if haul or not CURVES[name].needs_hauls] if method == "all" else [method]
    fitters = [functools.partial(_fit, name, options, ages) for name in names]
    if catches.covariance is None:
        samples = Samples.checked(catches.counts, 0, catches.sample_size, catches.haul_totals, expand)
        fits, observed = [fit(samples) for fit in fitters], samples.weighted(slice(None)).sum(1)
    else:
        counts, covariance = on_sample_scale(catches.counts, catches.covariance, catches.aged)
        fits = [fit_estimated(fit, counts, covariance, catches.plus_group) for fit in fitters]
        observed = counts.sum(1) if haul else counts
    if clash := [name for name in catches.groups if name in (*fits[0], "misfit")]:
        raise InputError(f"The column {clash[0]!r} has the name of a column of the results. Rename it.")
    fitted = pd.concat(
        [catches.groups.join(fit.astype(dict.fromkeys(["method", "status", "note"], str))) for fit in fits]
    )
    fitted = fitted.sort_index(kind="stable")
    if len(fitted) == 1 and fitted.status.iloc[0] == STATUS_TEXT[Status.RATES]:
        raise InputError(
            f"The counts add up to {np.nansum(catches.counts):.3g}, so they look like catch rates or proportions, and "
            f"{method} needs numbers of fish. Give the sample size with {argument('sample_size')}."
        )
    if method == "all":
        fitted["advice"] = fitted.method.map({name: CURVES[name].advice for name in names})
    settings = {"method": method} | vars(layout) | {"by": list(catches.groups)} | ages | vars(options)
    settings["expand"] = expand
    if catches.covariance is not None:
        settings |= {"lengths_include_aged": lengths_include_aged, "bin_width": bin_width}
    fitted["misfit"] = misfit(fitted.reset_index(drop=True), observed, settings).to_numpy()
    warnings = catches.warnings + _summarise(fitted, list(catches.groups))
    warn(*warnings)
    return MortalityResult(
        fitted.reset_index(drop=True),
        settings,
        tuple(catches.notes),
        tuple(warnings),
        observed,
        tuple(catches.ledger),
        catches.subject,
        command,
    )


def _fit(method: str, options: Options, ages: dict[str, Any], samples: Samples, **changed: Any) -> pd.DataFrame:
    return fit_samples(samples, method, options, **ages | changed)


def _summarise(fitted: pd.DataFrame, by: list[str]) -> list[str]:
    """One warning for each kind of trouble, naming the curves that have it."""

    def where(rows: pd.DataFrame) -> str:
        methods = f" ({listing(rows.method.unique())})" if fitted.method.nunique() > 1 else ""
        curves = rows[~rows.index.duplicated()]
        names = [" ".join(map(str, labels)) for labels in curves[by].head(8).itertuples(index=False)]
        more = f" and {len(curves) - 8:,} more" if len(curves) > 8 else ""
        return (f" for {', '.join(by)} {', '.join(names)}{more}" if by else "") + methods

    failures = [
        f"No estimate{where(rows)}: {status}." for status, rows in fitted[fitted.status != "ok"].groupby("status")
    ]
    noted = fitted[fitted.note != ""]
    doubts = {text: noted[noted.note.str.contains(text, regex=False)] for text in NOTE_TEXT.values()}
    misfitting = fitted[fitted.misfit != ""]
    doubts |= {text: misfitting[misfitting.misfit.str.contains(kind)] for kind, text in MISFIT_TEXT.items()}
    return failures + [f"Take care{where(rows)}: {text}." for text, rows in doubts.items() if len(rows)]

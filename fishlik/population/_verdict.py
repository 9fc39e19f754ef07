"""The checks that say whether a key's result can be trusted. The report and the terminal's summary both show them.

A check's function returns None if it does not apply to the result. One that applies and cannot be decided returns a
`Check` whose `has_passed` is None.
"""

import numpy as np
import pandas as pd

from fishlik.engine import normalize
from fishlik.errors import ROUTINE_SHARE, year_names
from fishlik.population._accounts import SUM_OF_PRODUCTS_TOLERANCE
from fishlik.population._check import LARGEST_RESIDUAL, WELL_AGED, length_residuals, worst_length_gap
from fishlik.population._coverage import borrowed_ages
from fishlik.population._record import Record
from fishlik.population._totals import check_table
from fishlik.report import Check, Verdict

_LARGEST_LENGTH_GAP = 0.1  # between the cumulative lengths of the aged and of the measured fish
_KEYS_WITHOUT_ERRORS = ("slicing", "probabilistic")
_MOST_BORROWED = 0.25  # the largest share of a year's fish that may lack otoliths of their length in their own cell


def verdict(record: Record) -> Verdict:
    """What the checks and the warnings add up to."""
    # The catalogue adds a sentence with these words to the citations of a method that `is_new`.
    is_new = any("not been peer-reviewed" in citation for citation in record.citations)
    new_methods = [record.method] if is_new else []
    if not record.converged:
        return Verdict(record.warnings, has_failed=True, new_methods=new_methods)
    checks = [
        _maximum(record),
        _otoliths(record),
        _random_ageing(record),
        _lengths(record),
        _borrowing(record),
        _landings(record),
        _errors(record),
    ]
    return Verdict(record.warnings, [check for check in checks if check is not None], new_methods=new_methods)


def search_facts(record: Record) -> dict[str, int]:
    """How the search for the maximum went, for a method that has one."""
    maxima = record.tables.get("maxima", pd.DataFrame())
    if maxima.empty or "starts_run" not in record.statistics:
        return {}
    starts = int(record.statistics["starts_run"])
    return {"starts_run": starts, "maxima_found": len(maxima), "times_best_found": int(maxima.times_found[0])}


def fit_lines(record: Record) -> list[str]:
    """The log-likelihood and the search, for a method that has them."""
    statistics = record.statistics
    lines = []
    if np.isfinite(statistics.get("loglik", np.nan)):
        gradient = statistics.get("max_gradient", np.nan)
        line = f"Log-likelihood {statistics['loglik']:.3f}, largest gradient {gradient:.1e}"
        if np.isfinite(statistics.get("dispersion", np.nan)):
            line += f", dispersion {statistics['dispersion']:.2f}"
        lines.append(line)
    search = search_facts(record)
    if search:
        found = "1 maximum" if search["maxima_found"] == 1 else f"{search['maxima_found']} maxima"
        lines.append(f"{search['starts_run']} starts found {found}; {search['times_best_found']} reached the best")
    return lines


def takes_otoliths_as_they_are(record: Record) -> bool:
    """Whether the method takes each cell's otoliths as they are, so that it cannot disagree with them."""
    return record.method == "direct" or (record.method == "forward" and not record.settings.get("pooled"))


def _maximum(record: Record) -> Check | None:
    lines = fit_lines(record)
    return Check("convergence", True, f"{'. '.join(lines)}.") if lines else None


def _otoliths(record: Record) -> Check | None:
    name = "agreement with the otoliths"
    if takes_otoliths_as_they_are(record):
        return None
    table = check_table(record)
    kind = "cells" if "other_cells" in borrowed_ages(record) else "years"
    if table.empty:
        return Check(name, None, f"No year or cell has the {WELL_AGED} aged fish that this check needs.")
    finding = f"The fit agrees with their own aged fish in {table.agrees.sum()} of the {len(table)} well-aged {kind}."
    return Check(name, bool(table.agrees.all()), finding)


def _random_ageing(record: Record) -> Check | None:
    """The direct method needs a random sample of aged fish, so their lengths must match the measured ones."""
    if record.method != "direct":
        return None
    name = "random ageing"
    aged = record.sample.aged.sum(2)
    expected = (normalize(record.sample.measured) * aged.sum(1, keepdims=True)).sum(0)
    if not aged.any() or np.allclose(aged, record.sample.measured):
        return Check(
            name, None, "The method assumes that the fish to age were picked at random, whatever their length."
        )
    gap = np.abs((aged.sum(0) - expected).cumsum()).max() / aged.sum()
    by_chance = 2 / np.sqrt(aged.sum())  # Kolmogorov's limit, at about one chance in a thousand
    finding = f"The cumulative lengths of the aged and of the measured fish differ by up to {gap:.0%}."
    if gap > max(by_chance, _LARGEST_LENGTH_GAP):
        return Check(name, False, f"{finding} Ages that were picked by length need a key.")
    return Check(name, True, finding)


def _lengths(record: Record) -> Check | None:
    fitted = record.estimates.fitted_lengths
    if fitted is None:
        return None
    largest = np.abs(np.nan_to_num(length_residuals(record.sample.measured, fitted))).max()
    finding = (
        f"The largest residual is {largest:.1f} standard deviations. Random samples stay below {LARGEST_RESIDUAL}."
    )
    gap = worst_length_gap(record.sample, fitted)
    if gap:
        finding += f" Where they are larger, up to {gap:.1%} of the fish are at other lengths than the fit expects."
    return Check("fit to the lengths", gap < ROUTINE_SHARE, finding)


def _borrowing(record: Record) -> Check | None:
    table = borrowed_ages(record).dropna()
    if table.empty:
        return None
    shares = 1 - table.own_cell
    where = "their own cell" if "other_cells" in table else "their own year"
    finding = f"At most {shares.max():.1%} of a year's fish have no otolith of their length in {where}."
    is_heavy = shares > _MOST_BORROWED
    if is_heavy.any():
        finding = (
            f"In {year_names(table.year[is_heavy])}, over {_MOST_BORROWED:.0%} of the fish have no otolith of their "
            f"length in {where}. Any ages that they have rest on the method's assumptions."
        )
    return Check("enough otoliths", not is_heavy.any(), finding)


def _landings(record: Record) -> Check | None:
    if "sum_of_products" not in record.tables:
        return None
    ratios = record.tables["sum_of_products"].ratio.dropna()
    finding = f"Numbers times weights at age are within {(ratios - 1).abs().max():.1%} of each year's landings."
    return Check("sum of products", bool((ratios - 1).abs().max() <= SUM_OF_PRODUCTS_TOLERANCE), finding)


def _errors(record: Record) -> Check:
    """What the standard errors allow for. This passes if they allow for hauls, and is otherwise left undecided."""
    name = "standard errors"
    if np.isnan(record.estimates.se).all():
        return Check(name, None, "There are none. A bootstrap gives them.")
    if record.method in _KEYS_WITHOUT_ERRORS and "bootstrap_replicates" not in record.settings:
        return Check(name, None, "They are those of the numbers at length alone, and leave out the key's own error.")
    is_resampled = record.describes != "sample" or "bootstrap_replicates" in record.settings
    if record.data.haul and (is_resampled or record.allows_for_hauls):
        return Check(name, True, "They allow for fish of one haul or trip being alike.")
    if record.data.haul:
        return Check(name, None, "They take the fish as independent. A bootstrap resamples their hauls.")
    return Check(name, None, "No hauls or trips were named, so they cannot allow for fish of one haul being alike.")

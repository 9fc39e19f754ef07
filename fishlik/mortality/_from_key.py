"""Take the counts at age for catch curves, and their covariance, from the result of an age-length key.

`_design_effect.py` then carries that covariance into the standard error of Z.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data import Catches, Layout, cell_index, extras_of, read_ages, tabulate
from fishlik.errors import InputError, argument, year_names
from fishlik.files import Sources, as_label
from fishlik.keys import GroupedResult, fits_of
from fishlik.population import Estimate, KeyResult, Record, matrix, record_of, through, total


def from_key(result: KeyResult | GroupedResult, layout: Layout, plus_group: int | None) -> Catches:
    """The key's catch at age as curves: by default, one for each stock and year, or for each stock and cohort.

    A year's cells are added up, unless `layout.by` names some of the cell columns.
    """
    fits = fits_of(result, "a catch curve")
    plus_group = _plus_group(fits, plus_group)
    stock_columns = result.by if isinstance(result, GroupedResult) else []
    stock_labels = list(result.fits) if isinstance(result, GroupedResult) else [()]
    if not layout.by:
        layout = replace(layout, by=tuple(stock_columns) if layout.cohorts else (*stock_columns, "year"))

    records = []
    tables = []
    for labels, fit in zip(stock_labels, fits, strict=True):
        record = record_of(fit)
        record = total(record, [column for column in layout.by if column in record.sample.key_by])
        records.append(record)
        tables.append(_counts(record).assign(**dict(zip(stock_columns, labels, strict=True))))
    counts = pd.concat(tables, ignore_index=True)

    warnings = []
    for column in stock_columns:
        if column not in layout.by and counts[column].nunique() > 1:
            cure = f"Keep them apart with {argument('by', column)}."
            warnings.append(f"The stocks of the column {column!r} were added up. {cure}")

    has_fish = counts["count"] > 0
    lacks_se = np.concatenate([np.isnan(record.catch_se).ravel() for record in records]) & has_fish
    uses_key_error = layout.sample_size is None and lacks_se.sum() < has_fish.sum()
    if uses_key_error and lacks_se.any():
        cell_labels = [counts[column] for column in counts.columns.drop(["age", "count"])]
        cell_lacks_se = lacks_se.groupby(cell_labels).transform("any")
        counts["count"] = counts["count"].mask(cell_lacks_se)
        years = year_names(counts.year[lacks_se].unique())
        warnings.append(f"The key has no standard errors for {years}, so those counts at age were not used.")

    table = read_ages(Sources(counts, None, None), layout, {})
    subject = extras_of(fits[0].data).description.subject
    catches = tabulate(table, layout, plus_group, None)
    catches = replace(catches, warnings=warnings + catches.warnings, ledger=list(result.ledger), subject=subject)
    if not uses_key_error:
        warning = (
            "These ages come from a key, and the catch curve takes them for counted fish: its standard errors leave "
            "out the key's own error. Bootstrap the key, or give the number of fish aged as the sample size."
        )
        return replace(catches, warnings=[warning, *catches.warnings])
    covariance = sum(_covariance(record, rows, catches, layout) for record, rows in zip(records, tables, strict=True))
    note = "These ages come from a key, and the standard errors include its error."
    return replace(catches, notes=[note, *catches.notes], covariance=np.asarray(covariance))


def _plus_group(fits: list[KeyResult], requested: int | None) -> int | None:
    """The plus group of the curves: the one requested, or else the lowest of the keys'."""
    lowest = min((fit.data.plus_group for fit in fits if fit.data.plus_group is not None), default=None)
    if requested is None:
        return lowest
    if lowest is not None and requested > lowest:
        raise InputError(f"The key's plus group is {lowest}, so the catch curve's can be no higher.")
    return requested


def _counts(record: Record) -> pd.DataFrame:
    """The catch, with one row per cell and age, in the order of the record's arrays."""
    rows = record.sample.cells.merge(pd.DataFrame({"age": record.data.ages}), how="cross")
    return rows.assign(count=record.estimates.catch.ravel())


def _covariance(record: Record, rows: pd.DataFrame, catches: Catches, layout: Layout) -> np.ndarray:
    """[curve, age, age]: what one stock adds to the covariance of the curves' counts. `rows` is from `_counts`."""
    n_curves, n_ages = catches.counts.shape
    catch = record.catch
    if layout.cohorts:  # A cohort's curve compares years, so the errors of the years' totals count too.
        rows = rows.assign(cohort=rows.year - rows.age)
    else:  # Z does not depend on the total, so only the error of the composition counts.
        totals = catch.value.sum(1, keepdims=True)
        catch = catch.shares().scaled(totals)

    curve = cell_index(catches.groups.apply(as_label), rows[list(catches.groups)].apply(as_label))
    age = rows.age.to_numpy()
    is_used = (curve >= 0) & (age < n_ages)
    is_used[is_used] = np.isfinite(catches.counts[curve[is_used], age[is_used]])
    position = np.where(is_used, curve * n_ages + age, -1)  # of each row in the flattened [curve, age] counts
    rows_to_counts = matrix(position, np.arange(len(rows)), 1.0, (n_curves * n_ages, len(rows)))
    return Estimate(catches.counts, through(rows_to_counts, catch.errors)).covariance_within_cells()

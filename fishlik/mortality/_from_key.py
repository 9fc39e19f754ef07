"""Counts at age from the result of a key, with their covariance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data import Catches, Layout, cell_index, extras_of, read_ages, tabulate
from fishlik.errors import InputError, argument, year_names
from fishlik.files import Sources, as_label
from fishlik.keys import GroupedResult, fits_of
from fishlik.population import Estimate, KeyResult, Record, matrix, record_of, through, total


def from_key(result: KeyResult | GroupedResult, layout: Layout, plus_group: int | None) -> Catches:
    """The curves are of the annual totals, unless `layout.by` names some of the result's cell columns."""
    fits = fits_of(result, "a catch curve")
    plus_groups = [fit.data.plus_group for fit in fits if fit.data.plus_group is not None]
    if plus_groups and plus_group is not None and plus_group > min(plus_groups):
        raise InputError(f"The key's plus group is {min(plus_groups)}, so the catch curve's can be no higher.")
    if plus_group is None:
        plus_group = min(plus_groups, default=None)
    stock_columns = result.by if isinstance(result, GroupedResult) else []
    layout = replace(layout, by=layout.by or (*stock_columns, *([] if layout.cohorts else ["year"])))

    records = []
    tables = []
    for labels, fit in zip(result.fits if isinstance(result, GroupedResult) else [()], fits, strict=True):
        record = record_of(fit)
        record = total(record, [column for column in layout.by if column in record.sample.key_by])
        records.append(record)
        tables.append(_counts(record).assign(**dict(zip(stock_columns, labels, strict=True))))
    counts = pd.concat(tables, ignore_index=True)
    lacks_error = np.concatenate([np.isnan(record.catch_se).ravel() for record in records]) & (counts["count"] > 0)
    has_errors = layout.sample_size is None and lacks_error.sum() < (counts["count"] > 0).sum()
    warnings = []
    for column in stock_columns:
        if column not in layout.by and counts[column].nunique() > 1:
            cure = f"Keep them apart with {argument('by', column)}."
            warnings.append(f"The stocks of the column {column!r} were added up. {cure}")
    if has_errors and lacks_error.any():
        is_unusable = lacks_error.groupby([counts[column] for column in counts.columns.drop(["age", "count"])])
        counts["count"] = counts["count"].mask(is_unusable.transform("any"))
        years = year_names(counts.year[lacks_error].unique())
        warnings.append(f"The key has no standard errors for {years}, so those counts at age were not used.")
    table = read_ages(Sources(counts, None, None), layout, {})
    subject = extras_of(fits[0].data).description.subject
    catches = tabulate(table, layout, plus_group, None)
    catches = replace(catches, warnings=warnings + catches.warnings, ledger=list(result.ledger), subject=subject)
    if not has_errors:
        warning = (
            "These ages come from a key, and the catch curve takes them for counted fish: its standard errors leave "
            "out the key's own error. Bootstrap the key, or give the number of fish aged as the sample size."
        )
        return replace(catches, warnings=[warning, *catches.warnings])
    covariance = sum(_covariance(record, own, catches, layout) for record, own in zip(records, tables, strict=True))
    note = "These ages come from a key, and the standard errors include its error."
    return replace(catches, notes=[note, *catches.notes], covariance=np.asarray(covariance))


def _counts(record: Record) -> pd.DataFrame:
    """A row for each cell and age, in the order of the record's arrays."""
    rows = record.sample.cells.merge(pd.DataFrame({"age": record.data.ages}), how="cross")
    return rows.assign(count=record.estimates.catch.ravel())


def _covariance(record: Record, rows: pd.DataFrame, catches: Catches, layout: Layout) -> np.ndarray:
    """[curve, age, age]: that of the counts which one result gives the curves."""
    curves, ages = catches.counts.shape
    catch = record.catch
    if layout.cohorts:  # which compare years, so the errors of the years' totals count too
        rows = rows.assign(cohort=rows.year - rows.age)
    else:  # Z does not depend on the total, so only the error of the composition counts
        totals = catch.value.sum(1, keepdims=True)
        catch = catch.shares().scaled(totals)
    curve = cell_index(catches.groups.apply(as_label), rows[list(catches.groups)].apply(as_label))
    age = rows.age.to_numpy()
    is_used = (curve >= 0) & (age < ages)
    is_used[is_used] = np.isfinite(catches.counts[curve[is_used], age[is_used]])
    placing = matrix(np.where(is_used, curve * ages + age, -1), np.arange(len(rows)), 1.0, (curves * ages, len(rows)))
    return Estimate(catches.counts, through(placing, catch.errors)).covariance_within_cells()

"""Join the fits of the parts of a sample, such as its quarters, into one result on all its cells.

`_parts.py` makes the fits. A cell whose own part was fitted keeps that fit's estimates. Any other cell applies a wider
part's key to its own lengths, and this module works out its errors. An "error" here is a matrix with one row per cell
and age, which gives the covariance when it is multiplied by its transpose (see `fishlik.population.Estimate`).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import (
    AgeLengthData,
    cell_index,
    cell_names,
    group_cells,
    is_known,
    label_text,
    with_plus_group,
)
from fishlik.engine import divide, normalize, proportion_interval
from fishlik.errors import amount, listing, warn, with_label
from fishlik.keys._key_result import general_warnings
from fishlik.population import (
    Errors,
    Estimate,
    Estimates,
    KeyResult,
    Record,
    add_errors,
    apply_key,
    carrying_over,
    correlated_with,
    inverse_of,
    ledger_entry,
    length_sampling,
    matrix,
    result_of,
    sum_by,
    without_length_sampling,
)

_TRACE_OF_FISH = 1e-3  # added to a cell's aged fish, so that cells with lengths count equally in a year with no ages


class UsedFit(NamedTuple):
    """A fit, and the cells that take their key from it."""

    labels: dict[str, Any]  # of the part that was fitted, such as {"quarter": 2}. The whole sample has none
    record: Record
    cells: np.ndarray  # indices into the whole sample's cells
    rows: np.ndarray  # the same cells' places among the fit's own
    is_borrowed: bool  # the fit is of a wider part than the one that those cells belong to


def join_fits(data: AgeLengthData, columns: Sequence[str], uses: list[UsedFit], failures: list[str]) -> KeyResult:
    """Make one result from the fits of parts that differ in `columns`. `failures` describe the parts with no fit."""
    records = [use.record for use in uses]
    data = _with_common_ages(data, records)
    estimates, errors = _joined_estimates(data, uses)
    failed = [record for record in records if not record.converged]
    borrowed, borrowing_warnings = _borrowing(data, columns, uses)
    warnings = [*failures, *borrowing_warnings, *_labelled_warnings(uses)]
    if not failed:
        warnings += general_warnings(data, estimates)
    warn(*warnings)

    reasons_for_failure = [record.warnings[0] for record in failed]
    ledger = ledger_entry("The key", "measured fish", data.measured.sum(), {}, borrowed)
    joined = replace(
        records[0],
        data=data,
        converged=not failed,
        warnings=(*reasons_for_failure, *data.warnings, *warnings),
        tables=_joined_tables(uses) if columns else records[0].tables,
        statistics=_joined_statistics(uses) if columns else records[0].statistics,
        estimates=estimates,
        errors=errors,
        likelihood=None,
        own_ledger=(ledger,),
    )
    return result_of(joined)


def _with_common_ages(data: AgeLengthData, records: list[Record]) -> AgeLengthData:
    """Give the data every age that any fit has, up to the lowest of the fits' plus groups."""
    ages = set(data.ages.tolist())
    for record in records:
        ages.update(record.data.ages.tolist())
    data = data.with_ages(ages)
    plus_groups = [record.data.plus_group for record in records if record.data.plus_group is not None]
    if not plus_groups:
        return data
    plus_group = min(plus_groups)
    return with_plus_group(data, plus_group).with_ages(data.ages[data.ages <= plus_group])


def _age_map(data: AgeLengthData, use: UsedFit) -> np.ndarray:
    """[the fit's age, the joined age]: one where they are the same age or both in the plus group, and else zero."""
    capped_ages = np.minimum(use.record.data.ages, data.ages[-1])
    return (capped_ages[:, None] == data.ages).astype(float)


def _merges_ages(data: AgeLengthData, use: UsedFit) -> bool:
    """Whether several of the fit's ages fall in the joined plus group."""
    return bool(_age_map(data, use).sum(0).max() > 1)


def _placement(data: AgeLengthData, use: UsedFit) -> Any:
    """The matrix that takes a fit's values, flattened by cell and age, to their places in the joined result."""
    fit_ages, joined_ages = np.nonzero(_age_map(data, use))
    rows = use.cells[:, None] * len(data.ages) + joined_ages
    columns = use.rows[:, None] * len(use.record.data.ages) + fit_ages
    return matrix(rows, columns, 1.0, (len(data.cells) * len(data.ages), use.record.estimates.se.size))


def _joined_estimates(data: AgeLengthData, uses: list[UsedFit]) -> tuple[Estimates, dict[str, Any]]:
    """Return the estimates of every cell, and the errors of the proportions."""
    shape = (len(data.cells), len(data.ages))
    arrays = {name: np.full(shape, np.nan) for name in ("proportions", "se", "lower", "upper", "catch")}
    given_length = np.full(data.aged.shape, np.nan)
    errors: dict[str, Any] = {}

    # Every cell takes its fit's key. A cell that does not borrow takes the fit's other estimates too.
    for number, use in enumerate(uses):
        age_map = _age_map(data, use)
        given_length[use.cells] = use.record.estimates.given_length[use.rows] @ age_map
        if not use.is_borrowed:
            errors[f"fit {number}"] = _placement(data, use) @ use.record.proportions.joined()
            for name, array in arrays.items():
                array[use.cells] = getattr(use.record.estimates, name)[use.rows] @ age_map

    # A cell that borrows applies the wider key to its own lengths.
    unborrowed = Estimate(arrays["proportions"].copy(), errors)
    has_unknown_se = np.isnan(arrays["se"])
    for number, use in enumerate(uses):
        if use.is_borrowed:
            measured = data.measured[use.cells]
            shares = divide(measured, measured.sum(1, keepdims=True), np.nan)
            arrays["proportions"][use.cells] = apply_key(shares, given_length[use.cells])
            arrays["catch"][use.cells] = apply_key(data.lengths[use.cells], given_length[use.cells])
            has_unknown_se[use.cells] = ~np.isfinite(use.record.estimates.se[use.rows]).all(1, keepdims=True)
            errors = add_errors(errors, _borrowed_errors(data, use, given_length, f"fit {number}", unborrowed))

    # Where a cell borrowed its key, or ages were merged, the standard errors must be worked out from the errors.
    is_derived = np.zeros(len(data.cells), bool)
    for use in uses:
        is_derived[use.cells] = use.is_borrowed or _merges_ages(data, use)
    se = np.where(has_unknown_se, np.nan, Estimate(arrays["proportions"], errors).se)
    lower, upper = proportion_interval(arrays["proportions"], se)
    for name, derived in [("se", se), ("lower", lower), ("upper", upper)]:
        arrays[name][is_derived] = derived[is_derived]

    is_empty = ~data.lengths.any(1) & np.isnan(arrays["proportions"]).all(1)
    arrays["catch"][is_empty] = 0.0
    return Estimates(**arrays, key=_joined_keys(data, uses, given_length), given_length=given_length), errors


def _borrowed_errors(
    data: AgeLengthData, use: UsedFit, given_length: np.ndarray, name: str, unborrowed: Estimate
) -> Errors:
    """The errors of cells that apply a wider fit's key to their own lengths: the key's, and those of the lengths.

    `name` labels the key's error, and `unborrowed` holds the proportions of the cells that do not borrow.
    """
    wider = use.record
    measured = np.zeros(data.measured.shape)
    measured[use.cells] = data.measured[use.cells]
    measured_in_wider = np.zeros(data.measured.shape)
    measured_in_wider[use.cells] = wider.data.measured[use.rows]

    wider_key_error = without_length_sampling(wider.proportions, wider.data.measured, wider.estimates.given_length)
    onto_these_lengths = carrying_over(measured_in_wider, normalize(measured), given_length)
    key_error = onto_these_lengths @ _placement(data, use) @ wider_key_error

    donors, correlation = _donors(data, use, given_length, unborrowed)
    errors = correlated_with(Estimate(donors.value, {name: key_error}), donors, correlation)
    return errors | {"lengths": length_sampling(measured, given_length)}


def _donors(
    data: AgeLengthData, use: UsedFit, given_length: np.ndarray, unborrowed: Estimate
) -> tuple[Estimate, np.ndarray]:
    """For each borrowing cell, sum its donors' estimates, and give the correlation of its key's error with that sum.

    The donors are the cells inside the wider part that have fits of their own. The wider fit uses the same aged fish
    as those fits, so their errors are correlated.
    """
    wider = use.record.data
    is_donor = np.isfinite(unborrowed.se).all(1)
    for column, label in use.labels.items():
        is_donor &= (data.cells[column] == label).to_numpy()
    aged = data.aged.sum((1, 2)) + np.where(data.measured.any(1), _TRACE_OF_FISH, 0.0)

    # Donors are summed into the wider fit's cells. One more row stays empty, for the cells that do not borrow.
    empty_row = len(wider.cells)
    row_count = empty_row + 1
    donor_row = np.where(is_donor, cell_index(wider.cells, data.cells), -1)
    borrower_row = np.full(len(data.cells), empty_row)
    borrower_row[use.cells] = use.rows

    def summed_over_donors(errors: Errors) -> Estimate:
        weighted = Estimate(unborrowed.value, errors).scaled(aged[:, None])
        return weighted.summed(donor_row, row_count).take(borrower_row)

    donors = summed_over_donors(unborrowed.errors)
    from_lengths = summed_over_donors({"lengths": length_sampling(data.measured, given_length)})
    # The squared correlation is the share of the donors' variance that is due to their keys, times the donors' share
    # of the wider fit's aged fish.
    length_share = divide((from_lengths.se**2).sum(1), (donors.se**2).sum(1), 1.0)
    key_share = np.maximum(1 - length_share, 0.0)
    aged_in_wider = np.append(wider.aged.sum((1, 2)), 0.0)
    fish_share = np.minimum(divide(sum_by(aged, donor_row, row_count), aged_in_wider, 1.0), 1.0)
    return donors, np.sqrt(key_share * fish_share[borrower_row])


def _joined_keys(data: AgeLengthData, uses: list[UsedFit], given_length: np.ndarray) -> np.ndarray:
    """P(bin | age) for each combination of the `key_by` labels.

    A fit of exactly one combination gives its own. The others follow from P(age | bin) and the measured fish.
    """
    if not data.key_by:
        return _age_map(data, uses[0]).T @ uses[0].record.estimates.key
    keys = inverse_of(data, given_length, list(data.key_by))
    combination, _ = group_cells(data.cells, data.key_by)
    for use in uses:
        is_one_combination = len(use.labels) == len(data.key_by)
        if is_one_combination and len(use.cells) and not _merges_ages(data, use):
            keys[combination[use.cells[0]]] = _age_map(data, use).T @ use.record.estimates.key
    return keys


def _joined_statistics(uses: list[UsedFit]) -> dict[str, float]:
    """The largest gradient, and the total log-likelihood unless a wider fit would count some fish twice."""
    of_fits = [use.record.statistics for use in uses]
    joined = {}
    if all("max_gradient" in statistics for statistics in of_fits):
        joined["max_gradient"] = max(statistics["max_gradient"] for statistics in of_fits)
    if all("loglik" in statistics for statistics in of_fits) and not any(use.is_borrowed for use in uses):
        joined["loglik"] = sum(statistics["loglik"] for statistics in of_fits)
    return joined


def _borrowing(data: AgeLengthData, columns: Sequence[str], uses: list[UsedFit]) -> tuple[dict[str, float], list[str]]:
    """Count the fish that took a wider part's key, for the ledger, and make warnings that name their cells."""
    counts: dict[str, float] = {}
    warnings = []
    cells = data.cells
    # Unsexed fish, and those with a blank label, take a wider key by rule, so they need no warning.
    needs_warning = data.measured.sum(1) > 0
    for column in columns:
        needs_warning &= is_known(cells, column)
    for use in uses:
        if not use.is_borrowed:
            continue
        lender = f"the same {listing(use.labels)}" if use.labels else "all fish"
        rule = f"fish aged by the key of {lender}"
        counts[rule] = counts.get(rule, 0.0) + data.measured[use.cells].sum()
        named = use.cells[needs_warning[use.cells]]
        if len(named):
            warnings.append(
                f"There is no key of its own for {cell_names(cells.iloc[named])}, so its "
                f"{amount(data.measured[named].sum())} measured fish took that of {_part_name(use)}. Standard errors "
                "do not show the bias that this may bring."
            )
    return counts, warnings


def _part_name(use: UsedFit) -> str:
    return label_text(use.labels) or "all fish"


def _labelled_warnings(uses: list[UsedFit]) -> list[str]:
    """List each distinct warning once. It names the parts that gave it, unless they all did."""
    parts_by_warning: dict[str, list[str]] = {}
    for use in uses:
        # A failed fit's first warning is its reason, which `join_fits` reports separately.
        warnings = use.record.warnings if use.record.converged else use.record.warnings[1:]
        for warning in warnings:
            parts_by_warning.setdefault(warning, []).append(_part_name(use))
    if len(uses) == 1 and not uses[0].labels:
        return list(parts_by_warning)

    labelled = []
    for warning, parts in parts_by_warning.items():
        is_from_every_part = len(uses) > 1 and len(parts) == len(uses)
        labelled.append(warning if is_from_every_part else with_label(listing(parts), warning))
    return labelled


def _joined_tables(uses: list[UsedFit]) -> dict[str, pd.DataFrame]:
    """Stack the fits' tables, with each part's labels in front. The table "fits" has each fit's statistics."""
    columns = list(dict.fromkeys(column for use in uses for column in use.labels))
    stacks: dict[str, list[pd.DataFrame]] = {}
    for use in uses:
        labels = {column: use.labels.get(column, "all") for column in columns}
        tables = dict(use.record.tables)
        if use.record.statistics:
            tables["fits"] = pd.DataFrame([use.record.statistics])
        for name, table in tables.items():
            labelled = pd.concat([pd.DataFrame(labels, table.index), table], axis=1)
            stacks.setdefault(name, []).append(labelled)
    return {name: pd.concat(stack, ignore_index=True) for name, stack in stacks.items()}

"""Joining the fits of the parts of a sample, such as its quarters, into one result on all its cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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

_FEW_FISH = 1e-3  # so that in a year with no ages, the cells that have lengths count alike


class UsedFit(NamedTuple):
    """A fit, and the cells that take their key from it."""

    labels: dict[str, Any]
    record: Record
    cells: np.ndarray  # indices into the whole sample's cells
    rows: np.ndarray  # the same cells' places among the fit's own
    is_own: bool  # the fit is of those cells' own fish, and not of a wider part's


@dataclass(frozen=True)
class _Grid:
    """The ages of the joined result, which are all that any part has."""

    data: AgeLengthData

    def onto(self, record: Record) -> np.ndarray:
        """[the record's age, age]: one where they are the same, or both in the plus group."""
        ages = self.data.ages
        return 1.0 * (np.minimum(record.data.ages, ages[-1])[:, None] == ages)

    def placing(self, use: UsedFit) -> Any:
        """The matrix that takes a fit's numbers by [cell, age] to their places in the joined result."""
        own_ages, ages = np.nonzero(self.onto(use.record))
        count = len(self.data.ages)
        rows = use.cells[:, None] * count + ages
        columns = use.rows[:, None] * len(use.record.data.ages) + own_ages
        return matrix(rows, columns, 1.0, (len(self.data.cells) * count, use.record.estimates.se.size))


def _common_ages(data: AgeLengthData, records: list[Record]) -> AgeLengthData:
    data = data.with_ages({*data.ages.tolist(), *(age for record in records for age in record.data.ages.tolist())})
    plus_groups = [record.data.plus_group for record in records if record.data.plus_group is not None]
    if not plus_groups:
        return data
    return with_plus_group(data, min(plus_groups)).with_ages(data.ages[data.ages <= min(plus_groups)])


def join_fits(data: AgeLengthData, columns: Sequence[str], uses: list[UsedFit], failures: list[str]) -> KeyResult:
    records = [use.record for use in uses]
    data = _common_ages(data, records)
    estimates, errors = _joined_estimates(_Grid(data), uses)
    failed = [record for record in records if not record.converged]
    borrowed, borrowing = _borrowing(data, columns, uses)
    warnings = [*failures, *borrowing, *_labelled_warnings(uses)]
    if not failed:
        warnings += general_warnings(data, estimates)
    warn(*warnings)

    own = [use for use in uses if use.is_own]
    statistics = {}
    if all("max_gradient" in record.statistics for record in records):
        statistics["max_gradient"] = max(record.statistics["max_gradient"] for record in records)
    if len(own) == len(uses) and all("loglik" in record.statistics for record in records):
        statistics["loglik"] = sum(record.statistics["loglik"] for record in records)
    ledger = ledger_entry("The key", "measured fish", data.measured.sum(), {}, borrowed)
    joined = replace(
        records[0],
        data=data,
        converged=not failed,
        warnings=(*(record.warnings[0] for record in failed), *data.warnings, *warnings),
        tables=_joined_tables(uses) if columns else records[0].tables,
        statistics=statistics if columns else records[0].statistics,
        estimates=estimates,
        errors=errors,
        likelihood=None,
        own_ledger=(ledger,),
    )
    return result_of(joined)


def _joined_estimates(grid: _Grid, uses: list[UsedFit]) -> tuple[Estimates, dict[str, Any]]:
    data = grid.data
    shape = (len(data.cells), len(data.ages))
    arrays = {name: np.full(shape, np.nan) for name in ("proportions", "se", "lower", "upper", "catch")}
    given_length = np.full(data.aged.shape, np.nan)
    errors: dict[str, Any] = {}
    for number, use in enumerate(uses):
        onto = grid.onto(use.record)
        given_length[use.cells] = use.record.estimates.given_length[use.rows] @ onto
        if use.is_own:
            errors[f"fit {number}"] = grid.placing(use) @ use.record.proportions.joined()
            for name, array in arrays.items():
                array[use.cells] = getattr(use.record.estimates, name)[use.rows] @ onto

    own_fits = Estimate(arrays["proportions"].copy(), errors)
    for number, use in enumerate(uses):
        if not use.is_own:
            measured = data.measured[use.cells]
            shares = divide(measured, measured.sum(1, keepdims=True), np.nan)
            arrays["proportions"][use.cells] = apply_key(shares, given_length[use.cells])
            arrays["catch"][use.cells] = apply_key(data.lengths[use.cells], given_length[use.cells])
            arrays["se"][use.cells] = 0.0 * use.record.estimates.se[use.rows].sum(1, keepdims=True)  # NaN if unknown
            errors = add_errors(errors, _borrowed_errors(grid, use, given_length, f"fit {number}", own_fits))

    # Where a cell borrowed its key, or ages were merged into a plus group, the errors give the standard errors.
    is_derived = np.zeros(len(data.cells), bool)
    for use in uses:
        is_derived[use.cells] = not use.is_own or grid.onto(use.record).sum(0).max() > 1
    se = np.where(np.isnan(arrays["se"]), np.nan, Estimate(arrays["proportions"], errors).se)
    lower, upper = proportion_interval(arrays["proportions"], se)
    for name, derived in [("se", se), ("lower", lower), ("upper", upper)]:
        arrays[name][is_derived] = derived[is_derived]
    arrays["catch"][~data.lengths.any(1) & np.isnan(arrays["proportions"]).all(1)] = 0.0
    return Estimates(**arrays, key=_joined_keys(grid, uses, given_length), given_length=given_length), errors


def _borrowed_errors(grid: _Grid, use: UsedFit, given_length: np.ndarray, name: str, own_fits: Estimate) -> Errors:
    """The errors of cells that apply a wider fit's key to their own lengths."""
    data = grid.data
    wider = use.record
    measured = np.zeros(data.measured.shape)
    measured[use.cells] = data.measured[use.cells]
    sample = np.zeros(data.measured.shape)
    sample[use.cells] = wider.data.measured[use.rows]
    key_error = without_length_sampling(wider.proportions, wider.data.measured, wider.estimates.given_length)
    key_error = carrying_over(sample, normalize(measured), given_length) @ grid.placing(use) @ key_error

    # The wider fit is of the same aged fish as the other cells' own fits, so it errs when and as they do.
    is_donor = np.isfinite(own_fits.se).all(1)
    for column, label in use.labels.items():
        is_donor &= (data.cells[column] == label).to_numpy()
    row = np.where(is_donor, cell_index(wider.data.cells, data.cells), -1)
    fish = data.aged.sum((1, 2)) + _FEW_FISH * data.measured.any(1)
    count = len(wider.data.cells)
    borrower_row = np.full(len(data.cells), count)  # any other cell gets an empty row
    borrower_row[use.cells] = use.rows

    def of_donors(errors: Errors) -> Estimate:
        return Estimate(own_fits.value, errors).scaled(fish[:, None]).summed(row, count + 1).take(borrower_row)

    donors = of_donors(own_fits.errors)
    from_lengths = of_donors({"lengths": length_sampling(data.measured, given_length)})
    key_share = np.maximum(1 - divide((from_lengths.se**2).sum(1), (donors.se**2).sum(1), 1.0), 0.0)
    aged_in_wider = np.append(wider.data.aged.sum((1, 2)), 0.0)
    fish_share = np.minimum(divide(sum_by(fish, row, count + 1), aged_in_wider, 1.0), 1.0)[borrower_row]
    errors = correlated_with(Estimate(donors.value, {name: key_error}), donors, np.sqrt(key_share * fish_share))
    return errors | {"lengths": length_sampling(measured, given_length)}


def _joined_keys(grid: _Grid, uses: list[UsedFit], given_length: np.ndarray) -> np.ndarray:
    """P(bin | age) for each combination: the fit's own where it is of just that combination."""
    data = grid.data
    keys = inverse_of(data, given_length, list(data.key_by))
    if not data.key_by:
        return grid.onto(uses[0].record).T @ uses[0].record.estimates.key
    combination, _ = group_cells(data.cells, data.key_by)
    for use in uses:
        onto = grid.onto(use.record)
        if len(use.labels) == len(data.key_by) and len(use.cells) and onto.sum(0).max() == 1:
            keys[combination[use.cells[0]]] = onto.T @ use.record.estimates.key
    return keys


def _borrowing(data: AgeLengthData, columns: Sequence[str], uses: list[UsedFit]) -> tuple[dict[str, float], list[str]]:
    """The fish that took a wider part's key, for the ledger, and a warning that names their cells."""
    counts: dict[str, float] = {}
    warnings = []
    cells = data.cells
    # Unsexed fish, and those with a blank label, take a wider key by rule, so they need no warning.
    is_labelled = data.measured.sum(1) > 0
    for column in columns:
        is_labelled &= is_known(cells, column)
    for use in uses:
        if use.is_own:
            continue
        source = label_text(use.labels) or "all fish"
        rule = (
            f"fish aged by the key of the same {listing(use.labels)}"
            if use.labels
            else "fish aged by the key of all fish"
        )
        counts[rule] = counts.get(rule, 0.0) + data.measured[use.cells].sum()
        named = use.cells[is_labelled[use.cells]]
        if len(named):
            warnings.append(
                f"There is no key of its own for {cell_names(cells.iloc[named])}, so its "
                f"{amount(data.measured[named].sum())} measured fish took that of {source}. Standard errors do not "
                "show the bias that this may bring."
            )
    return counts, warnings


def _labelled_warnings(uses: list[UsedFit]) -> list[str]:
    """Each distinct warning once, after the labels of the parts that gave it."""
    givers: dict[str, list[str]] = {}
    for use in uses:
        for warning in use.record.warnings[0 if use.record.converged else 1 :]:
            givers.setdefault(warning, []).append(label_text(use.labels) or "all fish")
    if len(uses) == 1 and not uses[0].labels:
        return list(givers)
    return [
        warning if len(names) == len(uses) > 1 else with_label(listing(names), warning)
        for warning, names in givers.items()
    ]


def _joined_tables(uses: list[UsedFit]) -> dict[str, pd.DataFrame]:
    """Each of the fits' tables with their labels in front, and "fits", which has a row of statistics for each."""
    columns = list(dict.fromkeys(column for use in uses for column in use.labels))
    stacks: dict[str, list[pd.DataFrame]] = {}
    for use in uses:
        labels = {column: use.labels.get(column, "all") for column in columns}
        statistics = {"fits": pd.DataFrame([use.record.statistics])} if use.record.statistics else {}
        for name, table in (use.record.tables | statistics).items():
            stacks.setdefault(name, []).append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in stacks.items()}

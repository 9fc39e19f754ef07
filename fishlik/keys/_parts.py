"""Fitting a key to each part of a sample, such as each quarter or each sex, and joining the fits into one result.

A part that cannot be fitted, or a year of it that gets no key, takes the key of a wider part, in the order that cells
always borrow in.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import (
    AgeLengthData,
    cell_index,
    cell_names,
    cell_table,
    group_cells,
    is_known,
    label_text,
    part_of,
    with_plus_group,
)
from fishlik.engine import divide, proportion_interval
from fishlik.errors import amount, listing, quiet, warn
from fishlik.keys._key_result import general_warnings
from fishlik.keys._many import Outcome, attempt, checked
from fishlik.population import (
    Estimate,
    Estimates,
    KeyResult,
    Record,
    add_errors,
    apply_key,
    borrowing_levels,
    carrying_over,
    inverse_of,
    ledger_entry,
    length_sampling,
    matrix,
    record_of,
    result_of,
    through,
    without_length_sampling,
)


class Part(NamedTuple):
    labels: dict[str, Any]
    data: AgeLengthData


FitParts = Callable[[list[Part]], list[Outcome]]


class _Use(NamedTuple):
    """A fit, and the cells that take their key from it."""

    labels: dict[str, Any]
    record: Record
    cells: np.ndarray  # indices into the whole sample's cells
    rows: np.ndarray  # the same cells' places among the fit's own
    is_own: bool  # the fit is of those cells' own fish, and not of a wider part's


def in_turn(key: Callable[..., KeyResult], **options: Any) -> FitParts:
    """Fit each part with this key, one after the other."""
    return lambda parts: [attempt(key, part.data, **options) for part in parts]


def fit_in_parts(
    data: AgeLengthData, columns: Sequence[str], fit_parts: FitParts, *, all_years: bool = False
) -> KeyResult:
    """Fit each combination of some of the cell columns by itself.

    Args:
        data: The sample.
        columns: The cell columns that tell the parts apart. A part keeps the others as its own cell columns.
        fit_parts: From a list of parts to a result or an error for each.
        all_years: Give each part every year, and not only those in which it has fish.
    """
    cells = data.cells
    kept = ["year", *(column for column in data.key_by if column not in columns)]
    has_fish = data.measured.any(1) | data.aged_only.any(1)
    # Unsexed fish may yet be shared out, so a sex needs a key wherever any sex has fish.
    stock, _ = group_cells(cells, [column for column in cells if column != "sex"])
    is_waiting = np.isin(stock, stock[has_fish])
    uses: list[_Use] = []
    failures = []
    for level in borrowing_levels(cells, columns):
        group, groups = group_cells(cells, level.columns)
        parts = {}
        for number in np.unique(group[is_waiting & level.is_used]):
            labels = groups.iloc[[number]].to_dict("records")[0] if level.columns else {}
            own_cells = cells if all_years else cells[(group == number) & has_fish]
            sample = part_of(data, labels, cell_table([own_cells], kept))
            if sample.aged.any() or not labels:
                parts[number] = Part(labels, sample)
        with quiet():
            outcomes = fit_parts(list(parts.values())) if parts else []
        for (number, part), outcome in zip(parts.items(), outcomes, strict=True):
            if not part.labels and isinstance(outcome, Exception):
                raise outcome  # there is nothing wider to fall back on
            if part.labels and isinstance(checked(outcome), Exception):
                failures.append(f"{label_text(part.labels)} could not be fitted by itself. {checked(outcome)}")
                continue
            record = record_of(outcome)  # type: ignore[arg-type]
            wanting = np.flatnonzero(is_waiting & level.is_used & (group == number))
            rows = cell_index(record.data.cells, cells.iloc[wanting])
            has_key = (rows >= 0) & (np.isfinite(record.estimates.given_length[rows]).all((1, 2)) | (not part.labels))
            uses.append(_Use(part.labels, record, wanting[has_key], rows[has_key], len(part.labels) == len(columns)))
            is_waiting[wanting[has_key]] = False
    return _join(data, columns, uses, failures)


@dataclass(frozen=True)
class _Grid:
    """The ages of the joined result, which are all that any part has."""

    data: AgeLengthData

    def onto(self, record: Record) -> np.ndarray:
        """[the record's age, age]: one where they are the same, or both in the plus group."""
        ages = self.data.ages
        return 1.0 * (np.minimum(record.data.ages, ages[-1])[:, None] == ages)

    def placing(self, use: _Use) -> Any:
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


def _join(data: AgeLengthData, columns: Sequence[str], uses: list[_Use], failures: list[str]) -> KeyResult:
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


def _joined_estimates(grid: _Grid, uses: list[_Use]) -> tuple[Estimates, dict[str, Any]]:
    data = grid.data
    shape = (len(data.cells), len(data.ages))
    arrays = {name: np.full(shape, np.nan) for name in ("proportions", "se", "lower", "upper", "catch")}
    given_length = np.full(data.aged.shape, np.nan)
    errors: dict[str, Any] = {}
    for number, use in enumerate(uses):
        onto = grid.onto(use.record)
        given_length[use.cells] = use.record.estimates.given_length[use.rows] @ onto
        if use.is_own:
            proportions = use.record.proportions
            own = Estimate(proportions.value, {f"fit {number}": proportions.joined()})
            errors |= through(grid.placing(use), own.errors)
            for name, array in arrays.items():
                array[use.cells] = getattr(use.record.estimates, name)[use.rows] @ onto
        else:
            errors = add_errors(errors, _borrow(data, grid, use, given_length, f"fit {number}", arrays))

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


def _borrow(
    data: AgeLengthData, grid: _Grid, use: _Use, given_length: np.ndarray, name: str, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """Apply a wider fit's key to these cells' own lengths. Fills in `arrays`, and returns the errors."""
    wider = use.record
    key = given_length[use.cells]
    shares = divide(data.measured[use.cells], data.measured[use.cells].sum(1, keepdims=True), np.nan)
    arrays["proportions"][use.cells] = apply_key(shares, key)
    arrays["catch"][use.cells] = apply_key(data.lengths[use.cells], key)
    arrays["se"][use.cells] = np.where(np.isnan(wider.estimates.se[use.rows]).any(1, keepdims=True), np.nan, 0.0)

    measured = np.zeros(data.measured.shape)
    measured[use.cells] = data.measured[use.cells]
    sample = np.zeros(data.measured.shape)
    sample[use.cells] = wider.data.measured[use.rows]
    key_error = without_length_sampling(wider.proportions, wider.data.measured, wider.estimates.given_length)
    carried = carrying_over(sample, divide(measured, measured.sum(1, keepdims=True)), given_length)
    return {name: carried @ grid.placing(use) @ key_error, "lengths": length_sampling(measured, given_length)}


def _joined_keys(grid: _Grid, uses: list[_Use], given_length: np.ndarray) -> np.ndarray:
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


def _borrowing(data: AgeLengthData, columns: Sequence[str], uses: list[_Use]) -> tuple[dict[str, float], list[str]]:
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


def _labelled_warnings(uses: list[_Use]) -> list[str]:
    """Each distinct warning once, after the labels of the parts that gave it."""
    givers: dict[str, list[str]] = {}
    for use in uses:
        for warning in use.record.warnings[0 if use.record.converged else 1 :]:
            givers.setdefault(warning, []).append(label_text(use.labels) or "all fish")
    if len(uses) == 1 and not uses[0].labels:
        return list(givers)
    return [
        warning if len(names) == len(uses) > 1 else f"{listing(names)}: {warning}" for warning, names in givers.items()
    ]


def _joined_tables(uses: list[_Use]) -> dict[str, pd.DataFrame]:
    """Each of the fits' tables with their labels in front, and "fits", which has a row of statistics for each."""
    columns = list(dict.fromkeys(column for use in uses for column in use.labels))
    stacks: dict[str, list[pd.DataFrame]] = {}
    for use in uses:
        labels = {column: use.labels.get(column, "all") for column in columns}
        statistics = {"fits": pd.DataFrame([use.record.statistics])} if use.record.statistics else {}
        for name, table in (use.record.tables | statistics).items():
            stacks.setdefault(name, []).append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in stacks.items()}

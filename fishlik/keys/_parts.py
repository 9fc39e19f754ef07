"""Fitting a key to each part of a sample, such as each quarter or each sex, and joining the fits into one result.

A part that cannot be fitted, or a year of it that gets no key, takes the key of a wider part. Parts widen in the order
that cells always borrow in: the last column is dropped first. `_joining.py` combines the fits.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, cell_index, cell_table, group_cells, label_text, part_of
from fishlik.errors import quiet
from fishlik.keys._joining import UsedFit, join_fits
from fishlik.keys._many import Outcome, attempt, checked
from fishlik.population import KeyResult, borrowing_levels, record_of


class Part(NamedTuple):
    """The fish that have these labels, such as {"quarter": 2}. The whole sample has no labels."""

    labels: dict[str, Any]
    data: AgeLengthData


FitParts = Callable[[list[Part]], list[Outcome]]


def in_turn(key: Callable[..., KeyResult], **options: Any) -> FitParts:
    """Make a `fit_parts` function that fits each part with this key, one after the other."""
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
    has_fish = data.measured.any(1) | data.aged_only.any(1)
    # Unsexed fish may yet be shared out, so a sex needs a key wherever any sex has fish.
    ignoring_sex, _ = group_cells(cells, [column for column in cells if column != "sex"])
    needs_key = np.isin(ignoring_sex, ignoring_sex[has_fish])
    part_columns = ["year", *(column for column in data.key_by if column not in columns)]

    uses: list[UsedFit] = []
    failures = []
    for level in borrowing_levels(cells, columns):  # from the narrowest parts to the whole sample
        group_of_cell, groups = group_cells(cells, level.columns)
        parts = {}
        for group in np.unique(group_of_cell[needs_key & level.is_used]):
            labels = groups.iloc[[group]].to_dict("records")[0] if level.columns else {}
            part_cells = cells if all_years else cells[(group_of_cell == group) & has_fish]
            sample = part_of(data, labels, cell_table([part_cells], part_columns))
            if sample.aged.any() or not labels:
                parts[group] = Part(labels, sample)
        if not parts:
            continue
        with quiet():
            outcomes = fit_parts(list(parts.values()))

        for (group, part), outcome in zip(parts.items(), outcomes, strict=True):
            if part.labels:
                outcome = checked(outcome)
            if not isinstance(outcome, Exception):
                waiting = np.flatnonzero(needs_key & level.is_used & (group_of_cell == group))
                use = _used_fit(data, part, outcome, waiting, is_narrowest=len(part.labels) == len(columns))
                uses.append(use)
                needs_key[use.cells] = False
            elif part.labels:
                failures.append(f"{label_text(part.labels)} could not be fitted by itself. {outcome}")
            else:
                raise outcome  # there is nothing wider to fall back on
    return join_fits(data, columns, uses, failures)


def _used_fit(data: AgeLengthData, part: Part, result: KeyResult, waiting: np.ndarray, is_narrowest: bool) -> UsedFit:
    """Assign a part's fit to those `waiting` cells that it has a key for. The whole sample's fit takes all it has."""
    record = record_of(result)
    rows = cell_index(record.data.cells, data.cells.iloc[waiting])
    is_served = rows >= 0
    if part.labels:
        is_served &= np.isfinite(record.estimates.given_length[rows]).all((1, 2))
    return UsedFit(part.labels, record, waiting[is_served], rows[is_served], is_borrowed=not is_narrowest)

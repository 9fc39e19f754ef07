"""Fitting a key to each part of a sample, such as each quarter or each sex, and joining the fits into one result.

A part that cannot be fitted, or a year of it that gets no key, takes the key of a wider part, in the order that cells
always borrow in.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.data import (
    AgeLengthData,
    cell_index,
    cell_table,
    group_cells,
    label_text,
    part_of,
)
from fishlik.errors import quiet
from fishlik.keys._joining import UsedFit, join_fits
from fishlik.keys._many import Outcome, attempt, checked
from fishlik.population import (
    KeyResult,
    borrowing_levels,
    record_of,
)


class Part(NamedTuple):
    labels: dict[str, Any]
    data: AgeLengthData


FitParts = Callable[[list[Part]], list[Outcome]]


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
    uses: list[UsedFit] = []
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
            uses.append(UsedFit(part.labels, record, wanting[has_key], rows[has_key], len(part.labels) == len(columns)))
            is_waiting[wanting[has_key]] = False
    return join_fits(data, columns, uses, failures)

"""Collects the fish that were weighed, aged or not, from both tables, and leaves out impossible weights.

These fish give the weights at age, and turn landings by weight into numbers.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik.data._fish import Fish
from fishlik.errors import InputError, amount, listing, routine_if, year_names
from fishlik.files import Table, numbers_in

_PLAUSIBLE_POWERS = (2.0, 4.0)  # a fish's weight goes roughly as the cube of its length
_FURTHEST = 5.0  # times heavier or lighter than is usual for its length. Beyond that, a weight is a mistake
_FEW_MISTAKES = 0.01  # of the weights. With fewer, the warning is a routine one
_MOST_MISTAKES = 1 / 3  # of the weights. With more, it is not clear which are the right ones
_MIN_DISTINCT_LENGTHS = 3  # with fewer, no curve of weight on length is fitted


def weighed_fish(
    fish: Fish, only_weighed: pd.DataFrame, lengths_include_aged: bool, columns: Mapping[str, str]
) -> pd.DataFrame | None:
    """A row for each fish with a length and a weight, or None if there is no such fish.

    Args:
        fish: The aged fish and the lengths.
        only_weighed: The rows of the aged table that have no age.
        lengths_include_aged: The lengths table holds the aged fish too, so it may hold their weights too.
        columns: The user's choice of a column for each role.
    """
    tables = []
    if "weight" in fish.aged.frame:
        only_weighed = _without_mistakes(fish.aged, only_weighed)
        tables = [rows[(rows.weight > 0) & (rows.length > 0)] for rows in (fish.aged.frame, only_weighed)]
    if not fish.whole:
        of_lengths = _weighed_in(fish.lengths, columns.get("weight", "weight"), fish.aged)
        if of_lengths is not None:
            weighed_among_aged = sum(rows["count"].sum() for rows in tables)
            has_them_all = lengths_include_aged and len(of_lengths) >= weighed_among_aged
            tables = [of_lengths] if has_them_all else [*tables, of_lengths]
    tables = [rows.drop(columns="age", errors="ignore") for rows in tables if len(rows)]
    if not tables:
        return None
    weighed = pd.concat(tables).astype({"year": int})
    return weighed.sort_values(["year", "length", "weight"], kind="stable", ignore_index=True)


def _without_mistakes(aged: Table, only_weighed: pd.DataFrame) -> pd.DataFrame:
    """Blank the impossible weights in the aged table, and return the other weighed fish without theirs.

    One weight in grams among kilograms would otherwise turn a stratum's landings into far too few fish.
    """
    rows = pd.concat([aged.frame, only_weighed])
    if (rows.weight <= 0).any():
        fish = amount(rows["count"][rows.weight <= 0].sum())
        aged.notes.append(f"{aged.name}: {fish} fish have a weight of zero or less, and were taken as not weighed.")
    is_weighed = ((rows.weight > 0) & (rows.length > 0)).to_numpy()
    is_mistake = np.zeros(len(rows), bool)
    is_mistake[is_weighed] = _is_mistake(rows[is_weighed])
    _report_mistakes(aged, rows[is_weighed], is_mistake[is_weighed])
    count = len(aged.frame)
    aged.frame = aged.frame.assign(weight=aged.frame.weight.mask(is_mistake[:count]))
    return only_weighed[~is_mistake[count:]]


def _is_mistake(rows: pd.DataFrame) -> np.ndarray:
    """[row]: whether the weight is far from a power curve of weight on length.

    So that mistakes cannot bend the curve, it is fitted only to the fish that are near a cube through the median fish.
    """
    log_length = np.log(rows.length.to_numpy())
    log_weight = np.log(rows.weight.to_numpy())
    if rows.length.nunique() < _MIN_DISTINCT_LENGTHS:
        return np.zeros(len(rows), bool)
    log_condition = log_weight - 3 * log_length
    median = np.quantile(log_condition, 0.5, method="lower")
    is_near = np.abs(log_condition - median) < np.log(2 * _FURTHEST)
    if len(np.unique(log_length[is_near])) < 2:
        return np.zeros(len(rows), bool)
    curve = np.polyfit(log_length[is_near], log_weight[is_near], 1)
    return np.abs(log_weight - np.polyval(curve, log_length)) > np.log(_FURTHEST)


def _report_mistakes(table: Table, rows: pd.DataFrame, is_mistake: np.ndarray) -> None:
    """Warn of impossible weights, or raise an InputError if there are too many."""
    if not is_mistake.any():
        return
    wrong = rows[is_mistake]
    problem = (
        f"{table.name}: {amount(wrong['count'].sum())} fish of {year_names(wrong.year.unique())} (row "
        f"{listing(wrong.index.sort_values(), 3)}) are over {_FURTHEST:g} times heavier or lighter than is usual for "
        f"their length, such as {wrong.weight.iloc[0]:g} at a length of {wrong.length.iloc[0]:g}"
    )
    if is_mistake.mean() > _MOST_MISTAKES:
        raise InputError(f"{problem}. Give all the weights in one unit.")
    message = f"{problem}. Their weights were not used. Correct them, or their unit."
    table.warnings.append(routine_if(is_mistake.mean() < _FEW_MISTAKES, message))


def _weighed_in(lengths: Table, name: str, aged: Table) -> pd.DataFrame | None:
    """The lengths table's weights, if they are those of single fish, and not of a length class or a haul.

    They are in the unit of the aged fish's weights, if both tables state theirs.
    """
    heading = lengths.spare_heading(name) or lengths.spare_for("weight")
    if heading is None:
        return None
    weights = numbers_in(pd.Series(lengths.spare_labels(heading), dtype=object))
    if weights is None:
        return None
    unit = lengths.spare_units.get(heading)
    if unit is not None and "weight" in aged.units:
        weights = weights * unit.size / aged.units["weight"].size
    rows = lengths.frame.assign(weight=weights.to_numpy())
    rows = rows[(rows.weight > 0) & (rows.length > 0)]
    if rows.length.nunique() < _MIN_DISTINCT_LENGTHS:
        return None
    power = np.polyfit(np.log(rows.length), np.log(rows.weight), 1)[0]
    if (rows["count"] != 1).any() or not _PLAUSIBLE_POWERS[0] < power < _PLAUSIBLE_POWERS[1]:
        lengths.notes.append(f"{lengths.name}: {heading!r} was not used, as it may not be the weight of single fish.")
        return None
    is_mistake = _is_mistake(rows)
    _report_mistakes(lengths, rows, is_mistake)
    rows = rows[~is_mistake]
    lengths.not_used = [unused for unused in lengths.not_used if unused != heading]
    lengths.headings["weight"] = heading
    if unit is not None:
        lengths.units["weight"] = aged.units.get("weight", unit)
    lengths.notes.append(f"{lengths.name}: the weights of {amount(len(rows))} measured fish were used.")
    return rows

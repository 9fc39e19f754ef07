"""What a user is told about a forward key: which fish took the ages of others, and where its error is unknown."""

from typing import Any

import numpy as np

from fishlik.data import AgeLengthData, cell_names, group_cells, is_known, year_of_cell
from fishlik.engine import divide
from fishlik.errors import ROUTINE_SHARE, amount, routine_if, year_names
from fishlik.population._estimate import sum_by
from fishlik.population._forward_key import NEAREST_BIN, ONE_FISH, OWN_FISH, ForwardKey


def ledger_entry(
    name: str, holding: str, fish: float, left_out: dict[str, float], filled_in: dict[str, float]
) -> dict[str, Any]:
    """An entry of the ledger, in the form that an input's has. Counts of zero are dropped."""
    return {
        "input": name,
        "holding": holding,
        "read": float(fish),
        "used": float(fish - sum(left_out.values())),
        "added": {},
        "columns_not_used": [],
        "left_out": {reason: float(count) for reason, count in left_out.items() if count},
        "filled_in": {rule: float(count) for rule, count in filled_in.items() if count},
    }


def borrowing_counts(key: ForwardKey, numbers: np.ndarray) -> dict[str, float]:
    """For the ledger: the fish in `numbers[cell, bin]` at each step of borrowing."""
    counts = {}
    for step, fish in key.fish_by_step(numbers).items():
        if step == NEAREST_BIN:
            counts["fish of lengths with no aged fish, aged from the nearest that has some"] = fish
        elif step != OWN_FISH:
            counts[f"fish aged {step}"] = fish
    return counts


def borrowing_warnings(data: AgeLengthData, key: ForwardKey, numbers: np.ndarray, what: str) -> list[str]:
    """Name the fish that took ages from other lengths or other cells.

    Args:
        data: The sample that the key was built from.
        key: The key.
        numbers: [cell, bin]: the fish that it is applied to.
        what: What those are, such as "measured fish".
    """
    warnings = []
    cells = data.cells
    year = year_of_cell(data)
    in_year = sum_by(numbers.sum(1), year, len(data.years))

    def warning_about(fish: np.ndarray, why: str, more: str = "") -> str:
        shares = divide(sum_by(fish.sum(1), year, len(data.years)), in_year)
        worst = f"In {year_names([data.years[shares.argmax()]])} that is {shares.max():.1%} of the fish."
        return routine_if(shares.max() < ROUTINE_SHARE, f"{amount(fish.sum())} {what} {why} {worst}{more}")

    numbers = numbers * (key.source >= 0)  # fish that got no ages at all have borrowed none
    is_nearest = key.step == key.step_names.index(NEAREST_BIN)
    from_nearest = numbers * is_nearest
    if from_nearest.any():
        why = "are in length bins with no aged fish, and took the ages of the nearest bin that has some."
        warnings.append(warning_about(from_nearest, why))
    if not data.key_by:
        return warnings

    # Unsexed fish, and those with a blank label, take a wider key by rule, so they need no warning.
    is_labelled = np.all([is_known(cells, column) for column in data.key_by], axis=0)
    is_own = key.step == key.step_names.index(OWN_FISH)
    from_wider = numbers * ~is_own * ~is_nearest * is_labelled[:, None]
    if from_wider.any():
        why = "have no aged fish of their length in their own cell, and took the ages of a wider cell."
        more = " The ledger counts each step. Standard errors do not show the bias that borrowing may bring."
        warnings.append(warning_about(from_wider, why, more))
    has_no_ages = numbers.any(1) & ~is_own.any(1) & is_labelled
    if "sex" in data.key_by:
        group, groups = group_cells(cells, ["year", "sex"])
        has_ages = sum_by(data.aged.sum((1, 2)), group, len(groups)) > 0
        takes_other_sex = has_no_ages & ~has_ages[group]
        for sex, of_sex in cells[takes_other_sex].groupby("sex"):
            warnings.append(
                f"Sex {sex} has no aged fish in {year_names(of_sex.year.unique())}, and took the key of all fish."
            )
        has_no_ages &= ~takes_other_sex
    if has_no_ages.any():
        warnings.append(f"No fish were aged in {cell_names(cells[has_no_ages])}, so all the ages there are borrowed.")
    return warnings


def pooled_warnings(data: AgeLengthData, pooled: bool) -> list[str]:
    if not pooled or len(data.years) == 1:
        return []
    return ["A pooled key pulls each year toward the ages of the others, and standard errors do not show that bias."]


def without_spread(data: AgeLengthData, key: ForwardKey) -> tuple[np.ndarray, list[str]]:
    """Flag the cells whose key has no error that can be estimated, as [cell], and give a warning about them.

    This is decided by year. It holds if no length bin has two aged fish, in the year's cells together or among the
    fish that they borrow. `ONE_FISH` is a threshold between one fish and two.
    """
    year = year_of_cell(data)
    has_key = (key.source >= 0).any(1)
    most_in_a_bin = np.zeros(len(data.years))
    np.maximum.at(most_in_a_bin, year, key.aged_in_source.max(1))
    in_year = sum_by(data.aged, year, len(data.years)).sum(2)
    is_unknown = has_key & (np.maximum(most_in_a_bin, in_year.max(1))[year] < ONE_FISH)
    if not is_unknown.any():
        return is_unknown, []
    return is_unknown, [
        f"No length bin has two aged fish in {year_names(np.unique(data.years[year[is_unknown]]))}, so the error of "
        "the key cannot be estimated, and there are no standard errors. Widen the bins, or use the hierarchical method."
    ]

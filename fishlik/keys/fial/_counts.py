"""From the data and the user's options to the counts and parameters of the combined likelihood.

The `Counts` are a dict of arrays:

- `aged[age, bin]`, `ages[year, age]` and `lengths[year, bin]` are the counts that `loglik` reads.
- `fixed_key[age, bin]` has the rows of the key that are held. It is zero in rows that are estimated.
- `present[year, age]` is false where the arrays have been padded.
- `cells` has the flat index of each estimated cell of the key, and is padded with -1.
- `shape` has the numbers of years, ages and bins before any padding.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from fishlik.data import AgeLengthData, bin_index, check_ready, with_measured_ages
from fishlik.engine import Array, Simplex, divide, namespace, normalize
from fishlik.errors import ROUTINE_SHARE, InputError, amount, listing, routine_if, runs, year_names
from fishlik.files import ByYear, Schema, Source, read_by_year, read_table

Counts: TypeAlias = Mapping[str, Array]
EffectiveN: TypeAlias = float | ByYear | None
FixedKey: TypeAlias = Mapping[int, Mapping[Any, float]] | Source | None

_CELL_MULTIPLE = 8  # `cells` is padded to a multiple of this, so that similar problems share a compiled program
_LARGE_SHARE_LEFT_OUT = 0.2  # of a year's measured fish. Above it, the warning names the year
_NORMAL_CUTOFF = 4  # standard deviations. An uncut normal would claim every bin that has no aged fish
_SUM_TOLERANCE = 0.01  # how far from one the probabilities of a fixed row may sum


@dataclass(frozen=True)
class Problem:
    """One data set, ready to be fitted.

    Attributes:
        data: The data, with any ages that only a fixed row of the key supplies.
        counts: The arrays that the likelihood and its solver read.
        pseudo_count: The fish that were added to each age in each year of `counts["ages"]`.
        settings: The options, as the result records them.
        warnings: Those that arose before the fit.
        ages_inform_their_year: Whether a year's aged fish inform its composition, as well as the key. This is false
            for the inverse key.
    """

    data: AgeLengthData
    counts: Counts
    pseudo_count: float
    settings: dict[str, Any]
    warnings: list[str]
    ages_inform_their_year: bool = True


def parameters(data: Counts) -> dict[str, Simplex]:
    """The parameters at their starting values: the key of the aged fish, and equal proportions at age.

    A cell of the key that holds no aged fish stays at zero.
    """
    xp = namespace(data["aged"])
    is_held = data["fixed_key"].any(1, keepdims=True)
    key = xp.where(is_held, data["fixed_key"], normalize(data["aged"]))
    return {
        "key": Simplex(key, mask=key > 0, held=is_held, dims=("age", "length")),
        "proportions": Simplex(normalize(1.0 * data["present"]), mask=data["present"], dims=("year", "age")),
    }


def prepare(data: AgeLengthData, *, pseudo_count: float, effective_n: EffectiveN, fixed_key: FixedKey) -> Problem:
    """Check the options that FIAL and the inverse key share, and build FIAL's counts."""
    check_ready(data)
    if not 0 <= pseudo_count < math.inf:
        raise InputError(f"The pseudo-count must be 0 or more, not {pseudo_count}.")
    given_rows = _read_fixed_key(fixed_key)
    data, warnings = with_measured_ages(data, given_rows)

    aged = data.aged.sum(0).T
    fixed_rows = np.zeros((len(data.ages), len(data.edges) - 1))
    for age, row in given_rows.items():
        index = data.ages.searchsorted(age)
        fixed_rows[index] = _fixed_row(data, age, row, aged[index])

    caps = read_caps(effective_n)
    is_covered = (aged + fixed_rows).any(0)  # the bins that some age can reach
    lengths = capped(np.where(is_covered, data.unaged, 0), caps, data.years)
    ages = data.aged.sum(1) + data.aged_only + pseudo_count
    counts = assemble(aged, ages, lengths, fixed_rows)

    recorded_rows = {
        str(age): {str(name): float(value) for name, value in row.items()} for age, row in given_rows.items()
    }
    settings = {"pseudo_count": float(pseudo_count), "effective_n": caps, "fixed_key": recorded_rows or None}
    return Problem(data, counts, pseudo_count, settings, warnings + _uncovered_warning(data, is_covered))


def assemble(aged: np.ndarray, ages: np.ndarray, lengths: np.ndarray, fixed_key: np.ndarray) -> Counts:
    """Gather the counts, and add the arrays that the solver needs."""
    is_held = fixed_key.any(1, keepdims=True)
    cells = np.flatnonzero(np.where(is_held, 0, aged))
    padding = -len(cells) % _CELL_MULTIPLE if len(cells) else _CELL_MULTIPLE
    return {
        "aged": aged,
        "ages": ages,
        "lengths": lengths,
        "fixed_key": fixed_key,
        "present": np.ones(ages.shape, bool),
        "cells": np.pad(cells, (0, padding), constant_values=-1),
        "shape": np.array([*ages.shape, aged.shape[1]]),
    }


def _uncovered_warning(data: AgeLengthData, is_covered: np.ndarray) -> list[str]:
    """Warn of measured fish in bins that no age can reach."""
    left_out = np.where(is_covered, 0, data.unaged)
    if not left_out.any():
        return []
    message = (
        f"{amount(left_out.sum())} measured fish ({left_out.sum() / data.unaged.sum():.2%}) are in length bins with "
        f"no aged fish (from {listing(data.edges[:-1][left_out.any(0)].tolist())}). They are left out of the "
        "likelihood, and aged in the catch-at-age from the nearest bin that has some."
    )
    left_out_by_year = left_out.sum(1)
    measured_by_year = data.unaged.sum(1)
    is_large = left_out_by_year > _LARGE_SHARE_LEFT_OUT * measured_by_year
    if is_large.any():
        years = year_names(data.years[is_large])
        message += f" They are over a fifth of the fish in {years}: check the units, or widen the bins."
    is_routine = (left_out_by_year <= ROUTINE_SHARE * measured_by_year).all()
    return [routine_if(is_routine, message)]


def read_caps(effective_n: EffectiveN) -> float | dict[str, float] | None:
    """The effective sample sizes as a result records them: none, one for all years, or one per year."""
    if effective_n is None:
        return None
    if isinstance(effective_n, int | float | np.number):
        return float(effective_n)
    return {str(year): cap for year, cap in read_by_year(effective_n, "effective_n").items()}


def cap_of_each_year(caps: float | dict[str, float] | None, years: np.ndarray) -> np.ndarray:
    """Check the effective sample sizes, and give one per year. It is infinite for a year that has none."""
    if isinstance(caps, dict):
        unknown_years = caps.keys() - set(map(str, years))
        if unknown_years:
            raise InputError(
                f"There is an effective sample size for {runs(unknown_years)}, which the data lack. Remove it."
            )
        by_year = np.array([caps.get(str(year), np.inf) for year in years])
    else:
        by_year = np.full(len(years), np.inf if caps is None else caps)
    if not (by_year > 0).all():
        raise InputError("An effective sample size must be above zero. Leave a year out to give it full weight.")
    return by_year


def capped(lengths: np.ndarray, caps: float | dict[str, float] | None, years: np.ndarray) -> np.ndarray:
    """Scale each year's lengths down to at most its effective sample size."""
    scale = np.minimum(divide(cap_of_each_year(caps, years), lengths.sum(1)), 1.0)
    return lengths * scale[:, None]


def _read_fixed_key(fixed_key: FixedKey) -> dict[int, Mapping[Any, float]]:
    """For each age, either its "mean" and "sd", or its probability at each length."""
    if fixed_key is None:
        return {}
    if isinstance(fixed_key, Mapping):
        return _read_fixed_mapping(fixed_key)
    table = read_table(fixed_key, Schema(("age", "length"), (), numbers=("probability",)), "fixed_key")
    table.refuse(table.frame.isna().any(axis=1), "a value is missing. Give age, length and probability in every row")
    return {int(age): rows.groupby("length").probability.sum().to_dict() for age, rows in table.frame.groupby("age")}


def _read_fixed_mapping(fixed_key: Mapping[int, Mapping[Any, float]]) -> dict[int, Mapping[Any, float]]:
    advice = 'Give each fixed row as age: {"mean": ..., "sd": ...} or age: {length: probability}.'
    rows = {}
    try:
        for age, row in fixed_key.items():
            rows[float(age)] = {name if name in ("mean", "sd") else float(name): float(row[name]) for name in row}
    except (TypeError, ValueError, IndexError):
        raise InputError(advice) from None
    if any(age < 0 or not age.is_integer() for age in rows):
        raise InputError(advice)
    return {int(age): row for age, row in rows.items()}


def _fixed_row(data: AgeLengthData, age: int, row: Mapping[Any, float], aged: np.ndarray) -> np.ndarray:
    """P(bin | age) among the data's bins, from a row that the user gave. `aged[bin]` counts the fish of that age."""
    subject = f"The fixed row of the key for age {age}"
    edges = data.edges
    if data.plus_group is not None and age > data.plus_group:
        raise InputError(f"{subject} is inside the plus group. Give it for age {data.plus_group}.")

    if set(row) == {"mean", "sd"}:
        if not (row["sd"] > 0 and np.isfinite(row["mean"] + row["sd"])):
            raise InputError(f"{subject} needs a finite mean and an SD above zero.")
        probability = _binned_normal(edges, row["mean"], row["sd"], has_fish=aged > 0)
    else:
        values = np.array(list(row.values()), float)
        is_by_length = all(isinstance(length, Real) for length in row)
        sums_to_one = abs(values.sum() - 1) < _SUM_TOLERANCE
        if not is_by_length or (values < 0).any() or not sums_to_one:
            raise InputError(f"{subject} needs a mean and an sd, or probabilities by length that sum to one.")
        # The first and last totals are of lengths outside the bins.
        probability = np.bincount(bin_index(edges, list(row)) + 1, values, len(edges) + 1)[1:-1]

    if not probability.any():
        raise InputError(
            f"{subject} has no fish within the data's lengths, {edges[0]:g} to {edges[-1]:g}. Check its units."
        )
    is_ruled_out = (aged > 0) & (probability == 0)
    if is_ruled_out.any():
        edge = edges[is_ruled_out.argmax()]
        raise InputError(f"{subject} rules out the bin from {edge:g}, which has fish of that age. Widen it.")
    return normalize(probability)


def _binned_normal(edges: np.ndarray, mean: float, sd: float, has_fish: np.ndarray) -> np.ndarray:
    """The normal probability of each bin. It is zero far from the mean, except in bins that have fish of the age."""
    z = (edges - mean) / sd
    probability = np.diff([math.erf(edge / math.sqrt(2)) for edge in z]) / 2
    is_near = (z[1:] > -_NORMAL_CUTOFF) & (z[:-1] < _NORMAL_CUTOFF)
    return np.where(is_near | has_fish, probability, 0.0)

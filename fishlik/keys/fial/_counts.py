"""From the data and the user's options to the counts and parameters of the combined likelihood."""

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

# Besides the counts that `loglik` reads: `fixed_key[age, bin]`, zero in rows to be estimated; `present[year, age]`,
# false for padding; `cells`, the flat index of each estimated cell of the key, padded with -1; and `shape`, the years,
# ages and bins before any padding.
Counts: TypeAlias = Mapping[str, Array]
EffectiveN: TypeAlias = float | ByYear | None
FixedKey: TypeAlias = Mapping[int, Mapping[Any, float]] | Source | None


@dataclass(frozen=True)
class Problem:
    data: AgeLengthData
    counts: Counts
    pseudo_count: float
    settings: dict[str, Any]
    warnings: list[str]
    uses_own_ages: bool = True  # a year's aged fish inform its composition


def parameters(data: Counts) -> dict[str, Simplex]:
    """The ragged key, from the aged fish's own, and even proportions. A cell that no aged fish is in stays zero."""
    xp = namespace(data["aged"])
    held = data["fixed_key"].any(1, keepdims=True)
    key = xp.where(held, data["fixed_key"], normalize(data["aged"]))
    return {
        "key": Simplex(key, mask=key > 0, held=held, dims=("age", "length")),
        "proportions": Simplex(normalize(1.0 * data["present"]), mask=data["present"], dims=("year", "age")),
    }


def prepare(data: AgeLengthData, *, pseudo_count: float, effective_n: EffectiveN, fixed_key: FixedKey) -> Problem:
    check_ready(data)
    if not 0 <= pseudo_count < math.inf:
        raise InputError(f"The pseudo-count must be 0 or more, not {pseudo_count}.")
    rows = _read_fixed_key(fixed_key)
    data, warnings = with_measured_ages(data, rows)
    aged, fixed = data.aged.sum(0).T, np.zeros((len(data.ages), len(data.edges) - 1))
    for age, row in rows.items():
        index = data.ages.searchsorted(age)
        fixed[index] = _fixed_row(data, age, row, aged[index])
    caps = read_caps(effective_n)
    settings = {
        "pseudo_count": float(pseudo_count),
        "effective_n": caps,
        "fixed_key": {str(age): {str(name): float(value) for name, value in row.items()} for age, row in rows.items()}
        or None,
    }
    covered = (aged + fixed).any(0)
    lengths = capped(data.unaged * covered, caps, data.years)
    counts = assemble(aged, data.aged.sum(1) + data.aged_only + pseudo_count, lengths, fixed)
    return Problem(data, counts, pseudo_count, settings, warnings + _uncovered_warning(data, covered))


def assemble(aged: np.ndarray, ages: np.ndarray, lengths: np.ndarray, fixed_key: np.ndarray) -> Counts:
    cells = np.flatnonzero(aged * ~fixed_key.any(1, keepdims=True))
    cells = np.pad(cells, (0, -len(cells) % 8 if len(cells) else 8), constant_values=-1)
    present = np.ones(ages.shape, bool)
    return {
        "aged": aged,
        "ages": ages,
        "lengths": lengths,
        "fixed_key": fixed_key,
        "present": present,
        "cells": cells,
        "shape": np.array([*ages.shape, aged.shape[1]]),
    }


def _uncovered_warning(data: AgeLengthData, covered: np.ndarray) -> list[str]:
    left_out = data.unaged * ~covered
    if not left_out.any():
        return []
    message = (
        f"{amount(left_out.sum())} measured fish ({left_out.sum() / data.unaged.sum():.2%}) are in length bins with "
        f"no aged fish (from {listing(data.edges[:-1][left_out.any(0)].tolist())}). They are left out of the "
        "likelihood, and aged in the catch-at-age from the nearest bin that has some."
    )
    if (heavy := left_out.sum(1) > 0.2 * data.unaged.sum(1)).any():
        years = year_names(data.years[heavy])
        message += f" They are over a fifth of the fish in {years}: check the units, or widen the bins."
    return [routine_if((left_out.sum(1) <= ROUTINE_SHARE * data.unaged.sum(1)).all(), message)]


def read_caps(effective_n: EffectiveN) -> float | dict[str, float] | None:
    if effective_n is None or isinstance(effective_n, int | float | np.number):
        return None if effective_n is None else float(effective_n)
    return {str(year): cap for year, cap in read_by_year(effective_n, "effective_n").items()}


def capped(lengths: np.ndarray, caps: float | dict[str, float] | None, years: np.ndarray) -> np.ndarray:
    """Scale each year's lengths down to at most its effective sample size."""
    if isinstance(caps, dict):
        if strangers := caps.keys() - set(map(str, years)):
            raise InputError(
                f"There is an effective sample size for {runs(strangers)}, which the data lack. Remove it."
            )
        most = np.array([caps.get(str(year), np.inf) for year in years])
    else:
        most = np.full(len(years), np.inf if caps is None else caps)
    if not (most > 0).all():
        raise InputError("An effective sample size must be above zero. Leave a year out to give it full weight.")
    return lengths * np.minimum(divide(most, lengths.sum(1)), 1.0)[:, None]


def _read_fixed_key(fixed_key: FixedKey) -> dict[int, Mapping[Any, float]]:
    if fixed_key is None or isinstance(fixed_key, Mapping):
        try:
            rows = {
                float(age): {x if x in ("mean", "sd") else float(x): float(row[x]) for x in row}
                for age, row in (fixed_key or {}).items()
            }
        except (TypeError, ValueError, IndexError):
            rows = {-1: {}}
        if any(age < 0 or age % 1 for age in rows):
            raise InputError('Give each fixed row as age: {"mean": ..., "sd": ...} or age: {length: probability}.')
        return {int(age): row for age, row in rows.items()}
    table = read_table(fixed_key, Schema(("age", "length"), (), numbers=("probability",)), "fixed_key")
    table.refuse(table.frame.isna().any(axis=1), "a value is missing. Give age, length and probability in every row")
    return {int(age): rows.groupby("length").probability.sum().to_dict() for age, rows in table.frame.groupby("age")}


def _fixed_row(data: AgeLengthData, age: int, row: Mapping[Any, float], aged: np.ndarray) -> np.ndarray:
    """P(bin | age) among the data's bins. A normal is cut at 4 SD, or it would claim every bin with no aged fish."""
    where, edges = f"The fixed row of the key for age {age}", data.edges
    if data.plus_group is not None and age > data.plus_group:
        raise InputError(f"{where} is inside the plus group. Give it for age {data.plus_group}.")
    if set(row) == {"mean", "sd"}:
        if not (row["sd"] > 0 and np.isfinite(row["mean"] + row["sd"])):
            raise InputError(f"{where} needs a finite mean and an SD above zero.")
        z = (edges - row["mean"]) / row["sd"]
        probability = (
            np.diff([math.erf(end / math.sqrt(2)) for end in z]) / 2 * ((z[1:] > -4) & (z[:-1] < 4) | (aged > 0))
        )
    else:
        values = np.array(list(row.values()), float)
        if (
            not all(isinstance(length, Real) for length in row)
            or (values < 0).any()
            or not abs(values.sum() - 1) < 0.01
        ):
            raise InputError(f"{where} needs a mean and an sd, or probabilities by length that sum to one.")
        probability = np.bincount(bin_index(edges, list(row)) + 1, values, len(edges) + 1)[1:-1]
    if not probability.any():
        raise InputError(
            f"{where} has no fish within the data's lengths, {edges[0]:g} to {edges[-1]:g}. Check its units."
        )
    if (clash := (aged > 0) & (probability == 0)).any():
        raise InputError(
            f"{where} rules out the bin from {edges[clash.argmax()]:g}, which has fish of that age. Widen it."
        )
    return normalize(probability)

"""The combined key for many data sets at once."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData
from fishlik.engine import chunks_of, fit_alike, group_by, round_up, run_chunks
from fishlik.errors import InputError, warn
from fishlik.keys._groups import GroupedResult
from fishlik.keys._result import KeyResult
from fishlik.keys.fial._counts import Counts, EffectiveN, FixedKey, Problem, prepare
from fishlik.keys.fial._key import fial
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._result import finish
from fishlik.keys.fial._solver import default_starts


def fial_many(
    datasets: Iterable[AgeLengthData],
    *,
    pseudo_count: float = 1.0,
    effective_n: EffectiveN = None,
    fixed_key: FixedKey = None,
    overdispersion: bool = True,
    starts: int | None = None,
    seed: int = 0,
    client: Any = None,
    chunk_size: int = 16,
) -> GroupedResult:
    """`fial` for each data set, in a result whose groups are numbered in a `dataset` column.

    They may differ in size: they are padded into a few shapes, which changes no result. `client` is a Dask client to
    run on, and `chunk_size` the number of data sets in a task. One start is enough for most simulated data.
    """
    problems, statuses = dict[int, Problem](), list[str]()
    for index, data in enumerate(datasets):
        try:
            problems[index] = prepare(data, pseudo_count=pseudo_count, effective_n=effective_n, fixed_key=fixed_key)
            statuses.append("ok")
        except InputError as error:
            statuses.append(str(error))
    own = [problem.counts for problem in problems.values()]
    members = [
        _Member(problem, padded, default_starts(problem.counts) if starts is None else starts)
        for problem, padded in zip(problems.values(), _pad_alike(own), strict=True)
    ]
    chunks = [
        [chunk[i] for i in alike]
        for chunk in chunks_of([member.padded for member in members], chunk_size)
        for alike in group_by(chunk, lambda index: members[index].starts)
    ]
    results = run_chunks(functools.partial(_fit_chunk, seed, overdispersion), members, chunks, client)

    fits = dict[tuple[Any, ...], KeyResult]()
    for index, result in zip(problems, results, strict=True):
        if result.converged:
            fits[index,] = result
        else:
            statuses[index] = result.warnings[0]
    warnings = []
    if failed := len(statuses) - len(fits):
        warnings.append(f"{failed:,} of {len(statuses):,} fits failed: see `status`.")
    if noted := sum(bool(fit.warnings) for fit in fits.values()):
        warnings.append(f"{noted:,} fits have warnings of their own, in `fits`.")
    warn(*warnings)
    return GroupedResult(fits, pd.DataFrame({"dataset": range(len(statuses)), "status": statuses}), tuple(warnings))


class _Member(NamedTuple):
    problem: Problem
    padded: Counts
    starts: int


def _fit_chunk(seed: int, overdispersion: bool, members: list[_Member]) -> list[KeyResult]:
    starts = members[0].starts
    fits = fit_alike(MODEL, [member.padded for member in members], starts=starts, seed=seed)
    settings = {"starts": starts, "seed": seed, "solver": "default"}
    return [
        finish(fial, member.problem, fit, overdispersion, settings) for member, fit in zip(members, fits, strict=True)
    ]


def _pad_alike(problems: list[Counts]) -> list[Counts]:
    """Pad each to the largest of those that are about its size, in years, ages, bins and cells."""
    sizes, padded = np.array([[*counts["shape"], len(counts["cells"])] for counts in problems]), list(problems)
    for group in group_by(sizes.tolist(), lambda size: tuple(map(round_up, size, (16, 16, 16, 32)))):
        for i in group:
            padded[i] = _pad(problems[i], *sizes[group].max(0))
    return padded


def _pad(counts: Counts, years: int, ages: int, bins: int, cells: int) -> Counts:
    """A new year has one fish of the first age, and a new age a fixed row and no fish. Neither adds any likelihood."""
    own_years, own_ages, own_bins = counts["shape"]
    shapes = {
        "aged": (ages, bins),
        "fixed_key": (ages, bins),
        "ages": (years, ages),
        "present": (years, ages),
        "lengths": (years, bins),
    }
    padded = {name: np.zeros(shape, counts[name].dtype) for name, shape in shapes.items()}
    for name, array in padded.items():
        array[: counts[name].shape[0], : counts[name].shape[1]] = counts[name]
    padded["ages"][own_years:, 0] = padded["present"][own_years:, 0] = padded["fixed_key"][own_ages:, 0] = 1
    age, length = np.divmod(counts["cells"][counts["cells"] >= 0], own_bins)
    return {**counts, **padded, "cells": np.pad(age * bins + length, (0, cells - len(age)), constant_values=-1)}

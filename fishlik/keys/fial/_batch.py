"""Fitting the combined likelihood to one data set or to many, padded into a few shapes."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.engine import chunks_of, fit_alike, group_by, padded_size, run_chunks, used_often
from fishlik.keys._result import Key, KeyResult
from fishlik.keys.fial._counts import Counts, Problem
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._result import finish

_STEPS = (10, 5, 10, 32)  # of years, ages, bins and cells


class _Member(NamedTuple):
    problem: Problem
    padded: Counts


def fit_one(key: Key, problem: Problem) -> KeyResult:
    settings = problem.settings
    counts = _pad(problem.counts, *_rounded(problem.counts))
    solver = {"default": None}.get(settings.get("solver", "default"), "lbfgs")
    fit = MODEL.fit(
        problem.counts if solver else counts, starts=settings["starts"], seed=settings["seed"], solver=solver
    )
    return finish(key, problem, fit)


def fit_all(key: Key, outcomes: Sequence[Problem | Exception], client: Any = None, chunk_size: int = 16) -> list[Any]:
    """A result for each problem. Errors stay in their places."""
    problems = [own for own in outcomes if isinstance(own, Problem)]
    padded = _pad_alike([problem.counts for problem in problems])
    chunks = [
        [chunk[i] for i in alike]
        for chunk in chunks_of(
            padded, chunk_size if len(problems) >= 4 * chunk_size else max(min(chunk_size, len(problems) // 4), 1)
        )
        for alike in group_by(chunk, lambda index: problems[index].settings["starts"])
    ]
    work = functools.partial(_fit_chunk, key, len(problems))
    results = iter(run_chunks(work, list(map(_Member, problems, padded)), chunks, client))
    return [next(results) if isinstance(own, Problem) else own for own in outcomes]


def _fit_chunk(key: Key, count: int, members: list[_Member]) -> list[KeyResult]:
    settings = members[0].problem.settings
    if settings.get("solver", "default") != "default":
        return [fit_one(key, member.problem) for member in members]
    with used_often(count >= 32):
        fits = fit_alike(
            MODEL, [own.padded for own in members], starts=settings["starts"], seed=settings["seed"], members=count
        )
        return [finish(key, member.problem, fit) for member, fit in zip(members, fits, strict=True)]


def _sizes(counts: Counts) -> list[int]:
    return [*counts["shape"].tolist(), len(counts["cells"])]


def _rounded(counts: Counts) -> tuple[int, ...]:
    return tuple(map(padded_size, _sizes(counts), _STEPS))


def _pad_alike(problems: list[Counts]) -> list[Counts]:
    """Pad each to the largest of those that are about its size. In a batch, the time is in the fits."""
    padded = list(problems)
    for group in group_by(problems, lambda counts: _rounded(counts)[:3]):
        sizes = np.array([_sizes(problems[i]) for i in group])
        for alike in group_by(np.log(sizes[:, 3].max() / sizes[:, 3]) // 0.4, int):
            for i in alike:
                padded[group[i]] = _pad(problems[group[i]], *sizes[alike].max(0))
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

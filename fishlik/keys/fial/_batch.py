"""Fitting the combined likelihood to one data set or to many."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import chunks_of, fit_alike, group_by, run_chunks, used_often
from fishlik.errors import quiet
from fishlik.keys._key_result import Key
from fishlik.keys._many import attempt, is_plain
from fishlik.keys._parts import Part, fit_in_parts
from fishlik.keys.fial._counts import Counts, Problem, capped, read_caps
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._padding import pad, pad_alike
from fishlik.keys.fial._result import finish
from fishlik.population import KeyResult, record_of


class _Member(NamedTuple):
    problem: Problem
    padded: Counts


def fit_data(key: Key, pose: Callable[..., Problem], data: AgeLengthData, **options: Any) -> KeyResult:
    """One fit, or with cells a fit for each combination of the `key_by` values, each with its own P(length | age)."""
    check_ready(data)
    if not data.key_by:
        return fit_one(key, pose(data, **options))
    caps = read_caps(options["effective_n"])
    capped(np.ones((len(data.years), 1)), caps, data.years)  # which refuses a year that the data lack

    def fit_part(part: Part) -> KeyResult:
        own_caps: Any = caps
        if isinstance(caps, dict):
            own_caps = {int(year): cap for year, cap in caps.items() if int(year) in part.data.years} or None
        return fit_one(key, pose(part.data, **options | {"effective_n": own_caps}))

    record = record_of(fit_in_parts(data, data.key_by, lambda parts: [attempt(fit_part, part) for part in parts]))
    return KeyResult(replace(record, settings=record.settings | {"effective_n": caps, "starts": options["starts"]}))


def fit_one(key: Key, problem: Problem) -> KeyResult:
    settings = problem.settings
    solver = "lbfgs" if settings.get("solver") == "lbfgs" else None
    counts = pad(problem.counts, is_rounded=not solver)
    fit = MODEL.fit(counts, starts=settings["starts"], seed=settings["seed"], solver=solver)
    return finish(key, problem, fit)


def fit_all(
    key: Key,
    pose: Callable[..., Problem],
    datasets: Iterable[AgeLengthData],
    options: dict[str, Any],
    client: Any = None,
    chunk_size: int = 16,
) -> list[Any]:
    """A result or an error for each data set. `pose` takes every option of the `key`, whose defaults hold."""
    options = inspect.unwrap(key).__kwdefaults__ | options
    with quiet():
        outcomes = [attempt(pose if is_plain(data) else key, data, **options) for data in datasets]
    problems = [own for own in outcomes if isinstance(own, Problem)]
    padded = pad_alike([problem.counts for problem in problems])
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

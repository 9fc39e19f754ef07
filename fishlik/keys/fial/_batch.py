"""Fitting the combined likelihood to one data set or to many."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import fit_built_in, group_by, run_each, used_often
from fishlik.errors import quiet, warn
from fishlik.keys._key_result import Key
from fishlik.keys._many import attempt, is_plain
from fishlik.keys._parts import Part, fit_in_parts
from fishlik.keys.fial._counts import Counts, Problem, capped, read_caps
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._padding import pad, pad_alike
from fishlik.keys.fial._result import finish, variances_of
from fishlik.population import KeyResult, Record, record_of

_CPU_CHUNK = 16  # data sets. A fit is long enough that larger tasks would only share the cores less evenly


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
    [fit] = fit_built_in(MODEL, [counts], starts=settings["starts"], seed=settings["seed"], solver=solver)
    if not fit.converged:
        warn(fit.status)
    return finish(key, problem, fit, *variances_of([fit]))


def fit_all(
    key: Key,
    pose: Callable[..., Problem],
    datasets: Iterable[AgeLengthData],
    options: dict[str, Any],
    client: Any = None,
    chunk_size: int | None = None,
    *,
    is_lazy: bool = False,
) -> list[Any]:
    """A result or an error for each data set. `pose` takes every option of the `key`, whose defaults hold.

    With `is_lazy`, a result's intervals, checks and tables wait until it is first read. That is work for the host,
    which a faster device would not speed.
    """
    options = inspect.unwrap(key).__kwdefaults__ | options
    with quiet():
        outcomes = [attempt(pose if is_plain(data) else key, data, **options) for data in datasets]
    problems = [own for own in outcomes if isinstance(own, Problem)]
    padded = pad_alike([problem.counts for problem in problems])
    members = list(map(_Member, problems, padded))
    work = functools.partial(_fit_chunk, key, len(problems), is_lazy)
    cpu_chunk = int(np.clip(len(problems) // 4, 1, _CPU_CHUNK))
    results = iter(run_each(work, members, padded, cpu_chunk=cpu_chunk, chunk_size=chunk_size, client=client))
    return [next(results) if isinstance(own, Problem) else own for own in outcomes]


def _fit_chunk(key: Key, job_size: int, is_lazy: bool, members: list[_Member]) -> list[KeyResult]:
    settings = members[0].problem.settings
    if settings.get("solver", "default") != "default":
        return [fit_one(key, member.problem) for member in members]
    results: dict[int, KeyResult] = {}
    for alike in group_by(members, lambda member: member.problem.settings["starts"]):
        starts = members[alike[0]].problem.settings["starts"]
        counts = [members[number].padded for number in alike]
        with used_often(job_size >= 32):
            fits = fit_built_in(MODEL, counts, starts=starts, seed=settings["seed"], job_size=job_size)
            variances = variances_of(fits)
        for number, fit, own_variances in zip(alike, fits, variances, strict=True):
            make_record = functools.partial(_record, key, members[number].problem, fit, own_variances)
            results[number] = KeyResult(make_record if is_lazy and fit.converged else make_record())
    return [results[number] for number in range(len(members))]


def _record(*fitted: Any) -> Record:
    with quiet():
        return record_of(finish(*fitted))

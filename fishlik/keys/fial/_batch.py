"""Fitting the combined likelihood to one data set or to many.

FIAL and the inverse key share these functions. Each passes itself as `key`, so that a result knows how to refit, and
passes `build_problem`, which turns a data set and the key's options into a `Problem`.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import Fit, fit_built_in, group_by, run_each, used_often
from fishlik.errors import quiet, warn
from fishlik.keys._key_result import Key
from fishlik.keys._many import attempt, is_plain
from fishlik.keys._parts import Part, fit_in_parts
from fishlik.keys.fial._counts import Counts, Problem, cap_of_each_year, read_caps
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._padding import pad, pad_alike
from fishlik.keys.fial._result import finish, variances_of
from fishlik.population import KeyResult, Record, record_of

_MAX_CPU_CHUNK = 16  # data sets in a task. A fit is long enough that larger tasks would share the cores less evenly
_MIN_TASKS = 4  # a small batch is still cut into this many tasks
_LARGE_BATCH = 32  # data sets, from which it pays to optimise the compiled programs


class _Member(NamedTuple):
    """One data set of a batch, with its counts padded to a shape that others share."""

    problem: Problem
    padded: Counts


def fit_data(key: Key, build_problem: Callable[..., Problem], data: AgeLengthData, **options: Any) -> KeyResult:
    """Fit one data set. With `key_by`, each combination of its values is fitted separately."""
    check_ready(data)
    if not data.key_by:
        return fit_one(key, build_problem(data, **options))
    caps = read_caps(options["effective_n"])
    cap_of_each_year(caps, data.years)  # checked against all the years, since a part sees only its own

    def fit_part(part: Part) -> KeyResult:
        part_options = options | {"effective_n": _caps_within(caps, part.data.years)}
        return fit_one(key, build_problem(part.data, **part_options))

    def fit_parts(parts: Iterable[Part]) -> list[Any]:
        return [attempt(fit_part, part) for part in parts]

    record = record_of(fit_in_parts(data, data.key_by, fit_parts))
    settings = record.settings | {"effective_n": caps, "starts": options["starts"]}
    return KeyResult(replace(record, settings=settings))


def _caps_within(caps: float | dict[str, float] | None, years: np.ndarray) -> float | dict[int, float] | None:
    """The effective sample sizes that apply to these years."""
    if not isinstance(caps, dict):
        return caps
    return {int(year): cap for year, cap in caps.items() if int(year) in years} or None


def fit_one(key: Key, problem: Problem) -> KeyResult:
    """Maximise the likelihood of one problem, and make its result."""
    settings = problem.settings
    solver = "lbfgs" if settings.get("solver") == "lbfgs" else None
    counts = pad(problem.counts, is_rounded=solver is None)
    [fit] = fit_built_in(MODEL, [counts], starts=settings["starts"], seed=settings["seed"], solver=solver)
    if not fit.converged:
        warn(fit.status)
    [variances] = variances_of([fit])
    return finish(key, problem, fit, variances)


def fit_all(
    key: Key,
    build_problem: Callable[..., Problem],
    datasets: Iterable[AgeLengthData],
    options: dict[str, Any],
    client: Any = None,
    chunk_size: int | None = None,
    *,
    is_lazy: bool = False,
) -> list[Any]:
    """Fit many data sets as a batch.

    Args:
        key: The public function. Its defaults apply to any option that is not given.
        build_problem: Takes a data set and every option of `key`.
        datasets: Any that cannot join a batch are passed to `key` one at a time.
        options: The options of `key` that the user gave.
        client: A Dask client to run on.
        chunk_size: The largest number of data sets in one task.
        is_lazy: Put off each result's intervals, checks and tables until it is first read. They are computed in NumPy,
            so a faster device does not speed them up.

    Returns:
        A result for each data set, or the error that it raised.
    """
    options = inspect.unwrap(key).__kwdefaults__ | options
    with quiet():
        outcomes = [attempt(build_problem if is_plain(data) else key, data, **options) for data in datasets]
    problems = [outcome for outcome in outcomes if isinstance(outcome, Problem)]
    padded = pad_alike([problem.counts for problem in problems])
    members = list(map(_Member, problems, padded))
    work = functools.partial(_fit_chunk, key, len(problems), is_lazy)
    cpu_chunk = int(np.clip(len(problems) // _MIN_TASKS, 1, _MAX_CPU_CHUNK))
    results = iter(run_each(work, members, padded, cpu_chunk=cpu_chunk, chunk_size=chunk_size, client=client))
    return [next(results) if isinstance(outcome, Problem) else outcome for outcome in outcomes]


def _fit_chunk(key: Key, job_size: int, is_lazy: bool, members: list[_Member]) -> list[KeyResult]:
    """Fit the members of one task, which all have one shape. `job_size` counts the members of the whole batch."""
    settings = members[0].problem.settings
    if settings.get("solver", "default") != "default":
        return [fit_one(key, member.problem) for member in members]
    results: dict[int, KeyResult] = {}
    # The default number of starts depends on the data, so it can differ within a task.
    for group in group_by(members, lambda member: member.problem.settings["starts"]):
        starts = members[group[0]].problem.settings["starts"]
        counts = [members[number].padded for number in group]
        with used_often(job_size >= _LARGE_BATCH):
            fits = fit_built_in(MODEL, counts, starts=starts, seed=settings["seed"], job_size=job_size)
            variances_by_fit = variances_of(fits)
        for number, fit, variances in zip(group, fits, variances_by_fit, strict=True):
            make_record = functools.partial(_record, key, members[number].problem, fit, variances)
            results[number] = KeyResult(make_record if is_lazy and fit.converged else make_record())
    return [results[number] for number in range(len(members))]


def _record(key: Key, problem: Problem, fit: Fit, variances: tuple[np.ndarray, np.ndarray]) -> Record:
    with quiet():
        return record_of(finish(key, problem, fit, variances))

"""The hierarchical key: compositions and growth as random effects, with every amount of shrinkage estimated.

The method is new, and not peer-reviewed. docs/hierarchical.md gives the model and the evidence for it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from fishlik.ageing import AgeingError, reading_matrix
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import Fit, run_each, used_often
from fishlik.errors import InputError, argument, quiet, runs, warn
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._many import attempt
from fishlik.keys.hierarchical._estimates import estimates_of_key, years_seen
from fishlik.keys.hierarchical._misreading import Misreading, misreadings
from fishlik.keys.hierarchical._problem import Problem, build_problem
from fishlik.keys.hierarchical._sensitivity import sensitivity_table, variants
from fishlik.keys.hierarchical._settings import HierarchicalSettings, as_settings
from fishlik.keys.hierarchical._weights import Weights, fit_with_weights, variance_factor
from fishlik.population import KeyResult, Likelihood, Record, record_of


@for_any_design
@as_annotated
def hierarchical_key(
    data: AgeLengthData,
    *,
    ageing_error: AgeingError = None,
    seed: int = 0,
    settings: HierarchicalSettings | Mapping[str, Any] | None = None,
    sensitivity: bool | str | Sequence[str] = False,
) -> KeyResult:
    """Estimate age compositions with one model that borrows across years, cohorts, ages and cells.

    Use it when some years, seasons or areas have few ages or none. All cells share their cohorts. A season moves length
    at age along the growth curve. Any `key_by` column, and sex, shifts abundance at age and growth by amounts that are
    estimated. Where the data name hauls or trips, fish that were caught together count for less.

    Args:
        data: From `age_length_data`.
        ageing_error: A CV, re-reads, or P(read age | true age) as a table with a row for each true age. Results are
            then by true age. Without it they are by read age, and intervals allow for an unknown error. 0 says that
            there is none.
        seed: It has no effect, since nothing here is random.
        settings: The priors and constants, or a dict of those to change.
        sensitivity: Also refit with each of the main settings halved and doubled, or with each that is named here.
            `tables["sensitivity"]` then shows how far the annual proportions moved.

    Returns:
        Proportions and catch at age in every cell, with standard errors. Its `tables` has "cohorts" (their relative
        strengths), "components" (how much each part of the model varies) and "weights" (what each cell's fish counted
        for). Its `settings["settings"]` has the settings that were used.

    Raises:
        InputError: If there are aged fish of fewer than two ages, or fewer than three bins, or a setting is wrong.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> data = fl.age_length_data(aged, lengths, bin_width=15, plus_group=10)
        >>> fit = fl.hierarchical_key(data, settings={"cohort_sd": 0.7})  # doctest: +SKIP

    References:
        It extends the combined key of Ailloud et al. (2019). Hirst et al. (2012) describe a Bayesian model of cells.
    """
    task = _prepare(data, ageing_error, seed, settings)
    changes = variants(task.problem.settings, sensitivity, has_cells=bool(task.problem.factors["lasting_sd"]))
    result = _fit_batch([task])[0]
    if not changes or not result.converged:
        return result
    with quiet():
        refits = _fit_each([_prepare(data, ageing_error, seed, change.settings) for change in changes])
    record = record_of(result)
    tables = {**record.tables, "sensitivity": sensitivity_table(result, changes, refits)}
    return KeyResult(replace(record, tables=tables))


def hierarchical_each(
    datasets: Sequence[AgeLengthData],
    *,
    ageing_error: AgeingError = None,
    seed: int = 0,
    settings: Any = None,
    sensitivity: Any = False,
) -> list[Any]:
    """A result or an error for each data set."""
    if sensitivity:  # each data set's refits are a batch already
        options = {"ageing_error": ageing_error, "seed": seed, "settings": settings, "sensitivity": sensitivity}
        return [attempt(hierarchical_key, data, **options) for data in datasets]
    prepared = [attempt(_prepare, data, ageing_error, seed, settings) for data in datasets]
    results = iter(_fit_each([task for task in prepared if isinstance(task, _Task)]))
    return [next(results) if isinstance(task, _Task) else task for task in prepared]


class _Task(NamedTuple):
    problem: Problem
    options: dict[str, Any]  # as the result records them
    warnings: list[str]


def _prepare(
    data: AgeLengthData, ageing_error: AgeingError, seed: int, settings: Any, *, is_padded: bool = True
) -> _Task:
    check_ready(data)
    if len(data.edges) < 4 or data.aged.any((0, 1)).sum() < 2:
        raise InputError("The hierarchical key needs aged fish of two ages or more, and three length bins or more.")
    if seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    settings = as_settings(settings)

    warnings = []
    every_age = np.arange(data.ages[0], data.ages[-1] + 1)
    missing_ages = np.setdiff1d(every_age, data.ages)
    if len(missing_ages):
        warnings.append(f"There are no data for age {runs(missing_ages)}: it rests on its neighbours.")
    data = data.with_ages(every_age)

    held = []
    if not (years_seen(data) > 1).any():
        held += ["cohort", "cohort_growth"]
        warnings.append("No cohort is seen in two years, so the model falls back to one without cohort strengths.")
    if len(data.years) == 1:
        held += ["selectivity", "length_drift", "growth_drift", "year_growth"]
        if not data.key_by:
            warnings.append(
                "With one year there is nothing to borrow, and this is a forward key smoothed by a growth curve."
            )
    elif data.cells.year[data.aged.any((1, 2))].nunique() == 1:
        warnings.append("Only one year has ages, so changes in growth rest on the lengths alone.")
    warnings += _levels_without_ages(data)
    if settings.weigh_by_hauls:
        warnings += _unused_hauls(data)

    reading, recorded_error = reading_matrix(data, ageing_error)
    options = {"ageing_error": recorded_error, "seed": seed, "settings": asdict(settings)}
    return _Task(build_problem(data, settings, reading, held, is_padded=is_padded), options, warnings)


def _levels_without_ages(data: AgeLengthData) -> list[str]:
    """Warn of each season, area, gear or sex that has measured fish, and no aged fish in any year."""
    warnings = []
    for column in data.key_by:
        fish = data.cells[[column]].assign(aged=data.aged.sum((1, 2)), measured=data.measured.sum(1))
        totals = fish.groupby(column, sort=False).sum()
        for label in totals.index[(totals.aged == 0) & (totals.measured > 0)]:
            warnings.append(
                f"No fish of {column} {label} was aged in any year, so its growth rests on that of the others and on "
                "its own lengths."
            )
    return warnings


def _unused_hauls(data: AgeLengthData) -> list[str]:
    unused = [column for entry in data.ledger for column in entry.get("columns_not_used", ())]
    columns = [column for column in unused if str(column).lower() in ("haul", "trip", "tow")]
    if data.haul or not columns:
        return []
    return [
        f"The column {columns[0]} is not used, so fish that were caught together count as independent. Give "
        f"{argument('haul', columns[0])}."
    ]


def _fit_each(tasks: list[_Task]) -> list[KeyResult]:
    with used_often(len(tasks) > 2):
        return run_each(_fit_batch, tasks, [dict(task.problem.arrays) for task in tasks], cpu_chunk=1)


def _fit_batch(tasks: list[_Task]) -> list[KeyResult]:
    """The tasks must all be of one shape."""
    problems = [task.problem for task in tasks]
    fits, weights = zip(*fit_with_weights(problems), strict=True)
    allowances = misreadings(problems, list(fits), list(map(_allows_for_misreading, tasks)))
    return list(map(_result, tasks, fits, weights, allowances))


def _allows_for_misreading(task: _Task) -> bool:
    return task.options["ageing_error"] is None and task.problem.settings.assumed_ageing_cv > 0


def _result(task: _Task, fit: Fit, weights: Weights, misreading: Misreading | None) -> KeyResult:
    failure = None
    if not fit.converged:
        failure = "The fit did not converge. Try wider bins or a lower plus group."
        if task.problem.settings != HierarchicalSettings():
            failure += " Or try the default settings."
        warn(failure)
    warnings = list(task.warnings)
    if fit.converged and not weights.is_measured:
        warnings.append(
            "A first fit failed, so the scatter of the fish was not fully measured, and they may count for too much. "
            "Try wider bins or a lower plus group."
        )
    if fit.converged and misreading is None and _allows_for_misreading(task):
        warnings.append(
            "The refit with misread ages failed, so the intervals do not allow for any ageing error. Give the ageing "
            "error if it is known."
        )
    estimates = estimates_of_key(task.problem, fit, weights, misreading)
    statistics = {
        "loglik": fit.loglik,
        "max_gradient": fit.max_gradient,
        "most_effective_lengths": weights.length_cap,
        "age_dispersion": weights.age_dispersion,
        "variance_factor": variance_factor(task.problem, weights),
    }
    if misreading:
        statistics["chance_of_misreading"] = misreading.chance
    data = task.problem.data
    if weights.length_design_effects is not None:
        statistics["length_design_effect"] = np.average(weights.length_design_effects, weights=data.measured.sum(1))
    if weights.age_design_effects is not None:
        statistics["age_design_effect"] = np.average(weights.age_design_effects, weights=data.aged.sum((1, 2)))
    return key_result(
        data,
        estimates.given_length,
        refit=hierarchical_key,
        proportions=estimates.proportions.value,
        covariance=estimates.proportions,
        key=estimates.key,
        fitted_lengths=estimates.fitted_lengths,
        fit=HierarchicalLikelihood({"sd": fit.params["sd"]}),  # with no arrays, a saved result would have no likelihood
        settings=task.options,
        warnings=warnings,
        statistics=statistics,
        failure=failure,
        tables=estimates.tables,
    )


class HierarchicalLikelihood(Likelihood):
    """Rebuilds a result's `Fit` by fitting its sample again, without padding."""

    def fit(self, record: Record) -> Fit:
        options = record.settings
        if "settings" not in options:
            warn(
                "This result was saved by an earlier version of the hierarchical key. Its tables are as they were "
                "saved, but this likelihood is the present model's, fitted to the same fish."
            )
        task = _prepare(
            record.sample, options["ageing_error"], options["seed"], options.get("settings"), is_padded=False
        )
        return fit_with_weights([task.problem])[0][0]

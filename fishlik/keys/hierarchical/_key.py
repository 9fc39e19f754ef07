"""The hierarchical key: compositions and growth as random effects, with every amount of shrinkage estimated.

The method is new, and not peer-reviewed. docs/hierarchical.md gives the model and the evidence for it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.ageing import AgeingError, reading_matrix
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, check_ready, label_text
from fishlik.engine import Z95, Fit, delta_method, fit_built_in, normalize, run_each, used_often
from fishlik.errors import InputError, runs, warn
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._many import attempt
from fishlik.keys._parts import Part, fit_in_parts
from fishlik.keys.hierarchical._design import Problem, pose
from fishlik.keys.hierarchical._model import COMPONENTS, MODEL, composition, probabilities
from fishlik.keys.hierarchical._weighting import Weighted, fit_weighted
from fishlik.population import Estimate, KeyResult, Likelihood, Record, dense, length_sampling, root_of

_MISFIT = 1.5  # of the variance, where the data show that the model is not the whole truth
_MISREAD = 2.0  # the change is found with the standard deviations held, which hides about half of it


@as_annotated
@for_any_design
def hierarchical_key(data: AgeLengthData, *, ageing_error: AgeingError = None, seed: int = 0) -> KeyResult:
    """Estimate age compositions that borrow strength across years, cohorts and ages. There is nothing to tune.

    The result's `tables` has "cohorts" (relative strengths), and "components" (how much each part of the model varies).
    With `key_by`, each combination of its values is fitted by itself, and the sexes of one combination together.

    Args:
        data: From `age_length_data`.
        ageing_error: A CV, re-reads, or P(read age | true age) as a table with a row for each true age. Results are
            then by true age. Without it they are by read age, and intervals allow for an unknown error. 0 says that
            there is none.
        seed: It has no effect, since nothing here is random.
    """
    check_ready(data)
    if not data.key_by:
        return _fit_batch([_prepare([data], ageing_error, seed)])[0][0]
    return fit_in_parts(data, data.key_by, lambda parts: _fit_parts(parts, ageing_error, seed), all_years=True)


def hierarchical_each(
    datasets: Sequence[AgeLengthData], *, ageing_error: AgeingError = None, seed: int = 0
) -> list[Any]:
    """A result or an error for each data set."""
    outcomes = _fit_all([[data] for data in datasets], ageing_error, seed)
    return [outcome if isinstance(outcome, Exception) else outcome[0] for outcome in outcomes]


def _fit_parts(parts: list[Part], ageing_error: AgeingError, seed: int) -> list[Any]:
    """Fit parts that differ only in sex at once. Each sex has its own growth; cohort and year effects are shared."""
    stocks: dict[str, list[int]] = {}
    for number, part in enumerate(parts):
        others = {column: label for column, label in part.labels.items() if column != "sex"}
        stocks.setdefault(label_text(others), []).append(number)
    outcomes = _fit_all([[parts[number].data for number in own] for own in stocks.values()], ageing_error, seed)
    by_part = {}
    for own, outcome in zip(stocks.values(), outcomes, strict=True):
        for place, number in enumerate(own):
            by_part[number] = outcome if isinstance(outcome, Exception) else outcome[place]
    return [by_part[number] for number in range(len(parts))]


def _fit_all(stocks: list[list[AgeLengthData]], ageing_error: AgeingError, seed: int) -> list[Any]:
    """For each stock, a result for each of its sexes, or an error."""
    outcomes = [attempt(_prepare, samples, ageing_error, seed) for samples in stocks]
    tasks = [own for own in outcomes if isinstance(own, _Task)]
    with used_often(len(tasks) > 2):
        results = iter(run_each(_fit_batch, tasks, [dict(task.problem.base) for task in tasks], cpu_chunk=1))
    return [next(results) if isinstance(own, _Task) else own for own in outcomes]


class _Task(NamedTuple):
    problem: Problem
    settings: dict[str, Any]
    warnings: list[str]
    cohorts: pd.DataFrame | None  # each one's years seen


def _prepare(samples: Sequence[AgeLengthData], ageing_error: AgeingError, seed: int, is_padded: bool = True) -> _Task:
    for sample in samples:
        check_ready(sample)
        if len(sample.edges) < 4 or sample.aged.any((0, 1)).sum() < 2:
            raise InputError("The hierarchical key needs aged fish of two ages or more, and three length bins or more.")
    if seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    ages = np.arange(samples[0].ages[0], samples[0].ages[-1] + 1)
    gaps, samples = np.setdiff1d(ages, samples[0].ages), [sample.with_ages(ages) for sample in samples]
    data, fixed = samples[0], []
    warnings = [f"There are no data for age {runs(gaps)}: it rests on its neighbours."] if len(gaps) else []
    seen = pd.Series((data.years[:, None] - ages[ages != data.plus_group]).ravel()).value_counts().sort_index()
    if not (has_cohorts := bool((seen > 1).any())):
        fixed += ["cohort", "cohort growth"]
        warnings.append("No cohort is seen in two years, so the model falls back to one without cohort strengths.")
    if len(data.years) == 1:
        fixed += ["selectivity", "length drift", "growth drift", "year growth"]
        warnings.append(
            "With one year there is nothing to borrow, and this is a forward key smoothed by a growth curve."
        )
    elif data.aged.any((1, 2)).sum() == 1:
        warnings.append("Only one year has ages, so changes in growth rest on the lengths alone.")
    reading, setting = reading_matrix(data, ageing_error)
    cohorts = pd.DataFrame({"cohort": seen.index, "years": seen.to_numpy()}) if has_cohorts else None
    return _Task(pose(samples, reading, fixed, is_padded), {"ageing_error": setting, "seed": seed}, warnings, cohorts)


def _fit_batch(tasks: list[_Task]) -> list[list[KeyResult]]:
    found = fit_weighted([task.problem for task in tasks], tasks[0].settings["ageing_error"] is None)
    return list(map(_results, tasks, found))


def _results(task: _Task, found: Weighted) -> list[KeyResult]:
    problem, fit, data = task.problem, found.fit, task.problem.data
    shape, cut = fit.params["size"].shape, np.s_[:, : len(data.years), : len(data.ages)]
    fitted = probabilities(fit.params, problem.on_every_bin())
    proportions, matrix = delta_method(fit, composition)
    matrix = matrix * (1.0 if found.is_faultless else _MISFIT)

    # Other maxima, and the chance that the ages were misread, each add the square of the change that they would make.
    rivals = [(loglik, (other - proportions).reshape(shape)[cut]) for loglik, other in found.rivals]
    shifts = [change * _chance(loglik / 2) ** 0.5 for loglik, change in rivals]
    if found.misread:
        change = _MISREAD * (found.misread[1] - proportions).reshape(shape)[cut]
        shifts.append(change * _chance(found.misread[0]) ** 0.5)
    places, warnings = (
        np.arange(len(proportions)).reshape(shape)[cut],
        task.warnings + _rivals_warning(rivals, data.years),
    )
    failure = None if fit.converged else "The fit did not converge. Try wider bins or a lower plus group."
    warn(*[failure] if failure else [])
    # Sexes that were fitted together each get an equal share of the log-likelihood, so that their shares add up.
    statistics = {"loglik": fit.loglik / len(problem.samples), "max_gradient": fit.max_gradient}
    statistics |= {"most_effective_lengths": found.cap, "age_dispersion": found.dispersion}
    saved = {"sd": fit.params["sd"], "weights": np.array([found.cap, found.dispersion])}

    results = []
    for sex, sample in enumerate(problem.samples):
        given_length = normalize(fitted.ages[sex, : len(data.years), :-1, : len(data.ages)])
        own, lengths = places[sex].ravel(), fitted.lengths[sex, : len(data.years)]
        root = root_of(matrix[np.ix_(own, own)]).reshape(*places.shape[1:], -1)
        shared = np.concatenate([root, *(shift[sex, ..., None] for shift in shifts)], axis=2)
        shares = normalize(proportions[places[sex]])
        errors = {"fit": dense(shared), "lengths": length_sampling(sample.measured, given_length)}
        results.append(
            key_result(
                sample,
                given_length,
                refit=hierarchical_key,
                proportions=shares,
                key=normalize(fitted.key[sex, : len(data.years), :, : len(data.ages)].mT).mean(0),
                covariance=Estimate(shares, errors),
                fit=HierarchicalLikelihood(saved) if len(problem.samples) == 1 else None,
                settings=task.settings,
                warnings=warnings,
                statistics=statistics,
                failure=failure,
                tables=_tables(task, fit),
                fitted_lengths=lengths,
            )
        )
    return results


def _chance(log_odds: float) -> float:
    return float(np.exp(-np.logaddexp(0, -log_odds)))


def _rivals_warning(rivals: list[tuple[float, np.ndarray]], years: np.ndarray) -> list[str]:
    """Name the years that another maximum would age differently."""
    gaps = [(loglik, np.abs(change).sum(2).max(0) / 2) for loglik, change in rivals]
    return [
        f"Another maximum, {-loglik:.1f} log-likelihood units lower, gives up to {gap.max():.0%} of the fish in "
        f"{runs(years[gap > 0.1])} other ages. Far from any aged fish, lengths cannot tell faster growth from older "
        "fish. The intervals allow for it."
        for loglik, gap in gaps
        if (gap > 0.1).any() and loglik > -20
    ][:1]


def _tables(task: _Task, fit: Fit) -> dict[str, pd.DataFrame]:
    components = pd.DataFrame({"component": list(COMPONENTS), "sd": fit.params["sd"]})
    tables = {"components": components[fit.data["prior_sd"] == 1].reset_index(drop=True)}
    if task.cohorts is not None:
        place = task.problem.cohorts.searchsorted(task.cohorts.cohort)
        effect, reach = fit.params["cohort"][place], Z95 * fit.se["cohort"][place]
        ends = {"strength": np.exp(effect), "lower": np.exp(effect - reach), "upper": np.exp(effect + reach)}
        tables["cohorts"] = task.cohorts.assign(**ends)[["cohort", *ends, "years"]]
    return tables


class HierarchicalLikelihood(Likelihood):
    """Its arrays are the standard deviations and the weights, from which it is fitted again without padding."""

    def fit(self, record: Record) -> Fit:
        sample = record.sample
        problem = _prepare([sample], record.settings["ageing_error"], record.settings["seed"], is_padded=False).problem
        design = dict(problem.design(*self.arrays["weights"]))
        return fit_built_in(MODEL, [design], starts=1, first_values=[{"sd": self.arrays["sd"]}])[0]

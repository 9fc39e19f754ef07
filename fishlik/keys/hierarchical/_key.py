"""The hierarchical key: compositions and growth as random effects, with every amount of shrinkage estimated.

The method is new, and not peer-reviewed. docs/hierarchical.md gives the model and the evidence for it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.ageing import AgeingError, reading_matrix
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import Z95, Fit, chunks_of, delta_method, lanes_for, normalize, run_chunks, square_root, used_often
from fishlik.errors import InputError, runs, warn
from fishlik.keys._estimates import Covariance
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import length_sampling
from fishlik.keys._many import attempt
from fishlik.keys._result import KeyResult, Likelihood
from fishlik.keys.hierarchical._design import Problem, pose
from fishlik.keys.hierarchical._model import COMPONENTS, MODEL, composition, probabilities
from fishlik.keys.hierarchical._weighting import Weighted, fit_weighted
from fishlik.keys.survey import for_any_design

_MISFIT = 1.5  # of the variance, where the data show that the model is not the whole truth
_MISREAD = 2.0  # the change is found with the standard deviations held, which hides about half of it


@as_annotated
@for_any_design
def hierarchical_key(data: AgeLengthData, *, ageing_error: AgeingError = None, seed: int = 0) -> KeyResult:
    """Estimate age compositions that borrow strength across years, cohorts and ages. There is nothing to tune.

    The result's `tables` has "cohorts" (relative strengths), and "components" (how much each part of the model varies).

    Args:
        data: From `age_length_data`.
        ageing_error: A CV, re-reads, or P(read age | true age) as a table with a row for each true age. Results are
            then by true age. Without it they are by read age, and intervals allow for an unknown error. 0 says that
            there is none.
        seed: It has no effect, since nothing here is random.
    """
    return fit_sexes([data], ageing_error=ageing_error, seed=seed)[0]


def fit_sexes(samples: Sequence[AgeLengthData], *, ageing_error: AgeingError = None, seed: int = 0) -> list[KeyResult]:
    """They grow apart, and share their cohorts and their changes from year to year."""
    return _fit_batch([_prepare(samples, ageing_error, seed)])[0]


def hierarchical_each(
    datasets: Sequence[AgeLengthData], *, ageing_error: AgeingError = None, seed: int = 0
) -> list[Any]:
    outcomes = [attempt(_prepare, [data], ageing_error, seed) for data in datasets]
    tasks = [own for own in outcomes if isinstance(own, _Task)]
    chunks = chunks_of([dict(task.problem.base) for task in tasks], lanes_for(len(tasks), 1))
    with used_often(len(tasks) > 2):
        results = iter(run_chunks(_fit_batch, tasks, chunks, None))
    return [next(results)[0] if isinstance(own, _Task) else own for own in outcomes]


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
    statistics = {"loglik": fit.loglik, "max_gradient": fit.max_gradient}
    statistics |= {"most_effective_lengths": found.cap, "age_dispersion": found.dispersion}
    saved = {"sd": fit.params["sd"], "weights": np.array([found.cap, found.dispersion])}

    results = []
    for sex, sample in enumerate(problem.samples):
        given_length = normalize(fitted.ages[sex, : len(data.years), :-1, : len(data.ages)])
        own, lengths = places[sex].ravel(), fitted.lengths[sex, : len(data.years)]
        root = square_root(np.nan_to_num(matrix[np.ix_(own, own)])).reshape(*places.shape[1:], -1)
        shared = np.concatenate([root, *(shift[sex, ..., None] for shift in shifts)], axis=2)
        results.append(
            key_result(
                sample,
                given_length,
                refit=hierarchical_key,
                proportions=normalize(proportions[places[sex]]),
                key=normalize(fitted.key[sex, : len(data.years), :, : len(data.ages)].mT).mean(0),
                covariance=Covariance(np.nan_to_num(length_sampling(sample.measured, given_length)), shared),
                fit=HierarchicalLikelihood(saved) if len(problem.samples) == 1 else None,
                settings=task.settings,
                warnings=warnings if sex == 0 else [],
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

    def fit(self, result: KeyResult) -> Fit:
        problem = _prepare([result.data], is_padded=False, **result.settings).problem
        return MODEL.fit(problem.design(*self.arrays["weights"]), starts=1, start={"sd": self.arrays["sd"]})

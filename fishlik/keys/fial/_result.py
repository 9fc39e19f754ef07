"""From a maximum of the combined likelihood to a result: catch at age, standard errors, checks and warnings.

`variances_of` runs on the device, for a whole batch at once. `finish` does the rest in NumPy, for one fit.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.engine import Z95, Fit, divide, map_rows, normalize, proportion_interval, search_record, stack
from fishlik.errors import year_names
from fishlik.keys._key_result import Key, key_result
from fishlik.keys._keying import by_bayes, pearson
from fishlik.keys.fial._counts import Problem
from fishlik.keys.fial._information import Point, variances
from fishlik.keys.fial._likelihood import FialLikelihood
from fishlik.keys.fial._padding import crop
from fishlik.keys.fial._solver import FialSolver
from fishlik.population import Estimate, KeyResult, apply_key

_NO_FISH = 1e-6  # with fewer fish than this at an age, its proportion is taken to be zero
_UNIDENTIFIED_CHANGE = 0.01  # a year is not identified if a proportion can move this far with no change in likelihood
_MAXIMA_IN_WARNING = 5  # the warning of many maxima describes this many of the highest


class _Uncertainty(NamedTuple):
    se: np.ndarray  # [year, age]
    interval: tuple[np.ndarray, np.ndarray] | None  # the lower and upper 95% limits
    dispersion: float
    warnings: list[str]


def variances_of(fits: list[Fit]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The result of `variances` for each fit. Their counts must all have one shape."""
    points = stack([Point(**fit.params) for fit in fits])
    counts = stack([fit.data for fit in fits])
    variance, curvature = map_rows(variances, points, counts, optimise_from=FialSolver.optimise_from)
    return list(zip(variance, curvature, strict=True))


def finish(method: Key, problem: Problem, fit: Fit, padded_variances: tuple[np.ndarray, np.ndarray]) -> KeyResult:
    """Make the result of a fit. `method` is the public function, and `padded_variances` are from `variances_of`."""
    data = problem.data
    point = crop(fit.params, problem.counts)
    given_length = by_bayes(data.edges, point.key, point.proportions)
    if data.lengths_include_aged and problem.ages_inform_their_year:  # the aged fish keep the ages that were read
        catch = apply_key(data.unaged, given_length) + data.aged.sum(1)
    else:
        catch = apply_key(data.lengths, given_length)

    starts, maxima = _maxima(fit, point)
    warnings = list(problem.warnings)
    if fit.converged:
        uncertainty = _uncertainty(problem, point, fit.n_parameters, padded_variances)
        warnings += uncertainty.warnings + _search_warning(maxima, starts)
    else:
        uncertainty = _Uncertainty(se=np.full(catch.shape, np.nan), interval=None, dispersion=np.nan, warnings=[])
    return key_result(
        data,
        given_length,
        refit=method,
        proportions=point.proportions,
        key=point.key,
        catch_at_age=catch,
        se=uncertainty.se,
        covariance=Estimate(point.proportions),  # `FialLikelihood` computes the errors if they are asked for
        fit=FialLikelihood(problem.counts),
        interval=uncertainty.interval,
        settings=problem.settings,
        warnings=warnings,
        statistics={
            "loglik": fit.loglik,
            "max_gradient": fit.max_gradient,
            "dispersion": uncertainty.dispersion,
            "starts_run": starts,
        },
        failure=None if fit.converged else fit.status,
        tables={"maxima": maxima},
        fitted_lengths=point.proportions @ point.key,
    )


def _uncertainty(
    problem: Problem, point: Point, n_parameters: int, padded_variances: tuple[np.ndarray, np.ndarray]
) -> _Uncertainty:
    """The standard errors and intervals of a fit that converged."""
    years, ages = point.proportions.shape
    variance, curvature = (padded[:years, :ages] for padded in padded_variances)
    warnings = []
    dispersion = 1.0
    if not np.isfinite(variance).all():
        warnings.append(
            "The Hessian is singular, so there are no standard errors. Use a pseudo-count, a lower plus group or "
            "narrower bins."
        )
    elif problem.settings["overdispersion"]:
        # As far as a proportion is set by the pseudo-count or by its boundary, it uses no degree of freedom.
        prior_curvature = curvature - problem.counts["ages"] + problem.pseudo_count
        share_from_prior = prior_curvature * divide(variance, point.proportions**2)
        dispersion = _dispersion(problem, point, n_parameters - share_from_prior.sum())
    se, lower, upper = _errors_and_limits(problem, point, np.sqrt(dispersion * variance), dispersion)

    is_unidentified = _unidentified_years(problem, point)
    if is_unidentified.any():
        consequence = "rest partly on the pseudo-count" if problem.pseudo_count else "are one answer of many"
        warnings.append(
            f"The data cannot identify the composition of {year_names(problem.data.years[is_unidentified])}: too few "
            f"length bins hold fish to tell the ages apart. Those proportions {consequence}. Age some fish, narrow the "
            "bins or lower the plus group."
        )
        if not problem.pseudo_count:
            for values in (se, lower, upper):
                values[is_unidentified] = np.nan
    return _Uncertainty(se, (lower, upper), dispersion, warnings)


def _dispersion(problem: Problem, point: Point, n_parameters: float) -> float:
    """Pearson's chi-square over its degrees of freedom, and at least one.

    Ages are judged given length, so that ageing a fixed number of fish in each bin is not taken for a lack of fit.
    """
    data = problem.data
    lengths = problem.counts["lengths"]
    joint = point.proportions[:, None] * point.key.T  # [year, bin, age]
    if problem.ages_inform_their_year:
        counts_and_probabilities = [
            (lengths + data.aged.sum(2), joint.sum(2)),
            (data.aged, normalize(joint)),
            (data.aged_only, point.proportions),
        ]
    else:
        counts_and_probabilities = [
            (lengths, joint.sum(2)),
            (problem.counts["aged"], point.key),
            (problem.counts["ages"] - problem.pseudo_count, point.proportions),
        ]
    statistic, cells = np.sum([pearson(*pair) for pair in counts_and_probabilities], axis=0)
    degrees_of_freedom = cells - n_parameters
    if degrees_of_freedom >= 1:
        return float(max(statistic / degrees_of_freedom, 1.0))
    return 1.0


def _errors_and_limits(
    problem: Problem, point: Point, se: np.ndarray, dispersion: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The standard errors, lower limits and upper limits, corrected where a proportion is zero or one.

    At zero the Hessian says nothing, so the upper limit comes from the slope of the log-likelihood.
    """
    counts = problem.counts
    key, proportions = point
    fish = (counts["ages"].sum(1) + counts["lengths"].sum(1))[:, None]
    is_zero = (proportions * fish < _NO_FISH) & (counts["ages"] == 0) & np.isfinite(se)
    slope = fish - divide(counts["lengths"], proportions @ key) @ key.T
    allowed_fall = dispersion * Z95**2 / 2  # in log-likelihood, at a 95% limit
    rise_from_zero = np.minimum(divide(allowed_fall, slope, 1.0), 1.0) * is_zero

    # A proportion is one if all the others of its year are zero. It can fall by as much as they can rise.
    zeros_in_year = is_zero.sum(1, keepdims=True)
    is_one = ~is_zero & (zeros_in_year == len(key) - 1) & (zeros_in_year > 0)
    fall_from_one = np.minimum(rise_from_zero.sum(1, keepdims=True), 1.0)

    lower, upper = proportion_interval(proportions, se)
    boundaries = [is_zero, is_one]
    se = np.select(boundaries, [rise_from_zero / Z95, fall_from_one / Z95], se)
    lower = np.select(boundaries, [0.0, 1 - fall_from_one], lower)
    upper = np.select(boundaries, [rise_from_zero, 1.0], upper)
    return se, lower, upper


def _unidentified_years(problem: Problem, point: Point) -> np.ndarray:
    """Flag the years in which a proportion can move while the likelihood of that year's fish stays the same."""
    counts = problem.counts
    key, proportions = point
    identity = np.eye(len(key))

    # How a relative change in each proportion alters what the data determine: the probability of each bin that holds
    # fish, the proportion of each age that was read, and the sum of the proportions. Each column has unit length.
    bin_scale = divide(counts["lengths"] > 0, np.sqrt(proportions**2 @ key**2))
    on_bins = proportions[:, :, None] * key * bin_scale[:, None]
    was_read = counts["ages"] - problem.pseudo_count > 1e-12
    on_ages = identity * (was_read & (proportions > 0))[:, None]
    on_sum = proportions / np.linalg.norm(proportions, axis=1, keepdims=True)
    jacobian = np.concatenate([on_bins, on_ages, on_sum[:, :, None]], axis=2)  # [year, age, quantity]

    with suppress(np.linalg.LinAlgError):  # a quick test that every year has full rank, which is the usual case
        np.linalg.cholesky(jacobian @ jacobian.mT - 1e-12 * identity)
        return np.zeros(len(jacobian), bool)
    directions, singular_values, _ = np.linalg.svd(jacobian, full_matrices=False)
    flat_directions = np.where((singular_values < 1e-10)[:, None], directions, 0.0)
    free_change = proportions * np.linalg.norm(flat_directions, axis=2)
    return free_change.max(1) > _UNIDENTIFIED_CHANGE


def _maxima(fit: Fit, best: Point) -> tuple[int, pd.DataFrame]:
    """The number of starts that were run, and a table of the local maxima with how far each is from the best."""
    starts, columns, proportions = search_record(fit, "proportions")
    years, ages = best.proportions.shape
    gaps = np.abs(proportions[:, :years, :ages] - best.proportions)
    columns |= {"largest_difference": gaps.max((1, 2)), "share_aged_differently": gaps.sum(2).mean(1) / 2}
    return starts, pd.DataFrame(columns, copy=False)


def _search_warning(maxima: pd.DataFrame, starts: int) -> list[str]:
    """Warn if the search found more than one maximum."""
    if len(maxima) < 2:
        return []
    near = maxima[1:_MAXIMA_IN_WARNING]
    times = maxima.times_found[0]
    how_often = "once, so more starts may find a higher one" if times == 1 else f"{times} times"
    return [
        f"The likelihood has many maxima: {starts} starts found {len(maxima)}, and the best {how_often}. The next "
        f"{len(near)} are within {maxima.loglik[0] - near.loglik.min():.1f} log-likelihood units, and differ from "
        f"it by up to {near.largest_difference.max():.3f} in a proportion. In an average year, their compositions are "
        f"up to {near.share_aged_differently.max():.3f} from it (half the summed absolute difference). Standard errors "
        "describe the best maximum alone. An effective sample size for the lengths leaves fewer, and the hierarchical "
        "key is built for such data."
    ]

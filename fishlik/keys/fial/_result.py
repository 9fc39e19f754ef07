"""From a maximum of the combined likelihood to a result: uncertainty, diagnostics and warnings."""

from contextlib import suppress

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

_ZERO = 1e-6  # fish: fewer than this at an age, and its proportion is on the boundary
_NEAR_BEST = 5


def variances_of(fits: list[Fit]) -> list[tuple[np.ndarray, np.ndarray]]:
    """`variances` at each of some fits to counts of one shape."""
    points = stack([Point(**fit.params) for fit in fits])
    found = map_rows(variances, points, stack([fit.data for fit in fits]), optimise_from=FialSolver.optimise_from)
    return list(zip(*found, strict=True))


def finish(method: Key, problem: Problem, fit: Fit, padded_variances: tuple[np.ndarray, np.ndarray]) -> KeyResult:
    """The part of the work that is done on the host. `padded_variances` are from `variances_of`."""
    data, counts, point = problem.data, problem.counts, crop(fit.params, problem.counts)
    given_length = by_bayes(data.edges, point.key, point.proportions)
    catch = apply_key(data.lengths, given_length)
    if data.lengths_include_aged and problem.uses_own_ages:
        catch = apply_key(data.unaged, given_length) + data.aged.sum(1)

    (starts, maxima), warnings = _maxima(fit, point), list(problem.warnings)
    se, ends, dispersion = np.full(catch.shape, np.nan), None, np.nan
    if fit.converged:
        variance, curvature = (part[: len(catch), : len(data.ages)] for part in padded_variances)
        dispersion = 1.0
        if not np.isfinite(variance).all():
            warnings.append(
                "The Hessian is singular, so there are no standard errors. Use a pseudo-count, a lower plus group or "
                "narrower bins."
            )
        elif problem.settings["overdispersion"]:
            from_prior = (curvature - counts["ages"] + problem.pseudo_count) * divide(variance, point.proportions**2)
            dispersion = _dispersion(problem, point, fit.n_parameters - from_prior.sum())
        se, ends = _at_boundaries(problem, point, np.sqrt(dispersion * variance), dispersion)
        if (vague := _unidentified(problem, point)).any():
            warnings.append(
                f"The data cannot identify the composition of {year_names(data.years[vague])}: too few length bins "
                "hold fish to tell the ages apart. Those proportions "
                f"{'rest partly on the pseudo-count' if problem.pseudo_count else 'are one answer of many'}. Age some "
                "fish, narrow the bins or lower the plus group."
            )
            if not problem.pseudo_count:
                se[vague] = ends[0][vague] = ends[1][vague] = np.nan
        warnings += _search_warning(maxima, starts)
    return key_result(
        data,
        given_length,
        refit=method,
        proportions=point.proportions,
        key=point.key,
        catch_at_age=catch,
        se=se,
        covariance=Estimate(point.proportions),  # `FialLikelihood` computes the errors if they are asked for
        fit=FialLikelihood(counts),
        interval=ends,
        settings=problem.settings,
        warnings=warnings,
        statistics={
            "loglik": fit.loglik,
            "max_gradient": fit.max_gradient,
            "dispersion": dispersion,
            "starts_run": starts,
        },
        failure=None if fit.converged else fit.status,
        tables={"maxima": maxima},
        fitted_lengths=point.proportions @ point.key,
    )


def _dispersion(problem: Problem, point: Point, parameters: float) -> float:
    """Pearson's chi-square over its degrees of freedom, and at least one.

    Ages are judged given length, so that ageing a fixed number of fish in each bin is not taken for a lack of fit.
    """
    data, lengths = problem.data, problem.counts["lengths"]
    joint = point.proportions[:, None] * point.key.T
    if problem.uses_own_ages:
        parts = [
            (lengths + data.aged.sum(2), joint.sum(2)),
            (data.aged, normalize(joint)),
            (data.aged_only, point.proportions),
        ]
    else:
        parts = [
            (lengths, joint.sum(2)),
            (problem.counts["aged"], point.key),
            (problem.counts["ages"] - problem.pseudo_count, point.proportions),
        ]
    statistic, cells = np.sum([pearson(*part) for part in parts], axis=0)
    return float(max(statistic / (cells - parameters), 1.0)) if cells - parameters >= 1 else 1.0


def _at_boundaries(
    problem: Problem, point: Point, se: np.ndarray, dispersion: float
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Standard errors and intervals. At zero the Hessian says nothing, and the slope gives the upper limit."""
    counts, (key, proportions) = problem.counts, point
    fish = (counts["ages"].sum(1) + counts["lengths"].sum(1))[:, None]
    at_zero = (proportions * fish < _ZERO) & (counts["ages"] == 0) & np.isfinite(se)
    slope = fish - divide(counts["lengths"], proportions @ key) @ key.T
    limit = np.minimum(divide(dispersion * Z95**2 / 2, slope, 1.0), 1.0) * at_zero
    lower, upper = proportion_interval(proportions, se)
    at_one = ~at_zero & (at_zero.sum(1, keepdims=True) == len(key) - 1) & at_zero.any(1, keepdims=True)
    room = np.minimum(limit.sum(1, keepdims=True), 1.0)
    se = np.select([at_zero, at_one], [limit / Z95, room / Z95], se)
    return se, (np.select([at_zero, at_one], [0.0, 1 - room], lower), np.select([at_zero, at_one], [limit, 1.0], upper))


def _unidentified(problem: Problem, point: Point) -> np.ndarray:
    """Years in which some proportion can move by 0.01 while the likelihood of the year's own fish stays the same."""
    counts, (key, proportions) = problem.counts, point
    aged = counts["ages"] - problem.pseudo_count > 1e-12
    # What the data see: the chance of an occupied bin, of an age that was read, and the sum.
    lengths = proportions[:, :, None] * key
    lengths = lengths * divide(counts["lengths"] > 0, np.sqrt(proportions**2 @ key**2))[:, None]
    total = proportions / np.linalg.norm(proportions, axis=1, keepdims=True)
    ages = np.eye(len(key)) * (aged & (proportions > 0))[:, None]
    seen = np.concatenate([lengths, ages, total[:, :, None]], axis=2)
    with suppress(np.linalg.LinAlgError):  # a quick screen
        np.linalg.cholesky(seen @ seen.mT - 1e-12 * np.eye(len(key)))
        return np.zeros(len(seen), bool)
    directions, strength, _ = np.linalg.svd(seen, full_matrices=False)
    return (proportions * np.linalg.norm(directions * (strength < 1e-10)[:, None], axis=2)).max(1) > 0.01


def _maxima(fit: Fit, best: Point) -> tuple[int, pd.DataFrame]:
    """The number of starts, and the fit's `maxima` with how far each is from the best."""
    (starts, columns, found), (years, ages) = search_record(fit, "proportions"), best.proportions.shape
    gaps = np.abs(found[:, :years, :ages] - best.proportions)
    columns |= {"largest_difference": gaps.max((1, 2)), "share_aged_differently": gaps.sum(2).mean(1) / 2}
    return starts, pd.DataFrame(columns, copy=False)


def _search_warning(maxima: pd.DataFrame, starts: int) -> list[str]:
    if len(maxima) < 2:
        return []
    near, times = maxima[1:_NEAR_BEST], maxima.times_found[0]
    return [
        f"The likelihood has many maxima: {starts} starts found {len(maxima)}, and the best "
        f"{'once, so more starts may find a higher one' if times == 1 else f'{times} times'}. The next {len(near)} "
        f"are within {maxima.loglik[0] - near.loglik.min():.1f} log-likelihood units, and differ from it by up to "
        f"{near.largest_difference.max():.3f} in a proportion and {near.share_aged_differently.max():.1%} of the fish "
        "in an average year. Standard errors describe the best maximum alone. An effective sample size for the "
        "lengths leaves fewer, and the hierarchical key is built for such data."
    ]

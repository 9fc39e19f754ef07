"""Fitting the hierarchical key, with the aged fish deciding how much the lengths and the ages count for.

The model's own effects absorb the misfit of the lengths, so its likelihood cannot see when they are trusted too much.
Predicting hidden years' ages can, and that is done first, at the usual standard deviations. Each stage takes a
list of problems of one shape, as one batch.
"""

from typing import NamedTuple

import numpy as np

from fishlik.ageing import reading_matrix
from fishlik.engine import Fit, Values, divide, effects_at, fit_built_in, weighted_log
from fishlik.keys._keying import pearson
from fishlik.keys.hierarchical._design import Problem
from fishlik.keys.hierarchical._model import MODEL, Design, composition, probabilities

CAPS = (80.0, 500.0, 3000.0, 20_000.0)  # on the fish that a year's lengths count for
_START: Values = {"strays": 0.0}
_FOLDS = 2
_DISCOUNT, _SMOOTHEST = 3.0, 2000.0  # scatter understates the misfit, since the effects absorb part of it
_HOPELESS = 6.0  # a dispersion of the lengths at the lowest cap that no higher one would bring down to one
_USUAL_CV = 0.1  # of ageing error: the most that bluefin readers accept (Ailloud et al. 2019)
_FAR = 3  # years from any aged fish, beyond which growth and age can stand in for each other
_SHIFT = 0.08  # of log length at age in those years, to look for another maximum from


class Weighted(NamedTuple):
    fit: Fit
    cap: float
    dispersion: float
    is_faultless: bool  # the lengths show no overdispersion
    rivals: list[tuple[float, np.ndarray]]  # other maxima: the log-likelihood over the fit's, and the composition
    misread: tuple[float, np.ndarray] | None  # the same, were the ages read with the usual error


def fit_weighted(problems: list[Problem], may_be_misread: bool) -> list[Weighted]:
    begun = [
        params
        for _, params in _modes([problem.design(CAPS[0]) for problem in problems], [_START] * len(problems), False)
    ]
    caps, dispersions = _validated_caps(problems, begun), list(map(_dispersion, problems, begun))
    full = _faultless_caps(problems, begun)
    caps = list(map(max, caps, full, map(_smooth_cap, problems, begun)))
    designs = list(map(Problem.design, problems, caps, dispersions))
    fits = _fit(designs, begun)

    rivals = _rivals(problems, fits)
    tops = {i: max(own, key=lambda rival: rival[0]) for i, own in enumerate(rivals) if own}
    if higher := {i: params for i, (loglik, params) in tops.items() if loglik > fits[i].loglik + 1}:
        for i, fit in zip(higher, _fit([designs[i] for i in higher], list(higher.values())), strict=True):
            rivals[i], fits[i] = [(fits[i].loglik, fits[i].params)], fit
    misread: list[tuple[float, Values] | None] = [None] * len(fits)
    if may_be_misread:
        matrices = [problem.reading(reading_matrix(problem.data, _USUAL_CV)[0]) for problem in problems]
        blurred: list[Design] = [
            {**design, "reading": matrix} for design, matrix in zip(designs, matrices, strict=True)
        ]
        misread[:] = _modes(blurred, [fit.params for fit in fits], True)

    def beside(fit: Fit, other: tuple[float, Values]) -> tuple[float, np.ndarray]:
        return other[0] - fit.loglik, composition(other[1], fit.data)

    def weighted(i: int, fit: Fit) -> Weighted:
        blurred = beside(fit, other) if (other := misread[i]) and np.isfinite(other[0]) else None
        return Weighted(fit, caps[i], dispersions[i], full[i] > 0, [beside(fit, own) for own in rivals[i]], blurred)

    return [weighted(i, fit) for i, fit in enumerate(fits)]


def _fit(designs: list[Design], begun: list[Values]) -> list[Fit]:
    return fit_built_in(MODEL, designs, starts=1, first_values=[_finite(params) for params in begun])


def _modes(designs: list[Design], begun: list[Values], is_marginal: bool) -> list[tuple[float, Values]]:
    return effects_at(MODEL, designs, list(map(_finite, begun)), is_marginal=is_marginal) if designs else []


def _finite(params: Values) -> Values:
    return params if all(np.isfinite(value).all() for value in params.values()) else _START


def _validated_caps(problems: list[Problem], begun: list[Values]) -> list[float]:
    """Each cap in turn, for as long as it predicts hidden years better than the last by over a standard error."""
    caps, scores = [CAPS[0]] * len(problems), dict[int, np.ndarray]()
    active = [i for i, problem in enumerate(problems) if problem.has_ages.sum() >= _FOLDS]
    for cap in CAPS:
        tasks = [
            (i, problems[i].has_ages & (problems[i].has_ages.cumsum() % _FOLDS == fold))
            for i in active
            for fold in range(_FOLDS)
        ]
        modes = _modes(
            [problems[i].design(cap, hidden=hidden) for i, hidden in tasks], [begun[i] for i, _ in tasks], False
        )
        each = [_log_scores(problems[i], *mode)[hidden] for (i, hidden), mode in zip(tasks, modes, strict=True)]
        for place, i in enumerate(active[:]):
            own = np.concatenate(each[_FOLDS * place : _FOLDS * (place + 1)])
            gains = own - scores.get(i, np.nan)
            if i in scores and not gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)):
                active.remove(i)
            else:
                caps[i], scores[i] = cap, own
    return caps


def _smooth_cap(problem: Problem, params: Values) -> float:
    """A share of the sample size that a usual year's scatter about its fitted lengths implies."""
    fitted, sample = probabilities(params, problem.base).lengths, problem.base["sample"]
    years = [(*pearson(sample[:, i], fitted[:, i]), sample[:, i].sum()) for i in np.flatnonzero(sample.any((0, 2)))]
    excess = np.nan_to_num(
        np.median([(statistic / max(cells, 1) - 1) / fish for statistic, cells, fish in years]), nan=1
    )
    return float(1 / max(_DISCOUNT * excess, 1 / _SMOOTHEST))


def _faultless_caps(problems: list[Problem], begun: list[Values]) -> list[float]:
    """Lengths that the model fits as well as a random sample's count almost in full. Others get zero here."""

    def dispersion(i: int, params: Values) -> float:
        statistic, cells = pearson(problems[i].base["sample"], probabilities(params, problems[i].base).lengths)
        return statistic / cells if cells > 0 else np.inf

    fish = [problem.base["sample"].sum((0, 2)) for problem in problems]
    full = {i: 5 * float(np.median(n[n > 0])) for i, n in enumerate(fish) if dispersion(i, begun[i]) < _HOPELESS}
    modes = _modes([problems[i].design(cap) for i, cap in full.items()], [begun[i] for i in full], False)
    caps = {
        i: full[i] for i, (loglik, at) in zip(full, modes, strict=True) if loglik > -np.inf and dispersion(i, at) < 1
    }
    return [caps.get(i, 0.0) for i in range(len(problems))]


def _log_scores(problem: Problem, loglik: float, params: Values) -> np.ndarray:
    """[year]: the mean log probability of a fish's age given its length."""
    aged = problem.base["aged"][:, :, :-1]
    if not np.isfinite(loglik):
        return np.full(aged.shape[1], np.nan)
    predicted = probabilities(params, problem.base).ages[:, :, :-1] @ problem.base["reading"]
    return divide(weighted_log(aged, predicted).sum((0, 2, 3)), aged.sum((0, 2, 3)))


def _dispersion(problem: Problem, params: Values) -> float:
    """Pearson's, of ages given length. It is one unless it is clearly more."""
    statistic, cells = pearson(problem.base["aged"], probabilities(params, problem.base).ages @ problem.base["reading"])
    return float(statistic / cells) if statistic > cells + 2 * np.sqrt(2 * cells) > 0 else 1.0


def _rivals(problems: list[Problem], fits: list[Fit]) -> list[list[tuple[float, Values]]]:
    """The modes that are reached from faster and from slower growth in the years far from any ages."""
    tasks, rivals = [], [list[tuple[float, Values]]() for _ in fits]
    for i, (problem, fit) in enumerate(zip(problems, fits, strict=True)):
        is_far = (problem.distance(problem.has_ages) > _FAR) & problem.base["sample"].any((0, 2))
        for shift in (-_SHIFT * is_far, _SHIFT * is_far) if is_far.any() and fit.converged else ():
            size = fit.params["size"] + shift[:, None] * problem.base["young"]
            tasks.append((i, fit.params | {"size": size, "growth_drift": fit.params["growth_drift"] + shift}))
    modes = _modes([fits[i].data for i, _ in tasks], [params for _, params in tasks], True)
    for (i, _), mode in zip(tasks, modes, strict=True):
        rivals[i] += [mode] * bool(np.isfinite(mode[0]))
    return rivals

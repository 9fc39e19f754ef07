"""Variance components by the Laplace approximation, for models with thousands of random effects.

The data come in blocks that are independent given some shared effects, and each block has local effects of its own. The
information is then block-arrow.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._parameters import Values
from fishlik.engine._runtime import compiled, map_threads, on_device, one_blas_thread
from fishlik.engine._scoring import BlockModel, Estimates, Problem, Steps, steps_of

_ROUGHLY = 1000.0  # times the tolerances: close enough to rank maxima
_EXCESS_START_FACTOR = 10.0  # as `Effect.start_factor`
_DOWNWEIGHTING = 100.0  # times the starting excess


class Effect(NamedTuple):
    """Normal effects with mean zero and covariance `sd ** 2 * correlation`."""

    correlation: np.ndarray
    sd: float  # a guess, which counts as much as one more effect
    seen: np.ndarray | None = None  # [block, :], the entries that each block sees. None: each block has its own
    is_estimated: bool = True
    start_factor: float = 1.0  # the fit starts at this many times the guess: an SD falls in fewer steps than it rises


@dataclass(frozen=True)
class ComponentsFit:
    effects: Values
    se: Values  # of the shared effects
    sd: dict[str, float]
    excess: np.ndarray
    loglik: float  # marginal
    max_gradient: float
    converged: bool
    steps: int
    reported: Array  # [block, :]
    extras: Tree
    within: Array  # [block, :, :]: with `shared` times its transpose, the covariance of `reported`
    shared: Array
    rivals: list[tuple[float, Array]]  # the rough log-likelihood and `reported` of each run from an offset, best first


def fit_components(
    model: BlockModel,
    effects: Mapping[str, Effect],
    data: Tree,
    *,
    excess: np.ndarray,
    seed: int,
    offsets: Sequence[Values] = (),
) -> ComponentsFit:
    """Fit from a seeded start near zero. Each leaf of `data` has a row a block, and `excess` is a guess.

    Where there may be several maxima, give `offsets`: changes to shared effects, by name, to start one run each. They
    apply to a first fit in which the first kind of data has too little weight to make more than one.
    """
    from scipy.linalg import block_diag

    shared = {name: effect for name, effect in effects.items() if effect.seen is not None}
    ordered = shared | dict(effects)
    sizes = np.array([len(effect.correlation) for effect in ordered.values()])
    member, starts = np.repeat(np.eye(len(sizes)), sizes, axis=1), np.cumsum([0, *sizes])
    indices = [start + np.asarray(effect.seen) for start, effect in zip(starts, shared.values(), strict=False)]
    guess, cut = np.array([effect.sd for effect in ordered.values()]), starts[len(shared)]
    precision = block_diag(*(np.linalg.inv(effect.correlation) for effect in shared.values()))
    is_estimated = np.array([effect.is_estimated for effect in ordered.values()])
    problem = on_device(
        Problem(data, np.hstack(indices), precision, member[:, :cut], member[:, cut:], guess, is_estimated, excess)
    )
    widths = [index.shape[1] for index in indices] + sizes[len(shared) :].tolist()
    steps = steps_of(model, tuple(zip(ordered, widths, strict=True)))

    start_factor = np.array([effect.start_factor if effect.is_estimated else 1.0 for effect in ordered.values()])
    jitter = np.random.default_rng(seed).normal(size=cut) * np.minimum(guess @ member[:, :cut], 0.1) / 3
    start = Estimates(
        jitter,
        np.zeros((len(indices[0]), starts[-1] - cut)),
        np.log(guess * start_factor),
        np.log(_EXCESS_START_FACTOR * excess) / 2,
    )
    shifts = [
        np.concatenate([offset.get(name, np.zeros(len(effect.correlation))) for name, effect in shared.items()])
        for offset in offsets
    ]
    with one_blas_thread() if cut < 1000 else nullcontext():
        start, rivals = _best_start(steps, problem, start, shifts) if shifts else (start, [])
        now, error, count = steps.maximise(start, problem)
        loglik, gradient, variance, reported, extras, within, root = compiled(steps.finish)(now, problem)
    ends = starts[1 : len(shared)]
    values = [*np.split(now.shared, ends), *np.split(now.local, starts[len(shared) + 1 : -1] - cut, axis=1)]
    return ComponentsFit(
        effects=dict(zip(ordered, values, strict=True)),
        se=dict(zip(shared, np.split(np.sqrt(variance), ends), strict=True)),
        sd=dict(zip(ordered, np.exp(now.log_sd).tolist(), strict=True)),
        excess=np.exp(2 * now.log_excess_sd),
        loglik=float(loglik),
        max_gradient=float(gradient),
        converged=bool(error < 1 and np.isfinite(loglik)),
        steps=count,
        reported=reported,
        extras=extras,
        within=within,
        shared=root,
        rivals=rivals,
    )


def _best_start(
    steps: Steps, problem: Problem, start: Estimates, shifts: list[np.ndarray]
) -> tuple[Estimates, list[tuple[float, Array]]]:
    """Maximise roughly from each shifted start. Returns the highest point, and each one's log-likelihood and report."""
    downweighted = start._replace(
        log_excess_sd=start.log_excess_sd + np.log(_DOWNWEIGHTING) / 2 * (np.arange(len(start.log_excess_sd)) == 0)
    )
    settled = steps.maximise(downweighted, problem, relaxation=0.0)[0]._replace(log_excess_sd=start.log_excess_sd)

    def explore(shift: np.ndarray) -> tuple[float, Estimates, Array]:
        now, error, _ = steps.maximise(settled._replace(shared=settled.shared + shift), problem, tolerance=_ROUGHLY)
        loglik, _, _, reported, *_ = compiled(steps.finish)(now, problem)
        return float(loglik) if error < _ROUGHLY and np.isfinite(loglik) else -np.inf, now, reported

    found = sorted(map_threads(explore, shifts), key=lambda endpoint: -endpoint[0])
    return found[0][1], [(loglik, reported) for loglik, _, reported in found if loglik > -np.inf]

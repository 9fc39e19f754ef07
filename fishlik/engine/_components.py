"""Variance components by the Laplace approximation, for models with thousands of random effects.

The data come in blocks that are independent given some shared effects, and each block has local effects of its own. The
information is then block-arrow. Each step is one of Fisher scoring for the effects, followed by MacKay's (1992)
fixed-point update of their standard deviations. That update maximises the marginal likelihood with the information held
as it is, which spares the third derivatives that `laplace` takes.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._anderson import fixed_point
from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import cholesky, inverse_cholesky, inverse_choleskys
from fishlik.engine._parameters import Values
from fishlik.engine._runtime import compiled, map_threads, on_device, one_blas_thread
from fishlik.engine._solvers import GRADIENT_TOLERANCE

_SD_TOLERANCE = 1e-4  # relative
_ROUGHLY = 1000.0  # times the tolerances: close enough to rank maxima
_WARY = 100.0  # times the guessed excess


class Effect(NamedTuple):
    """Normal effects with mean zero and covariance `sd ** 2 * correlation`."""

    correlation: np.ndarray
    sd: float  # a guess, which counts as much as one more effect
    seen: np.ndarray | None = None  # [block, :], the entries that each block sees. None: each block has its own
    is_estimated: bool = True
    headroom: float = 1.0  # the fit starts at this many times the guess: an SD falls in fewer steps than it rises


@dataclass(frozen=True)
class BlockModel:
    """JAX functions of one block. `predict(effects, data)` gives a vector of predictors, which the others take.

    The data may be of several kinds, each with its own `excess` variance for the fit to estimate.
    """

    predict: Callable[[Values, Tree], Array]
    loglik: Callable[[Array, Tree, Array], Array]  # (predictors, data, excess)
    # For each kind: the information about the predictors, a chi-square and its expectation were the predictors known,
    # and the share of the variance that is excess.
    assess: Callable[[Array, Tree, Array], tuple[Array, Array, Array, Array]]
    report: Callable[[Array, Tree], tuple[Array, Tree]]  # a vector that needs a covariance, and anything else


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
    rivals: list[tuple[float, Array]]  # the rough log-likelihood and `reported` of each nudged climb, best first


class _Estimates(NamedTuple):
    shared: Array
    local: Array  # [block, :]
    log_sd: Array
    log_excess_sd: Array


class _Problem(NamedTuple):
    data: Tree
    index: Array
    precision: Array  # of the shared effects, were their standard deviations one
    shared_member: Array  # [effect, entry]: one where the entry belongs to the effect
    local_member: Array
    guess: Array
    is_estimated: Array
    excess_guess: Array


def fit_components(
    model: BlockModel,
    effects: Mapping[str, Effect],
    data: Tree,
    *,
    excess: np.ndarray,
    seed: int,
    nudges: Sequence[Values] = (),
) -> ComponentsFit:
    """Fit from a seeded start near zero. Each leaf of `data` has a row a block, and `excess` is a guess.

    Where there may be several maxima, give `nudges`: changes to shared effects, by name, to start one climb each. They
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
        _Problem(data, np.hstack(indices), precision, member[:, :cut], member[:, cut:], guess, is_estimated, excess)
    )
    widths = [index.shape[1] for index in indices] + sizes[len(shared) :].tolist()
    steps = _steps_of(model, tuple(zip(ordered, widths, strict=True)))

    headroom = np.array([effect.headroom if effect.is_estimated else 1.0 for effect in ordered.values()])
    jitter = np.random.default_rng(seed).normal(size=cut) * np.minimum(guess @ member[:, :cut], 0.1) / 3
    start = _Estimates(
        jitter, np.zeros((len(indices[0]), starts[-1] - cut)), np.log(guess * headroom), np.log(excess) / 2
    )
    shifts = [
        np.concatenate([nudge.get(name, np.zeros(len(effect.correlation))) for name, effect in shared.items()])
        for nudge in nudges
    ]
    with one_blas_thread() if cut < 1000 else nullcontext():
        start, rivals = _best_start(steps, problem, start, shifts) if shifts else (start, [])
        now, error, count = steps.climb(start, problem)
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
    steps: "_Steps", problem: _Problem, start: _Estimates, shifts: list[np.ndarray]
) -> tuple[_Estimates, list[tuple[float, Array]]]:
    """Climb roughly from each shifted start. Returns the highest point, and each one's log-likelihood and report."""
    wary = start._replace(
        log_excess_sd=start.log_excess_sd + np.log(_WARY) / 2 * (np.arange(len(start.log_excess_sd)) == 0)
    )
    settled = steps.climb(wary, problem, pace=0.0)[0]._replace(log_excess_sd=start.log_excess_sd)

    def explore(shift: np.ndarray) -> tuple[float, _Estimates, Array]:
        now, error, _ = steps.climb(settled._replace(shared=settled.shared + shift), problem, tolerance=_ROUGHLY)
        loglik, _, _, reported, *_ = compiled(steps.finish)(now, problem)
        return float(loglik) if error < _ROUGHLY and np.isfinite(loglik) else -np.inf, now, reported

    found = sorted(map_threads(explore, shifts), key=lambda summit: -summit[0])
    return found[0][1], [(loglik, reported) for loglik, _, reported in found if loglik > -np.inf]


class _Factors(NamedTuple):
    jacobian: Array  # [block, predictor, effect seen]
    assessment: Tree
    whiten: Array  # [block, local, local]: `whiten.T @ whiten` is a block's local covariance, given the shared effects
    carry: Array  # [block, local, shared seen]: how far the local effects give way as the shared ones move
    root: Array  # `root.T @ root` is the shared effects' covariance

    def through(self, jacobian: Array) -> tuple[Array, Array]:
        """For a function of a block's effects: its slope in the shared ones, and its variance's root given them."""
        by_shared, by_local = jnp.split(jacobian, [self.carry.shape[2]], axis=2)
        return by_shared - by_local @ self.carry, by_local @ self.whiten.mT


@dataclass(frozen=True)
class _Steps:
    model: BlockModel
    widths: tuple[tuple[str, int], ...]  # of each effect, as a block sees it

    def predict(self, seen: Array, data: Tree) -> Array:
        names, widths = zip(*self.widths, strict=True)
        return self.model.predict(dict(zip(names, jnp.split(seen, np.cumsum(widths)[:-1]), strict=True)), data)

    def seen(self, now: _Estimates, problem: _Problem) -> Array:
        return jnp.concatenate([now.shared[problem.index], now.local], axis=1)

    def on_predictors(self, function: Callable[..., Tree], now: _Estimates, problem: _Problem) -> Tree:
        predictors = jax.vmap(self.predict)(self.seen(now, problem), problem.data)
        return jax.vmap(function, (0, 0, None))(predictors, problem.data, jnp.exp(2 * now.log_excess_sd))

    def precisions(self, now: _Estimates, problem: _Problem) -> tuple[Array, Array]:
        inverse = jnp.exp(-2 * now.log_sd)
        return problem.precision * (inverse @ problem.shared_member), inverse @ problem.local_member

    def squares(self, now: _Estimates, problem: _Problem) -> Array:
        """Each effect's sum of squares, allowing for its correlation."""
        return problem.shared_member @ (now.shared * (problem.precision @ now.shared)) + problem.local_member @ (
            now.local**2
        ).sum(0)

    def penalised(self, now: _Estimates, problem: _Problem) -> Array:
        return (
            self.on_predictors(self.model.loglik, now, problem).sum()
            - self.squares(now, problem) @ jnp.exp(-2 * now.log_sd) / 2
        )

    def factorise(self, now: _Estimates, problem: _Problem) -> _Factors:
        jacobian = jax.vmap(jax.jacrev(self.predict))(self.seen(now, problem), problem.data)
        assessment = self.on_predictors(self.model.assess, now, problem)
        (shared, local), index = self.precisions(now, problem), problem.index
        by_shared, by_local = jnp.split(jacobian, [index.shape[1]], axis=2)
        information = assessment[0].sum(1)
        weighted = by_local.mT @ information
        whiten = inverse_choleskys(weighted @ by_local + jnp.diag(local))
        absorbed = whiten @ weighted
        schur = shared.at[index[:, :, None], index[:, None]].add(
            by_shared.mT @ ((information - absorbed.mT @ absorbed) @ by_shared)
        )
        return _Factors(jacobian, assessment, whiten, whiten.mT @ absorbed @ by_shared, inverse_cholesky(schur))

    def climb(
        self, start: _Estimates, problem: _Problem, pace: float = 1.0, tolerance: float = 1.0
    ) -> tuple[_Estimates, float, int]:
        """At a `pace` of zero, the standard deviations stay as they are."""
        return fixed_point(lambda now: compiled(self.advance)(now, problem, np.array(pace)), start, tolerance)

    def advance(self, now: _Estimates, problem: _Problem, pace: Array) -> tuple[_Estimates, _Estimates, Array, Array]:
        """What `fixed_point` asks for."""
        value, slope = jax.value_and_grad(self.penalised)(now, problem)
        factors = self.factorise(now, problem)
        index, whiten, carry, covariance = problem.index, factors.whiten, factors.carry, factors.root.T @ factors.root
        shared_step = covariance @ slope.shared.at[index].add(-(slope.local[:, :, None] * carry).sum(1))
        local_step = ((whiten * slope.local[:, None]).sum(2)[:, :, None] * whiten).sum(1) - (
            carry * shared_step[index][:, None]
        ).sum(2)

        def moved(length: Array) -> _Estimates:
            return now._replace(shared=now.shared + length * shared_step, local=now.local + length * local_step)

        def is_too_long(length: Array) -> Array:
            # Close to the top, a step that overshoots is left for the acceleration to mend: it needs a smooth map.
            is_far = (shared_step @ slope.shared + (local_step * slope.local).sum() > 2) & (length > 1e-6)
            return jax.lax.cond(is_far, lambda: ~(self.penalised(moved(length), problem) > value), lambda: False)

        length = jax.lax.while_loop(is_too_long, lambda length: length / 2, 1.0)
        after, (shared, local) = moved(length), self.precisions(now, problem)

        # A variance is a sum of squares, over the number of effects that the data determine.
        seen = covariance[index[:, :, None], index[:, None]]
        local_variance = (whiten**2).sum(1) + (carry @ seen * carry).sum(2)
        determined = problem.shared_member @ (1 - (covariance * shared).sum(1)) + problem.local_member @ (
            1 - local_variance * local
        ).sum(0)
        variance = jnp.where(
            problem.is_estimated, (self.squares(after, problem) + problem.guess**2) / (determined + 1), problem.guess**2
        )
        (inherited, own), (information, statistic, expected, share) = (
            factors.through(factors.jacobian),
            factors.assessment,
        )
        fitted = (information * (inherited @ seen @ inherited.mT + own @ own.mT)[:, None]).sum((2, 3))
        excess_squares = jnp.exp(2 * now.log_excess_sd) * (share * statistic).sum(0)
        excess = (excess_squares + problem.excess_guess) / ((share * jnp.maximum(expected - fitted, 0.0)).sum(0) + 1)

        changes = [pace * (jnp.log(new) / 2 - old) for new, old in zip((variance, excess), now[2:], strict=True)]
        log_sds = (old + length * jnp.clip(change, -0.7, 0.7) for old, change in zip(now[2:], changes, strict=True))
        weights = _Estimates(
            jnp.diagonal(covariance) ** -0.5, local_variance**-0.5, *(jnp.full(len(old), 10.0) for old in now[2:])
        )
        error = jnp.maximum(_largest(slope[:2]) / GRADIENT_TOLERANCE, _largest(changes) / _SD_TOLERANCE)
        return _Estimates(after.shared, after.local, *log_sds), weights, error, length == 1

    def finish(self, now: _Estimates, problem: _Problem) -> Tree:
        factors, (shared, local) = self.factorise(now, problem), self.precisions(now, problem)
        value, slope = jax.value_and_grad(self.penalised)(now, problem)
        logs = [
            jnp.log(jnp.diagonal(matrix, axis1=-2, axis2=-1)).sum()
            for matrix in (factors.whiten, factors.root, cholesky(shared))
        ]

        def report(predictors: Array, data: Tree, excess: Array) -> Tree:
            reported, extras = self.model.report(predictors, data)
            return reported, (reported, extras)

        jacobian, (reported, extras) = self.on_predictors(jax.jacrev(report, has_aux=True), now, problem)
        inherited, own = factors.through(jacobian @ factors.jacobian)
        spread = jax.lax.map(lambda block: block[0] @ factors.root.T[block[1]], (inherited, problem.index))
        loglik = value + sum(logs) + len(own) * jnp.log(local).sum() / 2
        return loglik, _largest(slope[:2]), (factors.root**2).sum(0), reported, extras, own @ own.mT, spread


def _largest(parts: Tree) -> Array:
    return jnp.stack([jnp.abs(part).max() for part in parts]).max()


_steps_of = functools.lru_cache(maxsize=32)(_Steps)  # one object for each model, so that it is compiled once

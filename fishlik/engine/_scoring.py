"""The compiled steps of a fit of variance components.

Each is one of Fisher scoring for the effects, followed by MacKay's (1992) fixed-point update of their standard
deviations. That update maximises the marginal likelihood with the information held as it is, which spares the third
derivatives that `laplace` takes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._anderson import fixed_point
from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import cholesky, inverse_cholesky, inverse_choleskys
from fishlik.engine._parameters import Values
from fishlik.engine._runtime import compiled

GRADIENT_TOLERANCE = 1e-4

_SD_TOLERANCE = 2e-4  # on a step at `_RELAXATION`, and so 1e-4 of a standard deviation
_RELAXATION = 2.0  # times MacKay's own step, which falls far short for an effect that the data say little of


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


class Estimates(NamedTuple):
    shared: Array
    local: Array  # [block, :]
    log_sd: Array
    log_excess_sd: Array


class Problem(NamedTuple):
    data: Tree
    index: Array
    precision: Array  # of the shared effects, were their standard deviations one
    shared_member: Array  # [effect, entry]: one where the entry belongs to the effect
    local_member: Array
    guess: Array
    is_estimated: Array
    excess_guess: Array


class _Covariance(NamedTuple):
    shared: Array
    seen: Array  # [block, :, :]: of the shared effects that the block sees
    local: Array  # [block, :]: variances alone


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

    def covariance(self, index: Array) -> _Covariance:
        shared = self.root.T @ self.root
        seen = shared[index[:, :, None], index[:, None]]
        return _Covariance(shared, seen, (self.whiten**2).sum(1) + (self.carry @ seen * self.carry).sum(2))

    def solve(self, covariance: Array, slope: Estimates, index: Array) -> tuple[Array, Array]:
        """The scoring step for the shared effects, whose `covariance` this is, and for the local ones."""
        shared = covariance @ slope.shared.at[index].add(-(slope.local[:, :, None] * self.carry).sum(1))
        alone = ((self.whiten * slope.local[:, None]).sum(2)[:, :, None] * self.whiten).sum(1)
        return shared, alone - (self.carry * shared[index][:, None]).sum(2)


@dataclass(frozen=True)
class Steps:
    model: BlockModel
    widths: tuple[tuple[str, int], ...]  # of each effect, as a block sees it

    def predict(self, seen: Array, data: Tree) -> Array:
        names, widths = zip(*self.widths, strict=True)
        return self.model.predict(dict(zip(names, jnp.split(seen, np.cumsum(widths)[:-1]), strict=True)), data)

    def seen(self, now: Estimates, problem: Problem) -> Array:
        return jnp.concatenate([now.shared[problem.index], now.local], axis=1)

    def on_predictors(self, function: Callable[..., Tree], now: Estimates, problem: Problem) -> Tree:
        predictors = jax.vmap(self.predict)(self.seen(now, problem), problem.data)
        return jax.vmap(function, (0, 0, None))(predictors, problem.data, jnp.exp(2 * now.log_excess_sd))

    def penalised(self, now: Estimates, problem: Problem) -> Array:
        return (
            self.on_predictors(self.model.loglik, now, problem).sum()
            - _squares(now, problem) @ jnp.exp(-2 * now.log_sd) / 2
        )

    def factorise(self, now: Estimates, problem: Problem) -> _Factors:
        jacobian = jax.vmap(jax.jacrev(self.predict))(self.seen(now, problem), problem.data)
        assessment = self.on_predictors(self.model.assess, now, problem)
        (shared, local), index = _precisions(now, problem), problem.index
        by_shared, by_local = jnp.split(jacobian, [index.shape[1]], axis=2)
        information = assessment[0].sum(1)
        weighted = by_local.mT @ information
        whiten = inverse_choleskys(weighted @ by_local + jnp.diag(local))
        absorbed = whiten @ weighted
        schur = shared.at[index[:, :, None], index[:, None]].add(
            by_shared.mT @ ((information - absorbed.mT @ absorbed) @ by_shared)
        )
        return _Factors(jacobian, assessment, whiten, whiten.mT @ absorbed @ by_shared, inverse_cholesky(schur))

    def maximise(
        self, start: Estimates, problem: Problem, relaxation: float = _RELAXATION, tolerance: float = 1.0
    ) -> tuple[Estimates, float, int]:
        """At a `relaxation` of zero, the standard deviations stay as they are."""
        return fixed_point(lambda now: compiled(self.advance)(now, problem, np.array(relaxation)), start, tolerance)

    def advance(self, now: Estimates, problem: Problem, relaxation: Array) -> tuple[Estimates, Estimates, Array, Array]:
        """What `fixed_point` asks for."""
        value, slope = jax.value_and_grad(self.penalised)(now, problem)
        factors = self.factorise(now, problem)
        covariance = factors.covariance(problem.index)
        shared_step, local_step = factors.solve(covariance.shared, slope, problem.index)

        def moved(length: Array) -> Estimates:
            return now._replace(shared=now.shared + length * shared_step, local=now.local + length * local_step)

        def is_too_long(length: Array) -> Array:
            # Close to the top, a step that overshoots is left for the acceleration to mend: it needs a smooth map.
            is_far = (shared_step @ slope.shared + (local_step * slope.local).sum() > 2) & (length > 1e-6)
            return jax.lax.cond(is_far, lambda: ~(self.penalised(moved(length), problem) > value), lambda: False)

        length = jax.lax.while_loop(is_too_long, lambda length: length / 2, 1.0)
        after = moved(length)
        variances = _variances(after, problem, covariance), _excess(now, problem, factors, covariance)
        changes = [relaxation * (jnp.log(new) / 2 - old) for new, old in zip(variances, now[2:], strict=True)]
        log_sds = (old + length * jnp.clip(change, -0.7, 0.7) for old, change in zip(now[2:], changes, strict=True))
        sd_weights = (jnp.full(len(old), 10.0) for old in now[2:])
        weights = Estimates(jnp.diagonal(covariance.shared) ** -0.5, covariance.local**-0.5, *sd_weights)
        largest_change = jnp.abs(jnp.concatenate(changes)).max()
        error = jnp.maximum(_max_gradient(now, slope, problem) / GRADIENT_TOLERANCE, largest_change / _SD_TOLERANCE)
        return Estimates(after.shared, after.local, *log_sds), weights, error, length == 1

    def finish(self, now: Estimates, problem: Problem) -> Tree:
        factors, (shared, local) = self.factorise(now, problem), _precisions(now, problem)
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
        return (
            loglik,
            _max_gradient(now, slope, problem),
            (factors.root**2).sum(0),
            reported,
            extras,
            own @ own.mT,
            spread,
        )


def _precisions(now: Estimates, problem: Problem) -> tuple[Array, Array]:
    inverse = jnp.exp(-2 * now.log_sd)
    return problem.precision * (inverse @ problem.shared_member), inverse @ problem.local_member


def _squares(now: Estimates, problem: Problem) -> Array:
    """Each effect's sum of squares, allowing for its correlation."""
    shared, local = now.shared * (problem.precision @ now.shared), (now.local**2).sum(0)
    return problem.shared_member @ shared + problem.local_member @ local


def _variances(now: Estimates, problem: Problem, covariance: _Covariance) -> Array:
    """MacKay's update: each effect's sum of squares, over the number of its entries that the data determine."""
    shared, local = _precisions(now, problem)
    determined = problem.shared_member @ (1 - (covariance.shared * shared).sum(1))
    determined += problem.local_member @ (1 - covariance.local * local).sum(0)
    estimate = (_squares(now, problem) + problem.guess**2) / (determined + 1)
    return jnp.where(problem.is_estimated, estimate, problem.guess**2)


def _excess(now: Estimates, problem: Problem, factors: _Factors, covariance: _Covariance) -> Array:
    """The same for each kind of data: its chi-square, over the degrees of freedom that the effects leave it."""
    information, statistic, expected, share = factors.assessment
    inherited, own = factors.through(factors.jacobian)
    fitted = jnp.einsum("bkij,bij->bk", information, inherited @ covariance.seen @ inherited.mT + own @ own.mT)
    squares = jnp.exp(2 * now.log_excess_sd) * (share * statistic).sum(0)
    return (squares + problem.excess_guess) / ((share * jnp.maximum(expected - fitted, 0.0)).sum(0) + 1)


def _max_gradient(now: Estimates, slope: Estimates, problem: Problem) -> Array:
    """In the effects, were each measured in its own standard deviation."""
    sd = jnp.exp(now.log_sd)
    shared, local = slope.shared * (sd @ problem.shared_member), slope.local * (sd @ problem.local_member)
    return jnp.maximum(jnp.abs(shared).max(), jnp.abs(local).max())


steps_of = functools.lru_cache(maxsize=32)(Steps)  # one object for each model, so that it is compiled once

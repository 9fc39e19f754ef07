"""Solvers: how to maximise from one start, and where to start next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, divide, select
from fishlik.engine._compile import SMALL
from fishlik.engine._linalg import Ascent, ascent, restrict
from fishlik.engine._objective import Objective

_TOLERANCE = 1e-8  # in Newton's decrement: a fit has converged within 1e-4 standard errors of the maximum
_TARGET = 1e-14  # solvers aim well inside that
_MOST_FOR_HESSIAN = 2000  # parameters


def is_converged(loglik: Array, decrement: Array) -> Array:
    """Only past a log-likelihood of 1e10, where rounding is larger, does the tolerance grow."""
    return ((decrement < _TOLERANCE) | (decrement**0.5 < 1e-14 * abs(loglik))) & (abs(loglik) < np.inf)


class Start(NamedTuple):
    x: Array
    free: Array
    hint: Array = 1.0  # a number that a solver's `propose` passes to its own `maximise`


class Endpoint(NamedTuple):
    """Where a run ended."""

    x: Array
    loglik: Array
    gradient: Array
    decrement: Array
    steps: Array
    information: Array = None  # where the solver has it anyway
    effects: Tree = None
    structure: Tree = None  # that their products are in

    @property
    def converged(self) -> Array:
        return is_converged(self.loglik, self.decrement)

    @property
    def max_gradient(self) -> Array:
        return abs(self.gradient).max(-1) if np.size(self.gradient) else 0.0


@dataclass(frozen=True)
class Solver(ABC):
    """A way to maximise. A built-in model may have one of its own that uses its structure."""

    lanes: ClassVar[int] = 64  # runs to vectorise into one call on a CPU
    step_limits: ClassVar[tuple[int, ...]] = (25, 500)  # runs unfinished at one limit are regrouped for the next
    small: ClassVar[int] = SMALL  # as `compiled` takes it
    needs_structure: ClassVar[bool] = False  # of the random effects, as the first of `shared`

    @abstractmethod
    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        """Take at most `limit` steps uphill. Traced by JAX."""

    def suits(self, objective: Objective, has_fixed: bool) -> bool:
        """A specialised solver knows one likelihood, and need not know how to hold parameters fixed."""
        return True

    def draw(self, seed: int, starts: int, origin: Start, data: Tree) -> Tree:
        """The random numbers of every start, with a row for each."""
        return np.random.default_rng(seed).normal(0.0, 0.5, (starts, len(origin.x)))

    def propose(self, draw: Tree, index: Array, origin: Start, maxima: Array, found: Array, data: Tree) -> Start:
        """Start number `index`, given the model's own and the first `found` rows of `maxima`. For NumPy and JAX."""
        return origin._replace(x=origin.x + origin.free * draw)


class _NewtonState(NamedTuple):
    loglik: Array
    gradient: Array
    information: Array
    mode: Array
    ascent: Ascent
    radius: Array
    error: Array


@dataclass(frozen=True)
class Newton(Solver):
    """Newton's method on the exact Hessian, within a trust region.

    It makes one evaluation a step, so that the members of a vectorised batch stay in step.
    """

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine._jaxopt import iterate

        def advance(x: Array, now: _NewtonState) -> tuple[Array, _NewtonState]:
            step, share, reach = within(now.radius, now.ascent, x)
            trial = x + step
            loglik, gradient, information, mode = objective.expansion(trial, data, now.mode)
            gradient, information = jnp.where(start.free, gradient, 0.0), restrict(information, start.free)
            found = ascent(information, gradient)
            # Near the top, differences in log-likelihood are lost in rounding, and the decrement decides.
            blur = 1e-7 + 1e-12 * jnp.abs(loglik)
            is_nearer = (loglik > now.loglik - blur) & (found.promise < now.ascent.decrement)
            is_better = (loglik > now.loglik + blur * (now.ascent.promise > now.ascent.decrement)) | is_nearer
            is_better &= jnp.isfinite(loglik + found.steps.sum())
            error = found.promise / jnp.clip(jnp.abs(loglik), 1e-30, 1.0)
            found, radius = found._replace(steps=found.steps * start.free), widened(now.radius)
            accepted = trial, _NewtonState(loglik, gradient, information, mode, found, radius, error)
            is_stuck = is_exhausted(share, reach, now.ascent) | ~jnp.isfinite(now.loglik)
            return select(is_better, accepted, (x, now._replace(radius=reach / 4, error=now.error * ~is_stuck)))

        zero, guess = jnp.zeros(len(start.x)), jnp.asarray(objective.effects(data)[0])
        unknown = Ascent.unknown(len(zero))
        first = _NewtonState(-jnp.inf, zero + jnp.inf, jnp.eye(len(zero)), guess, unknown, FIRST_RADIUS, 1.0)
        x, last, steps = iterate(advance, start.x, first, _TARGET, limit)
        decrement = jnp.where(last.error > 0, last.ascent.promise, last.ascent.decrement)
        return Endpoint(x, last.loglik, last.gradient, decrement, steps, last.information, last.mode)


FIRST_RADIUS = 0.25


def within(radius: Array, found: Ascent, x: Array) -> tuple[Array, Array, Array]:
    """The least damped step within the trust region, cut short if none is; its share of Newton's; and its reach."""
    reaches = jnp.max(jnp.abs(found.steps) / (1 + jnp.abs(x)), 1, initial=0.0)
    index = jnp.minimum((reaches > radius).sum(), len(reaches) - 1) if len(reaches) > 1 else 0
    reach = jnp.minimum(reaches[index], radius)
    return (
        found.steps[index] * jnp.where(reaches[index] > radius, radius / reaches[index], 1.0),
        divide(reach, reaches[0]),
        reach,
    )


def widened(radius: Array) -> Array:
    return jnp.minimum(2 * radius, 2.0)


def is_exhausted(share: Array, reach: Array, found: Ascent) -> Array:
    """Whether a step that failed was too short for a shorter one to show any gain."""
    is_saddle = found.promise > found.decrement
    return (reach < 1e-13) & ((share < 1e-13) | (reach < 1e-60)) | (
        share * found.promise < jnp.where(is_saddle, 1e-4, 1e-15)
    )


@dataclass(frozen=True)
class Lbfgs(Solver):
    """jaxopt's LBFGS, which needs no Hessian on the way. Its test depends on units, so Newton's method finishes."""

    step_limits: ClassVar[tuple[int, ...]] = (30_000,)

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine._jaxopt import lbfgs

        def loss(x: Array) -> Array:
            return -objective.marginal(jnp.where(start.free, x, start.x), data)[0]

        x, steps = lbfgs(loss, start.x, 1e-5, limit)
        x = jnp.where(jnp.isfinite(loss(x)), x, start.x)
        if len(x) <= _MOST_FOR_HESSIAN:
            return (
                Newton().maximise(objective, start._replace(x=x), data, jnp.minimum(limit, 200))._replace(steps=steps)
            )
        gradient, along = jax.linearize(jax.grad(loss), x)
        curvatures = jax.lax.map(lambda i: along(1.0 * (jnp.arange(len(x)) == i))[i], jnp.arange(len(x)), batch_size=64)
        decrement = jnp.where(start.free, divide(gradient**2, jnp.abs(curvatures), gradient**2) + (curvatures < 0), 0.0)
        return Endpoint(x, -loss(x), -gradient, decrement.sum(), steps)


SOLVERS: dict[str, Solver] = {"newton": Newton(), "lbfgs": Lbfgs()}

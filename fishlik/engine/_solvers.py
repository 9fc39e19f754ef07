"""Solvers: how to maximise from one start, and where to start next."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import restrict, solve_ascent
from fishlik.engine._objective import Objective

GRADIENT_TOLERANCE = 1e-4  # a fit has converged when no entry of its gradient is larger
GRADIENT_TARGET = 1e-7  # solvers aim well inside that


def is_converged(loglik: Array, max_gradient: Array) -> Array:
    """Judge on the gradient. Only past a log-likelihood of 1e10, where rounding is larger, does the tolerance grow."""
    return ((max_gradient < GRADIENT_TOLERANCE) | (max_gradient < 1e-14 * abs(loglik))) & (abs(loglik) < np.inf)


class Start(NamedTuple):
    x: Array
    free: Array
    hint: Array = 1.0  # a number that a solver's `propose` passes to its own `maximise`


class Endpoint(NamedTuple):
    """Where a run ended."""

    x: Array
    loglik: Array
    max_gradient: Array
    steps: Array


@dataclass(frozen=True)
class Solver(ABC):
    """A way to maximise. A built-in model may have one of its own that uses its structure."""

    lanes: ClassVar[int] = 64  # runs to vectorise into one call on a CPU
    step_limits: ClassVar[tuple[int, ...]] = (20, 480)  # runs unfinished at one limit are regrouped for the next

    @abstractmethod
    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array) -> Endpoint:
        """Take at most `limit` steps uphill. Traced by JAX."""

    def propose(
        self, random: np.random.Generator, index: int, origin: Start, found: Sequence[Array], data: Tree
    ) -> Start:
        """Start number `index`, from 1, given the model's own start and the maxima found so far, best first."""
        return origin._replace(x=origin.x + origin.free * random.normal(0.0, 0.5, len(origin.x)))


class NewtonState(NamedTuple):
    loglik: Array
    information: Array
    mode: Array
    step: Array
    radius: Array
    max_gradient: Array
    error: Array


@dataclass(frozen=True)
class Newton(Solver):
    """Newton's method on the exact Hessian, within a trust region."""

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array) -> Endpoint:
        x, state, steps = newton(objective, start, data, limit)
        return Endpoint(x, state.loglik, state.max_gradient, steps)


def newton(objective: Objective, start: Start, data: Tree, limit: Array) -> tuple[Array, NewtonState, Array]:
    """Maximise with one evaluation a step, so that the members of a vectorised batch stay in step."""
    from fishlik.engine._jaxopt import iterate

    def advance(x: Array, now: NewtonState) -> tuple[Array, NewtonState]:
        reach = jnp.max(jnp.abs(now.step) / (1 + jnp.abs(x)))
        taken = jnp.minimum(reach, now.radius)
        trial = x + now.step * jnp.where(reach > taken, taken / reach, 1.0)
        loglik, gradient, information, mode = objective.expansion(trial, data, now.mode)
        gradient, information = jnp.where(start.free, gradient, 0.0), restrict(information, start.free)
        step, largest = solve_ascent(information, gradient)[0] * start.free, jnp.abs(gradient).max()
        # Near the top, differences in log-likelihood are lost in rounding, and the gradient decides.
        blur = 1e-7 + 1e-12 * jnp.abs(loglik)
        better = (loglik > now.loglik) | ((loglik > now.loglik - blur) & (largest < now.max_gradient))
        better &= jnp.isfinite(loglik + step.sum())
        radius = jnp.minimum(2 * now.radius, 2.0)
        accepted = trial, NewtonState(loglik, information, mode, step, radius, largest, largest)
        refused = x, now._replace(radius=taken / 4, error=jnp.where(taken > 1e-13, now.error, 0.0))
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), accepted, refused)

    size, guess = len(start.x), jnp.asarray(objective.layouts(data)[1].start())
    first = NewtonState(-jnp.inf, jnp.eye(size), guess, jnp.zeros(size), 0.25, jnp.inf, jnp.inf)
    return iterate(advance, start.x, first, GRADIENT_TARGET, limit)


@dataclass(frozen=True)
class Lbfgs(Solver):
    """jaxopt's LBFGS, which needs no Hessian."""

    step_limits: ClassVar[tuple[int, ...]] = (300, 30_000)

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array) -> Endpoint:
        from fishlik.engine._jaxopt import lbfgs

        def loss(x: Array) -> Array:
            return -objective.marginal(jnp.where(start.free, x, start.x), data)[0]

        x, steps = lbfgs(loss, start.x, GRADIENT_TOLERANCE / 10, limit)
        return measure(objective, x, start.free, data, steps)


def measure(objective: Objective, x: Array, free: Array, data: Tree, steps: Array) -> Endpoint:
    """Judge a point by the model's own log-likelihood, whatever the solver made of it."""
    (loglik, _), gradient = jax.value_and_grad(objective.marginal, has_aux=True)(x, data)
    return Endpoint(x, loglik, jnp.abs(jnp.where(free, gradient, 0.0)).max(), steps)


SOLVERS: dict[str, Solver] = {"newton": Newton(), "lbfgs": Lbfgs()}

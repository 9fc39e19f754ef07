"""Newton's method on the exact Hessian, and the trust region that the solvers share."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, divide, select
from fishlik.engine._linalg import Ascent, ascent, restrict
from fishlik.engine._objective import Objective
from fishlik.engine.solvers._solver import Endpoint, Solver, Start

_TARGET = 1e-14  # in Newton's decrement, well inside the tolerance for convergence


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
        from fishlik.engine.solvers._jaxopt import iterate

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

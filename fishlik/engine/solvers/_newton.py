"""Newton's method on the exact Hessian, and the trust region that it shares with `_quasi_newton`.

The trust region limits the "reach" of a step: the largest change in any parameter, relative to one plus its size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, divide, select
from fishlik.engine._linalg import Ascent, ascent, restrict
from fishlik.engine._objective import Objective
from fishlik.engine.solvers._solver import Endpoint, Solver, Start

_TARGET = 1e-14  # in Newton's decrement, well inside the tolerance for convergence
FIRST_RADIUS = 0.25  # of the trust region
_MAX_RADIUS = 2.0


class _NewtonState(NamedTuple):
    loglik: Array
    gradient: Array
    information: Array
    mode: Array  # of any random effects
    ascent: Ascent  # the candidates for the next step
    radius: Array
    error: Array  # the run ends when this is within `_TARGET`. It is set to zero if the run is stuck


@dataclass(frozen=True)
class Newton(Solver):
    """Newton's method on the exact Hessian, within a trust region.

    It makes exactly one evaluation per step, so that the members of a vectorised batch do not wait for one another.
    """

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine.solvers._jaxopt import iterate

        def advance(x: Array, state: _NewtonState) -> tuple[Array, _NewtonState]:
            step, share, reach = step_within(state.radius, state.ascent, x)
            trial = x + step
            loglik, gradient, information, mode = objective.expansion(trial, data, state.mode)
            gradient = jnp.where(start.free, gradient, 0.0)
            information = restrict(information, start.free)
            found = ascent(information, gradient)

            # Near the maximum, differences in log-likelihood are lost in rounding, so the decrement decides.
            rounding = rounding_error(loglik)
            is_nearer = (loglik > state.loglik - rounding) & (found.promise < state.ascent.decrement)
            at_saddle = state.ascent.promise > state.ascent.decrement
            least_gain = rounding * at_saddle  # leaving a saddle must gain more than rounding could
            is_higher = loglik > state.loglik + least_gain
            is_better = (is_higher | is_nearer) & jnp.isfinite(loglik + found.steps.sum())

            error = found.promise / jnp.clip(jnp.abs(loglik), 1e-30, 1.0)
            found = found._replace(steps=found.steps * start.free)
            accepted = _NewtonState(loglik, gradient, information, mode, found, widened(state.radius), error)
            is_stuck = is_exhausted(share, reach, state.ascent) | ~jnp.isfinite(state.loglik)
            refused = state._replace(radius=reach / 4, error=state.error * ~is_stuck)
            return select(is_better, (trial, accepted), (x, refused))

        size = len(start.x)
        first = _NewtonState(
            loglik=-jnp.inf,
            gradient=jnp.zeros(size) + jnp.inf,
            information=jnp.eye(size),
            mode=jnp.asarray(objective.effects(data)[0]),
            ascent=Ascent.unknown(size),
            radius=FIRST_RADIUS,
            error=1.0,
        )
        x, last, steps = iterate(advance, start.x, first, _TARGET, limit)
        decrement = jnp.where(last.error > 0, last.ascent.promise, last.ascent.decrement)
        return Endpoint(x, last.loglik, last.gradient, decrement, steps, last.information, last.mode)


def rounding_error(loglik: Array) -> Array:
    """A difference in log-likelihood that is too small to trust."""
    return 1e-7 + 1e-12 * jnp.abs(loglik)


def step_within(radius: Array, found: Ascent, x: Array) -> tuple[Array, Array, Array]:
    """The least damped of the candidate steps that is within the trust region. If none is, the last is shortened.

    Returns:
        The step, its reach as a share of that of the undamped step, and its reach.
    """
    reaches = jnp.max(jnp.abs(found.steps) / (1 + jnp.abs(x)), 1, initial=0.0)
    index = jnp.minimum((reaches > radius).sum(), len(reaches) - 1) if len(reaches) > 1 else 0
    reach = jnp.minimum(reaches[index], radius)
    shortening = jnp.where(reaches[index] > radius, radius / reaches[index], 1.0)
    return found.steps[index] * shortening, divide(reach, reaches[0]), reach


def widened(radius: Array) -> Array:
    """The radius after a step that succeeded."""
    return jnp.minimum(2 * radius, _MAX_RADIUS)


def is_exhausted(share: Array, reach: Array, found: Ascent) -> Array:
    """Whether a step that failed was already so short that a shorter one could show no gain."""
    is_too_short = (reach < 1e-13) & ((share < 1e-13) | (reach < 1e-60))
    at_saddle = found.promise > found.decrement
    gains_too_little = share * found.promise < jnp.where(at_saddle, 1e-4, 1e-15)
    return is_too_short | gains_too_little

"""LBFGS, for models with so many parameters that a Hessian costs as much as hundreds of gradients."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, divide
from fishlik.engine._objective import Objective
from fishlik.engine.solvers._newton import Newton
from fishlik.engine.solvers._solver import Endpoint, Solver, Start

_MOST_FOR_HESSIAN = 2000  # parameters. Beyond that, only the diagonal of the Hessian is computed
_GRADIENT_TOLERANCE = 1e-5
_MAX_NEWTON_STEPS = 200


@dataclass(frozen=True)
class Lbfgs(Solver):
    """jaxopt's LBFGS, which needs no Hessian on the way.

    It stops on the size of the gradient, which depends on the parameters' units, so Newton's method finishes the run.
    With too many parameters for that, convergence is judged from the diagonal of the Hessian alone.
    """

    step_limits: ClassVar[tuple[int, ...]] = (30_000,)
    optimise_from: ClassVar[int] = 0  # its many steps are always worth optimising
    cpu_width: ClassVar[int] = 1  # under `vmap` every run would wait for the longest line search

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine.solvers._jaxopt import lbfgs

        def loss(x: Array) -> Array:
            return -objective.marginal(jnp.where(start.free, x, start.x), data)[0]

        x, steps = lbfgs(loss, start.x, _GRADIENT_TOLERANCE, limit)
        x = jnp.where(jnp.isfinite(loss(x)), x, start.x)
        if len(x) <= _MOST_FOR_HESSIAN:
            end = Newton().maximise(objective, start._replace(x=x), data, jnp.minimum(limit, _MAX_NEWTON_STEPS))
            return end._replace(steps=steps)

        gradient, times_hessian = jax.linearize(jax.grad(loss), x)

        def curvature(index: Array) -> Array:
            unit_vector = 1.0 * (jnp.arange(len(x)) == index)
            return times_hessian(unit_vector)[index]

        curvatures = jax.lax.map(curvature, jnp.arange(len(x)), batch_size=64)
        decrements = divide(gradient**2, jnp.abs(curvatures), gradient**2)
        is_not_maximum = curvatures < 0  # this adds 1 to the decrement, which fails the test of convergence
        decrement = jnp.where(start.free, decrements + is_not_maximum, 0.0).sum()
        return Endpoint(x, -loss(x), -gradient, decrement, steps)

"""Parameters that end on a limit of their range, such as a standard deviation of zero.

A constrained parameter reaches its limit only as its unconstrained value goes to infinity, where the likelihood is
flat in it. The Hessian then says nothing of its error. So it is given none, and the other parameters get the errors
that they have with it held at that limit.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, namespace
from fishlik.engine._linalg import DIFFERENCED, restrict, solve_definite
from fishlik.engine._objective import Objective
from fishlik.engine._parameters import Layout, Simplex
from fishlik.errors import listing

_FLAT = 1e-4  # information on the unconstrained scale: a standard error of over 100 in a logarithm or a logit
_FLAT_FOR_SCORING = 0.1  # with only Fisher's information the solver stops sooner, at 0.01 to 0.03


class Boundary(NamedTuple):
    """Which entries of the fixed effects are at a limit of their range."""

    reached: Array  # it is at a limit, and has no standard error
    held: Array  # it is taken as known in the errors of the others


def boundary_of(objective: Objective, layout: Layout, x: Array, free: Array, information: Array) -> Boundary:
    """Which entries have gone toward a limit until the likelihood is flat in them. For NumPy and JAX."""
    xp = namespace(information)
    flat = _FLAT_FOR_SCORING if objective.expected else _FLAT
    is_far = layout.past_usual(x) > 0
    is_curved = abs(xp.diagonal(information)) > flat
    reached = layout.split(free & is_far & ~is_curved)
    held = dict(reached)
    for name, parameter in layout.parameters.items():
        if not isinstance(parameter, Simplex):
            continue
        # One entry of each row is the reference, and is not free. It goes to zero as the others rise together. The
        # largest is then held in its place.
        place = layout.places[name]
        shape = (-1, layout.shapes[name][-1])
        is_free = free[place].reshape(shape)
        is_allowed = parameter._allowed().reshape(shape) & is_free.any(1, keepdims=True)
        is_reference = is_allowed & ~is_free
        block = information[place, place].reshape(*is_free.shape, *is_free.shape)
        curvature_together = xp.einsum("ri,rirj,rj->r", 1.0 * is_free, block, 1.0 * is_free)[:, None]
        is_zero_reference = is_reference & is_far[place].reshape(shape) & ~(abs(curvature_together) > flat)
        largest = xp.where(is_allowed, x[place].reshape(shape), -np.inf).argmax(1)
        is_largest = xp.arange(shape[1]) == largest[:, None]
        held[name] = held[name].reshape(shape) | (is_largest & is_zero_reference.any(1, keepdims=True))

        # If only one entry of a row is above zero, it is at its upper limit of one.
        is_zero = reached[name].reshape(shape) | is_zero_reference
        is_one = is_largest & ((is_allowed & ~is_zero).sum(1, keepdims=True) == 1)
        reached[name] = is_zero | is_one
    return Boundary(layout.join(reached, bool), layout.join(held, bool))


def boundary_message(layout: Layout, is_at_boundary: np.ndarray) -> str:
    names = np.array(layout.labels())[is_at_boundary]
    return f"{listing(names)} {'is at its' if len(names) == 1 else 'are at their'} boundary"


def errors_at_maximum(objective: Objective, x: Array, free: Array, information: Array, data: Tree) -> Tree:
    """The fixed effects on their natural scale, their standard errors, and their `Boundary`. Traced by JAX.

    All the standard errors are NaN if the Hessian of the others is singular.
    """
    layout = objective.layouts(data)[0]
    boundary = boundary_of(objective, layout, x, free, information)
    is_inside = free & ~boundary.held
    jacobian = jnp.where(is_inside, objective.jacobian(x, data), 0.0)
    rounding = DIFFERENCED if objective.is_sparse else 0.0
    solved = solve_definite(restrict(information, is_inside), jacobian.T, rounding)
    variances = (jacobian * solved.T).sum(1)
    se = jnp.where(layout.with_ties(boundary.reached), jnp.nan, jnp.sqrt(variances))
    return layout.join(layout.constrain(x)), se, boundary

"""Parameters that end on a limit of their range, such as a standard deviation of zero.

A constrained parameter reaches its limit only as its unconstrained value goes to infinity, where the likelihood is
flat in it. The Hessian then says nothing of its error. So it is given none, and the other parameters get the errors
that they have with it held at that limit.
"""

import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, namespace
from fishlik.engine._linalg import DIFFERENCED, restrict, solve_definite
from fishlik.engine._objective import Objective
from fishlik.engine._parameters import Layout
from fishlik.errors import listing

_FLAT = 1e-4  # information on the unconstrained scale: a standard error of over 100 in a logarithm or a logit


def at_boundary(layout: Layout, x: Array, free: Array, information: Array) -> Array:
    """[entry]: whether it has gone toward a limit until the likelihood is flat in it. For NumPy and JAX."""
    curvature = namespace(information).diagonal(information)
    return free & (layout.past_usual(x) > 0) & ~(abs(curvature) > _FLAT)


def boundary_message(layout: Layout, is_at_boundary: np.ndarray) -> str:
    names = np.array(layout.labels())[is_at_boundary]
    return f"{listing(names)} {'is at its' if len(names) == 1 else 'are at their'} boundary"


def errors_at_maximum(objective: Objective, x: Array, free: Array, information: Array, data: Tree) -> Tree:
    """The fixed effects on their own scale, their standard errors, and which are `at_boundary`. Traced by JAX.

    All the standard errors are NaN if the Hessian of the others is singular.
    """
    layout = objective.layouts(data)[0]
    is_at_boundary = at_boundary(layout, x, free, information)
    is_inside = free & ~is_at_boundary
    jacobian = jnp.where(is_inside, objective.jacobian(x, data), 0.0)
    spread = solve_definite(restrict(information, is_inside), jacobian.T, DIFFERENCED * objective.is_sparse)
    se = jnp.where(layout.with_ties(is_at_boundary), jnp.nan, jnp.sqrt((jacobian * spread.T).sum(1)))
    return layout.join(layout.constrain(x)), se, is_at_boundary

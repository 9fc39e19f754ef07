"""Linear algebra for information matrices, which may be indefinite or singular.

The solvers take their Newton steps from here, and fits their covariances. Each matrix is first scaled to a unit
diagonal, so that no threshold depends on the units of the parameters.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import linalg

from fishlik.engine._arrays import Array
from fishlik.engine.runtime import hardware

_UNROLLED = 6  # up to this size, plain arithmetic vectorises across a batch and beats a LAPACK call for each member
_SINGULAR = 1e-11  # an eigenvalue or pivot this small, with the diagonal scaled to one, is rounding
_SADDLE = 1e-4  # an eigenvalue or pivot this far below zero is not rounding, and marks a saddle
_STATIONARY = 1e-9  # a Newton decrement this small means that the gradient is zero
_DAMPINGS = np.append(0, np.geomspace(1e-4, 1, 7))  # Levenberg-Marquardt damping of each trial step
DIFFERENCED = 1e-7  # takes the place of `_SINGULAR` for a matrix that comes from finite differences of gradients


class Ascent(NamedTuple):
    """The trial steps uphill from a point, and how far that point seems to be from the maximum."""

    steps: Array  # [damping, entry]: the Newton step, and then shorter ones that bend toward the gradient
    decrement: Array  # the Newton decrement: the squared distance to the maximum, in standard errors
    promise: Array  # the same, but one or more at a saddle, which the step then leaves

    @classmethod
    def unknown(cls, size: int) -> "Ascent":
        """A placeholder of the right shape, for before the first step."""
        trials = 1 if size <= _UNROLLED else len(_DAMPINGS)
        return cls(jnp.zeros((trials, size)), jnp.inf, jnp.inf)


def ascent(information: Array, gradient: Array, least: float = _SINGULAR) -> Ascent:
    """Newton's step, with any negative curvature made positive. `least` is the curvature that rounding could hide."""
    curvatures, slopes, back = _diagonalised(information, gradient)
    sizes = jnp.maximum(jnp.abs(curvatures), least)
    lengths = slopes / sizes
    decrement = (slopes**2 / sizes).sum()
    # A saddle has no gradient to follow, so move by one standard error along each direction that curves upward.
    is_saddle = (curvatures < -_SADDLE) & (decrement < _STATIONARY)
    uphill = jnp.where(slopes < 0, -1.0, 1.0)
    lengths = jnp.where(is_saddle, uphill / jnp.sqrt(sizes), lengths)
    if len(sizes) <= _UNROLLED:
        steps = back(lengths)[None]
    else:
        damped = lengths * sizes / (sizes + _DAMPINGS[:, None])
        steps = back(damped.T).T
    return Ascent(steps, decrement, decrement + is_saddle.sum())


def solve_definite(information: Array, right: Array, least: float) -> Array:
    """Solve `information @ result = right` for a matrix `right`. NaN if the information is not positive definite."""
    curvatures, slopes, back = _diagonalised(information, right)
    return jnp.where(curvatures.min() > max(5 * least, _SINGULAR), back(slopes / curvatures[:, None]), jnp.nan)


def absolute(information: Array, least: float) -> Array:
    """The same matrix with any negative curvature made positive."""
    scale = _scale(information)
    values, vectors = jnp.linalg.eigh(information / scale[:, None] / scale)
    vectors = vectors * scale[:, None]
    return (vectors * jnp.maximum(jnp.abs(values), least)) @ vectors.T


def _scale(information: Array) -> Array:
    """What to divide rows and columns by for a unit diagonal. A row with a zero diagonal uses its largest entry."""
    diagonal = jnp.abs(jnp.diagonal(information))
    return jnp.sqrt(jnp.maximum(jnp.where(diagonal > 0, diagonal, jnp.abs(information).max(1)), 1e-100))


def _diagonalised(information: Array, right: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
    """Change to coordinates in which the matrix is diagonal.

    Returns:
        That diagonal, `right` in the new coordinates, and a function that takes a solution back to the old ones.
    """
    scale = _scale(information)
    matrix = information / scale[:, None] / scale
    if len(matrix) <= _UNROLLED:
        return _eliminated(matrix, scale, right)
    values, vectors = jnp.linalg.eigh(matrix)
    vectors = vectors / scale[:, None]
    return values, vectors.T @ right, lambda lengths: vectors @ lengths


def _eliminated(matrix: Array, scale: Array, right: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
    """`_diagonalised` for a small, scaled matrix, by an LDL' factorisation that is written out entry by entry."""
    size = len(matrix)
    rows = [[matrix[i, j] for j in range(size)] for i in range(size)]
    slopes = [right[i] / scale[i] for i in range(size)]
    for i in range(size):
        # Gill and Murray's (1974) bound on a pivot, which a definite matrix meets by itself.
        bound = functools.reduce(jnp.maximum, [entry**2 for entry in rows[i][i + 1 :]], jnp.zeros(()))
        pivot = jnp.maximum(jnp.maximum(jnp.abs(rows[i][i]), bound), _SINGULAR)
        rows[i][i] = jnp.where(rows[i][i] < 0, -pivot, pivot)
        for j in range(i + 1, size):
            multiplier = rows[i][j] / pivot
            rows[j][i] = multiplier  # L is stored below the diagonal
            for k in range(j, size):
                rows[j][k] = rows[j][k] - multiplier * rows[i][k]
            slopes[j] = slopes[j] - multiplier * slopes[i]

    def back(lengths: Array) -> Array:
        x = list(lengths)
        for i in reversed(range(size)):
            x[i] = x[i] - sum(rows[j][i] * x[j] for j in range(i + 1, size))
        return jnp.stack([x[i] / scale[i] for i in range(size)])

    return jnp.stack([rows[i][i] for i in range(size)]), jnp.stack(slopes), back


def cholesky(matrix: Array) -> Array:
    """The lower factor, or NaN if the matrix is not positive definite."""
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False) if matrix.size else matrix


def solve_triangular(factor: Array, right: Array, **options: Any) -> Array:
    """JAX's triangular solve, skipped for an empty matrix, with which XLA may fail to compile a call to LAPACK."""
    return linalg.solve_triangular(factor, right, **options) if right.size else right


def inverse_cholesky(matrix: Array) -> Array:
    """`root` such that `root.T @ root` is the inverse of the matrix."""
    return solve_triangular(cholesky(matrix), jnp.eye(len(matrix)), lower=True)


def inverse_choleskys(matrices: Array) -> Array:
    """`inverse_cholesky` for a stack of matrices. A CPU takes them in turn, so that many threads can run it at once."""
    return jax.lax.map(inverse_cholesky, matrices) if hardware().is_cpu else jax.vmap(inverse_cholesky)(matrices)


def restrict(information: Array, free: Array) -> Array:
    """Replace the rows and columns of entries that are not free with those of the identity."""
    return jnp.where(free[:, None] & free, information, jnp.eye(len(free)))


def invert(information: np.ndarray, is_differenced: bool) -> tuple[np.ndarray, np.ndarray]:
    """The inverse over the directions that the data inform, and which entries take part in one that they do not."""
    if not np.isfinite(information).all():
        return np.full_like(information, np.nan), ~np.isfinite(information).all(1)
    scale = np.sqrt(np.maximum(np.abs(np.diagonal(information)), 1e-100))
    values, vectors = np.linalg.eigh(information / scale[:, None] / scale)
    # The least eigenvalue that is not rounding, and the least squared loading that involves an entry in a direction.
    if is_differenced:
        least_eigenvalue = 5 * DIFFERENCED
        least_loading = 1e-5
    else:
        least_eigenvalue = 100 * _SINGULAR
        least_loading = 1e-8
    is_informed = values > least_eigenvalue
    kept = vectors[:, is_informed] / scale[:, None]
    inverse = (kept / values[is_informed]) @ kept.T
    is_undetermined = (vectors[:, ~is_informed] ** 2).sum(1) > least_loading
    return inverse, is_undetermined


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix `root` with `root @ root.T == covariance`, which may be singular."""
    scale = np.sqrt(np.maximum(np.diagonal(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale[:, None] / scale)
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))

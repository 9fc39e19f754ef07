"""Linear algebra for information matrices, which may be indefinite or singular."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from fishlik.engine._arrays import Array

_UNROLLED = 6  # up to this size, plain arithmetic vectorises across a batch and beats a LAPACK call for each member
_SINGULAR = 1e-11  # an eigenvalue or pivot this small, with the diagonal scaled to one, is rounding


def solve_ascent(information: Array, right: Array) -> tuple[Array, Array]:
    """Solve `information @ x = right` with any negative curvature made positive, so that `x` leads uphill.

    Also returns whether the matrix was positive definite as it stood. `right` is a vector or a matrix.
    """
    size = len(information)
    scale = jnp.sqrt(jnp.maximum(jnp.abs(jnp.diagonal(information)), 1e-100))
    matrix = information / scale[:, None] / scale
    if size > _UNROLLED:
        values, vectors = jnp.linalg.eigh(matrix)
        vectors = vectors / scale[:, None]
        return (vectors / jnp.maximum(jnp.abs(values), _SINGULAR)) @ (vectors.T @ right), values[0] > _SINGULAR
    rows = [[matrix[i, j] for j in range(size)] for i in range(size)]
    x, definite = [right[i] / scale[i] for i in range(size)], jnp.array(True)
    for i in range(size):
        definite &= rows[i][i] > _SINGULAR
        rows[i][i] = jnp.maximum(jnp.abs(rows[i][i]), _SINGULAR)
        for j in range(i + 1, size):
            factor = rows[i][j] / rows[i][i]
            rows[j] = [below - factor * above for below, above in zip(rows[j], rows[i], strict=True)]
            x[j] = x[j] - factor * x[i]
    for i in reversed(range(size)):
        x[i] = (x[i] - sum(rows[i][j] * x[j] for j in range(i + 1, size))) / rows[i][i]
    return jnp.stack([x[i] / scale[i] for i in range(size)]), definite


def cholesky(matrix: Array) -> Array:
    """The lower factor, or NaN if the matrix is not positive definite."""
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


def inverse_cholesky(matrix: Array) -> Array:
    """`root` such that `root.T @ root` is the inverse of the matrix."""
    return solve_triangular(cholesky(matrix), jnp.eye(len(matrix)), lower=True)


def inverse_choleskys(matrices: Array) -> Array:
    """The same for a stack. A CPU takes them in turn, so that the program may run on many threads (see `compiled`)."""
    return jax.lax.platform_dependent(
        matrices, cpu=lambda stack: jax.lax.map(inverse_cholesky, stack), default=jax.vmap(inverse_cholesky)
    )


def restrict(information: Array, free: Array) -> Array:
    """Replace the rows and columns of entries that are not free with those of the identity."""
    return jnp.where(free[:, None] & free, information, jnp.eye(len(free)))


def invert(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse over the directions that the data inform, and which entries take part in one that they do not."""
    if not np.isfinite(information).all():
        return np.full_like(information, np.nan), ~np.isfinite(information).all(1)
    scale = np.sqrt(np.maximum(np.abs(np.diagonal(information)), 1e-100))
    values, vectors = np.linalg.eigh(information / scale[:, None] / scale)
    informed = values > 100 * _SINGULAR
    kept = vectors[:, informed] / scale[:, None]
    return (kept / values[informed]) @ kept.T, (vectors[:, ~informed] ** 2).sum(1) > 1e-8


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix `root` with `root @ root.T == covariance`, which may be singular."""
    scale = np.sqrt(np.maximum(np.diagonal(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale[:, None] / scale)
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))

"""Linear algebra for information matrices, which may be indefinite or singular."""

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
_DAMPINGS = np.append(0, np.geomspace(1e-4, 1, 7))  # Levenberg and Marquardt's
_SADDLE = 1e-4  # and one this far below zero is not
DIFFERENCED = 1e-7  # as `_SINGULAR`, for a matrix from differences of gradients


class Ascent(NamedTuple):
    steps: Array  # [damping, entry]: Newton's own, and then shorter ones that bend toward the gradient
    decrement: Array  # Newton's: the squared distance to the maximum, in standard errors, whatever the units
    promise: Array  # the same, but one or more at a saddle, which the step then leaves

    @classmethod
    def unknown(cls, size: int) -> "Ascent":
        return cls(jnp.zeros((1 if size <= _UNROLLED else len(_DAMPINGS), size)), jnp.inf, jnp.inf)


def ascent(information: Array, gradient: Array, least: float = _SINGULAR) -> Ascent:
    """Newton's step, with any negative curvature made positive. `least` is the curvature that rounding could hide."""
    curvatures, slopes, back = _diagonalised(information, gradient)
    sizes = jnp.maximum(jnp.abs(curvatures), least)
    lengths, decrement = slopes / sizes, (slopes**2 / sizes).sum()
    is_saddle = (curvatures < -_SADDLE) & (decrement < 1e-9)
    lengths = jnp.where(is_saddle, jnp.where(slopes < 0, -1.0, 1.0) / jnp.sqrt(sizes), lengths)
    steps = (
        back(lengths)[None] if len(sizes) <= _UNROLLED else back((lengths * sizes / (sizes + _DAMPINGS[:, None])).T).T
    )
    return Ascent(steps, decrement, decrement + is_saddle.sum())


def solve_definite(information: Array, right: Array, least: float) -> Array:
    """For a matrix `right`. NaN if the information is not positive definite."""
    curvatures, slopes, back = _diagonalised(information, right)
    return jnp.where(curvatures.min() > max(5 * least, _SINGULAR), back(slopes / curvatures[:, None]), jnp.nan)


def absolute(information: Array, least: float) -> Array:
    """The same matrix with any negative curvature made positive."""
    scale = _scale(information)
    values, vectors = jnp.linalg.eigh(information / scale[:, None] / scale)
    vectors = vectors * scale[:, None]
    return (vectors * jnp.maximum(jnp.abs(values), least)) @ vectors.T


def _scale(information: Array) -> Array:
    diagonal = jnp.abs(jnp.diagonal(information))
    return jnp.sqrt(jnp.maximum(jnp.where(diagonal > 0, diagonal, jnp.abs(information).max(1)), 1e-100))


def _diagonalised(information: Array, right: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
    """In coordinates that make the matrix diagonal: its diagonal, `right`, and the way back."""
    size, scale = len(information), _scale(information)
    matrix = information / scale[:, None] / scale
    if size > _UNROLLED:
        values, vectors = jnp.linalg.eigh(matrix)
        vectors = vectors / scale[:, None]
        return values, vectors.T @ right, lambda lengths: vectors @ lengths
    rows, slopes = (
        [[matrix[i, j] for j in range(size)] for i in range(size)],
        [right[i] / scale[i] for i in range(size)],
    )
    for i in range(size):
        # Gill and Murray's (1974) bound on a pivot, which a definite matrix meets by itself.
        bound = functools.reduce(jnp.maximum, [entry**2 for entry in rows[i][i + 1 :]], jnp.zeros(()))
        pivot = jnp.maximum(jnp.maximum(jnp.abs(rows[i][i]), bound), _SINGULAR)
        rows[i][i] = jnp.where(rows[i][i] < 0, -pivot, pivot)
        for j in range(i + 1, size):
            rows[j][i] = rows[i][j] / pivot
            rows[j][j:] = [below - rows[j][i] * above for below, above in zip(rows[j][j:], rows[i][j:], strict=True)]
            slopes[j] = slopes[j] - rows[j][i] * slopes[i]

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
    """XLA may fail to compile a call to LAPACK with an empty matrix."""
    return linalg.solve_triangular(factor, right, **options) if right.size else right


def inverse_cholesky(matrix: Array) -> Array:
    """`root` such that `root.T @ root` is the inverse of the matrix."""
    return solve_triangular(cholesky(matrix), jnp.eye(len(matrix)), lower=True)


def inverse_choleskys(matrices: Array) -> Array:
    """The same for a stack. A CPU takes them in turn, so that the program may run on many threads at once."""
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
    informed = values > (5 * DIFFERENCED if is_differenced else 100 * _SINGULAR)
    kept = vectors[:, informed] / scale[:, None]
    return (kept / values[informed]) @ kept.T, (vectors[:, ~informed] ** 2).sum(1) > (1e-5 if is_differenced else 1e-8)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix `root` with `root @ root.T == covariance`, which may be singular."""
    scale = np.sqrt(np.maximum(np.diagonal(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale[:, None] / scale)
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))

"""Linear algebra for a symmetric matrix that is block-tridiagonal with a dense border.

Once its effects are ordered, the information of a state-space or spatial model is a band. Crossed or shared effects
form a border, and a small model is all border. This is all plain JAX, so it can be batched and runs on any device.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import cholesky, inverse_cholesky, solve_triangular

_THIN = 16  # a matrix up to this wide is multiplied by a vector fastest as plain arithmetic


class Blocks(NamedTuple):
    """The lower half of a matrix, of its Cholesky factor, or of its inverse."""

    diagonal: Array  # [block, width, width]
    below: Array  # [block, width, width]: between a block and the one before it
    edge: Array  # [block, width, border]: between the band and the border
    corner: Array  # [border, border]


def factorise(matrix: Blocks) -> Blocks:
    """The lower Cholesky factor, with its diagonal blocks inverted. It has NaN if the matrix is indefinite."""

    def eliminate(previous: Tree, block: Tree) -> Tree:
        previous_root, previous_edge = previous
        diagonal, below, edge = block
        below = _times(below, previous_root.T)
        pivot = diagonal - _times(below, below.T)
        root = pivot**-0.5 if len(pivot) == 1 else inverse_cholesky(pivot)
        edge = _times(root, edge - _times(below, previous_edge))
        return (root, edge), (root, below, edge)

    first = (_zero_block(matrix.diagonal), _zero_block(matrix.edge))
    _, (roots, below, edge) = jax.lax.scan(eliminate, first, (matrix.diagonal, matrix.below, matrix.edge))
    corner = cholesky(matrix.corner - _flat(edge).T @ _flat(edge))
    return Blocks(roots, below, edge, corner)


def log_determinant(factor: Blocks) -> Array:
    """The log-determinant of the matrix that has this factor."""
    of_corner = jnp.log(jnp.diagonal(factor.corner)).sum()
    of_inverted_band = jnp.log(jnp.diagonal(factor.diagonal, axis1=1, axis2=2)).sum()
    return 2 * (of_corner - of_inverted_band)


def solve(factor: Blocks, right: Array) -> Array:
    """The inverse of the matrix, times `right`. That vector is in the order of the band and then the border."""
    blocks, width, _ = factor.edge.shape
    edge = _flat(factor.edge)

    def substitute(previous: Array, block: Tree) -> Tree:
        root, below, part = block
        solved = _times(root, part - _times(below, previous))
        return solved, solved

    band = right[: len(edge)].reshape(blocks, width, 1)
    _, band = jax.lax.scan(substitute, _zero_block(band), (factor.diagonal, factor.below, band))
    border = solve_triangular(factor.corner, right[len(edge) :] - band.ravel() @ edge, lower=True)
    return unwhiten(factor, jnp.concatenate([band.ravel(), border]))


def unwhiten(factor: Blocks, right: Array) -> Array:
    """Solve with the factor's transpose. This turns standard normals into a draw whose precision is the matrix."""
    edge = _flat(factor.edge)
    border = solve_triangular(factor.corner, right[len(edge) :], lower=True, trans=1)
    band = (right[: len(edge)] - edge @ border).reshape(*factor.edge.shape[:2], 1)
    return jnp.concatenate([_back_substitute(factor, band).ravel(), border])


def selected_inverse(factor: Blocks) -> Blocks:
    """The entries of the inverse that lie within the blocks, by the recursion of Takahashi et al. (1973)."""

    def recur(next_diagonal: Array, block: Tree) -> Tree:
        root, next_below = block
        gain = _times(next_below, root)
        below = -_times(next_diagonal, gain)
        diagonal = _times(root.T, root) - _times(gain.T, below)
        return diagonal, (diagonal, below)

    # First the inverse of the band alone.
    last = _zero_block(factor.diagonal)
    _, (diagonal, below) = jax.lax.scan(recur, last, (factor.diagonal, jnp.roll(factor.below, -1, 0)), reverse=True)

    # Then the border, and what it adds to the band.
    corner_root = solve_triangular(factor.corner, jnp.eye(len(factor.corner)), lower=True)
    corner = corner_root.T @ corner_root
    solved_edge = _back_substitute(factor, factor.edge)
    edge = -(_flat(solved_edge) @ corner).reshape(solved_edge.shape)
    below = jnp.roll(below, 1, 0) - _times(edge, jnp.roll(solved_edge, 1, 0).mT)
    return Blocks(diagonal - _times(edge, solved_edge.mT), below, edge, corner)


def multiply(matrix: Blocks, vector: Array) -> Array:
    """The matrix times a vector, which is in the order of the band and then the border."""
    edge = _flat(matrix.edge)
    band = vector[: len(edge)].reshape(*matrix.edge.shape[:2], 1)
    border = vector[len(edge) :]
    within_band = _times(matrix.diagonal, band) + _times(matrix.below, jnp.roll(band, 1, 0))
    within_band += jnp.roll(_times(matrix.below.mT, band), -1, 0)
    return jnp.concatenate([within_band.ravel() + edge @ border, band.ravel() @ edge + matrix.corner @ border])


def _back_substitute(factor: Blocks, right: Array) -> Array:
    """Solve with the transpose of the factor's band. `right` is [block, width, column]."""

    def substitute(from_next: Array, block: Tree) -> Tree:
        root, below, part = block
        solved = _transpose_times(root, part - from_next)
        return _transpose_times(below, solved), solved

    _, solved = jax.lax.scan(substitute, _zero_block(right), (factor.diagonal, factor.below, right), reverse=True)
    return solved


def _times(left: Array, right: Array) -> Array:
    """`left @ right`. Thin matrices are faster as plain arithmetic, which XLA fuses into the loop around it."""
    is_thin = left.shape[-1] == 1 or (right.shape[-1] == 1 and left.shape[-1] <= _THIN)
    if is_thin:
        return (left[..., None] * right[..., None, :, :]).sum(-2)
    return left @ right


def _transpose_times(left: Array, right: Array) -> Array:
    """`left.T @ right`."""
    if right.shape[1] == 1 and len(left) > _THIN:  # XLA would copy the matrix in order to transpose it
        return (right[:, 0] @ left)[:, None]
    return _times(left.T, right)


def _zero_block(blocks: Array) -> Array:
    return jnp.zeros(blocks.shape[1:])


def _flat(edge: Array) -> Array:
    """From [block, width, border] to [place in the band, border]."""
    return edge.reshape(edge.shape[0] * edge.shape[1], edge.shape[2])

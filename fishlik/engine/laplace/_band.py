"""Cholesky's factor of a block-tridiagonal matrix with a dense border, and its inverse within that pattern.

Once its effects are ordered, a state-space or spatial model is a band, crossed or shared effects are a border, and a
small model is all border. It is all plain JAX, so it batches and runs on any device.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import cholesky, inverse_cholesky, solve_triangular


class Blocks(NamedTuple):
    diagonal: Array  # [block, width, width]
    below: Array  # [block, width, width]: between a block and the one before it
    edge: Array  # [block, width, border]
    corner: Array  # [border, border]


def factorise(matrix: Blocks) -> Blocks:
    """The lower factor, with its diagonal blocks inverted. NaN if the matrix is not positive definite."""

    def eliminate(last: Tree, block: Tree) -> Tree:
        (root, edge), (diagonal, below, own) = last, block
        below = _times(below, root.T)
        pivot = diagonal - _times(below, below.T)
        root = pivot**-0.5 if len(pivot) == 1 else inverse_cholesky(pivot)
        edge = _times(root, own - _times(below, edge))
        return (root, edge), (root, below, edge)

    roots, below, edge = _along(eliminate, (_zero(matrix.diagonal), _zero(matrix.edge)), matrix[:3])
    return Blocks(roots, below, edge, cholesky(matrix.corner - _flat(edge).T @ _flat(edge)))


def log_determinant(factor: Blocks) -> Array:
    return 2 * (jnp.log(jnp.diagonal(factor.corner)).sum() - jnp.log(jnp.diagonal(factor.diagonal, 0, 1, 2)).sum())


def solve(factor: Blocks, right: Array) -> Array:
    """`right` is a vector, in the order of the band and then the border."""
    (blocks, width, _), edge = factor.edge.shape, _flat(factor.edge)

    def forward(last: Array, block: Tree) -> Tree:
        root, below, own = block
        return (_times(root, own - _times(below, last)),) * 2

    band = right[: len(edge)].reshape(blocks, width, 1)
    band = _along(forward, _zero(band), (factor.diagonal, factor.below, band))
    border = solve_triangular(factor.corner, right[len(edge) :] - band.ravel() @ edge, lower=True)
    return unwhiten(factor, jnp.concatenate([band.ravel(), border]))


def unwhiten(factor: Blocks, right: Array) -> Array:
    """The second half of `solve`. From standard normals it gives a draw whose precision is the matrix."""
    edge = _flat(factor.edge)
    border = solve_triangular(factor.corner, right[len(edge) :], lower=True, trans=1)
    band = (right[: len(edge)] - edge @ border).reshape(*factor.edge.shape[:2], 1)
    return jnp.concatenate([_backward(factor, band).ravel(), border])


def selected_inverse(factor: Blocks) -> Blocks:
    """By the recursion of Takahashi et al. (1973)."""

    def recur(later: Array, block: Tree) -> Tree:
        root, below = block
        gain = _times(below, root)
        across = -_times(later, gain)
        own = _times(root.T, root) - _times(gain.T, across)
        return own, (own, across)

    diagonal, below = _along(recur, _zero(factor.diagonal), (factor.diagonal, jnp.roll(factor.below, -1, 0)), True)
    root = solve_triangular(factor.corner, jnp.eye(len(factor.corner)), lower=True)
    corner, carried = root.T @ root, _backward(factor, factor.edge)
    edge = -(_flat(carried) @ corner).reshape(carried.shape)
    below = jnp.roll(below, 1, 0) - _times(edge, jnp.roll(carried, 1, 0).mT)
    return Blocks(diagonal - _times(edge, carried.mT), below, edge, corner)


def multiply(matrix: Blocks, vector: Array) -> Array:
    edge = _flat(matrix.edge)
    band, border = vector[: len(edge)].reshape(*matrix.edge.shape[:2], 1), vector[len(edge) :]
    own = _times(matrix.diagonal, band) + _times(matrix.below, jnp.roll(band, 1, 0))
    own += jnp.roll(_times(matrix.below.mT, band), -1, 0)
    return jnp.concatenate([own.ravel() + edge @ border, band.ravel() @ edge + matrix.corner @ border])


def _backward(factor: Blocks, right: Array) -> Array:
    def step(carried: Array, block: Tree) -> Tree:
        root, below, own = block
        own = _across(root, own - carried)
        return _across(below, own), own

    return _along(step, _zero(right), (factor.diagonal, factor.below, right), True)


def _along(step: Tree, first: Tree, blocks: Tree, reverse: bool = False) -> Tree:
    return jax.lax.scan(step, first, blocks, reverse=reverse)[1]


def _times(left: Array, right: Array) -> Array:
    """A product of matrices. Thin ones are faster as plain arithmetic, which XLA fuses into the loop around it."""
    is_thin = left.shape[-1] == 1 or (right.shape[-1] == 1 and left.shape[-1] <= 16)
    return (left[..., None] * right[..., None, :, :]).sum(-2) if is_thin else left @ right


def _across(left: Array, right: Array) -> Array:
    """`left.T @ right`. For one column, XLA would copy the matrix to transpose it."""
    return _times(left.T, right) if right.shape[1] != 1 or len(left) <= 16 else (right[:, 0] @ left)[:, None]


def _zero(blocks: Array) -> Array:
    return jnp.zeros(blocks.shape[1:])


def _flat(edge: Array) -> Array:
    return edge.reshape(edge.shape[0] * edge.shape[1], edge.shape[2])

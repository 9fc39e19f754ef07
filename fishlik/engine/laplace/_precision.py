"""The precision matrix of a Gaussian field, as a weighted sum of fixed sparse matrices.

`fishlik.distributions.GaussianField` uses it for its density and its draws.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array
from fishlik.engine.laplace._band import Blocks, factorise, log_determinant, unwhiten
from fishlik.engine.laplace._hessian import expand, in_block_order
from fishlik.engine.laplace._structure import structure_of
from fishlik.errors import InputError


class Precision:
    """The matrix Q = `sum(weights[i] * matrices[i])`. Each method takes the weights, which may be traced by JAX."""

    def __init__(self, matrices: Sequence[Any]) -> None:
        from scipy import sparse

        terms = [sparse.csr_array(matrix, dtype=float) for matrix in matrices]
        self.size = terms[0].shape[0]
        for term in terms:
            if term.shape != (self.size, self.size) or abs(term - term.T).max() > 1e-10 * abs(term).max():
                raise InputError("A field's matrices must be square, symmetric and of one size.")
        pattern = sum((term != 0 for term in terms), sparse.eye_array(self.size, dtype=bool, format="csr"))
        self.structure = structure_of(pattern + pattern.T, [])
        probes = self.structure.colour[:, None] == np.arange(self.structure.colour.max() + 1)
        self.products = np.stack([(term @ probes).T for term in terms])
        self.rows, self.columns = pattern.nonzero()
        self.entries = np.stack([np.ravel(term[self.rows, self.columns]) for term in terms])

    def quadratic(self, weights: Array, x: Array) -> Array:
        """`x @ Q @ x`, along the last axis of `x`."""
        return (x[..., self.rows] * x[..., self.columns] * (weights @ self.entries)).sum(-1)

    def log_determinant(self, weights: Array) -> Array:
        return log_determinant(self._factor(weights))

    def colour(self, weights: Array, noise: Array) -> Array:
        """Turn standard normals into draws that have the precision Q, along the last axis."""
        factor = self._factor(weights)

        def one_draw(noise: Array) -> Array:
            return unwhiten(factor, in_block_order(self.structure, noise))[self.structure.place]

        return jnp.vectorize(one_draw, signature="(n)->(n)")(noise)

    def _factor(self, weights: Array) -> Blocks:
        return factorise(expand(self.structure, jnp.tensordot(weights, self.products, 1)))

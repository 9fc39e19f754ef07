"""A weighted sum of fixed sparse matrices, as the precision of a Gaussian field."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array
from fishlik.engine.laplace._band import Blocks, factorise, log_determinant, unwhiten
from fishlik.engine.laplace._hessian import expand
from fishlik.engine.laplace._structure import structure_of
from fishlik.errors import InputError


class Precision:
    def __init__(self, matrices: Sequence[Any]) -> None:
        from scipy import sparse

        own = [sparse.csr_array(matrix, dtype=float) for matrix in matrices]
        self.size = own[0].shape[0]
        if any(m.shape != (self.size,) * 2 or abs(m - m.T).max() > 1e-10 * abs(m).max() for m in own):
            raise InputError("A field's matrices must be square, symmetric and of one size.")
        pattern = sum((matrix != 0 for matrix in own), sparse.eye_array(self.size, dtype=bool, format="csr"))
        self.structure = structure_of(pattern + pattern.T, [])
        colours = self.structure.colour[:, None] == np.arange(self.structure.colour.max() + 1)
        self.products = np.stack([(matrix @ colours).T for matrix in own])
        self.rows, self.columns = pattern.nonzero()
        self.entries = np.stack([np.ravel(matrix[self.rows, self.columns]) for matrix in own])

    def quadratic(self, weights: Array, x: Array) -> Array:
        """Along the last axis of `x`."""
        return (x[..., self.rows] * x[..., self.columns] * (weights @ self.entries)).sum(-1)

    def log_determinant(self, weights: Array) -> Array:
        return log_determinant(self._factor(weights))

    def colour(self, weights: Array, noise: Array) -> Array:
        """From standard normals to draws, along the last axis."""
        factor, structure = self._factor(weights), self.structure

        def one(noise: Array) -> Array:
            return unwhiten(factor, jnp.append(noise, 0.0)[structure.order])[structure.place]

        return jnp.vectorize(one, signature="(n)->(n)")(noise)

    def _factor(self, weights: Array) -> Blocks:
        return factorise(expand(self.structure, jnp.tensordot(weights, self.products, 1)))

"""The information in the random effects, held as its products with one vector for each colour."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array
from fishlik.engine.laplace._band import Blocks, multiply, selected_inverse, solve
from fishlik.engine.laplace._structure import Structure


def probes(structure: Structure) -> Array:
    """[batch, colour, effect]. The last is arbitrary, and checks the others."""
    colours = np.arange(structure.target[..., 0].size).reshape(*structure.target.shape[:2], 1)
    return jnp.where(colours == colours.max(), _arbitrary(structure), structure.colour == colours)


def compress(function: Callable[[Array], Array], u: Array, vectors: Array) -> Array:
    """Minus the Hessian of `function` at `u`, times each of the `vectors`."""
    along = jax.vmap(jax.linearize(jax.grad(function), u)[1])
    return -(along(vectors[0])[None] if len(vectors) == 1 else jax.lax.map(along, vectors))


def expand(structure: Structure, products: Array) -> Blocks:
    return Blocks(*(_gather(products.ravel(), indices) for indices in structure.source))


def own_entries(structure: Structure) -> Array:
    """Flags for the products that are on the diagonal."""
    return structure.colour == np.arange(structure.target[..., 0].size).reshape(*structure.target.shape[:2], 1)


def solve_effects(structure: Structure, factor: Blocks, right: Array) -> Array:
    return solve(factor, jnp.append(right, 0.0)[structure.order])[structure.place]


def inverse_entries(structure: Structure, factor: Blocks) -> Array:
    """The inverse's entry for each of the products that holds one."""
    return _gather(jnp.concatenate([part.ravel() for part in selected_inverse(factor)]), structure.target)


def has_missed(structure: Structure, products: Array) -> Array:
    """Whether the matrix has an entry outside the pattern."""
    expected = multiply(expand(structure, products), jnp.append(_arbitrary(structure), 0.0)[structure.order])
    return (jnp.abs(expected[structure.place] - products[-1, -1]) > 1e-7 * jnp.abs(products).sum((0, 1))).any()


def _arbitrary(structure: Structure) -> Array:
    return 1.5 + jnp.sin(jnp.arange(len(structure.colour), dtype=float) ** 1.5)


def _gather(values: Array, indices: Array) -> Array:
    return jnp.where(indices >= 0, values[jnp.maximum(indices, 0)], indices + 2.0) if indices.size else 1.0 * indices

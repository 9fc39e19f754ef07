"""Computing the sparse information in the random effects, from its products with a few vectors.

A `Structure` gives each effect a colour. The matrix is multiplied by one "probe" for each colour, which is one at the
effects of that colour and zero elsewhere. Every entry of the matrix can then be read from those "products".

The probes are cut into batches of equal size, each small enough to be vectorised. So in an array that is indexed
[batch, colour, effect], the first two axes together number the colour.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array
from fishlik.engine.laplace._band import Blocks, multiply, selected_inverse, solve
from fishlik.engine.laplace._structure import Structure


def probes(structure: Structure) -> Array:
    """[batch, colour, effect]: the vectors to multiply by. The last is arbitrary, and is for `has_missed`."""
    colours = _colour_numbers(structure)
    return jnp.where(colours == colours.max(), _arbitrary_vector(structure), structure.colour == colours)


def compress(function: Callable[[Array], Array], u: Array, vectors: Array) -> Array:
    """[batch, colour, effect]: minus the Hessian of `function` at `u`, times each of the `vectors`."""
    _, times_hessian = jax.linearize(jax.grad(function), u)
    of_batch = jax.vmap(times_hessian)
    if len(vectors) == 1:
        return -of_batch(vectors[0])[None]
    return -jax.lax.map(of_batch, vectors)


def expand(structure: Structure, products: Array) -> Blocks:
    """The matrix that has these products."""
    return Blocks(*(_gather(products.ravel(), indices) for indices in structure.source))


def on_diagonal(structure: Structure) -> Array:
    """[batch, colour, effect]: flags for the products that are entries on the diagonal."""
    return structure.colour == _colour_numbers(structure)


def solve_effects(structure: Structure, factor: Blocks, right: Array) -> Array:
    """The inverse of the matrix, times `right`. Both vectors are in the model's order of the effects."""
    return solve(factor, in_block_order(structure, right))[structure.place]


def in_block_order(structure: Structure, vector: Array) -> Array:
    """Put a vector in the order of the band and then the border, with zeros for the padding."""
    return jnp.append(vector, 0.0)[structure.order]


def inverse_entries(structure: Structure, factor: Blocks) -> Array:
    """[batch, colour, effect]: where the products hold an entry of the matrix, the same entry of its inverse."""
    entries = jnp.concatenate([part.ravel() for part in selected_inverse(factor)])
    return _gather(entries, structure.target)


def has_missed(structure: Structure, products: Array) -> Array:
    """Whether the matrix has an entry outside the pattern. If so, the other products do not predict the last one."""
    predicted = multiply(expand(structure, products), in_block_order(structure, _arbitrary_vector(structure)))
    error = jnp.abs(predicted[structure.place] - products[-1, -1])
    rounding = 1e-7 * jnp.abs(products).sum((0, 1))
    return (error > rounding).any()


def _colour_numbers(structure: Structure) -> np.ndarray:
    """[batch, colour, 1]: the colour of each probe."""
    batches, per_batch, _ = structure.target.shape
    return np.arange(batches * per_batch).reshape(batches, per_batch, 1)


def _arbitrary_vector(structure: Structure) -> Array:
    """Positive numbers with no regular pattern, so that missed entries do not cancel."""
    return 1.5 + jnp.sin(jnp.arange(len(structure.colour), dtype=float) ** 1.5)


def _gather(values: Array, indices: Array) -> Array:
    """`values[indices]`, except that the index `ZERO` (-2) gives 0 and the index `ONE` (-1) gives 1."""
    if not indices.size:
        return 1.0 * indices  # an empty array of floats
    return jnp.where(indices >= 0, values[jnp.maximum(indices, 0)], indices + 2.0)

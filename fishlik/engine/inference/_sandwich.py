"""Whether a likelihood's terms can stand for independent observations, as the sandwich and the bootstrap take them."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective
from fishlik.engine._specification import Specification
from fishlik.engine.runtime import compiled
from fishlik.errors import InputError, warn


def scores(model: Specification, x: Array, data: Tree) -> np.ndarray:
    """[term, parameter]: the gradient of every term, in a model with no random effects."""
    objective = replace(model._objective, loglik=model.pointwise or model.loglik)

    def terms(x: Array, data: Tree) -> Array:
        values = objective.values(x[:0], x, data)
        return jnp.concatenate([term.ravel() for term in objective.terms(values, data).values()])

    slopes = compiled(jax.jacfwd(terms))
    own, (leaves, tree) = slopes(x, data), jax.tree.flatten_with_path(data)
    for path, counts in leaves:
        if counts.size > 1 and counts.dtype.kind != "b" and counts.max() > 1 and not (counts % 1).any():
            doubled = slopes(x, jax.tree.unflatten(tree, [leaf * (1 + (other == path)) for other, leaf in leaves]))
            if np.allclose(doubled, 2 * own, rtol=1e-9, atol=0):
                warn(
                    f"Each term is proportional to data{jax.tree_util.keystr(path)}, which the sandwich takes for "
                    "sampling weights. If those are counts of fish, it is far too wide: give a row for each fish, or "
                    "write the terms as Poisson counts."
                )
    return own


def check_rows(objective: Objective, x: Array, data: Tree) -> int:
    """The number of rows, if they can be resampled."""
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(data)} - {()}
    if len(lengths) != 1 or objective.random:
        raise InputError("Only independent rows can be resampled. With random effects or uneven arrays, give simulate.")
    [(size,)], joint = lengths, compiled(objective.joint)
    orders = [np.roll(np.arange(size), 1), np.random.default_rng(0).permutation(size)]
    shuffled = [joint(x[:0], x, rows_of(data, order)) for order in orders]
    if not np.allclose(shuffled, joint(x[:0], x, data), rtol=1e-10):
        raise InputError(
            "This likelihood depends on the order of the rows, so they cannot be resampled. Put whatever a row's place "
            "stands for, such as its age, in the data, or give simulate."
        )
    return size


def rows_of(data: Tree, rows: np.ndarray) -> Tree:
    return jax.tree.map(lambda leaf: leaf[rows] if leaf.ndim else leaf, data)

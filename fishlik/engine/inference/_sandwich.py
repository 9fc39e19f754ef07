"""What the sandwich covariance and the resampling bootstrap need: terms that stand for independent observations."""

from collections.abc import Callable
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
    gradients = slopes(x, data)
    _warn_of_counts_as_weights(slopes, gradients, x, data)
    return gradients


def _warn_of_counts_as_weights(slopes: Callable[..., Array], gradients: np.ndarray, x: Array, data: Tree) -> None:
    """Warn if doubling an array of counts doubles every gradient. A term is then many observations, and not one."""
    leaves, tree = jax.tree.flatten_with_path(data)
    for path, counts in leaves:
        may_be_counts = counts.size > 1 and counts.dtype.kind != "b" and counts.max() > 1 and not (counts % 1).any()
        if not may_be_counts:
            continue
        doubled = jax.tree.unflatten(tree, [2 * leaf if other == path else leaf for other, leaf in leaves])
        if np.allclose(slopes(x, doubled), 2 * gradients, rtol=1e-9, atol=0):
            warn(
                f"Each term is proportional to data{jax.tree_util.keystr(path)}, which the sandwich takes for "
                "sampling weights. If those are counts of fish, it is far too wide: give a row for each fish, or "
                "write the terms as Poisson counts."
            )


def check_rows(objective: Objective, x: Array, data: Tree) -> int:
    """Return the number of rows in the data, after checking that their order does not affect the likelihood."""
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(data)} - {()}
    if len(lengths) != 1 or objective.random:
        raise InputError("Only independent rows can be resampled. With random effects or uneven arrays, give simulate.")
    (size,) = lengths.pop()
    joint = compiled(objective.joint)
    no_effects = x[:0]
    orders = [np.roll(np.arange(size), 1), np.random.default_rng(0).permutation(size)]
    shuffled = [joint(no_effects, x, rows_of(data, order)) for order in orders]
    if not np.allclose(shuffled, joint(no_effects, x, data), rtol=1e-10):
        raise InputError(
            "This likelihood depends on the order of the rows, so they cannot be resampled. Put whatever a row's place "
            "stands for, such as its age, in the data, or give simulate."
        )
    return size


def rows_of(data: Tree, rows: np.ndarray) -> Tree:
    """These rows of every array. Single numbers are kept as they are."""
    return jax.tree.map(lambda leaf: leaf[rows] if leaf.ndim else leaf, data)

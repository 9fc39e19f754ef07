"""The checks that `Model` makes on a likelihood and its data, and the explanation of a fit that cannot start."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.experimental import checkify
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from fishlik.engine._arrays import Array, Tree, take
from fishlik.engine._objective import Objective, given
from fishlik.engine._programs import has_indexing
from fishlik.engine.runtime import NEVER, Batching, compiled, map_rows
from fishlik.engine.solvers import Start
from fishlik.errors import FitError, InputError, listing, warn

INDEX_PROBLEM = "The likelihood uses an index past the end of an array, which JAX would take for the last entry."


def as_arrays(data: Tree) -> Tree:
    """The data with NumPy arrays for leaves. A DataFrame becomes a dict of columns, and a list of numbers an array."""

    def is_leaf(node: Tree) -> bool:
        return isinstance(node, list) and bool(node) and np.isscalar(node[0])

    def convert(path: Tree, leaf: Tree) -> Tree:
        if isinstance(leaf, pd.DataFrame):
            return as_arrays(dict(leaf.items()))
        array = np.asarray(leaf)
        if array.dtype.kind not in "biuf":
            raise InputError(f"data{jax.tree_util.keystr(path)} is not numeric. Leave it out, or code it as numbers.")
        return array

    return jax.tree.map_with_path(convert, data, is_leaf=is_leaf)


def check_model(objective: Objective, x: Array, data: Tree) -> None:
    """Look for the mistakes that would give a wrong answer and no error."""
    _check_indices(objective, x, data)
    _check_diagonal(objective, x, data)


def has_bad_index(objective: Objective, x: Array, data: Tree, batching: Batching) -> np.ndarray:
    """[row]: for stacked data sets and their parameters, whether the likelihood indexes past the end of an array."""
    start, _ = objective.effects(take(data, 0))
    effects = np.broadcast_to(start, (len(x), len(start)))
    leaves, nest = jax.tree.flatten((effects, x, data))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype) for leaf in leaves)
    checker, constants = _index_checker(objective, nest, shapes)
    if checker is None:
        return np.zeros(len(x), bool)
    return map_rows(checker, leaves, batching=batching, shared=[constants], optimise_from=NEVER)


def _check_indices(objective: Objective, x: Array, data: Tree) -> None:
    """Warn of an index out of range. Raise an error if the cause seems to be data that count from 1, as in R."""
    x_batch, data_batch = take((x, data), np.newaxis)
    if not has_bad_index(objective, x_batch, data_batch, Batching())[0]:
        return
    from_one = []
    for path, leaf in jax.tree.leaves_with_path(given(data).data):
        if leaf.size > 1 and leaf.min() == 1 and len(np.unique(leaf)) == leaf.max():
            from_one.append(f"data{jax.tree_util.keystr(path)}")
    if from_one:
        raise InputError(f"{INDEX_PROBLEM} Indices count from 0: if {listing(from_one)} counts from 1, subtract 1.")
    warn(f"{INDEX_PROBLEM} Indices count from 0.")


@functools.lru_cache(maxsize=128)
def _index_checker(
    objective: Objective, nest: Any, shapes: tuple[Any, ...]
) -> tuple[Callable[..., Array] | None, Tree]:
    """A function that says whether an index is out of range, and its last argument. None if there is no such check.

    The likelihood's constants, such as a field's own indices, are passed as arguments. XLA would otherwise spend many
    seconds on checking them while it compiles.
    """
    program = jax.make_jaxpr(objective.joint)(*jax.tree.unflatten(nest, shapes))

    def joint(constants: list[Array], leaves: list[Array]) -> Tree:
        return jaxpr_as_fun(ClosedJaxpr(program.jaxpr, constants))(*leaves)

    def is_out_of_range(leaves: list[Array], constants: list[Array]) -> Array:
        error, _ = checkify.checkify(joint, errors=checkify.index_checks)(constants, leaves)
        failures = [leaf.any() for leaf in jax.tree.leaves(error) if leaf.dtype == bool]
        return jnp.array([False, *failures]).any()

    if not has_indexing(program):
        return None, ()
    constants = list(map(np.asarray, program.consts))
    try:
        jax.eval_shape(is_out_of_range, list(shapes), constants)
    except Exception:  # checkify cannot follow every program, such as a while loop under vmap
        return None, ()
    return is_out_of_range, constants


def _check_diagonal(objective: Objective, x: Array, data: Tree) -> None:
    """Refuse a promise of independent random effects that the likelihood breaks: its results would be wrong."""
    if not (objective.diagonal and objective.random):
        return
    start, _ = objective.effects(data)
    random = np.random.default_rng(0)
    u = start + random.normal(0, 0.1, len(start))  # away from the start, where terms may vanish by symmetry
    probe = random.normal(size=len(start))
    # A diagonal Hessian times any vector is its row sums times that vector, entry by entry.
    directions = np.stack([probe, np.ones_like(probe)])
    along_probe, row_sums = compiled(objective.curvatures)(u, x + 0.1, data, directions)
    if np.isfinite(row_sums).all() and not np.allclose(along_probe, row_sums * probe, rtol=1e-6, atol=1e-9):
        raise InputError(f"The random effects {listing(objective.random)} are not independent. Drop diagonal=True.")


def explain_non_finite(objective: Objective, origin: Start, data: Tree) -> FitError:
    """Find why the log-likelihood or its derivatives are not finite at any start."""
    problem = "The log-likelihood or its gradient is not finite"
    fixed = objective.layouts(data)[0]
    x = jnp.asarray(origin.x)
    u = jnp.asarray(objective.effects(data)[0])
    values = objective.values(u, x, data)
    at = listing(_describe_value(name, values[name]) for name in fixed.shapes)
    for path, leaf in jax.tree.leaves_with_path(given(data).data):
        if not np.isfinite(leaf).all():
            place = np.argwhere(~np.isfinite(np.atleast_1d(leaf)))[0].tolist()
            return FitError(f"{problem} at {at}: data{jax.tree_util.keystr(path)}{place} is missing or infinite.")

    def is_finite(x: Array) -> bool:
        value, gradient = jax.value_and_grad(objective.joint, 1)(u, x, data)
        return bool(jnp.isfinite(value + jnp.where(origin.free, gradient, 0.0).sum()))

    if is_finite(x) and objective.random:
        return FitError(f"The random effects {listing(objective.random)} have no mode at {at}. Add their log-density.")
    cures = []
    for name, place in fixed.places.items():
        part = x[place]
        trials = (1 - part, part / 10 + 0.1, 10 * part + 1)  # on the other side, much smaller, and much larger
        if any(is_finite(x.at[place].set(trial)) for trial in trials):
            cures.append(name)
    if cures:
        return FitError(
            f"{problem} at {at}, because of {listing(cures)}. Constrain it (Positive, say) or move its start."
        )
    return FitError(f"{problem} at {at}, and moving one parameter does not cure it. Check these starts and the data.")


def _describe_value(name: str, value: Array) -> str:
    """Such as "sd = 2", or "beta = 0.5..." for an array."""
    text = f"{name} = {np.ravel(value)[0]:g}"
    return f"{text}..." if np.ndim(value) else text

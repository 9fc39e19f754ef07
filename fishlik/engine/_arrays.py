"""Array helpers that serve NumPy and JAX alike.

Outside `jit`, every JAX operation is compiled on first use, which costs more than a small fit. Code that runs on both
sides therefore asks its arguments which library they belong to.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any  # a NumPy array or a JAX one, traced or not
Tree: TypeAlias = Any  # arrays nested in dicts, tuples and lists

Z95 = 1.959963984540054  # the normal quantile of a 95% interval

_STIRLING_SHIFT = 8  # from this argument up, four terms of Stirling's series are accurate to 1e-11
_SMALL_RATIO = 1e-3  # below this, `log1p_ratio` uses its Taylor series
_SMALL_EXCESS = 0.01  # below this, the gamma functions in `log_rising` would cancel, so it uses a series


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any argument is a JAX array, and `numpy` otherwise."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def divide(top: Array, bottom: Array, otherwise: Array = 0.0) -> Array:
    """`top / bottom` where `bottom` is positive, with no warning and a finite gradient where it is not."""
    xp = namespace(top, bottom)
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1.0), otherwise)


def normalize(weights: Array, axis: int = -1) -> Array:
    """Scale to sum to one along `axis`. Weights that are all zero stay so."""
    return divide(weights, weights.sum(axis, keepdims=True))


def weighted_log(count: Array, probability: Array) -> Array:
    """`count * log(probability)`, which is zero, with a zero gradient, where the count is."""
    xp = namespace(count, probability)
    return count * xp.log(xp.where(count > 0, probability, 1.0))


def log_gamma(x: Array) -> Array:
    """The log of the gamma function for `x` above zero, accurate to 1e-11. It is several times faster than JAX's.

    It takes Stirling's series at a larger argument, and steps back with gamma(x + 1) = x * gamma(x).
    """
    xp = namespace(x)
    shifted = x + _STIRLING_SHIFT
    inverse_square = 1 / shifted**2
    series = (1 / 12 - inverse_square * (1 / 360 - inverse_square * (1 / 1260 - inverse_square / 1680))) / shifted
    steps = math.prod((x + i) / shifted for i in range(_STIRLING_SHIFT))
    return (x - 0.5) * xp.log(shifted) - shifted + math.log(2 * math.pi) / 2 + series - xp.log(steps)


def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x, with derivatives that stay accurate near zero."""
    is_small = x < _SMALL_RATIO
    large = jnp.where(is_small, 1.0, x)  # keeps the branch that is not taken, and so the gradient, finite
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(is_small, series, jnp.log1p(large) / large)


def log_rising(count: Array, excess: Array) -> Array:
    """The sum of log(1 + i * excess) for i from 0 to `count - 1`, which is a scaled log rising factorial.

    It is what overdispersion adds to a Poisson or multinomial log-likelihood, and is accurate down to no `excess`.
    """
    size = 1 / jnp.maximum(excess, _SMALL_EXCESS)
    exact = log_gamma(count + size) - log_gamma(size) - count * jnp.log(size)
    x = excess * count
    shrunk = excess / (1 + excess * count)
    series = (
        (count - 0.5) * jnp.log1p(x)
        + count * (log1p_ratio(x) - 1)
        + (shrunk - excess) / 12
        - (shrunk**3 - excess**3) / 360
    )
    return jnp.where(excess > _SMALL_EXCESS, exact, series)


def round_up(size: int, smallest: int = 8) -> int:
    """Round up to the next of 8, 12, 16, 24, 32, 48 and so on. Padding to these sizes leaves few shapes to compile."""
    power = smallest
    while power * 3 // 2 < size:
        power *= 2
    return power if size <= power else power * 3 // 2


def padded_size(size: int, step: int) -> int:
    """Round up to 1, 2, 3, 4, 6, 8, 12... times `step`, so that slightly larger data usually have the same shape."""
    steps = (size + step - 1) // step
    if steps > 4:
        steps = round_up(steps, 4)
    return step * steps


def stack(trees: list[Tree]) -> Tree:
    """Stack trees of one shape along a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def concatenate(trees: list[Tree]) -> Tree:
    """Join trees along their first axis."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def take(tree: Tree, rows: Any) -> Tree:
    """Index every leaf along its first axis."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def select(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` for two trees of one shape."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def group_by(items: Iterable[Tree], key: Callable[[Tree], Hashable]) -> list[list[int]]:
    """The indices of the items that share each key."""
    groups = defaultdict(list)
    for index, item in enumerate(items):
        groups[key(item)].append(index)
    return list(groups.values())


def shape_of(data: Tree) -> Hashable:
    """A key that is equal for two trees if they have the same structure and their arrays have the same shapes."""
    leaves, structure = jax.tree.flatten(data)
    return structure, *(leaf.shape for leaf in leaves)

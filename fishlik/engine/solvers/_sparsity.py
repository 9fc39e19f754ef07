"""Finding the structure of a model's random effects, and keeping it for later fits to similar data.

This connects a likelihood to `laplace.find_pattern`. `Runner` calls it before a first run, and again if a run meets an
entry that the structure lacks.
"""

import functools
import hashlib
import threading
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective, given
from fishlik.engine.laplace import Structure, find_pattern, structure_of
from fishlik.engine.runtime import SMALL, compiled, map_threads, on_device

_PRODUCTS_PER_CALL = 16
_STRUCTURES_KEPT = 4
_JITTER = 0.01  # the standard deviation of the move to a nearby point, relative to a value's size

_recent: dict[Any, tuple[Any, Structure]] = {}  # the pattern and the structure for each `_kind_of` data, oldest first
_recent_lock = threading.RLock()


def pattern_at(objective: Objective, points: Iterable[tuple[Array, Array, Tree]]) -> Any:
    """The entries of the Hessian in the random effects that are not zero at, or near, any of these (u, x, data)."""
    random = np.random.default_rng(0)
    probe = compiled(_prober(objective), optimise_from=20 * SMALL)
    patterns = [_pattern_near(probe, u, x, on_device(data), random) for u, x, data in points]
    return sum(patterns[1:], patterns[0])


def _pattern_near(probe: Callable[..., Tree], u: Array, x: Array, data: Tree, random: np.random.Generator) -> Any:
    """The pattern at a point close to (u, x), where no entry is zero by chance. If that fails, (u, x) is used."""
    weights = random.uniform(1, 2, len(u))  # so that the entries in a group of columns do not cancel
    nearby = (_jittered(u, random), _jittered(x, random))

    def is_usable(point: tuple[Array, Array]) -> bool:
        one_group = np.zeros(len(u), int)
        _, total = probe(*point, data, weights, one_group, 0)
        return np.isfinite(total)

    point = next(filter(is_usable, [nearby, (u, x)]), None)
    if point is None:  # a diagonal pattern will do, since the fit will fail and say why
        return find_pattern(lambda groups, count: groups == np.arange(count)[:, None], len(u))

    def reaches(groups: np.ndarray, count: int) -> np.ndarray:
        firsts = range(0, count, _PRODUCTS_PER_CALL)
        parts = map_threads(lambda first: probe(*point, data, weights, groups, first)[0], firsts)
        return np.concatenate(list(parts))[:count]

    return find_pattern(reaches, len(u))


def _jittered(values: Array, random: np.random.Generator) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).clip(1)
    return np.nan_to_num(values) + random.normal(0, _JITTER, len(values)) * sizes


def usual_structure(objective: Objective, x: Array, data: Tree) -> tuple[Any, Structure]:
    """The pattern and structure last used for data of this kind. If there are none, they are found at `x`."""
    with _recent_lock:
        known = _recent.get(_kind_of(objective, data))
        if known is not None:
            return known
        pattern = pattern_at(objective, [(objective.effects(data)[0], x, data)])
        return pattern, new_structure(objective, data, pattern)


def new_structure(objective: Objective, data: Tree, pattern: Any) -> Structure:
    """The structure for this pattern. It becomes the usual one, so that a later fit need not find it again."""
    _, effects_layout = objective.layouts(data)
    structure = structure_of(pattern, list(effects_layout.places.values()))
    with _recent_lock:
        for oldest in list(_recent)[: 1 - _STRUCTURES_KEPT]:  # leaves room for one more
            del _recent[oldest]
        _recent[_kind_of(objective, data)] = (pattern, structure)
    return structure


def _kind_of(objective: Objective, data: Tree) -> tuple[Any, ...]:
    """What usually determines a pattern: the model, the shapes of the data, their integers, and the free effects."""
    leaves, tree = jax.tree.flatten(given(data).data)
    parts = []
    for leaf in leaves:
        may_be_index = leaf.dtype.kind in "iu"
        parts.append((leaf.shape, hashlib.sha256(leaf.tobytes()).hexdigest() if may_be_index else ""))
    is_free = np.asarray(objective.effects(data)[1]).tobytes()
    return (objective, tree, *parts, is_free)


@functools.lru_cache(maxsize=128)
def _prober(objective: Objective) -> Callable[..., Tree]:
    """The program that multiplies the Hessian by a few groups of columns, from group number `first`.

    It returns flags [group, row] for the results that are not zero, and a total that shows whether they are finite.
    """

    def probe(u: Array, x: Array, data: Tree, weights: Array, groups: Array, first: Array) -> Tree:
        directions = weights * (groups == first + jnp.arange(_PRODUCTS_PER_CALL)[:, None])
        products = objective.curvatures(u, x, objective.at_expected(u, x, data), directions)
        return products != 0, products[0].sum()

    return probe

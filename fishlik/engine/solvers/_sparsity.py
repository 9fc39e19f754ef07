"""The structure of a model's random effects, found at given points and kept for the next fit that has it."""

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

_AT_ONCE = 16
_usual: dict[Any, tuple[Any, Structure]] = {}
_finding = threading.RLock()


def pattern_at(objective: Objective, points: Iterable[tuple[Array, Array, Tree]]) -> Any:
    """The entries of the Hessian in the random effects that are not zero at, or near, any of these (u, x, data)."""
    random = np.random.default_rng(0)
    probe = compiled(_prober(objective), optimise_from=20 * SMALL)
    patterns = [_pattern_near(probe, u, x, on_device(data), random) for u, x, data in points]
    return sum(patterns[1:], patterns[0])


def _pattern_near(probe: Callable[..., Tree], u: Array, x: Array, data: Tree, random: np.random.Generator) -> Any:
    """An entry may be zero only by chance at the point itself, so a point close by is tried first."""
    weights = random.uniform(1, 2, len(u))
    nearby = tuple(_jittered(part, random) for part in (u, x))
    one_group = np.zeros(len(u), int)
    usable = (point for point in (nearby, (u, x)) if np.isfinite(probe(*point, data, weights, one_group, 0)[1]))
    point = next(usable, None)
    if point is None:  # the fit will fail, and say why
        return find_pattern(lambda groups, count: groups == np.arange(count)[:, None], len(u))

    def reaches(groups: np.ndarray, count: int) -> np.ndarray:
        firsts = range(0, count, _AT_ONCE)
        parts = map_threads(lambda first: probe(*point, data, weights, groups, first)[0], firsts)
        return np.concatenate(list(parts))[:count]

    return find_pattern(reaches, len(u))


def _jittered(values: Array, random: np.random.Generator) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).clip(1)
    return np.nan_to_num(values) + random.normal(0, 0.01, len(values)) * sizes


def usual_structure(objective: Objective, x: Array, data: Tree) -> tuple[Any, Structure]:
    """The pattern and structure that data with these shapes and indices had last."""
    with _finding:
        known = _usual.get(_kind_of(objective, data))
        if known is not None:
            return known
        pattern = pattern_at(objective, [(objective.effects(data)[0], x, data)])
        return pattern, new_structure(objective, data, pattern)


def new_structure(objective: Objective, data: Tree, pattern: Any) -> Structure:
    """The structure for this pattern. It becomes the usual one, so that a later fit need not find it again."""
    structure = structure_of(pattern, list(objective.layouts(data)[1].places.values()))
    with _finding:
        for oldest in list(_usual)[:-3]:
            del _usual[oldest]
        _usual[_kind_of(objective, data)] = (pattern, structure)
    return structure


def _kind_of(objective: Objective, data: Tree) -> tuple[Any, ...]:
    leaves, tree = jax.tree.flatten(given(data).data)
    parts = [
        (leaf.shape, hashlib.sha256(leaf.tobytes()).hexdigest() if leaf.dtype.kind in "iu" else "") for leaf in leaves
    ]
    is_free = np.asarray(objective.effects(data)[1]).tobytes()
    return (objective, tree, *parts, is_free)


@functools.lru_cache(maxsize=128)
def _prober(objective: Objective) -> Callable[..., Tree]:
    def probe(u: Array, x: Array, data: Tree, weights: Array, groups: Array, first: Array) -> Tree:
        directions = weights * (groups == first + jnp.arange(_AT_ONCE)[:, None])
        products = objective.curvatures(u, x, objective.at_expected(u, x, data), directions)
        return products != 0, products[0].sum()

    return probe

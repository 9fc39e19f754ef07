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
from fishlik.engine.runtime import SMALL, compiled, on_device

_AT_ONCE = 16
_usual: dict[Any, tuple[Any, Structure]] = {}
_finding = threading.RLock()


def pattern_at(objective: Objective, points: Iterable[tuple[Array, Array, Tree]]) -> Any:
    """The entries of the Hessian in the random effects that are not zero at, or near, any of these (u, x, data)."""
    random, probe, patterns = np.random.default_rng(0), compiled(_prober(objective), optimise_from=20 * SMALL), []
    for u, x, data in points:
        weights, data = random.uniform(1, 2, len(u)), on_device(data)
        nearby = [
            np.nan_to_num(part)
            + random.normal(0, 0.01, len(part)) * np.abs(np.nan_to_num(part, posinf=0, neginf=0)).clip(1)
            for part in (u, x)
        ]
        for point in (nearby, (u, x)):
            if np.isfinite(probe(*point, data, weights, np.zeros(len(u), int), 0)[1]):

                def reaches(groups: np.ndarray, count: int, given: Tree = (*point, data, weights)) -> np.ndarray:
                    return np.concatenate([probe(*given, groups, first)[0] for first in range(0, count, _AT_ONCE)])[
                        :count
                    ]

                patterns.append(find_pattern(reaches, len(u)))
                break
        else:  # the fit will fail, and say why
            patterns.append(find_pattern(lambda groups, count: groups == np.arange(count)[:, None], len(u)))
    return sum(patterns[1:], patterns[0])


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

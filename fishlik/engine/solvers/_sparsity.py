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
from fishlik.engine.laplace import Structure, find_pattern, pattern_of, structure_of
from fishlik.engine.runtime import SMALL, compiled, on_device

_AT_ONCE = 16
_usual: dict[Any, tuple[Any, Structure]] = {}
_finding = threading.Lock()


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


def structure_for(objective: Objective, data: Tree, pattern: Any) -> Structure:
    return structure_of(pattern, list(objective.layouts(data)[1].places.values()))


def usual_structure(
    objective: Objective, x: Array, data: Tree, known: Callable[..., Any] | None
) -> tuple[Any, Structure]:
    """The pattern and structure that data with these shapes and indices had last. A `known` one needs no probing."""
    leaves, tree = jax.tree.flatten(given(data).data)
    parts = [
        (leaf.shape, hashlib.sha256(leaf.tobytes()).hexdigest() if leaf.dtype.kind in "iu" else "") for leaf in leaves
    ]
    key, free = (objective, tree, *parts), np.asarray(objective.effects(data)[1]).tobytes()
    with _finding:
        if (key, free) not in _usual:
            for oldest in list(_usual)[:-3]:
                del _usual[oldest]
            if known:
                random = objective.layouts(data)[1]
                pattern = pattern_of(known(random.split(np.arange(random.size)), given(data).data), random.size)
            else:
                pattern = pattern_at(objective, [(objective.effects(data)[0], x, data)])
            _usual[key, free] = pattern, structure_for(objective, data, pattern)
        return _usual[key, free]


@functools.lru_cache(maxsize=128)
def _prober(objective: Objective) -> Callable[..., Tree]:
    def probe(u: Array, x: Array, data: Tree, weights: Array, groups: Array, first: Array) -> Tree:
        directions = weights * (groups == first + jnp.arange(_AT_ONCE)[:, None])
        products = objective.curvatures(u, x, objective.at_expected(u, x, data), directions)
        return products != 0, products[0].sum()

    return probe

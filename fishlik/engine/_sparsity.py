"""The structure of a model's random effects, found at given points and kept for the next fit that has it."""

import functools
import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective
from fishlik.engine._runtime import compiled, on_device
from fishlik.engine.laplace import Structure, find_pattern, structure_of

_AT_ONCE = 16
_structures: dict[bytes, Structure] = {}


def pattern_at(objective: Objective, points: Iterable[tuple[Array, Array, Tree]]) -> Any:
    """The entries of the Hessian in the random effects that are not zero at, or near, any of these (u, x, data)."""
    random, probe, patterns = np.random.default_rng(0), compiled(_prober(objective)), []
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
    groups = list(objective.layouts(data)[1].places.values())
    pattern.sort_indices()
    name = hashlib.sha256(repr(groups).encode() + pattern.indptr.tobytes() + pattern.indices.tobytes()).digest()
    if (structure := _structures.pop(name, None)) is None:
        structure = structure_of(pattern, groups)
    for oldest in list(_structures)[:-3]:
        _structures.pop(oldest, None)
    return _structures.setdefault(name, structure)


@functools.lru_cache(maxsize=128)
def _prober(objective: Objective) -> Callable[..., Tree]:
    def probe(u: Array, x: Array, data: Tree, weights: Array, groups: Array, first: Array) -> Tree:
        directions = weights * (groups == first + jnp.arange(_AT_ONCE)[:, None])
        joint, expected, _ = objective.integrand(data)
        curved = expected(u, x) if expected else joint
        products = jax.vmap(jax.linearize(lambda u: jax.grad(curved)(u, x), u)[1])(directions)
        return products != 0, products[0].sum()

    return probe

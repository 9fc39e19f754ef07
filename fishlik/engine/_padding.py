"""Data sets of different lengths, padded into a few shapes so that they share compiled code."""

import functools
from collections.abc import Callable
from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, group_by, round_up, shape_of, stack
from fishlik.engine._objective import Given, Objective
from fishlik.engine.runtime import Batching, compiled, map_rows
from fishlik.engine.solvers import QuasiNewton, Runner
from fishlik.errors import warn


def pad_alike(objective: Objective, datasets: list[Tree]) -> list[Tree]:
    """Lengthen arrays that differ only in their number of observations, where that leaves the likelihood alone."""
    if len(alike := group_by(datasets, shape_of)) < 3:
        return datasets
    padded, varies = list(datasets), _varying_leaves([datasets[group[0]] for group in alike])
    sizes = [len(jax.tree.leaves(data)[varies.index(True)]) for data in datasets] if varies else []
    for group in group_by(sizes, lambda size: round_up(size, 16)):
        longest, shortest = max(sizes[i] for i in group), min(group, key=sizes.__getitem__)
        if sizes[shortest] and _is_neutral(
            objective, [datasets[i] for i in group], datasets[shortest], varies, longest
        ):
            for i in group:
                padded[i] = _pad(datasets[i], datasets[i], varies, longest)
    if (shapes := len(group_by(padded, shape_of))) > 8 and not all(isinstance(data, Given) for data in padded):
        warn(
            f"The data sets have {shapes} shapes, and each is compiled apart, because padding would change this "
            "likelihood. Return a term for each observation that depends on no other, or pad them yourself with "
            "a mask."
        )
    return padded


def _varying_leaves(examples: list[Tree]) -> list[bool]:
    """Which leaves hold the observations. Empty unless the examples differ in that one length and nothing else."""
    if len({jax.tree.structure(data) for data in examples}) > 1:
        return []
    shapes = [[leaf.shape for leaf in jax.tree.leaves(data)] for data in examples]
    varies = [len(set(column)) > 1 for column in zip(*shapes, strict=True)]
    varying = [list(compress(own, varies)) for own in shapes]
    has_one_length = all(all(own) and len({shape[0] for shape in own}) == 1 for own in varying)
    return varies if has_one_length and len({tuple(shape[1:] for shape in own) for own in varying}) == 1 else []


def _pad(data: Tree, donor: Tree, varies: list[bool], size: int) -> Given:
    """With the donor's observations, which keeps every term finite."""
    leaves, structure = jax.tree.flatten(data)
    real = np.arange(size) < len(leaves[varies.index(True)])
    leaves = [
        np.concatenate([leaf, spare[np.arange(size - len(leaf)) % len(spare)]]) if is_varying else leaf
        for leaf, spare, is_varying in zip(leaves, jax.tree.leaves(donor), varies, strict=True)
    ]
    return Given(jax.tree.unflatten(structure, leaves), real)


def _is_neutral(objective: Objective, members: list[Tree], shortest: Tree, varies: list[bool], size: int) -> bool:
    """The shortest must be the same with and without padding, and every member the same whatever it is padded with."""
    padded, x = _pad(shortest, shortest, varies, size), np.asarray(objective.layouts(shortest)[0].start())
    fixed, random = objective.layouts(padded)
    if fixed.size != len(x):
        return False
    noise = np.split(np.random.default_rng(0).normal(0, 0.1, fixed.size + random.size), [fixed.size])

    def marginal(data: Tree) -> float:
        if objective.is_sparse:
            return Runner(objective, QuasiNewton()).marginal_at(x + noise[0], np.ones(len(x), bool), data).loglik
        return compiled(objective.marginal)(x + noise[0], data)[0]

    def agree(first: Tree, second: Tree) -> bool:
        return np.allclose(first, second, rtol=1e-11, atol=1e-8, equal_nan=True)

    if not (np.isfinite(plain := marginal(shortest)) and agree(plain, marginal(padded))):
        return False
    for first in range(0, len(members), 512):
        own = members[first : first + 512]
        others = [jax.tree.map(_altered, members[first + i - 1]) for i in range(len(own))]
        versions = (
            stack([_pad(*pair, varies, size) for pair in zip(own, donors, strict=True)]) for donors in (own, others)
        )
        if not agree(*map_rows(_comparer(objective), *versions, batching=Batching(8), shared=noise)):
            return False
    return True


def _altered(leaf: np.ndarray) -> np.ndarray:
    leaf = leaf[::-1] if leaf.ndim else leaf
    return (1.37 * leaf + 0.61).astype(leaf.dtype) if leaf.dtype.kind == "f" else leaf


@functools.lru_cache(maxsize=128)
def _comparer(objective: Objective) -> Callable[..., Tree]:
    def both(first: Given, second: Given, *noise: Array) -> Tree:
        fixed, random = objective.layouts(first)
        x, u = fixed.start() + noise[0], random.start() + noise[1]
        return tuple(
            objective.joint(u, jnp.where(fixed.free(), x, objective.layouts(data)[0].start()), data)
            for data in (first, second)
        )

    return both

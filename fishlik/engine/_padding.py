"""Pads the data sets of a batch into a few shapes, so that they share compiled code.

A short data set gets dummy observations at its end, and their terms are left out of the log-likelihood. That is only
right if no real term depends on them, as it would if the likelihood centred a covariate. So each group of data sets is
tested, and is left unpadded if padding changes its likelihood.
"""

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

_FEWEST_SHAPES_TO_PAD = 3  # with fewer, compiling each shape costs less than testing the padding
_SMALLEST_GROUP = 16  # data sets of up to this many observations are padded together
_MOST_SHAPES = 8  # more than this get a warning, since each is compiled separately
_TESTED_AT_ONCE = 512  # data sets


def pad_alike(objective: Objective, datasets: list[Tree]) -> list[Tree]:
    """Lengthen arrays that differ only in their number of observations, where that leaves the likelihood alone."""
    same_shape = group_by(datasets, shape_of)
    if len(same_shape) < _FEWEST_SHAPES_TO_PAD:
        return datasets
    padded = list(datasets)
    varies = _varying_leaves([datasets[group[0]] for group in same_shape])
    if varies:
        sizes = [_count_observations(data, varies) for data in datasets]
        for group in group_by(sizes, lambda size: round_up(size, _SMALLEST_GROUP)):
            members = [datasets[i] for i in group]
            padded_size = max(sizes[i] for i in group)
            shortest = min(group, key=lambda i: sizes[i])
            if sizes[shortest] > 0 and _is_neutral(objective, members, datasets[shortest], varies, padded_size):
                for i in group:
                    padded[i] = _pad(datasets[i], datasets[i], varies, padded_size)
    shapes = len(group_by(padded, shape_of))
    if shapes > _MOST_SHAPES and not all(isinstance(data, Given) for data in padded):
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
    other_axes = set()
    for of_example in shapes:
        varying = list(compress(of_example, varies))
        if () in varying or len({shape[0] for shape in varying}) != 1:
            return []
        other_axes.add(tuple(shape[1:] for shape in varying))
    return varies if len(other_axes) == 1 else []


def _count_observations(data: Tree, varies: list[bool]) -> int:
    return len(jax.tree.leaves(data)[varies.index(True)])


def _pad(data: Tree, donor: Tree, varies: list[bool], size: int) -> Given:
    """Lengthen `data` to `size` observations by repeating the donor's. Real observations keep every term finite."""
    leaves, structure = jax.tree.flatten(data)
    is_real = np.arange(size) < len(leaves[varies.index(True)])
    padded = []
    for leaf, spare, is_varying in zip(leaves, jax.tree.leaves(donor), varies, strict=True):
        if is_varying:
            filler = spare[np.arange(size - len(leaf)) % len(spare)]
            padded.append(np.concatenate([leaf, filler]))
        else:
            padded.append(leaf)
    return Given(jax.tree.unflatten(structure, padded), is_real)


def _is_neutral(objective: Objective, members: list[Tree], shortest: Tree, varies: list[bool], size: int) -> bool:
    """Whether padding to `size` leaves the likelihood unchanged, at a random point near the start.

    The shortest member must be the same with and without padding, and every member the same with two different pads.
    """
    padded = _pad(shortest, shortest, varies, size)
    start = np.asarray(objective.layouts(shortest)[0].start())
    fixed, random = objective.layouts(padded)
    if fixed.size != len(start):
        return False
    noise = np.random.default_rng(0).normal(0, 0.1, fixed.size + random.size)
    x_noise, u_noise = np.split(noise, [fixed.size])

    unpadded = _marginal_loglik(objective, start + x_noise, shortest)
    if not (np.isfinite(unpadded) and _agree(unpadded, _marginal_loglik(objective, start + x_noise, padded))):
        return False
    for first in range(0, len(members), _TESTED_AT_ONCE):
        rows = range(first, min(first + _TESTED_AT_ONCE, len(members)))
        with_itself = stack([_pad(members[i], members[i], varies, size) for i in rows])
        with_other = stack([_pad(members[i], jax.tree.map(_altered, members[i - 1]), varies, size) for i in rows])
        logliks = map_rows(
            _comparer(objective), with_itself, with_other, batching=Batching(8), shared=[x_noise, u_noise]
        )
        if not _agree(*logliks):
            return False
    return True


def _marginal_loglik(objective: Objective, x: np.ndarray, data: Tree) -> float:
    if objective.is_sparse:
        return Runner(objective, QuasiNewton()).marginal_at(x, np.ones(len(x), bool), data).loglik
    loglik, _ = compiled(objective.marginal)(x, data)
    return loglik


def _agree(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-11, atol=1e-8, equal_nan=True)


def _altered(leaf: np.ndarray) -> np.ndarray:
    """Different data of the same kind: the rows reversed, and floats stretched and shifted by arbitrary amounts."""
    if leaf.ndim:
        leaf = leaf[::-1]
    if leaf.dtype.kind == "f":
        return (1.37 * leaf + 0.61).astype(leaf.dtype)
    return leaf


@functools.lru_cache(maxsize=128)
def _comparer(objective: Objective) -> Callable[..., Tree]:
    """A function that gives the joint log-likelihood of two paddings of a data set, at the same parameters."""

    def both(first: Given, second: Given, x_noise: Array, u_noise: Array) -> Tree:
        fixed, random = objective.layouts(first)
        x = fixed.start() + x_noise
        u = random.start() + u_noise

        def joint(data: Given) -> Array:
            held_values = objective.layouts(data)[0].start()
            return objective.joint(u, jnp.where(fixed.free(), x, held_values), data)

        return joint(first), joint(second)

    return both

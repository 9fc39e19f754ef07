"""Data sets of different lengths, padded into a few shapes so that they share compiled code."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from itertools import compress

import jax
import numpy as np

from fishlik.engine._arrays import Tree, round_up
from fishlik.engine._objective import Objective, Padded
from fishlik.engine._runtime import compiled
from fishlik.errors import warn


def group_by(items: Iterable[Tree], key: Callable[[Tree], Hashable]) -> list[list[int]]:
    """The indices of the items that share each key."""
    groups = defaultdict(list)
    for index, item in enumerate(items):
        groups[key(item)].append(index)
    return list(groups.values())


def shape_of(data: Tree) -> Hashable:
    leaves, structure = jax.tree.flatten(data)
    return structure, *(leaf.shape for leaf in leaves)


def pad_alike(objective: Objective, datasets: list[Tree]) -> list[Tree]:
    """Lengthen arrays that differ only in their number of observations, where that leaves the likelihood alone."""
    if len(alike := group_by(datasets, shape_of)) < 3:
        return datasets
    padded, varies = list(datasets), _varying_leaves([datasets[group[0]] for group in alike])
    sizes = [len(jax.tree.leaves(data)[varies.index(True)]) for data in datasets] if varies else []
    for group in group_by(sizes, lambda size: round_up(size, 16)):
        longest, shortest = max(sizes[i] for i in group), min(group, key=sizes.__getitem__)
        if sizes[shortest] and _is_neutral(objective, datasets[shortest], _pad(datasets[shortest], varies, longest)):
            for i in group:
                padded[i] = _pad(datasets[i], varies, longest)
    if (shapes := len(group_by(padded, shape_of))) > 8 and not all(isinstance(data, Padded) for data in padded):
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


def _pad(data: Tree, varies: list[bool], size: int) -> Padded:
    leaves, structure = jax.tree.flatten(data)
    length = len(leaves[varies.index(True)])
    rows = np.arange(size) % length  # real observations again, which keeps every term finite
    leaves = [leaf[rows] if is_varying else leaf for leaf, is_varying in zip(leaves, varies, strict=True)]
    return Padded(jax.tree.unflatten(structure, leaves), np.arange(size) < length)


def _is_neutral(objective: Objective, data: Tree, padded: Padded) -> bool:
    x = np.asarray(objective.layouts(data)[0].start())
    if objective.layouts(padded)[0].size != len(x):
        return False
    x = x + np.random.default_rng(0).normal(0, 0.1, len(x))
    plain, lengthened = (compiled(objective.marginal)(x, version)[0] for version in (data, padded))
    return bool(np.isclose(plain, lengthened, rtol=1e-11, atol=1e-9))

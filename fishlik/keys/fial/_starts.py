"""Starting points for the combined likelihood.

When lengths far outnumber ages, the key's rows are drawn to whatever modes the lengths show, and the maxima differ
mostly in which age takes which mode. So good starts come from a good maximum with a few neighbouring ages exchanged,
rotated or drawn afresh, or from the young ages of one maximum and the old ages of another.
"""

from collections.abc import Callable

import numpy as np

from fishlik.engine import normalize
from fishlik.keys.fial._information import Point

_PARENTS = 16
_MOVES = ("exchange", "exchange", "exchange", "rotate", "rotate", "cross", "cross", "blend", "redraw", "jolt")


def perturb(random: np.random.Generator, point: Point) -> Point:
    """Every entry times its own lognormal factor."""
    return Point(*(normalize(part * random.lognormal(size=part.shape)) for part in point))


def recombine(random: np.random.Generator, own: Point, maximum: Callable[[int], Point], count: int) -> Point:
    """A variation on one of the best of `count` maxima. `own` has the aged fish's own key, and even proportions."""
    count, ages = min(count, _PARENTS), len(own.key)
    key, proportions = maximum(min(int(random.exponential(2.0)), count - 1))
    other, move = maximum(int(random.integers(count))), random.choice(_MOVES)

    def neighbours(fewest: int, most: int) -> np.ndarray:
        size = min(int(random.integers(fewest, most + 1)), ages)
        return random.integers(ages - size + 1) + np.arange(size)

    if move in ("exchange", "rotate"):
        to = neighbours(2, random.choice([2, 2, 4]))[[0, -1]] if move == "exchange" else neighbours(3, 5)
        source = np.roll(to, random.choice([-1, 1]))
        key[to], proportions[:, to] = key[source] + 0.02 * own.key[to], proportions[:, source]
    elif move == "cross":
        taken = (np.arange(ages) < random.integers(ages)) ^ (random.random() < 0.5)
        key[taken], proportions[:, taken] = other.key[taken], other.proportions[:, taken]
    elif move == "blend":
        key, proportions = key + other.key, proportions + other.proportions
    elif move == "redraw":
        drawn = neighbours(3, 6)
        key[drawn], proportions[:, drawn] = (
            perturb(random, own).key[drawn],
            proportions[:, drawn].mean(1, keepdims=True),
        )
    else:
        key, proportions = np.sqrt(key * own.key) * random.lognormal(size=key.shape), np.sqrt(proportions)
    return Point(normalize(key * (own.key > 0)), normalize(proportions + 1e-6 * own.proportions))

"""Starting points for the combined likelihood, in NumPy or JAX.

When lengths far outnumber ages, the key's rows are drawn to whatever modes the lengths show, and the maxima differ
mostly in which age takes which mode. So good starts come from a good maximum with a few neighbouring ages exchanged,
rotated or drawn afresh, or from the young ages of one maximum and the old ages of another.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishlik.engine import Array, namespace, normalize
from fishlik.keys.fial._information import Point

_MOVES = np.cumsum([0.3, 0.2, 0.2, 0.1, 0.1])  # exchange, rotate, cross, blend, redraw; and otherwise jolt


class Draw(NamedTuple):
    factors: Point  # lognormal
    uniform: Array


def draw(seed: int, starts: int, years: int, ages: int, bins: int) -> Draw:
    """Each row has its own stream, so that padding changes no start."""

    def factors(part: int, rows: int, columns: int) -> np.ndarray:
        if starts == 1:
            return np.ones((1, rows, columns))
        streams = [np.random.default_rng([seed, part, row]).lognormal(size=(columns, starts)) for row in range(rows)]
        return np.ascontiguousarray(np.transpose(streams, (2, 0, 1)))

    return Draw(Point(factors(1, ages, bins), factors(2, years, ages)), np.random.default_rng(seed).random((starts, 6)))


def perturb(drawn: Draw, point: Point) -> Point:
    return Point(*(normalize(part * factor) for part, factor in zip(point, drawn.factors, strict=True)))


def recombine(drawn: Draw, own: Point, maximum: Callable[[Array], Point], count: Array, ages: Array) -> Point:
    """A variation on one of the best of `count` maxima. `own` has the aged fish's own key, and even proportions."""
    xp, age = namespace(drawn.uniform), np.arange(len(own.key))
    parent, mate, kind, width, place, side = drawn.uniform
    key, proportions = maximum(xp.minimum(-2 * xp.log1p(-parent), count - 1).astype(int))
    other, move = maximum((mate * count).astype(int)), (kind >= _MOVES).sum()

    # A run of neighbouring ages: two mostly, to exchange its ends; 3 to 5 to rotate; 3 to 6 to draw afresh.
    size = xp.where(move == 0, xp.maximum(9 * width - 4, 2), 3 + width * xp.where(move == 1, 3, 4))
    size = xp.minimum(size.astype(int), ages)
    first = (place * (ages - size + 1)).astype(int)
    is_inside, is_end = (age >= first) & (age < first + size), (age == first) | (age == first + size - 1)
    rotated = first + (age - first + xp.where(side < 0.5, 1, -1)) % size
    source = xp.where(move == 0, xp.where(is_end, 2 * first + size - 1 - age, age), xp.where(is_inside, rotated, age))
    is_taken = (age < (place * ages).astype(int)) ^ (side < 0.5)
    level = (proportions * is_inside).sum(1, keepdims=True) / size
    moves = [
        Point(key[source] + 0.02 * own.key * (source != age)[:, None], proportions[:, source]),
        Point(xp.where(is_taken[:, None], other.key, key), xp.where(is_taken, other.proportions, proportions)),
        Point(key + other.key, proportions + other.proportions),
        Point(xp.where(is_inside[:, None], perturb(drawn, own).key, key), xp.where(is_inside, level, proportions)),
        Point(xp.sqrt(key * own.key) * drawn.factors.key, xp.sqrt(proportions)),
    ]
    key, proportions = (xp.stack(parts)[xp.maximum(move - 1, 0)] for parts in zip(*moves, strict=True))
    return Point(
        normalize(key * (own.key > 0)), normalize(proportions * (own.proportions > 0) + 1e-6 * own.proportions)
    )

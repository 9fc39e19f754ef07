"""Starting points for FIAL's search among local maxima. The functions work in NumPy and in JAX.

When lengths far outnumber ages, the key's rows are drawn to whatever modes the lengths show, and the maxima differ
mostly in which age takes which mode. So a good start is a variation on a good maximum, made by one of six moves:

- Exchange two nearby ages.
- Rotate a run of ages by one place.
- Cross two maxima, by taking the young ages of one and the old ages of the other.
- Blend two maxima, by averaging them.
- Redraw a run of ages at random.
- Jolt every age, by moving it halfway to the first start and adding noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishlik.engine import Array, namespace, normalize
from fishlik.keys.fial._information import Point

# The cumulative probabilities of the moves: exchange, rotate, cross, blend and redraw. The remainder is for a jolt.
_MOVE_THRESHOLDS = np.cumsum([0.3, 0.2, 0.2, 0.1, 0.1])
_EXCHANGE = 0
_ROTATE = 1
_SHARE_OF_ORIGIN = 0.02  # added to a row of the key that has moved, so that each cell with aged fish stays above zero


class Draw(NamedTuple):
    """The random numbers of one start, or of many along a first axis."""

    factors: Point  # a lognormal factor for each parameter
    uniform: Array  # six numbers that choose a move and its details


def draw(seed: int, starts: int, years: int, ages: int, bins: int) -> Draw:
    """The random numbers of all the starts. Each year and age has its own stream, so that padding changes no start."""

    def factors(part: int, rows: int, columns: int) -> np.ndarray:
        if starts == 1:
            return np.ones((1, rows, columns))
        streams = [np.random.default_rng([seed, part, row]).lognormal(size=(columns, starts)) for row in range(rows)]
        return np.ascontiguousarray(np.transpose(streams, (2, 0, 1)))

    lognormal = Point(key=factors(1, ages, bins), proportions=factors(2, years, ages))
    return Draw(lognormal, np.random.default_rng(seed).random((starts, 6)))


def perturb(drawn: Draw, point: Point) -> Point:
    """Multiply each parameter by its random factor."""
    return Point(normalize(point.key * drawn.factors.key), normalize(point.proportions * drawn.factors.proportions))


def recombine(drawn: Draw, origin: Point, maximum: Callable[[Array], Point], count: Array, ages: Array) -> Point:
    """A variation on one of the maxima found so far. Higher maxima are chosen more often.

    Args:
        drawn: The random numbers of this start.
        origin: The first start, which has the key of the aged fish and equal proportions.
        maximum: Gives the maximum of a rank, where 0 is the highest.
        count: The number of maxima to choose among.
        ages: The number of ages before padding.
    """
    xp = namespace(drawn.uniform)
    age = np.arange(len(origin.key))
    for_parent, for_mate, for_move, for_size, for_place, for_side = drawn.uniform
    key, proportions = maximum(xp.minimum(-2 * xp.log1p(-for_parent), count - 1).astype(int))
    mate = maximum((for_mate * count).astype(int))
    move = (for_move >= _MOVE_THRESHOLDS).sum()

    # Choose a run of neighbouring ages: 2 to 4 (mostly 2) to exchange its ends, 3 to 5 to rotate, and 3 to 6 to redraw.
    size_to_exchange = xp.maximum(9 * for_size - 4, 2)
    size_otherwise = 3 + for_size * xp.where(move == _ROTATE, 3, 4)
    size = xp.minimum(xp.where(move == _EXCHANGE, size_to_exchange, size_otherwise).astype(int), ages)
    first = (for_place * (ages - size + 1)).astype(int)
    is_in_run = (age >= first) & (age < first + size)
    is_end_of_run = (age == first) | (age == first + size - 1)

    # In an exchange or a rotation, each age takes the values of its `source`.
    next_in_run = first + (age - first + xp.where(for_side < 0.5, 1, -1)) % size
    exchanged = xp.where(is_end_of_run, 2 * first + size - 1 - age, age)
    rotated = xp.where(is_in_run, next_in_run, age)
    source = xp.where(move == _EXCHANGE, exchanged, rotated)
    reordered = Point(key[source] + _SHARE_OF_ORIGIN * origin.key * (source != age)[:, None], proportions[:, source])

    is_from_mate = (age < (for_place * ages).astype(int)) ^ (for_side < 0.5)
    crossed = Point(
        xp.where(is_from_mate[:, None], mate.key, key), xp.where(is_from_mate, mate.proportions, proportions)
    )
    blended = Point(key + mate.key, proportions + mate.proportions)
    mean_in_run = (proportions * is_in_run).sum(1, keepdims=True) / size
    redrawn = Point(
        xp.where(is_in_run[:, None], perturb(drawn, origin).key, key), xp.where(is_in_run, mean_in_run, proportions)
    )
    jolted = Point(xp.sqrt(key * origin.key) * drawn.factors.key, xp.sqrt(proportions))

    # Traced code cannot branch on `move`, so every candidate is made and one is picked. The first serves two moves.
    candidates = [reordered, crossed, blended, redrawn, jolted]
    key, proportions = (xp.stack(parts)[xp.maximum(move - 1, 0)] for parts in zip(*candidates, strict=True))
    return Point(
        normalize(key * (origin.key > 0)),
        normalize(proportions * (origin.proportions > 0) + 1e-6 * origin.proportions),  # none may start at zero
    )

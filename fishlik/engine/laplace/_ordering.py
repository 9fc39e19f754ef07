"""Ordering the random effects so that their information is cheap to factorise.

`_band` factorises a band with a dense border. This module chooses which effects go in the border, and the order of the
rest. Two effects are neighbours if their entry in the matrix is not zero. An effect's degree counts its neighbours.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

_SWEEPS = 5  # passes that narrow the band, after the reverse Cuthill-McKee order
_WIDTH_MULTIPLE = 8  # a block's width is 1, or a multiple of this
_SCALAR_STEP_COST = 300  # the overhead of one step along a band of width 1, in arithmetic operations
_BLOCK_STEP_COST = 30_000  # the same for a wider band
_DEGREE_GAP = 1.3  # a border may begin where the degree jumps by this factor
_MAX_GAPS = 6  # only the highest of those jumps are tried


class _Ordering(NamedTuple):
    cost: float  # of a factorisation
    width: int  # of the band's blocks
    band: np.ndarray  # the effects in the band, in order
    border: np.ndarray  # the other effects


def cheapest_order(pattern: Any, degree: np.ndarray, groups: Sequence[slice]) -> _Ordering:
    """Try several borders, and return the cheapest ordering. `groups` has the effects of each named parameter."""
    best = _with_border(pattern, np.ones(len(degree), bool))
    for is_border in sorted(_candidate_borders(degree, groups), key=np.sum, reverse=True):
        in_band = ~is_border
        degree_in_band = (pattern @ in_band.astype(float))[in_band]
        least_width = degree_in_band.max(initial=0) // 2
        if _operations(in_band.sum(), least_width, is_border.sum()) < best.cost:  # otherwise no order could win
            best = _cheaper(best, _with_border(pattern, is_border))

    # An effect whose neighbours all lie in a short stretch of the band may be better off in the band.
    if len(best.band) and len(best.border):
        first, last = _span(pattern[best.border][:, best.band], np.arange(len(best.band)))
        stays_in_border = (last - first > best.width) | (last < first)
        is_border = np.isin(np.arange(len(degree)), best.border[stays_in_border])
        best = _cheaper(best, _with_border(pattern, is_border))
    return best


def _cheaper(best: _Ordering, other: _Ordering) -> _Ordering:
    return other if other.cost < best.cost else best


def _candidate_borders(degree: np.ndarray, groups: Sequence[slice]) -> Iterator[np.ndarray]:
    """Flags for the effects that might form the border: none, those of high degree, or all but the largest groups."""
    yield np.zeros(len(degree), bool)

    levels = np.unique(degree)
    is_below_gap = levels[1:] > _DEGREE_GAP * levels[:-1]
    for level in levels[:-1][is_below_gap][-_MAX_GAPS:]:
        yield degree > level

    is_border = np.ones(len(degree), bool)
    largest_first = sorted(groups, key=lambda group: group.stop - group.start, reverse=True)
    for group in largest_first[:-1]:
        is_border[group] = False
        yield is_border.copy()


def _with_border(pattern: Any, is_border: np.ndarray) -> _Ordering:
    """The ordering that has this border, and the narrowest band that can be found."""
    band = np.flatnonzero(~is_border)
    border = np.flatnonzero(is_border)
    width = 1
    if len(band):
        order, bandwidth = _narrowest_order(pattern[band][:, band])
        band = band[order]
        if bandwidth > 1:
            width = math.ceil(bandwidth / _WIDTH_MULTIPLE) * _WIDTH_MULTIPLE
    step_cost = _SCALAR_STEP_COST if width == 1 else _BLOCK_STEP_COST
    cost = _operations(len(band), width, len(border)) + len(band) / width * step_cost
    return _Ordering(cost, width, band, border)


def _narrowest_order(pattern: Any) -> tuple[np.ndarray, int]:
    """The best of the given order, the reverse Cuthill-McKee order and sweeps from that, with its bandwidth."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    orders = [np.arange(pattern.shape[0]), reverse_cuthill_mckee(pattern, symmetric_mode=True)]
    for _ in range(_SWEEPS):  # move each effect to midway between its furthest neighbours
        first, last = _span(pattern, np.argsort(orders[-1]))
        orders.append(np.argsort(first + last, kind="stable"))
    bandwidths = [_bandwidth(pattern, order) for order in orders]
    return orders[np.argmin(bandwidths)], min(bandwidths)


def _bandwidth(pattern: Any, order: np.ndarray) -> int:
    """The greatest distance between two neighbours in this order."""
    place = np.argsort(order)
    _, last = _span(pattern, place)
    return int((last - place).max())


def _operations(band: float, width: float, border: float) -> float:
    """The arithmetic in a factorisation, with these numbers of effects in the band, in a block and in the border."""
    return band * (2 * width**2 + 2 * width * border + border**2) + border**3 / 2


def _span(pattern: Any, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last `place` among each row's entries. In an empty row, the last is before the first."""
    has_entries = np.diff(pattern.indptr) > 0
    row_starts = pattern.indptr[:-1][has_entries]
    places = place[pattern.indices]
    first = np.ones(pattern.shape[0], int)
    last = np.zeros(pattern.shape[0], int)
    first[has_entries] = np.minimum.reduceat(places, row_starts)
    last[has_entries] = np.maximum.reduceat(places, row_starts)
    return first, last

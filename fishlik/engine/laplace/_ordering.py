"""Which random effects go in the band and in what order, and which in the border, so that a factor is cheap."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

_SWEEPS = 5  # that narrow the band of Cuthill and McKee's order
_STEP_COST = 3000  # a step along the band, in operations on its blocks


class _Way(NamedTuple):
    cost: float  # of a factor
    width: int  # of its blocks
    band: np.ndarray  # the effects, in order
    border: np.ndarray


def cheapest_order(pattern: Any, degree: np.ndarray, groups: Sequence[slice]) -> _Way:
    """The best of the `_borders`, or that less its effects whose neighbours all lie in a short stretch of the band."""
    best = _banded(pattern, degree >= 0)
    for is_border in sorted(_borders(degree, groups), key=np.sum, reverse=True):
        least_width = (pattern @ (1.0 * ~is_border))[~is_border].max(initial=0) // 2
        if _cost((~is_border).sum(), least_width, is_border.sum()) < best.cost:
            best = min(best, _banded(pattern, is_border), key=lambda way: way.cost)
    if len(best.band) and len(best.border):
        first, last = _reach(pattern[best.border][:, best.band], np.arange(len(best.band)))
        is_border = np.isin(np.arange(len(degree)), best.border[(last - first > best.width) | (last < first)])
        best = min(best, _banded(pattern, is_border), key=lambda way: way.cost)
    return best


def _borders(degree: np.ndarray, groups: Sequence[slice]) -> Iterator[np.ndarray]:
    """Sets of effects that might be set aside: none, the best connected, and all but the largest groups."""
    levels = np.unique(degree)
    for level in (levels[-1], *levels[:-1][levels[1:] > 1.3 * levels[:-1]][-6:]):
        yield degree > level
    is_aside, by_size = np.ones(len(degree), bool), sorted(groups, key=lambda group: group.start - group.stop)
    for group in by_size[:-1]:
        is_aside[group] = False
        yield is_aside.copy()


def _banded(pattern: Any, is_border: np.ndarray) -> _Way:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    band, border, width = np.flatnonzero(~is_border), np.flatnonzero(is_border), 1
    if len(band):
        own, widths = pattern[band][:, band], list[int]()
        orders = [np.arange(len(band)), reverse_cuthill_mckee(own, symmetric_mode=True)]
        while len(widths) < len(orders):
            place = np.argsort(orders[len(widths)])
            first, last = _reach(own, place)
            widths.append(int((last - place).max()))
            if 1 < len(widths) <= _SWEEPS + 1:  # move each effect to midway between its furthest neighbours
                orders.append(np.argsort(first + last, kind="stable"))
        band, width = band[orders[np.argmin(widths)]], 1 if min(widths) <= 1 else -(-min(widths) // 8) * 8
    return _Way(
        _cost(len(band), width, len(border)) + len(band) / width * _STEP_COST * (0.1 if width == 1 else 10),
        width,
        band,
        border,
    )


def _cost(band: float, width: float, border: float) -> float:
    return band * (2 * width**2 + 2 * width * border + border**2) + border**3 / 2


def _reach(pattern: Any, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last `place` among each row's entries. With none, the last is before the first."""
    first, last, has_any = np.ones(pattern.shape[0], int), np.zeros(pattern.shape[0], int), np.diff(pattern.indptr) > 0
    for ends, extreme in (first, np.minimum), (last, np.maximum):
        ends[has_any] = extreme.reduceat(place[pattern.indices], pattern.indptr[:-1][has_any])
    return first, last

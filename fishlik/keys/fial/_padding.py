"""The counts as the solver takes them: without the bins that no age reaches, and padded into a few shapes."""

import numpy as np

from fishlik.engine import Values, group_by, padded_size
from fishlik.keys.fial._counts import Counts
from fishlik.keys.fial._information import Point

_STEPS = (10, 5, 10, 32)  # of years, ages, bins and cells


def pad(counts: Counts, is_rounded: bool) -> Counts:
    return _padded(counts, *(map(padded_size, _sizes(counts), _STEPS) if is_rounded else _sizes(counts)))


def pad_alike(problems: list[Counts]) -> list[Counts]:
    """Pad each to the largest of those within about a third of its size, since each shape costs a compilation."""
    padded, sizes = list(problems), np.reshape(list(map(_sizes, problems)), (-1, 4))
    for group in group_by(np.log(sizes.max(0, initial=1) / sizes) // 0.4, tuple):
        shape = sizes[group].max(0)
        for i in group:
            padded[i] = _padded(problems[i], *shape)
    return padded


def crop(params: Values, counts: Counts) -> Point:
    """From a fit to padded counts, back to the shape of the `counts` themselves."""
    (years, ages), used = counts["ages"].shape, _used_bins(counts)
    key = np.zeros(counts["aged"].shape)
    key[:, used] = params["key"][:ages, : len(used)]
    return Point(key, params["proportions"][:years, :ages])


def _used_bins(counts: Counts) -> np.ndarray:
    return np.flatnonzero((counts["aged"] + counts["fixed_key"]).any(0))


def _sizes(counts: Counts) -> list[int]:
    return [*counts["ages"].shape, len(_used_bins(counts)), len(counts["cells"])]


def _padded(counts: Counts, years: int, ages: int, bins: int, cells: int) -> Counts:
    """A new year has one fish of the first age, and a new age a fixed row and no fish. Neither adds any likelihood."""
    (own_years, own_ages), used = counts["ages"].shape, _used_bins(counts)

    def enlarged(array: np.ndarray, *shape: int) -> np.ndarray:
        whole = np.zeros(shape, array.dtype)
        whole[: array.shape[0], : array.shape[1]] = array
        return whole

    padded = {name: enlarged(counts[name][:, used], ages, bins) for name in ("aged", "fixed_key")}
    padded |= {name: enlarged(counts[name], years, ages) for name in ("ages", "present")}
    padded["ages"][own_years:, 0] = padded["present"][own_years:, 0] = padded["fixed_key"][own_ages:, 0] = 1
    age, length = np.divmod(counts["cells"][counts["cells"] >= 0], counts["aged"].shape[1])
    return padded | {
        "lengths": enlarged(counts["lengths"][:, used], years, bins),
        "cells": np.append(age * bins + used.searchsorted(length), np.full(cells - len(age), -1)),
        "shape": np.array([own_years, own_ages, len(used)]),
    }

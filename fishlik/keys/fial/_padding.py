"""Reshaping the counts for the solver, and its estimates back again.

Bins that no age reaches are removed. The arrays are then padded to one of a few shapes, because JAX compiles a program
for each shape. The padding adds nothing to the likelihood.
"""

import numpy as np

from fishlik.engine import Values, group_by, padded_size
from fishlik.keys.fial._counts import Counts
from fishlik.keys.fial._information import Point

_ROUNDING_STEPS = (10, 5, 10, 32)  # for the numbers of years, ages, bins and cells
_SIZE_CLASS = 0.4  # in the logarithm of a size. The sizes in one class are within about a third of its largest


def pad(counts: Counts, is_rounded: bool) -> Counts:
    """The counts of one problem without their unused bins. With `is_rounded`, each size is also rounded up."""
    sizes = _sizes(counts)
    if is_rounded:
        sizes = list(map(padded_size, sizes, _ROUNDING_STEPS))
    return _padded(counts, *sizes)


def pad_alike(problems: list[Counts]) -> list[Counts]:
    """Sort the problems of a batch into classes by size, and pad each to the largest sizes in its class."""
    sizes = np.reshape([_sizes(counts) for counts in problems], (-1, 4))
    classes = np.log(sizes.max(0, initial=1) / sizes) // _SIZE_CLASS
    padded = list(problems)
    for group in group_by(classes, tuple):
        shape = sizes[group].max(0)
        for number in group:
            padded[number] = _padded(problems[number], *shape)
    return padded


def crop(params: Values, counts: Counts) -> Point:
    """Return estimates from padded counts to the shape of the original `counts`."""
    years, ages = counts["ages"].shape
    used_bins = _used_bins(counts)
    key = np.zeros(counts["aged"].shape)
    key[:, used_bins] = params["key"][:ages, : len(used_bins)]
    return Point(key, params["proportions"][:years, :ages])


def _used_bins(counts: Counts) -> np.ndarray:
    return np.flatnonzero((counts["aged"] + counts["fixed_key"]).any(0))


def _sizes(counts: Counts) -> list[int]:
    """The numbers of years, ages, used bins and cells."""
    return [*counts["ages"].shape, len(_used_bins(counts)), len(counts["cells"])]


def _padded(counts: Counts, years: int, ages: int, bins: int, cells: int) -> Counts:
    """The counts at these sizes."""
    real_years, real_ages = counts["ages"].shape
    used_bins = _used_bins(counts)
    padded = {
        "aged": _enlarged(counts["aged"][:, used_bins], ages, bins),
        "fixed_key": _enlarged(counts["fixed_key"][:, used_bins], ages, bins),
        "ages": _enlarged(counts["ages"], years, ages),
        "present": _enlarged(counts["present"], years, ages),
        "lengths": _enlarged(counts["lengths"][:, used_bins], years, bins),
    }
    # An added year has one fish of the first age. An added age has a fixed row and no fish.
    padded["ages"][real_years:, 0] = 1
    padded["present"][real_years:, 0] = True
    padded["fixed_key"][real_ages:, 0] = 1

    real_cells = counts["cells"][counts["cells"] >= 0]
    age_of_cell, bin_of_cell = np.divmod(real_cells, counts["aged"].shape[1])
    renumbered = age_of_cell * bins + used_bins.searchsorted(bin_of_cell)
    padded["cells"] = np.append(renumbered, np.full(cells - len(real_cells), -1))
    padded["shape"] = np.array([real_years, real_ages, len(used_bins)])
    return padded


def _enlarged(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    larger = np.zeros((rows, columns), matrix.dtype)
    larger[: matrix.shape[0], : matrix.shape[1]] = matrix
    return larger

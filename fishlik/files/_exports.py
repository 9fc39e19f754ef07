"""Writes arrays as text in the formats that assessment models read: Lowestoft files, and Stock Synthesis rows."""

from collections.abc import Iterable

import numpy as np

from fishlik.version import __version__

_SS3_NO_BIAS = -1  # in place of a mean reading, this tells Stock Synthesis that readings are unbiased
_SS3_MIN_SD = 0.001  # stands for no error, since Stock Synthesis needs an SD above zero


def lowestoft(title: str, years: np.ndarray, ages: np.ndarray, values: np.ndarray, kind: int = 2) -> str:
    """A Lowestoft file of `values[year, age]`, for SAM or FLR's readVPAFile. `kind` is 2 for catches, 3 for weights.

    The format has no labels, so neither the years nor the ages may have gaps.
    """
    heading = [
        f"{title}, from fishlik {__version__}",
        f"1 {kind}",
        f"{years[0]} {years[-1]}",
        f"{ages[0]} {ages[-1]}",
        "1",
    ]
    return _lines([*heading, *map(spaced, values)])


def lowestoft_tuning(
    title: str, years: np.ndarray, ages: np.ndarray, numbers: np.ndarray, season: tuple[float, float]
) -> str:
    """One survey's index, [year, age], as SAM's `read.ices` takes it.

    `season` is the survey's start and end, as fractions of the year. Each row opens with an effort of 1. A year with
    no estimate is a row of -1, which SAM reads as missing.
    """
    all_years = np.arange(years[0], years[-1] + 1)
    index = np.full((len(all_years), len(ages)), -1.0)
    index[years - years[0]] = np.nan_to_num(numbers, nan=-1.0)
    heading = [
        f"{title}, from fishlik {__version__}",
        "101",  # 100, plus the number of fleets
        "Survey",
        f"{years[0]} {years[-1]}",
        f"1 1 {season[0]:.4g} {season[1]:.4g}",
        f"{ages[0]} {ages[-1]}",
    ]
    return _lines([*heading, *(spaced([1, *row]) for row in index)])


def ss3_rows(comments: Iterable[str], rows: Iterable[Iterable[float]]) -> str:
    """Rows for a block of a Stock Synthesis file, under lines of comments."""
    heading = [f"# {line}" for line in [f"From fishlik {__version__}.", *comments]]
    return _lines([*heading, *map(spaced, rows)])


def ss3_ageing_error(means: np.ndarray, sds: np.ndarray) -> str:
    """Two Stock Synthesis definitions of ageing error: the readers' error, and no error.

    `means` and `sds` describe the reading at each true age from 0. The model's ages are at mid-year, so half a year is
    added to the means.
    """
    return _lines(
        [
            f"# From fishlik {__version__}. For ages 0 to {len(means) - 1}: extend the rows to the model's oldest age.",
            "2 # definitions",
            f"{spaced(means + 0.5)} # 1, ages as read: mean",
            f"{spaced(np.maximum(sds, _SS3_MIN_SD))} # SD",
            f"{spaced(0 * means + _SS3_NO_BIAS)} # 2, true ages: no bias",
            f"{spaced(0 * means + _SS3_MIN_SD)} # SD",
        ]
    )


def spaced(values: Iterable[float]) -> str:
    """Numbers on one line, separated by spaces."""
    return " ".join(f"{value:.12g}" for value in values)


def _lines(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"

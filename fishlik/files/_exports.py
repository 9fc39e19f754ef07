"""Ages in the formats that assessment models read."""

from collections.abc import Iterable

import numpy as np

from fishlik.errors import InputError, runs
from fishlik.version import __version__


def lowestoft(title: str, years: np.ndarray, ages: np.ndarray, values: np.ndarray, kind: int = 2) -> str:
    """[year, age] as SAM and FLR's readVPAFile take it: catches, or weights if `kind` is 3. `ages` have no gaps."""
    if len(gaps := np.setdiff1d(np.arange(years[0], years[-1] + 1), years[np.isfinite(values).all(1)])):
        raise InputError(
            f"A Lowestoft file needs every year, and there is no catch-at-age for {runs(gaps)}. Fit a run of years "
            "that has it."
        )
    heading = [
        f"{title}, from fishlik {__version__}",
        f"1 {kind}",
        f"{years[0]} {years[-1]}",
        f"{ages[0]} {ages[-1]}",
        "1",
    ]
    return _lines([*heading, *map(spaced, values)])


def ss3_rows(comments: Iterable[str], rows: Iterable[Iterable[float]]) -> str:
    """Rows for a block of a Stock Synthesis file."""
    return _lines([*(f"# {line}" for line in [f"From fishlik {__version__}.", *comments]), *map(spaced, rows)])


def ss3_ageing_error(means: np.ndarray, sds: np.ndarray) -> str:
    """Two definitions, by true age from 0: the readers' error, and none. The model's ages are at mid-year."""
    return _lines(
        [
            f"# From fishlik {__version__}. For ages 0 to {len(means) - 1}: extend the rows to the model's oldest age.",
            "2 # definitions",
            f"{spaced(means + 0.5)} # 1, ages as read: mean",
            f"{spaced(np.maximum(sds, 0.001))} # SD",
            f"{spaced(0 * means - 1)} # 2, true ages: no bias",
            f"{spaced(0 * means + 0.001)} # SD",
        ]
    )


def spaced(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _lines(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"

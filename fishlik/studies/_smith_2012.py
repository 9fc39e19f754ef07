"""The study of Smith et al. (2012): catch-curve estimators on simple random samples of ages.

It compares estimators, rules for the first age, rules for truncating the old ages, and variance corrections.
"""

from typing import Any

import numpy as np

from fishlik.errors import choose
from fishlik.mortality import TRUNCATIONS
from fishlik.studies._curves import (
    MIN_AGES_AFTER_PEAK,
    SimulatedCatches,
    after_peak,
    built_in,
    evaluate,
    ranges_by_method,
)
from fishlik.studies._population import catch_shares, strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables, factorial

_SELECTIVITY = {"steep": (0.5,), "gradual": (0.5, 0.85, 0.9)}  # from age 1; older ages are fully selected
_HIGHEST_F = 0.8  # in the paper
_FIRST_AGE_RULES = ("peak", "peak+1", "z-test", "chi-square")

ESTIMATORS = {"heincke peak": built_in("heincke")}
ESTIMATORS |= {
    f"chapman-robson {rule} {form}": built_in("chapman-robson", first_age=rule, dispersion=form)
    for rule in _FIRST_AGE_RULES
    for form in ("smith", "nelson", "none")
}
ESTIMATORS |= {
    f"{method} {rule} {truncation}": built_in(method, first_age=rule, truncation=truncation)
    for method in ("regression", "weighted-regression")
    for rule in _FIRST_AGE_RULES
    for truncation in TRUNCATIONS
}


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    """Score the estimators on samples of `n` fish, drawn by the paper's equations 7 and 8."""
    selectivity = choose(_SELECTIVITY, cell["selectivity"], "selectivity")

    def draw(size: int) -> SimulatedCatches:
        strength = strengths(random, (size, cell["ages"]), cell["sigma"])
        shares = catch_shares(strength, selectivity, natural=cell["m"], fishing=cell["z"] - cell["m"])
        return SimulatedCatches(random.multinomial(cell["n"], shares), youngest_age=1)

    return {"performance": evaluate(draw, _has_enough_ages, estimators, cell["z"], replicates)}


def _has_enough_ages(counts: np.ndarray) -> np.ndarray:
    """An age is usable if it is after the peak, and before the first such age with fewer than two fish."""
    is_after_peak = after_peak(counts)
    is_sparse = is_after_peak & (counts <= 1)
    is_usable = is_after_peak & (is_sparse.cumsum(1) == 0)
    return is_usable.sum(1) >= MIN_AGES_AFTER_PEAK


def cells(factors: Settings) -> list[dict[str, Any]]:
    """Keep the cells whose F = Z - M is not negative. With the paper's levels of Z, F is also at most 0.8."""
    has_published_z = tuple(factors["z"]) == STUDY.factors["z"]
    highest_f = _HIGHEST_F if has_published_z else np.inf
    return [cell for cell in factorial(factors) if 0 <= round(cell["z"] - cell["m"], 9) <= highest_f]


STUDY = Study(
    factors={
        "m": (0.2, 0.5),
        "selectivity": tuple(_SELECTIVITY),
        "n": (200, 600),  # fish aged
        "sigma": (0.3, 0.6),  # SD of log recruitment
        "z": (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3),
    },
    constants={"ages": 30},
    replicates=5000,
    estimators=ESTIMATORS,
    run=run,
    cells=cells,
    conclude=ranges_by_method,
)

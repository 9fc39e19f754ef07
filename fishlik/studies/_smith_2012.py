"""Smith et al. (2012): which catch curve, from which first age, cut where on the right, with which variance."""

from typing import Any

import numpy as np

from fishlik.errors import choose
from fishlik.mortality import TRUNCATIONS
from fishlik.studies._curves import Sample, after_peak, built_in, evaluate, ranges
from fishlik.studies._population import catch_shares, strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables, factorial

_SELECTIVITY = {"steep": (0.5,), "gradual": (0.5, 0.85, 0.9)}
_HIGHEST_F = 0.8
_RULES = ("peak", "peak+1", "z-test", "chi-square")

ESTIMATORS = {"heincke peak": built_in("heincke")}
ESTIMATORS |= {
    f"chapman-robson {rule} {form}": built_in("chapman-robson", first_age=rule, dispersion=form)
    for rule in _RULES
    for form in ("smith", "nelson", "none")
}
ESTIMATORS |= {
    f"{method} {rule} {truncation}": built_in(method, first_age=rule, truncation=truncation)
    for method in ("regression", "weighted-regression")
    for rule in _RULES
    for truncation in TRUNCATIONS
}


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    selectivity = choose(_SELECTIVITY, cell["selectivity"], "selectivity")

    def draw(size: int) -> Sample:  # equations 7 and 8
        shares = catch_shares(
            strengths(random, (size, cell["ages"]), cell["sigma"]), selectivity, cell["m"], cell["z"] - cell["m"]
        )
        return Sample(random.multinomial(cell["n"], shares), youngest_age=1)

    def accept(counts: np.ndarray) -> np.ndarray:  # three ages past the peak, before the first count of 0 or 1
        past = after_peak(counts)
        return (past & ((past & (counts <= 1)).cumsum(1) == 0)).sum(1) >= 3

    return {"performance": evaluate(draw, accept, estimators, cell["z"], replicates)}


def cells(factors: Settings) -> list[dict[str, Any]]:
    """Of the paper's own levels of Z, each M takes those with an F up to its highest."""
    highest = _HIGHEST_F if tuple(factors["z"]) == STUDY.factors["z"] else np.inf
    return [cell for cell in factorial(factors) if 0 <= round(cell["z"] - cell["m"], 9) <= highest]


STUDY = Study(
    factors={
        "m": (0.2, 0.5),
        "selectivity": tuple(_SELECTIVITY),
        "n": (200, 600),
        "sigma": (0.3, 0.6),
        "z": (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3),
    },
    constants={"ages": 30},
    replicates=5000,
    estimators=ESTIMATORS,
    run=run,
    cells=cells,
    conclude=lambda tables: {"ranges": ranges(tables["performance"], "method")},
)

"""Nelson (2019): catch curves from a trawl survey, in which fish come in hauls and are subsampled twice."""

from typing import Any

import numpy as np

from fishlik.engine import divide, normalize
from fishlik.errors import choose
from fishlik.studies._curves import Sample, after_peak, built_in, evaluate, ranges
from fishlik.studies._population import catch_shares, strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables, factorial

_SELECTIVITY = (0.25, 0.75, 0.964, 0.996)
_METHODS = ("chapman-robson", "poisson", "regression", "weighted-regression", "jensen", "poisson-glmm", "survey")


def draw_surveys(cell: Settings, random: np.random.Generator, size: int) -> Sample:
    """`aged` is the most fish aged in a haul, and 0 ages them all."""
    z, rho, shape = cell["z"], cell["rho"], (size, cell["hauls"])
    ages = min(cell["ages"], int(20 / z) + 5)  # beyond these, one fish in a billion
    shares = catch_shares(
        strengths(random, (size, ages), cell["sigma"], cell["autocorrelation"]), _SELECTIVITY, z / 2, z / 2
    )
    shares = np.broadcast_to(shares[:, None], (*shape, ages))
    if rho:
        shares = normalize(random.standard_gamma(shares * (1 - rho) / rho) + 1e-300)
    totals = np.zeros(shape, int)
    while (empty := totals == 0).any():
        totals[empty] = random.negative_binomial(
            cell["haul_k"], 1 / (1 + cell["haul_mean"] / cell["haul_k"]), empty.sum()
        )
    fish = random.multinomial(totals, shares)
    if cell["aged"]:
        measured = np.ceil(cell["measured"] * totals).astype(int)
        fish = random.multinomial(
            np.minimum(measured, cell["aged"]), normalize(random.multinomial(measured, normalize(fish)))
        )
    fish = fish[:, :, : np.flatnonzero(fish.any((0, 1)))[-1] + 1]
    proportions = normalize((fish * divide(totals, fish.sum(2))[:, :, None]).sum(1))
    number = choose({"aged": fish.sum((1, 2)), "caught": totals.sum(1)}, cell["expand"], "expansion")
    return Sample(np.rint(proportions * number[:, None]), youngest_age=1, hauls=fish, haul_totals=totals)


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    def accept(counts: np.ndarray) -> np.ndarray:
        return (after_peak(counts) & (counts > 0)).sum(1) >= 3

    return {
        "performance": evaluate(
            lambda size: draw_surveys(cell, random, size), accept, estimators, cell["z"], replicates
        )
    }


def cells(factors: Settings) -> list[dict[str, Any]]:
    """When every fish is aged, the two expansions are one."""
    return [cell for cell in factorial(factors) if cell["aged"] or cell["expand"] == factors["expand"][0]]


STUDY = Study(
    factors={
        "sigma": (0.35, 0.67, 1.17),
        "rho": (0.0, 0.1, 0.2, 0.3),
        "aged": (0, 10, 50),
        "expand": ("aged", "caught"),
        "z": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    },
    constants={"autocorrelation": 0.37, "hauls": 20, "haul_mean": 200.0, "haul_k": 0.7, "measured": 0.3, "ages": 100},
    replicates=4000,
    estimators={method: built_in(method) for method in _METHODS},
    optional=("survey",),
    run=run,
    cells=cells,
    conclude=lambda tables: {"ranges": ranges(tables["performance"], "method")},
)

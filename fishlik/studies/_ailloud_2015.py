"""Ailloud et al. (2015): what cohort slicing does to a catch curve, and which plus group limits the harm."""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.errors import InputError
from fishlik.growth import VonBertalanffy
from fishlik.studies._curves import Sample, built_in, evaluate, ranges
from fishlik.studies._population import strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables, factorial

_SWORDFISH = {"k": 0.185, "sigma_length": 0.04, "sigma": 0.3, "z": 0.38}


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    """Lengths are normal, so each age's fish fall into the slices as a multinomial."""
    if cell["selected_from"] >= cell["ages"]:
        raise InputError("selected_from must be below the number of ages.")
    growth = VonBertalanffy(cell["linf"], cell["k"], cell["t0"], sd=cell["sigma_length"] * cell["linf"])
    ages, plus = np.arange(cell["selected_from"], cell["ages"]), cell["plus_group"]
    slices = growth.probabilities(ages, [-np.inf, *growth.mean(np.arange(plus + 1) - 0.5), np.inf])

    def draw(size: int) -> Sample:  # equations 1 and 2. Fish shorter than the slice of age 0 are in none
        recruits = cell["recruits"] * strengths(random, (size, len(ages)), cell["sigma"])
        fish = np.rint(recruits * np.exp(-cell["z"] * (ages - ages[0])))
        return Sample(random.multinomial(fish.astype(int), slices).sum(1)[:, 1:], youngest_age=0, plus_group=plus)

    return {"performance": evaluate(draw, lambda counts: counts.sum(1) > 0, estimators, cell["z"], replicates)}


def cells(factors: Settings) -> list[dict[str, Any]]:
    """The paper's own grid comes with its swordfish case."""
    is_paper_s = all(tuple(factors[name]) == STUDY.factors[name] for name in _SWORDFISH)
    swordfish = factorial({**factors, **{name: (value,) for name, value in _SWORDFISH.items()}})
    return factorial(factors) + swordfish * is_paper_s


def conclude(tables: Tables) -> Tables:
    """Recommend the method and plus group with the lowest RMSE, averaged over the spreads of length."""
    table = tables["performance"]
    is_swordfish = (table[list(_SWORDFISH)] == pd.Series(_SWORDFISH)).all(axis=1)
    grid = table if is_swordfish.all() else table[~is_swordfish]
    mean = grid.groupby(["k", "z", "sigma", "method", "plus_group"], as_index=False)[["rmse", "bias"]].mean()
    best = mean.sort_values("rmse").groupby(["k", "z", "sigma"]).head(1).sort_index().reset_index(drop=True)
    swordfish = table.loc[is_swordfish, ["method", "plus_group", "bias", "rmse"]].sort_values(["method", "plus_group"])
    return {
        "ranges": ranges(grid, "method", "k"),
        "recommendations": best,
        "swordfish": swordfish.reset_index(drop=True),
    }


STUDY = Study(
    factors={
        "k": (0.185, 0.4),
        "sigma_length": (0.04, 0.08, 0.12),
        "sigma": (0.3, 0.7, 1.1),
        "z": (0.3, 0.6, 1.0),
        "plus_group": (5, 7, 9, 11, 13, 15),
    },
    constants={"linf": 238.0, "t0": -1.404, "recruits": 10_000.0, "ages": 41, "selected_from": 0},
    replicates=10_000,
    estimators={method: built_in(method) for method in ("chapman-robson", "regression", "weighted-regression")},
    run=run,
    cells=cells,
    conclude=conclude,
)

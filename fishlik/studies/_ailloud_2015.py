"""The study of Ailloud et al. (2015): the error that cohort slicing causes in Z, and the plus group that limits it."""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.errors import InputError
from fishlik.growth import VonBertalanffy
from fishlik.studies._curves import SimulatedCatches, built_in, evaluate, ranges
from fishlik.studies._population import strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables, factorial

_SWORDFISH = {"k": 0.185, "sigma_length": 0.04, "sigma": 0.3, "z": 0.38}  # the paper's case study


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    """Score the estimators on sliced ages. Lengths are normal, so an age's fish fall in the slices as a multinomial."""
    if cell["selected_from"] >= cell["ages"]:
        raise InputError("selected_from must be below the number of ages.")
    growth = VonBertalanffy(cell["linf"], cell["k"], cell["t0"], sd=cell["sigma_length"] * cell["linf"])
    ages = np.arange(cell["selected_from"], cell["ages"])
    plus_group = cell["plus_group"]
    lower_edges = growth.mean(np.arange(plus_group + 1) - 0.5)
    slice_given_age = growth.probabilities(ages, [-np.inf, *lower_edges, np.inf])

    def draw(size: int) -> SimulatedCatches:  # the paper's equations 1 and 2
        recruits = cell["recruits"] * strengths(random, (size, len(ages)), cell["sigma"])
        fish = np.rint(recruits * np.exp(-cell["z"] * (ages - ages[0])))
        by_slice = random.multinomial(fish.astype(int), slice_given_age).sum(1)
        counts = by_slice[:, 1:]  # fish shorter than the slice of age 0 get no age
        return SimulatedCatches(counts, youngest_age=0, plus_group=plus_group)

    return {"performance": evaluate(draw, lambda counts: counts.sum(1) > 0, estimators, cell["z"], replicates)}


def cells(factors: Settings) -> list[dict[str, Any]]:
    """Cross the factors, and add the swordfish case if the grid is the paper's."""
    grid = factorial(factors)
    if all(tuple(factors[name]) == STUDY.factors[name] for name in _SWORDFISH):
        swordfish_levels = {name: (value,) for name, value in _SWORDFISH.items()}
        grid += factorial({**factors, **swordfish_levels})
    return grid


def conclude(tables: Tables) -> Tables:
    """Recommend the method and plus group with the lowest RMSE, averaged over the spreads of length at age."""
    table = tables["performance"]
    is_swordfish = (table[list(_SWORDFISH)] == pd.Series(_SWORDFISH)).all(axis=1)
    grid = table if is_swordfish.all() else table[~is_swordfish]
    stock = ["k", "z", "sigma"]
    averaged = grid.groupby([*stock, "method", "plus_group"], as_index=False)[["rmse", "bias"]].mean()
    best = averaged.sort_values("rmse").groupby(stock).head(1)
    swordfish = table.loc[is_swordfish, ["method", "plus_group", "bias", "rmse"]]
    return {
        "ranges": ranges(grid, "method", "k"),
        "recommendations": best.sort_index().reset_index(drop=True),
        "swordfish": swordfish.sort_values(["method", "plus_group"]).reset_index(drop=True),
    }


STUDY = Study(
    factors={
        "k": (0.185, 0.4),
        "sigma_length": (0.04, 0.08, 0.12),  # SD of length at age, as a share of linf
        "sigma": (0.3, 0.7, 1.1),  # SD of log recruitment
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

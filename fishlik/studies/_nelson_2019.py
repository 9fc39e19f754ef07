"""The study of Nelson (2019): catch curves from a trawl survey, whose hauls are subsampled for lengths, then ages."""

import functools
from typing import Any

import numpy as np

from fishlik.engine import divide, normalize
from fishlik.errors import choose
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

_SELECTIVITY = (0.25, 0.75, 0.964, 0.996)  # from age 1; older ages are fully selected
_METHODS = ("chapman-robson", "poisson", "regression", "weighted-regression", "jensen", "poisson-glmm", "survey")


def draw_surveys(cell: Settings, random: np.random.Generator, size: int) -> SimulatedCatches:
    """Simulate `size` surveys. A survey's counts are its age composition, with hauls weighted by their catch."""
    shares = _draw_haul_compositions(cell, random, size)
    totals = _draw_haul_totals(cell, random, size)
    fish = random.multinomial(totals, shares)  # [survey, haul, age]
    if cell["aged"]:
        number_measured = np.ceil(cell["measured"] * totals).astype(int)
        measured = random.multinomial(number_measured, normalize(fish))
        fish = random.multinomial(np.minimum(number_measured, cell["aged"]), normalize(measured))
    oldest = np.flatnonzero(fish.any((0, 1)))[-1]
    fish = fish[:, :, : oldest + 1]

    raised_to_haul = fish * divide(totals, fish.sum(2))[:, :, None]
    proportions = normalize(raised_to_haul.sum(1))
    number = choose({"aged": fish.sum((1, 2)), "caught": totals.sum(1)}, cell["expand"], "expansion")
    return SimulatedCatches(np.rint(proportions * number[:, None]), youngest_age=1, hauls=fish, haul_totals=totals)


def _draw_haul_compositions(cell: Settings, random: np.random.Generator, size: int) -> np.ndarray:
    """Draw the true proportions as [survey, haul, age]. With clustering, they are Dirichlet around the stock's."""
    z = cell["z"]
    rho = cell["rho"]
    ages = min(cell["ages"], int(20 / z) + 5)  # about one fish in a billion is older
    strength = strengths(random, (size, ages), cell["sigma"], cell["autocorrelation"])
    of_stock = catch_shares(strength, _SELECTIVITY, natural=z / 2, fishing=z / 2)
    of_hauls = np.broadcast_to(of_stock[:, None], (size, cell["hauls"], ages))
    if not rho:
        return of_hauls
    return normalize(random.standard_gamma(of_hauls * (1 - rho) / rho) + 1e-300)  # every draw may underflow to zero


def _draw_haul_totals(cell: Settings, random: np.random.Generator, size: int) -> np.ndarray:
    """Draw the fish caught as [survey, haul], from a negative binomial without its zeros."""
    probability = 1 / (1 + cell["haul_mean"] / cell["haul_k"])
    totals = np.zeros((size, cell["hauls"]), int)
    while not totals.all():
        is_empty = totals == 0
        totals[is_empty] = random.negative_binomial(cell["haul_k"], probability, is_empty.sum())
    return totals


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    """Score the estimators on simulated surveys."""
    draw = functools.partial(draw_surveys, cell, random)
    return {"performance": evaluate(draw, _has_enough_ages, estimators, cell["z"], replicates)}


def _has_enough_ages(counts: np.ndarray) -> np.ndarray:
    is_usable = after_peak(counts) & (counts > 0)
    return is_usable.sum(1) >= MIN_AGES_AFTER_PEAK


def cells(factors: Settings) -> list[dict[str, Any]]:
    """Cross the factors. When every fish is aged the two expansions are the same, so only the first is kept."""
    return [cell for cell in factorial(factors) if cell["aged"] or cell["expand"] == factors["expand"][0]]


STUDY = Study(
    factors={
        "sigma": (0.35, 0.67, 1.17),  # SD of log recruitment
        "rho": (0.0, 0.1, 0.2, 0.3),  # correlation of ages within a haul
        "aged": (0, 10, 50),  # the most fish aged per haul; 0 ages them all
        "expand": ("aged", "caught"),  # the total that the proportions at age are multiplied by
        "z": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    },
    constants={
        "autocorrelation": 0.37,  # of log recruitment
        "hauls": 20,
        "haul_mean": 200.0,  # the negative binomial's mean
        "haul_k": 0.7,  # and its size parameter
        "measured": 0.3,  # the share of a haul that is measured
        "ages": 100,
    },
    replicates=4000,
    estimators={method: built_in(method) for method in _METHODS},
    optional=("survey",),
    run=run,
    cells=cells,
    conclude=ranges_by_method,
)

"""The small sequential population analysis that Goodyear's iterated method needs. Arrays are [year, age]."""

from typing import NamedTuple

import numpy as np

from fishlik.engine import divide


class Population(NamedTuple):
    numbers: np.ndarray  # at the start of the year
    fishing: np.ndarray


def caught_share(fishing: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """Baranov's equation: the catch, as a share of the fish alive at the start."""
    return fishing / (fishing + natural) * -np.expm1(-fishing - natural)


def full_fishing(fishing: np.ndarray, selectivity: np.ndarray, catch: np.ndarray) -> np.ndarray:
    """Fishing mortality at full selection, from the ages in proportion to their catch."""
    return divide((catch * fishing).sum(-1), (catch * selectivity).sum(-1))


def back_calculate(catch: np.ndarray, natural: np.ndarray, selectivity: np.ndarray, last_fishing: float) -> Population:
    """Rebuild each cohort from its catches. Where a cohort is last caught, fishing follows `selectivity`."""
    numbers, fishing = np.zeros_like(catch), np.zeros_like(catch)
    fishing[-1] = last_fishing * selectivity
    numbers[-1] = divide(catch[-1], caught_share(fishing[-1], natural))
    for year in reversed(range(len(catch) - 1)):
        survivors, m = numbers[year + 1, 1:], natural[:-1]
        ratio = np.minimum(divide(catch[year, :-1], survivors), 1e3)
        f = np.log1p(ratio * np.exp(-m / 2))  # Pope's approximation, refined to Baranov's equation
        for _ in range(5):
            f = np.log1p(np.expm1(f) * divide(ratio, f / (f + m) * np.expm1(f + m)))
        is_traced = np.append(survivors > 0, False)
        full = full_fishing(f, selectivity[:-1], catch[year, :-1] * is_traced[:-1]) or last_fishing
        fishing[year] = np.where(is_traced, np.append(f, 0.0), full * selectivity)
        from_catch = divide(catch[year], caught_share(fishing[year], natural))
        numbers[year] = np.where(is_traced, np.append(survivors * np.exp(f + m), 0.0), from_catch)
    return Population(numbers, fishing)


def tuned(
    catch: np.ndarray, natural: np.ndarray, selectivity: np.ndarray, index: np.ndarray, index_age: int
) -> Population:
    """Choose the last year's fishing so that numbers at one age are most nearly in proportion to `index`.

    `index` is NaN in the years that it lacks, and `index_age` counts from the first column.
    """
    from scipy.optimize import minimize_scalar

    def misfit(log_fishing: float) -> float:
        numbers = back_calculate(catch, natural, selectivity, np.exp(log_fishing)).numbers[:, index_age]
        return float(np.nanvar(np.log(np.maximum(numbers, 1e-300) / index)))

    best = minimize_scalar(misfit, bounds=np.log(FISHING_RANGE), options={"xatol": 1e-9})
    return back_calculate(catch, natural, selectivity, np.exp(best.x))


FISHING_RANGE = (0.005, 5.0)

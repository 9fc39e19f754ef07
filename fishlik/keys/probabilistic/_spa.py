"""A small sequential population analysis (SPA, or VPA), which gives Goodyear's iteration its fishing mortality.

Catches, numbers and fishing mortality are [year, age]. Natural mortality and selectivity are [age].
"""

from typing import NamedTuple

import numpy as np

from fishlik.engine import divide

FISHING_RANGE = (0.005, 5.0)  # the last year's fully selected F is sought within these limits
_MAX_CATCH_PER_SURVIVOR = 1e3  # keeps F finite in a cohort that almost vanishes
_REFINEMENTS = 5  # of Pope's approximation


class Population(NamedTuple):
    """Numbers at the start of each year, and fishing mortality."""

    numbers: np.ndarray
    fishing: np.ndarray


def caught_share(fishing: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """Baranov's equation: the catch, as a share of the fish alive at the start of the year."""
    return fishing / (fishing + natural) * -np.expm1(-fishing - natural)


def fully_selected_fishing(fishing: np.ndarray, selectivity: np.ndarray, catch: np.ndarray) -> np.ndarray:
    """Estimate F at full selection from F at age, weighting the ages by their catch."""
    return divide((catch * fishing).sum(-1), (catch * selectivity).sum(-1))


def _fishing_from_survivors(catch: np.ndarray, survivors: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """Solve Baranov's equation for F, given a year's catch and the fish alive at its end."""
    catch_per_survivor = np.minimum(divide(catch, survivors), _MAX_CATCH_PER_SURVIVOR)
    fishing = np.log1p(catch_per_survivor * np.exp(-natural / 2))  # Pope's approximation
    for _ in range(_REFINEMENTS):
        # Rescale exp(F) - 1 by the ratio of the observed catch per survivor to that which this F predicts.
        total = fishing + natural
        predicted = fishing / total * np.expm1(total)
        fishing = np.log1p(np.expm1(fishing) * divide(catch_per_survivor, predicted))
    return fishing


def back_calculate(catch: np.ndarray, natural: np.ndarray, selectivity: np.ndarray, last_fishing: float) -> Population:
    """Rebuild each cohort backwards from its catches, given the last year's fully selected F.

    A cohort with no survivors to work back from, such as the oldest, takes its F from `selectivity`.
    """
    numbers = np.zeros_like(catch)
    fishing = np.zeros_like(catch)
    fishing[-1] = last_fishing * selectivity
    numbers[-1] = divide(catch[-1], caught_share(fishing[-1], natural))
    for year in reversed(range(len(catch) - 1)):
        # These arrays leave out the oldest age.
        survivors = numbers[year + 1, 1:]
        traced_fishing = _fishing_from_survivors(catch[year, :-1], survivors, natural[:-1])
        traced_numbers = survivors * np.exp(traced_fishing + natural[:-1])
        traced_catch = np.where(survivors > 0, catch[year, :-1], 0.0)
        full_fishing = fully_selected_fishing(traced_fishing, selectivity[:-1], traced_catch) or last_fishing

        has_survivors = np.append(survivors > 0, False)
        fishing[year] = np.where(has_survivors, np.append(traced_fishing, 0.0), full_fishing * selectivity)
        numbers_from_catch = divide(catch[year], caught_share(fishing[year], natural))
        numbers[year] = np.where(has_survivors, np.append(traced_numbers, 0.0), numbers_from_catch)
    return Population(numbers, fishing)


def tuned_population(
    catch: np.ndarray, natural: np.ndarray, selectivity: np.ndarray, index: np.ndarray, index_age: int
) -> Population:
    """Rebuild the population with the last year's F that makes numbers at one age most nearly proportional to `index`.

    `index` is NaN in the years that it lacks, and `index_age` counts from the first column.
    """
    from scipy.optimize import minimize_scalar

    def misfit(log_fishing: float) -> float:
        numbers = back_calculate(catch, natural, selectivity, np.exp(log_fishing)).numbers[:, index_age]
        log_ratio = np.log(np.maximum(numbers, 1e-300) / index)
        return float(np.nanvar(log_ratio))

    best = minimize_scalar(misfit, bounds=np.log(FISHING_RANGE), options={"xatol": 1e-9})
    return back_calculate(catch, natural, selectivity, np.exp(best.x))

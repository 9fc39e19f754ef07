"""Rules that choose the first age of a catch curve: the youngest that is taken to be fully recruited.

Each rule takes two [curve, age] arrays, and returns an age for each curve. `counts` has the single ages, with zero
where a count is unknown. `plus_counts` is zero except at the plus group, which is kept apart so that it is never
taken for the peak.

References:
    Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries Management
    32: 956-967.
"""

import functools
from collections.abc import Callable

import numpy as np

Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]

_NORMAL_95 = 1.6448536269514722  # the critical value of a one-tailed test at 5%
_NORMAL_97_5 = 1.959963984540054  # Smith et al.'s two-stage chi-square test at 5% is a one-tailed test at 2.5%
_NO_FISH = 1e-9  # a smaller count is zero, apart from rounding


def _peak(counts: np.ndarray, plus_counts: np.ndarray) -> np.ndarray:
    return counts.argmax(1)


def _after_peak(counts: np.ndarray, plus_counts: np.ndarray) -> np.ndarray:
    return counts.argmax(1) + 1


def _youngest(counts: np.ndarray, plus_counts: np.ndarray) -> np.ndarray:
    return (counts > 0).argmax(1)


def _youngest_without_deficit(counts: np.ndarray, plus_counts: np.ndarray, *, critical: float) -> np.ndarray:
    """The youngest age with fish whose count is not significantly too low for the older ages.

    Too few fish at the first age raise Heincke's estimate of survival above Chapman-Robson's. Their difference is
    tested with every age as the first, by equation 6 of Smith et al. (2012).
    """
    n = _sum_from_each_age(counts) + _sum_from_each_age(plus_counts)
    total_age = _sum_from_each_age(n) - n  # counted from each candidate age
    n_plus = plus_counts.sum(1, keepdims=True)
    has_plus_group = n_plus > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        heincke_survival = 1 - counts / n
        survival = total_age / (n + total_age - np.where(has_plus_group, n_plus, 1))
        ungrouped_variance = (
            total_age * (total_age - 1) * (n - 1) / (n * (n + total_age - 1) ** 2 * (n + total_age - 2))
        )
        grouped_variance = survival * (1 - survival) * (1 / n - 1 / (n + total_age - n_plus))
        variance = np.where(has_plus_group, grouped_variance, ungrouped_variance)
        has_deficit = (heincke_survival - survival) / np.sqrt(variance) > critical
    return ((counts > 0) & ~has_deficit).argmax(1)


def _sum_from_each_age(values: np.ndarray) -> np.ndarray:
    """[curve, age]: the sum over that age and all older ones."""
    return values[:, ::-1].cumsum(1)[:, ::-1]


RULES: dict[str, Rule] = {
    "peak": _peak,
    "peak+1": _after_peak,
    "z-test": functools.partial(_youngest_without_deficit, critical=_NORMAL_95),
    "chi-square": functools.partial(_youngest_without_deficit, critical=_NORMAL_97_5),
    "youngest": _youngest,
}
TEST_RULES = ("z-test", "chi-square")  # these need the count at every age


def first_ages(rule: str | int, counts: np.ndarray, plus_counts: np.ndarray, hauls: np.ndarray | None) -> np.ndarray:
    """Each curve's first age, from a rule's name or a fixed age.

    If `hauls` is given, as [curve, haul, age], a single haul cannot cause a late peak: the peak is also found with each
    age's largest haul left out, and the earlier of the two is used.
    """
    if not isinstance(rule, str):
        return np.full(len(counts), rule)
    first = RULES[rule](counts, plus_counts)
    if hauls is None or not rule.startswith("peak"):
        return first
    without_largest_haul = counts - hauls.max(1)
    has_other_hauls = without_largest_haul.max(1) > _NO_FISH
    earlier = np.minimum(first, RULES[rule](without_largest_haul, plus_counts))
    return np.where(has_other_hauls, earlier, first)

"""Rules for the first fully recruited age (Smith et al. 2012).

Each takes counts as [curve, age], zero where unknown, and the plus group likewise but apart, so it is never the peak.
"""

from collections.abc import Callable

import numpy as np

Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _youngest(counts: np.ndarray, plus: np.ndarray) -> np.ndarray:
    return (counts > 0).argmax(1)


def _deficit_test(critical: float) -> Rule:
    """From the youngest age up, pass over each at which Heincke's survival is significantly above Chapman-Robson's."""

    def rule(counts: np.ndarray, plus: np.ndarray) -> np.ndarray:
        # At every candidate first age: the fish that old or older, and the years that they have lived since.
        n = counts[:, ::-1].cumsum(1)[:, ::-1] + plus[:, ::-1].cumsum(1)[:, ::-1]
        years, grouped = n[:, ::-1].cumsum(1)[:, ::-1] - n, plus.sum(1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            survival = years / (n + years - np.where(grouped > 0, grouped, 1))
            variance = years * (years - 1) * (n - 1) / (n * (n + years - 1) ** 2 * (n + years - 2))  # equation 6
            variance = np.where(grouped > 0, survival * (1 - survival) * (1 / n - 1 / (n + years - grouped)), variance)
            is_deficient = (1 - counts / n - survival) / np.sqrt(variance) > critical
        return ((counts > 0) & ~is_deficient).argmax(1)

    return rule


RULES: dict[str, Rule] = {
    "peak": lambda counts, plus: counts.argmax(1),
    "peak+1": lambda counts, plus: counts.argmax(1) + 1,
    "z-test": _deficit_test(1.6448536269514722),  # one-tailed at 0.05
    "chi-square": _deficit_test(1.959963984540054),  # the two stages of Smith's appendix, with the second at 0.05
    "youngest": _youngest,
}
TESTS = ("z-test", "chi-square")


def first_ages(rule: str | int, counts: np.ndarray, plus: np.ndarray, hauls: np.ndarray | None) -> np.ndarray:
    """Each curve's first age. With `hauls[curve, haul, age]`, a late peak that one haul alone makes is passed over."""
    if not isinstance(rule, str):
        return np.full(len(counts), rule)
    first = RULES[rule](counts, plus)
    if hauls is None or not rule.startswith("peak"):
        return first
    others = counts - hauls.max(1)
    return np.where(others.max(1) > 1e-9, np.minimum(first, RULES[rule](others, plus)), first)

"""The main plots of the reports, each as a function `plot(result, ax=None)` that returns a matplotlib figure.

A result with several cells in a year is drawn as its annual totals.
"""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishlik import report
from fishlik.keys import Comparison
from fishlik.mortality import MortalityResult, curve_tables
from fishlik.population import KeyResult, age_tables

__all__ = [
    "catch_at_age",
    "catch_curves",
    "check",
    "cohorts",
    "comparison",
    "compositions",
    "coverage",
    "key",
    "lengths",
    "maxima",
    "mortality",
    "residuals",
]


def check(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's fit beside its own otoliths, at its worst age. See `KeyResult.check`."""
    return report.check(age_tables(result), ax)


def coverage(result: KeyResult, ax: Axes | None = None) -> Figure:
    """The fish measured and the fish aged in each year."""
    return report.coverage(age_tables(result), ax)


def catch_at_age(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's catch at age as bubbles, whose area is the share of that year's fish. Diagonals follow cohorts."""
    return report.catch_at_age(age_tables(result), ax)


def compositions(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's proportions at age, with 95% intervals. Each panel has its own y axis."""
    return report.compositions(age_tables(result), ax)


def key(result: KeyResult, ax: Axes | None = None) -> Figure:
    """P(length | age), with its mean length at age beside that of the aged fish."""
    return report.key(age_tables(result), ax)


def lengths(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's observed lengths, and the fitted ones where the method has a model of them."""
    return report.lengths(age_tables(result), ax)


def residuals(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Pearson residuals of the lengths, by year and bin, taking each fish as independent."""
    return report.residuals(age_tables(result), ax)


def maxima(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each maximum found: how far it is below the best, and how differently it ages the fish."""
    return report.maxima(age_tables(result), ax)


def cohorts(result: KeyResult, ax: Axes | None = None) -> Figure:
    """The hierarchical key's cohort strengths, with 95% intervals."""
    return report.cohorts(age_tables(result), ax)


def comparison(result: Comparison, ax: Axes | None = None) -> Figure:
    """Each method's score in each hidden year, and their mean, best first."""
    return report.comparison(result.scores, result.table, ax)


def catch_curves(result: MortalityResult, ax: Axes | None = None) -> Figure:
    """Counts at age on a log scale, and the fitted curves. Filled points were used. At most the first 84 are drawn."""
    return report.catch_curves(curve_tables(result), ax)


def mortality(result: MortalityResult, ax: Axes | None = None) -> Figure:
    """Z and its 95% interval, for each curve and method. Very long intervals are cut off."""
    return report.mortality(curve_tables(result), ax)

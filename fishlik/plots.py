"""The main plots of the reports, each as a function `plot(result, ax=None)` that returns a matplotlib figure.

A result with several cells in a year, such as quarters or areas, is drawn as its annual totals. The exception is
`check`, which has a point for each cell.

Examples:
    >>> fish = pd.DataFrame({"year": 2020, "length": [21, 24, 33, 35], "age": [1, 1, 1, 2]})
    >>> result = fl.forward_key(fl.age_length_data(fish, bin_width=10))
    >>> figure = fl.plots.compositions(result)
    >>> figure.savefig("compositions.png")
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
    """Plot each cell's fitted proportion against that in its own otoliths, at the age where they differ most surely.

    A point far from the diagonal, and marked with a cross, is a year whose aged fish disagree with the fit.
    `KeyResult.check` gives the same as a table.

    Args:
        result: The result of any key.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.

    Raises:
        InputError: If no year has enough aged fish to check.
    """
    return report.check(age_tables(result), ax)


def coverage(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot the number of fish measured and the number aged in each year, on a log scale.

    Args:
        result: The result of any key.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.coverage(age_tables(result), ax)


def catch_at_age(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot each year's catch at age as bubbles, whose area is the share of that year's fish.

    The diagonal lines follow cohorts. A strong cohort shows as a run of large bubbles along a diagonal.

    Args:
        result: The result of any key.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.catch_at_age(age_tables(result), ax)


def compositions(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot each year's proportions at age, with 95% intervals.

    Each year has a panel, and each panel has its own y axis.

    Args:
        result: The result of any key.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.compositions(age_tables(result), ax)


def key(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot the probability of each length bin at each age, P(length | age).

    The key's mean length at age is drawn beside that of the aged fish.

    Args:
        result: The result of any key.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.key(age_tables(result), ax)


def lengths(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot each year's observed lengths, and the fitted ones if the method has a model of them.

    Args:
        result: The result of any key.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.lengths(age_tables(result), ax)


def residuals(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot the Pearson residuals of the lengths, by year and length bin.

    A filled bubble means more fish than were fitted, and an open one fewer. The residuals take each fish as
    independent, so they are too large where fish of one haul are alike.

    Args:
        result: The result of a key that models the lengths, such as `fial`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.

    Raises:
        InputError: If the method has no model of the lengths.
    """
    return report.residuals(age_tables(result), ax)


def maxima(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot the local maxima of the likelihood that the search found.

    The axes are how far each is below the best, and how much its age compositions differ from the best's. A maximum
    that is nearly as good and very different means that the data do not settle the ages.

    Args:
        result: The result of a key that searches from several starts, such as `fial`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.

    Raises:
        InputError: If the result has no such search.
    """
    return report.maxima(age_tables(result), ax)


def cohorts(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Plot the relative strength of each cohort, with 95% intervals.

    Args:
        result: The result of `hierarchical_key`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.

    Raises:
        InputError: If the result has no cohort strengths.
    """
    return report.cohorts(age_tables(result), ax)


def comparison(result: Comparison, ax: Axes | None = None) -> Figure:
    """Plot each method's score in each hidden year, and its mean score, with the best method first.

    A score is the distance between the predicted and the observed age composition, so lower is better.

    Args:
        result: The result of `compare`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.comparison(result.scores, result.table, ax)


def catch_curves(result: MortalityResult, ax: Axes | None = None) -> Figure:
    """Plot the counts at age on a log scale, with the fitted catch curves.

    Filled points are the ages that the fit used. At most the first 84 curves are drawn.

    Args:
        result: The result of `catch_curve`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.catch_curves(curve_tables(result), ax)


def mortality(result: MortalityResult, ax: Axes | None = None) -> Figure:
    """Plot total mortality Z and its 95% interval, for each curve and method.

    Very long intervals are cut off.

    Args:
        result: The result of `catch_curve`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the plot.
    """
    return report.mortality(curve_tables(result), ax)

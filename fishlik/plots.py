"""Every plot of the reports, as a function `plot(result, ax=None)` that returns a matplotlib figure."""

from fishlik.report._key_plots import (
    catch_at_age,
    cohorts,
    comparison,
    compositions,
    coverage,
    key,
    lengths,
    maxima,
    residuals,
)
from fishlik.report._mortality_plots import catch_curves, mortality

__all__ = [
    "catch_at_age",
    "catch_curves",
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

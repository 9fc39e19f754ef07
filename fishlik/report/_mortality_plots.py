"""Plots of catch curves, their estimates of Z, their residuals, and how Z depends on the first age."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishlik.report._key_plots import residual_bubbles
from fishlik.report._panels import Line, Panels
from fishlik.report._style import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    canvas,
    figure_of,
    legend,
    literal,
    short_number,
    shortened,
    whole_ticks,
)
from fishlik.report._tables import CurveTables

# One for each method, so that they differ without colour.
_DASHES = ((), (4, 1.5), (1, 1), (6, 1.5, 1, 1.5), (2, 2), (8, 2), (4, 1, 1, 1, 1, 1), (1, 3), (10, 1, 3, 1), (3, 4))
_CURVE_COLOURS = COLOURS[:6]  # all but black, which is for the counts
_LETTERS_ACROSS = 95  # the letters that fit along the x axis. Labels that need more are turned upright


def catch_curves(tables: CurveTables, ax: Axes | None = None) -> Figure:
    """Counts at age on a log scale, and each method's fitted line, in a panel for each curve.

    A count is hollow if no method has a fitted value for it: it is outside the ages fitted, or is the plus group.
    """
    methods = tables.methods
    counts = tables.counts.assign(panel=tables.counts.index // len(methods)).reset_index(drop=True)
    counts["log"] = np.log10(counts.observed.where(counts.observed > 0))
    points = counts.dropna(subset="log").groupby(["panel", "age"], as_index=False)
    points = points.agg(log=("log", "first"), times_used=("fitted", "count"))
    of_panel = points.groupby("panel").log.agg(["min", "max"]).reindex(range(len(tables.names)))
    y_ranges = np.column_stack([np.floor(of_panel["min"] - 0.05), of_panel["max"] + 0.15])
    y_ranges[:, 1] = np.fmax(y_ranges[:, 1], y_ranges[:, 0] + 1)  # so that two powers of ten are in view
    panels = Panels(
        ax,
        tables.names,
        _age_range(counts.age),
        y_ranges,
        (f"Age{tables.which}", "Fish (log scale)"),
        top=0.35 + 0.22 * ((len(methods) + 1) // 4),
        y_text=lambda log: short_number(10**log),
        is_logarithmic=True,
    )

    size = 6 if len(tables.names) == 1 else 2.5
    panels.points(
        _by_panel(points[points.times_used > 0], "age", "log"), "o", color="black", markersize=size, label="used"
    )
    panels.points(
        _by_panel(points[points.times_used == 0], "age", "log"),
        "o",
        color="black",
        markerfacecolor="white",
        markeredgewidth=0.6,
        markersize=size,
        label="not used as one age",
    )
    curves = counts[counts.fitted > 0]
    logs = np.log10(curves.fitted)
    is_in_view = (logs >= panels.y_ranges[curves.panel, 0]) & (logs <= panels.y_ranges[curves.panel, 1] + 0.2)
    curves = curves.assign(log=logs.where(is_in_view))
    for number, method in enumerate(methods):
        lines = _by_panel(curves[curves.method == method], "age", "log")
        pattern = _DASHES[number % len(_DASHES)]
        dashes = (0, pattern) if pattern else "solid"
        colour = _CURVE_COLOURS[number % len(_CURVE_COLOURS)]
        panels.lines(lines, color=colour, linestyle=dashes, linewidth=1.2, label=method)
    legend(panels.ax)
    return figure_of(panels.ax)


def _age_range(ages: pd.Series) -> tuple[float, float]:
    return (ages.min() - 0.5, ages.max() + 0.5) if len(ages) else (0, 1)


def _by_panel(rows: pd.DataFrame, x: str, y: str) -> list[Line]:
    return [(panel, of_panel[x], of_panel[y]) for panel, of_panel in rows.groupby("panel")]


def mortality(tables: CurveTables, ax: Axes | None = None) -> Figure:
    """Z and its interval. Along x are the curves, with a series for each method, or the methods of a single curve."""
    table = tables.estimates
    has_one_curve = len(tables.names) == 1
    series = [table] if has_one_curve else [rows for _, rows in table.groupby("method", sort=False)]
    names = list(tables.methods) if has_one_curve else tables.names
    ax = _axes_by_curve(ax, tables, names, top=0.45 + 0.2 * ((len(series) - 1) // 4))
    for number, rows in enumerate(series):
        x = np.arange(len(rows)) + 0.7 * ((number + 0.5) / len(series) - 0.5)
        colour = COLOURS[number % len(COLOURS)]
        ax.vlines(x, rows.lower, rows.upper, color=colour, linewidth=1)
        marker = MARKERS[number % len(MARKERS)]
        ax.plot(x, rows.z, marker, color=colour, markersize=4, label=tables.methods[number])
    ax.set_ylabel("Total mortality Z, per year")
    if table.z.notna().any():
        reach = 1.5 * table.z.abs().max()  # beyond which an interval is cut off
        bottom = min(0, max(table.lower.min(), table.z.min() - reach))
        ax.set_ylim(bottom, 1.05 * max(min(table.upper.max(), table.z.max() + reach), 0.05))
    if not has_one_curve:
        legend(ax)
    return figure_of(ax)


def _axes_by_curve(ax: Axes | None, tables: CurveTables, names: list[str], top: float) -> Axes:
    """Axes with a place along x for each of these names."""
    labels = [literal(shortened(name, 28)) for name in names]
    longest = max(map(len, labels))
    are_upright = len(labels) * (longest + 2) > _LETTERS_ACROSS
    bottom = 0.6 + (0.075 * longest if are_upright else 0.0)
    ax = canvas(ax, 2.8 + bottom + top, bottom=bottom, top=top)
    ax.set_xticks(range(len(labels)), labels, rotation=90 if are_upright else 0, fontsize=7 if len(labels) > 40 else 9)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    if len(tables.names) > 1:
        ax.set_xlabel(literal(shortened(", ".join(tables.by), 70)) + tables.which)
    return ax


def curve_residuals(tables: CurveTables, ax: Axes | None = None) -> Figure:
    """Pearson residuals of the first method's fit to each curve."""
    counts = tables.counts[tables.counts.method == tables.methods[0]].dropna(subset="fitted")
    residuals = (counts.observed - counts.fitted) / np.sqrt(np.maximum(counts.fitted, 1.0))
    if len(tables.names) == 1:
        ax = canvas(ax, 2.8, top=0.2)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.bar(counts.age, residuals, 0.6, color=BLUE)
        ax.set(xlabel="Age", ylabel="Observed less fitted, in SDs")
        whole_ticks(ax.xaxis)
        return figure_of(ax)
    ax = _axes_by_curve(ax, tables, tables.names, top=0.45)
    curve = counts.index.to_numpy() // len(tables.methods)
    spacing = min(8.3 / len(tables.names), 2.8 / (counts.age.nunique() + 1))
    residual_bubbles(ax, curve, counts.age.to_numpy(), residuals.to_numpy(float), spacing)
    ax.set(ylabel="Age", ylim=np.add(_age_range(counts.age), [-0.3, 0.3]))
    whole_ticks(ax.yaxis)
    return figure_of(ax)


def sensitivity(tables: CurveTables, refits: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Z from each first age. `refits` has the number of the `curve`, first_age, z, and whether it `is_used`."""
    refits = refits.rename(columns={"curve": "panel"})
    of_panel = refits.groupby("panel").z.agg(["min", "max"]).reindex(range(len(tables.names)))
    y_ranges = np.column_stack([np.minimum(of_panel["min"], 0.0), 1.1 * np.maximum(of_panel["max"], 0.05)])
    labels = (f"First age{tables.which}", "Total mortality Z, per year")
    panels = Panels(ax, tables.names, _age_range(refits.first_age), y_ranges, labels)
    size = 6 if len(tables.names) == 1 else 3
    lines = _by_panel(refits, "first_age", "z")
    panels.lines(lines, color=BLUE, linewidth=1)
    panels.points(lines, "o", color=BLUE, markerfacecolor="white", markersize=size, label="from another first age")
    used = _by_panel(refits[refits.is_used], "first_age", "z")
    panels.points(used, "D", color="black", markersize=size + 1, label="from the first age that was used")
    legend(panels.ax)
    return figure_of(panels.ax)

"""Plots of catch curves. `fishlik.plots` says what each shows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishlik.report._panels import Panels
from fishlik.report._style import BLUE, COLOURS, canvas, figure_of, legend, literal, whole_ticks
from fishlik.report._tables import CurveTables

_DASHES = ("solid", "dashed", "dotted")
_MARKERS = "osD^v<>PX*"


def catch_curves(tables: CurveTables, ax: Axes | None = None) -> Figure:
    names, methods, fitted = tables.names, tables.methods, tables.counts
    fitted = fitted.assign(
        panel=fitted.index // len(methods), log=np.log10(fitted.observed.where(fitted.observed > 0))
    ).reset_index(drop=True)
    points = (
        fitted.dropna(subset="log")
        .groupby(["panel", "age"], as_index=False)
        .agg(log=("log", "first"), used=("fitted", "count"))
    )
    if len(names) == 1:
        ax = canvas(ax, 4.6 + 0.2 * (len(methods) > 3), top=0.45 + 0.4 * (len(methods) > 3))
        ax.set(yscale="log", xlabel="Age", ylabel="Fish")
        ax.yaxis.set_major_formatter("{x:,g}")
        whole_ticks(ax.xaxis)

        def place(panel: int, ages: pd.Series, logs: pd.Series) -> np.ndarray:
            return np.column_stack([ages, 10**logs])

    else:
        ages = (fitted.age.min() - 0.5, fitted.age.max() + 0.5) if len(fitted) else (0, 1)
        of = f" (the first {len(names)} of {tables.curves:,} curves)" if tables.curves > len(names) else ""
        panels = Panels(
            ax, names, ages, f"Age{of}", "Fish (log scale, each panel its own)", top=0.45 + 0.4 * (len(methods) > 3)
        )
        ax, low, high = panels.ax, points.groupby("panel").log.min() - 0.3, points.groupby("panel").log.max() + 0.1

        def place(panel: int, ages: pd.Series, logs: pd.Series) -> np.ndarray:
            height = (logs - low[panel]) / (high[panel] - low[panel])
            return panels.place(panel, ages, height.where(height.between(0, 1.05)))

    def gather(rows: pd.DataFrame, logs: str) -> np.ndarray:
        parts = [place(panel, own.age, own[logs]) for panel, own in rows.groupby("panel")]
        return np.vstack([np.zeros((0, 2)), *(np.vstack([part, [np.nan, np.nan]]) for part in parts)]).T

    size = 6 if len(names) == 1 else 2.5
    ax.plot(*gather(points[points.used > 0], "log"), "o", color="black", markersize=size, label="used")
    ax.plot(
        *gather(points[points.used == 0], "log"),
        "o",
        color="black",
        markerfacecolor="white",
        markeredgewidth=0.6,
        markersize=size,
        label="not used as one age",
    )
    curves = fitted[fitted.fitted > 0].assign(log=lambda rows: np.log10(rows.fitted))
    for i, method in enumerate(methods):
        ax.plot(
            *gather(curves[curves.method == method], "log"),
            color=COLOURS[i % 6],
            linestyle=_DASHES[i // 3 % 3],
            linewidth=1.2,
            label=method,
        )
    legend(ax)
    return figure_of(ax)


def mortality(tables: CurveTables, ax: Axes | None = None) -> Figure:
    table, names, methods = tables.estimates, tables.names, tables.methods
    labels, series = (
        (list(methods), [table])
        if len(names) == 1
        else (names, [rows for _, rows in table.groupby("method", sort=False)])
    )
    labels = [literal(label)[:28] for label in labels]
    is_upright = len(labels) * (max(map(len, labels)) + 2) > 95
    bottom, top = 0.6 + 0.075 * max(map(len, labels)) * is_upright, 0.45 + 0.4 * (len(series) > 5)
    ax = canvas(ax, 2.8 + bottom + top, bottom=bottom, top=top)
    for i, rows in enumerate(series):
        x = np.arange(len(rows)) + 0.7 * ((i + 0.5) / len(series) - 0.5)
        colour = COLOURS[i % 7] if len(series) > 1 else BLUE
        ax.vlines(x, rows.lower, rows.upper, color=colour, linewidth=1)
        ax.plot(x, rows.z, _MARKERS[i], color=colour, markersize=4, label=methods[i])
    ax.set_xticks(range(len(labels)), labels, rotation=90 * is_upright, fontsize=8 if len(labels) > 40 else 9)
    ax.set(
        xlim=(-0.6, len(labels) - 0.4),
        ylabel="Total mortality Z",
        xlabel=literal(", ".join(tables.by))[:100] if len(names) > 1 else "",
    )
    if table.z.notna().any():
        reach = 1.5 * table.z.abs().max()
        ax.set_ylim(
            min(0, max(table.lower.min(), table.z.min() - reach)),
            1.05 * max(min(table.upper.max(), table.z.max() + reach), 0.05),
        )
    if len(names) > 1:
        legend(ax)
    return figure_of(ax)

"""Plots of where the samples are: by year, by cell, by stratum and on a map."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fishlik.report._style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    WIDTH,
    canvas,
    figure_of,
    legend,
    literal,
    shortened,
    year_ticks,
)

_SOURCES = {
    "own_cell": {"label": "in the fish's own cell", "facecolor": "#e4e4e4"},
    "other_cells": {"label": "only in other cells of the year", "facecolor": SKY, "hatch": "////"},
    "none_that_year": {"label": "none that year", "facecolor": "#5a2800"},
}
# The design's grid has a row for each stratum and a column for each year. Sizes are in inches.
_ROW_HEIGHT = 0.15
_NARROWEST_SQUARE = 0.17  # blocks of strata are put side by side only if their squares can be this wide
_WIDEST_SQUARE = 0.6
_LETTER_WIDTH = 0.062
_YEAR_LABEL_WIDTH = 0.13  # with narrower squares, some years have no label
_LABEL_LETTERS = 26  # a stratum's name is shortened to this many
_ROWS_BEFORE_SPLITTING = 20  # a block with more strata is split, if there is room for another
_MOST_ROWS = 45


def borrowing(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each year's catch, by where the otoliths of its lengths are. `table` has the year and shares for `_SOURCES`."""
    ax = canvas(ax, 3.0)
    bottom = np.zeros(len(table))
    for column in reversed(_SOURCES):
        if column in table:
            share = 100 * table[column].fillna(0.0).to_numpy()
            ax.bar(table.year, share, 0.85, bottom, edgecolor="#555555", linewidth=0.3, **_SOURCES[column])  # type: ignore[arg-type]
            bottom += share
    ax.set(ylim=(0, 100), xlabel="Year", ylabel="Share of the fish (%)")
    year_ticks(ax, table.year.to_numpy())
    legend(ax)
    return figure_of(ax)


def cells(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each cell's share of its year's otoliths against its share of that year's catch."""
    ax = canvas(ax, 4.0)
    table = table[table.share_of_catch > 0]
    top = 105 * max(table.share_of_catch.max(), table.share_of_aged.max(), 0.05)
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8, label="otoliths in proportion to the catch")
    sampled = table[table.aged > 0]
    unsampled = table[table.aged == 0]
    label = f"with otoliths: {len(sampled):,}"
    ax.plot(
        100 * sampled.share_of_catch,
        100 * sampled.share_of_aged,
        "o",
        color=BLUE,
        markersize=3.5,
        alpha=0.6,
        label=label,
    )
    label = f"with none: {len(unsampled):,}"
    ax.plot(
        100 * unsampled.share_of_catch, 0 * unsampled.aged, "x", color=RED, markersize=7, clip_on=False, label=label
    )
    ax.set(
        xlim=(0, top), ylim=(0, top), xlabel="Share of the year's fish (%)", ylabel="Share of the year's otoliths (%)"
    )
    legend(ax)
    return figure_of(ax)


def strata_in_a_figure(table: pd.DataFrame) -> int:
    """How many strata `design` can draw at once."""
    return _MOST_ROWS * _blocks_that_fit(table)


def _label_width(table: pd.DataFrame) -> float:
    return 0.2 + _LETTER_WIDTH * min(table.stratum.astype(str).str.len().max(), _LABEL_LETTERS)


def _blocks_that_fit(table: pd.DataFrame) -> int:
    narrowest = _label_width(table) + _NARROWEST_SQUARE * table.year.nunique()
    return max(int((WIDTH - 0.3) / narrowest), 1)


def design(table: pd.DataFrame) -> Figure:
    """A square for each year and stratum. Many strata are in several blocks, side by side.

    `table` is a survey's design table, with each row's `share` of its year's fish added. On the axes, x is in inches
    and y counts rows.
    """
    years = np.sort(table.year.unique())
    strata = table.stratum.unique()
    blocks = min(_blocks_that_fit(table), -(-len(strata) // _ROWS_BEFORE_SPLITTING))
    rows = -(-len(strata) // blocks)
    label_width = _label_width(table)
    cell_width = min(((WIDTH - 0.3) / blocks - label_width) / len(years), _WIDEST_SQUARE)
    block_width = label_width + cell_width * len(years)
    ax = canvas(None, 1.15 + _ROW_HEIGHT * rows, left=0.1, right=0.1, top=0.65, bottom=0.5)
    ax.set(xlim=(0, WIDTH - 0.2), ylim=(rows - 0.5, -0.5))
    ax.set_axis_off()

    block, y = np.divmod(pd.Index(strata).get_indexer(table.stratum), rows)
    x = block * block_width + label_width + (years.searchsorted(table.year) + 0.5) * cell_width
    darkness = 0.06 + 0.32 * np.sqrt(table.share.fillna(0.0) / (table.share.max() or 1.0))
    greys = np.repeat(1 - darkness.fillna(0.06).to_numpy()[:, None], 3, axis=1)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [0.46 * cell_width, 0.43]
    squares = np.column_stack([x, y])[:, None] + corners
    ax.add_collection(PolyCollection(list(squares), facecolors=greys, linewidth=0), autolim=False)
    for position, name in enumerate(strata):
        left = position // rows * block_width + label_width - 0.04
        ax.text(left, position % rows, literal(shortened(name, _LABEL_LETTERS)), fontsize=7, ha="right", va="center")
    step = int(np.ceil(_YEAR_LABEL_WIDTH / cell_width))
    for number in range(blocks):
        for position in range(0, len(years), step):
            middle = number * block_width + label_width + (position + 0.5) * cell_width
            ax.text(middle, rows - 0.3, str(years[position] or ""), fontsize=7, ha="center", va="top", rotation=90)

    handles: list[Patch | Line2D] = [Patch(facecolor="#999999", label="darker: more of the year's fish")]
    for label, (is_marked, marker, colour) in _marks(table).items():
        size = min(5.5, 72 * 0.8 * cell_width)
        style = {"color": colour, "markersize": size, "markerfacecolor": "none", "markeredgewidth": 1.0}
        ax.plot(x[is_marked], y[is_marked], marker, **style)  # type: ignore[arg-type]
        handles.append(Line2D([], [], marker=marker, linestyle="", label=f"{label}: {is_marked.sum():,}", **style))  # type: ignore[arg-type]
    legend(ax, handles, columns=3)
    return figure_of(ax)


def _marks(table: pd.DataFrame) -> dict[str, tuple[np.ndarray, str, str]]:
    """For each label of the legend: the rows that are marked, the marker and its colour."""
    usable_hauls = (table.hauls - table.blank_totals).to_numpy()
    return {
        "fish and no otoliths": (((table.number > 0) & (table.aged == 0)).to_numpy(), "x", "black"),
        "no haul, or fish left out": ((usable_hauls == 0) | (table.left_out > 0).to_numpy(), "s", RED),
        "fish filled in": ((table.filled_in > 0).to_numpy(), "^", ORANGE),
        "one haul": (usable_hauls == 1, "|", BLUE),
    }


def places(table: pd.DataFrame) -> Figure:
    """Two maps, of all years and of the last, or one if there is one year.

    `table` has year, latitude, longitude, and the numbers of fish `measured` and `aged` there.
    """
    longitude = table.longitude
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1:  # across the date line
        longitude = longitude % 360
    table = table.assign(longitude=longitude)
    last = table.year.max()
    maps = {str(last or "The sample"): table[table.year == last]}
    if table.year.nunique() > 1:
        maps = {"All years": table.groupby(["latitude", "longitude"], as_index=False).sum(), **maps}

    squeeze = np.cos(np.radians(table.latitude.mean()))  # a degree of longitude, in degrees of latitude
    margin = 0.04 * max(np.ptp(table.latitude), np.ptp(longitude) * squeeze, 5)
    x_range = (longitude.min() - margin / squeeze, longitude.max() + margin / squeeze)
    y_range = (table.latitude.min() - margin, table.latitude.max() + margin)
    height_per_width = np.ptp(y_range) / (np.ptp(x_range) * squeeze)
    are_stacked = height_per_width < 0.5
    wanted_height = (8.3 * height_per_width + 0.8) * len(maps) if are_stacked else 4 * height_per_width + 0.8
    height = float(np.clip(wanted_height, 3, 7)) + 0.4
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    all_axes = figure.subplots(*((len(maps), 1) if are_stacked else (1, len(maps))), squeeze=False).ravel()
    for ax, (title, rows) in zip(all_axes, maps.items(), strict=True):
        _draw_places(ax, rows)
        ax.set(xlim=x_range, ylim=y_range, aspect=1 / squeeze, xlabel="Degrees east", ylabel="Degrees north")
        ax.set_title(title, loc="left", fontsize=10, weight="bold")
    handles = [
        Line2D([], [], marker="o", linestyle="", color=BLUE, alpha=0.6, label="with otoliths"),
        Line2D([], [], marker="o", linestyle="", color=RED, markerfacecolor="none", label="fish and no otoliths"),
        Line2D([], [], marker="+", linestyle="", color=GREY, label="no fish"),
    ]
    figure.legend(handles=handles, loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    return figure


def _draw_places(ax: Axes, rows: pd.DataFrame) -> None:
    fish = np.maximum(rows.measured, rows.aged)
    sizes = 3 + min(150, 12_000 / len(rows) ** 0.8) * fish / (fish.max() or 1.0)
    is_aged = rows.aged > 0
    is_unaged = ~is_aged & (fish > 0)
    ax.plot(rows.longitude[fish == 0], rows.latitude[fish == 0], "+", color=GREY, markersize=3, markeredgewidth=0.5)
    ax.scatter(rows.longitude[is_aged], rows.latitude[is_aged], sizes[is_aged], BLUE, alpha=0.6, linewidth=0)
    ax.scatter(
        rows.longitude[is_unaged], rows.latitude[is_unaged], sizes[is_unaged], "none", edgecolor=RED, linewidth=0.7
    )

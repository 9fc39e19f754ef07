"""Plots of a survey's design and population, and of ages read twice."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fishlik.report._panels import Panels
from fishlik.report._style import BLUE, GREEN, GREY, ORANGE, RED, SKY, canvas, figure_of, legend, literal, whole_ticks

_SEXES = {"F": (RED, "female"), "M": (BLUE, "male"), "U": (GREEN, "unsexed")}
_MOST_STRATA = 120


def design(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """A cell for each year and stratum, with its hauls and its aged fish."""
    strata, years = table.stratum.unique()[:_MOST_STRATA], table.year.unique()
    table = table[table.stratum.isin(strata)]
    x, y = years.searchsorted(table.year), pd.Index(strata).get_indexer(table.stratum)
    ax = canvas(ax, 1.3 + 0.19 * max(len(strata), 8), left=0.5 + 0.07 * min(max(map(len, strata)), 24))
    kinds = {
        "no hauls, or fish left out": (RED, (table.hauls == table.blank_totals) | (table.left_out > 0)),
        "fish filled in": (ORANGE, table.filled_in > 0),
        "one haul": (SKY, table.hauls - table.blank_totals == 1),
    }
    colours = np.select([rows for _, rows in kinds.values()], [colour for colour, _ in kinds.values()], "#dddddd")
    ax.barh(y, 0.94, 0.88, x - 0.47, color=colours, alpha=0.45)
    for place, row in zip(zip(x, y, strict=True), table.itertuples(), strict=True) if len(years) <= 25 else ():
        ax.text(
            *place, f"{row.hauls} / {row.aged:.0f}", ha="center", va="center", fontsize=8 if len(years) < 13 else 5.5
        )
    ax.set_yticks(range(len(strata)), [literal(name)[:24] for name in strata], fontsize=8)
    ax.set_xticks(range(0, len(years), step := len(years) // 16 + 1), years[::step])
    ax.set(xlim=(-0.5, len(years) - 0.5), ylim=(len(strata) - 0.5, -0.5), xlabel="Year", ylabel="Stratum")
    legend(
        ax, [Line2D([], [], color=colour, alpha=0.45, linewidth=8, label=name) for name, (colour, _) in kinds.items()]
    )
    return figure_of(ax)


def by_sex(table: pd.DataFrame, column: str, label: str, ax: Axes | None = None) -> Figure:
    """A panel a year, with a line over age for each sex."""
    years, sexes = table.year.unique(), table.sex.unique()
    tops = table.groupby("year")[column].max() if column == "count" else pd.Series(table[column].max(), years)
    titles = [f"{year} ({top:.3g})" for year, top in tops.items()]
    panels = Panels(
        ax, titles, (table.age.min() - 0.5, table.age.max() + 0.5), "Age", f"{label} (top of the scale in brackets)"
    )
    for sex, own in table.groupby("sex"):
        lines = [
            (years.searchsorted(year), rows.age, rows[column] / tops[year])
            for year, rows in own.dropna(subset=column).groupby("year")
        ]
        panels.lines(lines, color=_SEXES[sex][0], linewidth=1.1, label=_SEXES[sex][1] if len(sexes) > 1 else "all fish")
    legend(panels.ax)
    return figure_of(panels.ax)


def age_bias(pairs: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each other reader's mean difference from the first, at each of the first's ages (Campana et al. 1995)."""
    ax, readers = canvas(ax, 4.2), pairs.reader.unique()
    ax.axhline(0, color=GREY, linewidth=0.8)
    cells = pairs.groupby(["age", "difference"], as_index=False).size()
    ax.scatter(
        cells.age,
        cells.difference,
        150 * cells["size"] / cells["size"].max() + 3,
        color=GREY,
        alpha=0.3,
        linewidth=0,
        label="fish",
    )
    for i, reader in enumerate(readers[:6]):
        own = pairs[pairs.reader == reader].groupby("age").difference.agg(["mean", "sem", "count"])
        reach = (1.96 * own["sem"]).where(own["count"] >= 5)
        style = {"markersize": 4, "linewidth": 1, "color": (BLUE, ORANGE, GREEN, RED, SKY, "black")[i]}
        ax.errorbar(
            own.index + 0.12 * i,
            own["mean"],
            reach,
            fmt="o",
            label=f"{literal(reader)}: mean and 95% interval",
            **style,  # type: ignore[arg-type]
        )
    ax.set(xlabel=f"Age by {literal(pairs.reference.iloc[0])}", ylabel="Difference in years")
    whole_ticks(ax.xaxis)
    legend(ax)
    return figure_of(ax)

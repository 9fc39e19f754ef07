"""The plot of ages that were read more than once."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishlik.report._style import COLOURS, GREY, MARKERS, canvas, figure_of, legend, literal, shortened, whole_ticks

MOST_READERS = 6


def age_bias(pairs: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each other reader's mean difference from the first, at each of the first's ages (Campana et al. 1995)."""
    ax = canvas(ax, 4.2, top=0.6)
    ax.axhline(0, color=GREY, linewidth=0.8)
    cells = pairs.groupby(["age", "difference"], as_index=False).size()
    sizes = 150 * cells["size"] / cells["size"].max() + 3
    ax.scatter(cells.age, cells.difference, sizes, color=GREY, alpha=0.3, linewidth=0, label="fish")
    for number, reader in enumerate(pairs.reader.unique()[:MOST_READERS]):
        at_age = pairs[pairs.reader == reader].groupby("age").difference.agg(["mean", "sem", "count"])
        ax.errorbar(
            at_age.index + 0.12 * number,
            at_age["mean"],
            (1.96 * at_age["sem"]).where(at_age["count"] >= 5),
            fmt=MARKERS[number],
            label=literal(shortened(reader, 22)),
            markersize=4,
            linewidth=1,
            color=COLOURS[number],
        )
    ax.set(xlabel=f"Age by {literal(shortened(pairs.reference.iloc[0], 60))}", ylabel="Difference in years")
    whole_ticks(ax.xaxis)
    legend(ax)
    return figure_of(ax)

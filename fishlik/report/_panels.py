"""Small multiples on one set of axes: sixty real subplots would take seconds to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from fishlik.report._style import GREY, canvas, literal


class Panels:
    """A panel for each title, in reading order. Heights run from 0 to 1 within a panel."""

    def __init__(
        self,
        ax: Axes | None,
        titles: Sequence[object],
        x_range: tuple[float, float],
        xlabel: str,
        ylabel: str,
        top: float = 0.45,
    ) -> None:
        count = len(titles)
        self.columns = min(count, int(np.clip(np.ceil(np.sqrt(count * 0.8)), 2, 7)))
        self.rows, self.x_range = -(-count // self.columns), x_range
        self.ax = ax = canvas(ax, 0.65 + top + max(self.rows * max(0.85, 3.6 / self.columns), 3.0), left=0.5, top=top)
        ax.set(xlim=(0, self.columns), ylim=(-self.rows, 0), yticks=[], xlabel=xlabel, ylabel=ylabel)
        ax.spines[["left", "bottom"]].set_visible(False)
        ticks = np.array(
            MaxNLocator(max(4, 14 // self.columns), integer=True, steps=[1, 2, 5, 10]).tick_values(*x_range)
        )
        ticks = ticks[(ticks >= x_range[0]) & (ticks <= x_range[1])]
        places = [self.place(column, ticks, 0)[:, 0] for column in range(self.columns)]
        ax.set_xticks(np.concatenate(places), [f"{tick:g}" for tick in ticks] * self.columns, fontsize=8)
        self.lines([(i, x_range, 0) for i in range(count)], color=GREY, linewidth=0.6)
        self.lines([(i, (x, x), (0, -0.04)) for i in range(count) for x in ticks], color=GREY, linewidth=0.5)
        for i, title in enumerate(titles):
            x, y = self.place(i, x_range[0], 1.04)[0]
            ax.text(
                x,
                y,
                literal(title)[: 150 // self.columns],
                fontsize=8 if self.columns > 3 else 10,
            )

    def place(self, panel: int, x: object, height: object) -> np.ndarray:
        """Points within a panel, as rows of the axes' own coordinates."""
        row, column = divmod(panel, self.columns)
        across = (np.asarray(x, float) - self.x_range[0]) / (self.x_range[1] - self.x_range[0])
        return np.column_stack(
            np.broadcast_arrays(
                np.atleast_1d(column + 0.04 + 0.9 * across), -row - 0.96 + 0.72 * np.asarray(height, float)
            )
        )

    def lines(self, lines: Sequence[tuple[int, object, object]], **style: Any) -> None:
        self.ax.add_collection(LineCollection([self.place(*line) for line in lines], **style), autolim=False)

    def bars(self, edges: np.ndarray, heights: np.ndarray, **style: Any) -> None:
        """`heights` is [panel, bar]."""
        outlines = [
            self.place(i, edges.repeat(2), np.pad(np.nan_to_num(row).repeat(2), 1)) for i, row in enumerate(heights)
        ]
        self.ax.add_collection(PolyCollection(outlines, linewidth=0, **style), autolim=False)

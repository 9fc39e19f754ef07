"""Small multiples on one set of axes: sixty real subplots would take seconds to draw."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from fishlik.report._style import GREY, WIDTH, canvas, literal, shortened

Line = tuple[int, object, object]  # a panel, and the x and y of some points in it

_MOST_COLUMNS = 6
# In inches.
_LEFT = 0.35
_RIGHT = 0.15
_Y_LABELS = 0.47  # beside each panel
_GAP = 0.08
_TITLE = 0.24  # above each panel
_X_LABELS = 0.2  # below the last row
_TICK = 0.035
_LETTER = 0.068  # the width of a character of a title


class Panels:
    """A panel for each title, in reading order. They share a range of x, and each has its own y axis.

    Args:
        ax: The user's axes, if any.
        titles: One for each panel.
        x_range: That of every panel.
        y_ranges: [panel, 2]: the bottom and the top of each.
        labels: Those of the x and the y axis.
        top: The room above the panels for a legend, in inches.
        y_text: Formats the value of a tick.
        is_logarithmic: The values of y are logarithms to base 10, so ticks are best at whole numbers.
    """

    def __init__(
        self,
        ax: Axes | None,
        titles: Sequence[object],
        x_range: tuple[float, float],
        y_ranges: np.ndarray,
        labels: tuple[str, str],
        *,
        top: float = 0.35,
        y_text: Callable[[float], str] = "{:g}".format,
        is_logarithmic: bool = False,
    ) -> None:
        count = len(titles)
        self.columns = min(count, int(np.clip(np.ceil(np.sqrt(count * 0.8)), 2, _MOST_COLUMNS)))
        rows = -(-count // self.columns)
        self.x_range = x_range
        self.y_ranges = np.where(np.isfinite(y_ranges) & (np.diff(y_ranges) > 0), y_ranges, [0.0, 1.0])
        self.width = (WIDTH - _LEFT - _RIGHT) / self.columns
        self.height = max(0.85, 3.6 / self.columns, 3.0 / rows)
        inner_height = rows * self.height + _X_LABELS
        self.ax = canvas(ax, inner_height + top + 0.35, left=_LEFT, right=_RIGHT, top=top, bottom=0.35)
        self.ax.set(xlim=(0, self.columns * self.width), ylim=(-inner_height, 0), xticks=[], yticks=[])
        self.ax.set(xlabel=labels[0], ylabel=labels[1])
        self.ax.spines[["left", "bottom"]].set_visible(False)

        self.font_size = 7.5 if self.columns > 3 else 9
        strokes: list[np.ndarray] = []
        for panel, title in enumerate(titles):
            corner = self.place(panel, x_range[0], self.y_ranges[panel, 1])[0]
            room = int((self.width - _Y_LABELS) / (_LETTER * self.font_size / 7.5))
            text = literal(shortened(title, room))
            self.ax.text(corner[0], corner[1] + 0.05, text, fontsize=self.font_size + 0.5, weight="bold")
            strokes += self._x_axis(panel, is_labelled=panel + self.columns >= count)
            strokes += self._y_axis(panel, y_text, is_logarithmic)
        self.ax.add_collection(LineCollection(strokes, color=GREY, linewidth=0.6), autolim=False)

    def place(self, panel: int, x: object, y: object) -> np.ndarray:
        """Points within a panel, as rows of the axes' own coordinates."""
        row, column = divmod(panel, self.columns)
        bottom, top = self.y_ranges[panel]
        across = (np.asarray(x, float) - self.x_range[0]) / (self.x_range[1] - self.x_range[0])
        up = (np.asarray(y, float) - bottom) / (top - bottom)
        left = column * self.width + _Y_LABELS + across * (self.width - _Y_LABELS - _GAP)
        height = -(row + 1) * self.height + _GAP + up * (self.height - _TITLE - _GAP)
        return np.column_stack(np.broadcast_arrays(np.atleast_1d(left), height))

    def lines(self, lines: Sequence[Line], **style: Any) -> None:
        self.ax.add_collection(LineCollection([self.place(*line) for line in lines], **style), autolim=False)

    def points(self, points: Sequence[Line], marker: str, **style: Any) -> None:
        places = np.vstack([np.zeros((0, 2)), *(self.place(*point) for point in points)])
        self.ax.plot(*places.T, marker, **style)

    def bars(self, edges: np.ndarray, heights: np.ndarray, **style: Any) -> None:
        """`heights` is [panel, bar]."""
        outlines = [
            self.place(panel, edges.repeat(2), np.pad(np.nan_to_num(row).repeat(2), 1))
            for panel, row in enumerate(heights)
        ]
        self.ax.add_collection(PolyCollection(outlines, linewidth=0, **style), autolim=False)

    def _x_axis(self, panel: int, is_labelled: bool) -> list[np.ndarray]:
        bottom = self.y_ranges[panel, 0]
        ticks = _ticks(self.x_range, max(4, 14 // self.columns), are_whole=True)
        places = self.place(panel, ticks, bottom)
        if is_labelled:
            for tick, (x, y) in zip(ticks, places, strict=True):
                self.ax.text(x, y - 0.06, f"{tick:g}", fontsize=self.font_size, ha="center", va="top")
        marks = [np.array([place, place - [0, _TICK]]) for place in places]
        return [self.place(panel, self.x_range, bottom), *marks]

    def _y_axis(self, panel: int, as_text: Callable[[float], str], is_logarithmic: bool) -> list[np.ndarray]:
        y_range = self.y_ranges[panel]
        ticks = _ticks(y_range, 3 if self.height < 1.5 else 5, are_whole=is_logarithmic)
        if is_logarithmic:
            ticks = ticks[ticks % 1 == 0]
        places = self.place(panel, self.x_range[0], ticks)
        for tick, (x, y) in zip(ticks, places, strict=True):
            self.ax.text(x - 0.05, y, as_text(tick), fontsize=self.font_size - 0.5, ha="right", va="center")
        marks = [np.array([place, place - [_TICK, 0]]) for place in places]
        return [self.place(panel, self.x_range[0], y_range), *marks]


def _ticks(limits: Any, most: int, are_whole: bool) -> np.ndarray:
    ticks = np.array(MaxNLocator(most, integer=are_whole, steps=[1, 2, 5, 10]).tick_values(*limits))
    return ticks[(ticks >= limits[0] - 1e-12) & (ticks <= limits[1] + 1e-12)].round(12)


def from_zero(tops: np.ndarray) -> np.ndarray:
    """[panel, 2]: ranges of y that start at zero."""
    return np.column_stack([np.zeros(len(tops)), tops])

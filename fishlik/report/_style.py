"""What all plots share. Colours are Okabe and Ito's, and no plot relies on them: shapes and fills differ too."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREEN, RED, SKY, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#767676"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK, "black")
MARKERS = "osD^v<>PX*"
WIDTH = 9.5  # inches


def canvas(
    ax: Axes | None, height: float, *, left: float = 0.9, right: float = 0.25, top: float = 0.45, bottom: float = 0.6
) -> Axes:
    """The axes to draw on: the user's, or new ones with these margins in inches.

    A figure that pyplot does not know of needs no closing. Fixed margins draw in half the time of a layout engine's.
    """
    if ax is None:
        box = (left / WIDTH, bottom / height, 1 - (left + right) / WIDTH, 1 - (top + bottom) / height)
        ax = _Shown(figsize=(WIDTH, height)).add_axes(box)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def legend(ax: Axes, handles: Sequence[Artist] | None = None, columns: int = 4) -> None:
    """Above the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0,
        fontsize=9,
    )


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")


def year_ticks(ax: Axes, years: np.ndarray) -> None:
    """Along the x axis. A table with no year has the year 0."""
    whole_ticks(ax.xaxis)
    if len(years) == 1:
        ax.set(xlim=(years[0] - 2, years[0] + 2))
        ax.set_xticks(years, [str(years[0] or "Sample")])


def short_number(value: float) -> str:
    """For a tick: 0.05, 300, 40k, 2.5M or 3bn."""
    for size, letters in [(1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k")]:
        if abs(value) >= size:
            return f"{value / size:.3g}{letters}"
    return f"{value:.3g}"


def shortened(text: object, most: int) -> str:
    """A label that is too long keeps its two ends, with an ellipsis to show the cut."""
    whole = str(text)
    return whole if len(whole) <= most else f"{whole[: most // 2]}\u2026{whole[-((most - 1) // 2) :]}"


def literal(text: object) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return str(text).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return stream.getvalue()


class _Shown(Figure):
    """Shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)

"""What all plots share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREEN, RED, SKY, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#767676"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK, "black")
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


def legend(ax: Axes, handles: Sequence[Artist] | None = None) -> None:
    """Above the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    ax.legend(
        handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0, fontsize=9
    )


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")


def literal(text: object) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return str(text).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    figure.savefig(
        stream := io.BytesIO(), format="png", dpi=130, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return stream.getvalue()


class _Shown(Figure):
    """Shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)

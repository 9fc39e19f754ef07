"""Plots of age compositions."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishlik.keys._compare import Comparison
from fishlik.report._style import BLUE, GREY, canvas, figure_of, literal


def comparison(result: Comparison, ax: Axes | None = None) -> Figure:
    """Each method's score in each hidden year, and their mean, best first."""
    ranked = result.table.dropna(subset="score")
    ax = canvas(ax, 1.4 + 0.42 * len(ranked), left=1.6)
    row = {name: place for place, name in enumerate(ranked.method)}
    scores = result.scores[result.scores.method.isin(row)]
    ax.plot(scores.score, scores.method.map(row), "o", color=GREY, alpha=0.5, markersize=4, label="one hidden year")
    ax.plot(ranked.score, range(len(ranked)), "D", color=BLUE, markersize=8, label="mean")
    ax.set_yticks(range(len(ranked)), [literal(name) for name in row])
    ax.set(xlim=(0, None), ylim=(len(ranked) - 0.5, -0.5), xlabel="Share of fish given a wrong age (lower is better)")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return figure_of(ax)

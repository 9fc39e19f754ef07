"""Plots of age compositions. Each takes a result and, if you have them, axes to draw on, and returns the figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fishlik._errors import InputError
from fishlik.data._bins import closed, midpoints
from fishlik.engine._arrays import divide, normalize
from fishlik.keys._compare import Comparison
from fishlik.keys._result import KeyResult
from fishlik.report._panels import Panels
from fishlik.report._style import BLUE, GREY, ORANGE, RED, SKY, WIDTH, canvas, figure_of, legend, literal, whole_ticks


def coverage(result: KeyResult, ax: Axes | None = None) -> Figure:
    """The fish measured and the fish aged in each year."""
    data, ax = result.data, canvas(ax, 3.0)
    ax.bar(data.years, data._measured.sum(1), 0.85, color=SKY, label="measured")
    ax.bar(data.years, data._aged.sum((1, 2)) + data._aged_only.sum(1), 0.45, color="black", label="aged")
    powers = 10.0 ** np.arange(np.ceil(np.log10(max(data._measured.sum(1).max(), 10))) + 1)
    ax.set(yscale="log", ylim=(0.7, powers[-1]), xlabel="Year", ylabel="Fish")
    ax.set_yticks(powers, [f"{power:,.0f}" if power < 1e6 else f"$10^{{{np.log10(power):.0f}}}$" for power in powers])
    ax.minorticks_off()
    whole_ticks(ax.xaxis)
    legend(ax)
    return _checked(result, ax)


def catch_at_age(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's catch at age as bubbles, whose area is the share of that year's fish. Diagonals follow cohorts."""
    years, ages, ax = result.data.years, result.data.ages, canvas(ax, 5.0)
    shares = np.nan_to_num(divide(result._arrays["catch"], result._arrays["catch"].sum(1, keepdims=True)))
    births = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    diagonals = [
        [(born + age, age) for age in (ages[0] - 0.7, ages[-1] + 0.7)]
        for born in births
        if born % 5 == 0 or len(years) < 8
    ]
    ax.add_collection(LineCollection(diagonals, color="#c8c8c8", linewidth=0.7, zorder=0), autolim=False)
    scale = (72 * 1.5 * min((WIDTH - 1) / (np.ptp(years) + 2), 4 / (np.ptp(ages) + 2))) ** 2 / max(shares.max(), 1e-9)
    has_ages = result.data._aged.any((1, 2))
    for rows, style in [
        (has_ages, {"color": BLUE, "alpha": 0.75}),
        (~has_ages, {"facecolor": "white", "edgecolor": BLUE}),
    ]:
        ax.scatter(
            years[rows].repeat(len(ages)), np.tile(ages, rows.sum()), scale * shares[rows], linewidth=0.7, **style
        )  # type: ignore[arg-type]
    ax.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(ages[0] - 0.8, ages[-1] + 0.8), xlabel="Year", ylabel="Age")
    whole_ticks(ax.xaxis)
    _age_ticks(ax, result, "y")
    size = float(f"{shares.max() / 2:.1g}")
    keys = [
        _dot(f"{size:.0%} of the year's fish, in a year with ages", np.sqrt(scale * size), BLUE),
        _dot("without ages", np.sqrt(scale * size), "white"),
    ]
    legend(ax, [*keys, Line2D([], [], color="#c8c8c8", label="every fifth cohort" if len(years) >= 8 else "cohorts")])
    return _checked(result, ax)


def compositions(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's proportions at age, with 95% intervals. Each panel has its own scale, whose top is in brackets."""
    data, arrays = result.data, result._arrays
    tops = np.ceil(20 * np.nan_to_num(np.fmax(arrays["upper"], arrays["proportions"])).max(1)) / 20
    titles = [f"{year} ({top:.2g})" if top else f"{year}: none" for year, top in zip(data.years, tops, strict=True)]
    plus = f" (the last is {data.plus_group}+)" if data.plus_group == data.ages[-1] else ""
    panels = Panels(
        ax, titles, (data.ages[0] - 0.6, data.ages[-1] + 0.6), f"Age{plus}", "Proportion (top of the scale in brackets)"
    )
    heights = divide(arrays["proportions"], tops[:, None])
    gapped = np.stack([heights, 0 * heights], axis=2).reshape(len(heights), -1)[:, :-1]
    panels.bars((data.ages[:, None] + [-0.42, 0.42]).ravel(), gapped, color=SKY, label="estimate")
    ends = divide(np.stack([arrays["lower"], arrays["upper"]], axis=2), tops[:, None, None])
    intervals = [(k, data.ages[i], ends[k, i]) for k, i in np.argwhere(np.isfinite(arrays["lower"])).tolist()]
    panels.lines(
        intervals, color="black", linewidth=0.7, label="95% interval" if intervals else "no intervals from this method"
    )
    legend(panels.ax)
    return _checked(result, panels.ax)


def key(result: KeyResult, ax: Axes | None = None) -> Figure:
    """P(length | age), with its mean length at age beside that of the aged fish."""
    data, ax, probability = result.data, canvas(ax, 4.6, right=1.1), result._arrays["key"]
    ages, middle, edges = np.arange(data.ages[0], data.ages[-1] + 1), midpoints(data.edges), closed(data.edges)
    filled = (ages[:, None] == data.ages) @ probability
    mesh = ax.pcolormesh(
        np.append(ages, ages[-1] + 1) - 0.5, edges, np.where(filled > 0, filled, np.nan).T, cmap="Blues", vmin=0
    )
    figure_of(ax).colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.02, 1)), label="P(length bin | age)")
    aged = data._aged.sum(0)
    ax.plot(
        data.ages,
        divide(probability @ middle, probability.sum(1), np.nan),
        "o-",
        color=RED,
        markersize=4,
        label="mean in the key",
    )
    ax.plot(
        data.ages,
        divide(middle @ aged, aged.sum(0), np.nan),
        "s",
        color="black",
        markerfacecolor="white",
        markersize=4,
        label="mean of the aged fish",
    )
    ax.set(xlabel="Age", ylabel="Length", ylim=edges[_shown_bins(result)[[0, -1]] + [0, 1]])
    _age_ticks(ax, result, "x")
    legend(ax)
    return _checked(result, ax)


def lengths(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each year's observed lengths, and the fitted ones where the method has a model of them."""
    data, shown = result.data, _shown_bins(result)
    edges, widths = closed(data.edges)[shown[0] : shown[-1] + 2], np.diff(closed(data.edges))[shown]
    observed, fitted = normalize(data._measured)[:, shown] / widths, result._arrays.get("fitted_lengths")
    fitted = None if fitted is None else fitted[:, shown] / widths
    tops = np.maximum(observed, 0 if fitted is None else fitted).max(1, keepdims=True)
    panels = Panels(
        ax, data.years.tolist(), (edges[0], edges[-1]), "Length", "Share of the year's fish (each to its own scale)"
    )
    panels.bars(edges, divide(observed, tops), color=SKY, label="observed")
    if fitted is not None:
        curves = [(k, edges[:-1] + widths / 2, row) for k, row in enumerate(divide(fitted, tops))]
        panels.lines(curves, color="black", linewidth=0.9, label="fitted")
    legend(panels.ax)
    return _checked(result, panels.ax)


def residuals(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Pearson residuals of the lengths, by year and bin, taking each fish as independent."""
    if "fitted_lengths" not in result._arrays:
        raise InputError(f"The {result.method} method has no model of the lengths, and so no residuals.")
    data, ax, shown = result.data, canvas(ax, 4.2, right=1.1), _shown_bins(result)
    expected = result._arrays["fitted_lengths"] * data._measured.sum(1, keepdims=True)
    years = np.arange(data.years[0], data.years[-1] + 1)
    values = np.full((len(years), len(shown)), np.nan)
    values[data.years - years[0]] = divide(data._measured - expected, np.sqrt(expected), np.nan)[:, shown]
    reach = max(float(np.quantile(np.abs(np.nan_to_num(values)), 0.98)), 3.0)
    edges = closed(data.edges)[shown[0] : shown[-1] + 2]
    mesh = ax.pcolormesh(np.append(years, years[-1] + 1) - 0.5, edges, values.T, cmap="PuOr_r", vmin=-reach, vmax=reach)
    figure_of(ax).colorbar(
        mesh, cax=ax.inset_axes((1.02, 0, 0.02, 1)), extend="both", label="Observed less fitted, in SDs"
    )
    ax.set(xlabel="Year", ylabel="Length")
    whole_ticks(ax.xaxis)
    return _checked(result, ax)


def maxima(result: KeyResult, ax: Axes | None = None) -> Figure:
    """Each maximum found: how far it is below the best, and how differently it ages the fish."""
    if not len(found := result.tables.get("maxima", [])):
        raise InputError(f"This {result.method} result has no search for maxima to show.")
    found, ax = result.tables["maxima"], canvas(ax, 3.4)
    below, differs, sizes = found.loglik[0] - found.loglik, 100 * found.share_aged_differently, 14 * found.times_found
    ax.scatter(below[1:], differs[1:], sizes[1:], color=BLUE, alpha=0.5, linewidth=0)
    ax.scatter(0, 0, 70, color=ORANGE, marker="D", clip_on=False, zorder=3)
    ax.set_xscale("symlog", linthresh=1)
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.set(
        xlim=(0, 1.5 * max(below.max(), 1)),
        ylim=(0, 1.1 * max(differs.max(), 1)),
        xlabel="Log-likelihood below the best",
        ylabel="Fish aged differently (%)",
    )
    legend(
        ax,
        [
            Line2D([], [], marker="D", linestyle="", color=ORANGE, label="the best"),
            _dot("another, sized by how often it was found", 6, BLUE),
        ],
    )
    return _checked(result, ax)


def cohorts(result: KeyResult, ax: Axes | None = None) -> Figure:
    """The hierarchical key's cohort strengths, with 95% intervals."""
    if "cohorts" not in result.tables:
        raise InputError(f"This {result.method} result has no cohort strengths.")
    table, ax = result.tables["cohorts"], canvas(ax, 3.2)
    ax.axhline(1, color=GREY, linewidth=0.7)
    ax.vlines(table.cohort, table.lower, table.upper, color=SKY)
    ax.plot(table.cohort, table.strength, "o", color=BLUE, markersize=4)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set(xlabel="Year of birth", ylabel="Relative strength")
    whole_ticks(ax.xaxis)
    return _checked(result, ax)


def comparison(result: Comparison, ax: Axes | None = None) -> Figure:
    """Each method's score in each hidden year, and their mean, best first."""
    ranked = result.table.dropna(subset="score")
    ax = canvas(ax, 1.4 + 0.42 * len(ranked), left=1.6)
    row = {name: place for place, name in enumerate(ranked.method)}
    scores = result.scores[result.scores.method.isin(row)]
    ax.plot(scores.score, scores.method.map(row), "o", color=GREY, alpha=0.5, markersize=4, label="one hidden year")
    ax.plot(ranked.score, range(len(ranked)), "D", color=BLUE, markersize=8, label="mean")
    ax.set_yticks(range(len(ranked)), [literal(name) for name in row])
    ax.set(
        xlim=(0, None),
        ylim=(max(len(ranked), 1) - 0.5, -0.5),
        xlabel="Share of fish given a wrong age (lower is better)",
    )
    legend(ax)
    return figure_of(ax)


def _checked(result: KeyResult, ax: Axes) -> Figure:
    if not result.converged:
        ax.text(
            0.5,
            0.5,
            "THE FIT FAILED",
            transform=ax.transAxes,
            ha="center",
            va="center",
            color=RED,
            fontsize=36,
            alpha=0.7,
        )
    return figure_of(ax)


def _shown_bins(result: KeyResult) -> np.ndarray:
    """From the first bin to the last that has aged fish, or one fish in a hundred of some year's."""
    matters = np.flatnonzero(
        result.data._aged.any((0, 2))
        | (normalize(result.data._measured) > 0.01).any(0)
        | (result.data._measured.sum(0) == result.data._measured.sum(0).max())
    )
    return np.arange(matters[0], matters[-1] + 1)


def _age_ticks(ax: Axes, result: KeyResult, which: str) -> None:
    ages = np.arange(result.data.ages[-1], result.data.ages[0] - 1, -(np.ptp(result.data.ages) // 22 + 1))[::-1]
    getattr(ax, f"set_{which}ticks")(ages, [f"{age}{'+' * int(age == result.data.plus_group)}" for age in ages])


def _dot(label: str, size: float, face: str) -> Line2D:
    return Line2D(
        [], [], marker="o", linestyle="", markersize=size, markerfacecolor=face, markeredgecolor=BLUE, label=label
    )

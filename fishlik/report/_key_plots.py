"""Plots of age compositions. `fishlik.plots` says what each shows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fishlik.engine import divide, normalize
from fishlik.errors import InputError
from fishlik.report._panels import Panels
from fishlik.report._style import BLUE, GREY, ORANGE, RED, SKY, WIDTH, canvas, figure_of, legend, literal, whole_ticks
from fishlik.report._tables import AgeTables


def coverage(tables: AgeTables, ax: Axes | None = None) -> Figure:
    ax = canvas(ax, 3.0)
    ax.bar(tables.years, tables.by_length("measured").sum(1), 0.85, color=SKY, label="measured")
    ax.bar(tables.years, tables.by_age("aged").sum(1), 0.45, color="black", label="aged")
    powers = 10.0 ** np.arange(
        np.ceil(np.log10(max(tables.by_length("measured").sum(1).max(), tables.proportions.aged.max() * 3, 10))) + 1
    )
    ax.set(yscale="log", ylim=(0.7, powers[-1]), xlabel="Year", ylabel="Fish")
    ax.set_yticks(powers, [f"{power:,.0f}" if power < 1e6 else f"$10^{{{np.log10(power):.0f}}}$" for power in powers])
    ax.minorticks_off()
    whole_ticks(ax.xaxis)
    legend(ax)
    return _checked(tables, ax)


def check(tables: AgeTables, ax: Axes | None = None) -> Figure:
    if not len(tables.others.get("check", ())):
        raise InputError("No year of this result has enough aged fish to check it by.")
    table, ax = tables.others["check"], canvas(ax, 3.8)
    top = 1.1 * max(table.fitted.max(), table.observed.max(), 0.05)
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    for own, colour, label in [(table[table.agrees], BLUE, "agrees"), (table[~table.agrees], RED, "disagrees")]:
        ax.plot(
            own.observed, own.fitted, "o", color=colour, markersize=5, clip_on=False, label=f"{label}: {len(own)} years"
        )
    wrong = table[~table.agrees]
    for row in wrong.loc[(wrong.fitted - wrong.observed).abs().nlargest(8).index].itertuples():
        ax.annotate(
            f"{row.year}, age {row.worst_age}",
            (row.observed, row.fitted),
            (5, 2),
            textcoords="offset points",
            fontsize=8,
        )
    ax.set(xlim=(0, top), ylim=(0, top), xlabel="Proportion by the year's own otoliths", ylabel="Proportion fitted")
    legend(ax)
    return figure_of(ax)


def catch_at_age(tables: AgeTables, ax: Axes | None = None) -> Figure:
    years, ages, ax = tables.years, tables.ages, canvas(ax, 5.0)
    shares = np.nan_to_num(divide(tables.by_age("catch"), tables.by_age("catch").sum(1, keepdims=True)))
    births = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    diagonals = [
        [(born + age, age) for age in (ages[0] - 0.7, ages[-1] + 0.7)]
        for born in births
        if born % 5 == 0 or len(years) < 8
    ]
    ax.add_collection(LineCollection(diagonals, color="#c8c8c8", linewidth=0.7, zorder=0), autolim=False)
    scale = (72 * 1.5 * min((WIDTH - 1) / (np.ptp(years) + 2), 4 / (np.ptp(ages) + 2))) ** 2 / max(shares.max(), 1e-9)
    has_ages = tables.by_age("aged").any(1)
    for rows, style in [
        (has_ages, {"color": BLUE, "alpha": 0.75}),
        (~has_ages, {"facecolor": "white", "edgecolor": BLUE}),
    ]:
        ax.scatter(
            years[rows].repeat(len(ages)), np.tile(ages, rows.sum()), scale * shares[rows], linewidth=0.7, **style
        )  # type: ignore[arg-type]
    ax.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(ages[0] - 0.8, ages[-1] + 0.8), xlabel="Year", ylabel="Age")
    whole_ticks(ax.xaxis)
    _age_ticks(ax, tables, "y")
    size = float(f"{shares.max() / 2:.1g}")
    keys = [
        _dot(f"{size:.0%} of the year's fish, in a year with ages", np.sqrt(scale * size), BLUE),
        _dot("without ages", np.sqrt(scale * size), "white"),
    ]
    legend(ax, [*keys, Line2D([], [], color="#c8c8c8", label="every fifth cohort" if len(years) >= 8 else "cohorts")])
    return _checked(tables, ax)


def compositions(tables: AgeTables, ax: Axes | None = None) -> Figure:
    tops = np.ceil(20 * np.nan_to_num(np.fmax(tables.by_age("upper"), tables.by_age("proportion"))).max(1)) / 20
    titles = [f"{year} ({top:.2g})" if top else f"{year}: none" for year, top in zip(tables.years, tops, strict=True)]
    plus = f" (the last is {tables.plus_group}+)" if tables.plus_group == tables.ages[-1] else ""
    panels = Panels(
        ax,
        titles,
        (tables.ages[0] - 0.6, tables.ages[-1] + 0.6),
        f"Age{plus}",
        "Proportion (top of the scale in brackets)",
    )
    heights = divide(tables.by_age("proportion"), tops[:, None])
    gapped = np.stack([heights, 0 * heights], axis=2).reshape(len(heights), -1)[:, :-1]
    panels.bars((tables.ages[:, None] + [-0.42, 0.42]).ravel(), gapped, color=SKY, label="estimate")
    ends = divide(np.stack([tables.by_age("lower"), tables.by_age("upper")], axis=2), tops[:, None, None])
    intervals = [(k, tables.ages[i], ends[k, i]) for k, i in np.argwhere(np.isfinite(tables.by_age("lower"))).tolist()]
    panels.lines(
        intervals, color="black", linewidth=0.7, label="95% interval" if intervals else "no intervals from this method"
    )
    legend(panels.ax)
    return _checked(tables, panels.ax)


def key(tables: AgeTables, ax: Axes | None = None) -> Figure:
    ax, probability = canvas(ax, 4.6, right=1.1), tables.by_age_and_length("probability")
    ages, edges = np.arange(tables.ages[0], tables.ages[-1] + 1), tables.edges
    middle = (edges[:-1] + edges[1:]) / 2
    filled = (ages[:, None] == tables.ages) @ probability
    mesh = ax.pcolormesh(
        np.append(ages, ages[-1] + 1) - 0.5, edges, np.where(filled > 0, filled, np.nan).T, cmap="Blues", vmin=0
    )
    figure_of(ax).colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.02, 1)), label="P(length bin | age)")
    aged = tables.by_age_and_length("aged").T
    ax.plot(
        tables.ages,
        divide(probability @ middle, probability.sum(1), np.nan),
        "o-",
        color=RED,
        markersize=4,
        label="mean in the key",
    )
    ax.plot(
        tables.ages,
        divide(middle @ aged, aged.sum(0), np.nan),
        "s",
        color="black",
        markerfacecolor="white",
        markersize=4,
        label="mean of the aged fish",
    )
    ax.set(xlabel="Age", ylabel="Length", ylim=edges[_shown_bins(tables)[[0, -1]] + [0, 1]])
    _age_ticks(ax, tables, "x")
    legend(ax)
    return _checked(tables, ax)


def lengths(tables: AgeTables, ax: Axes | None = None) -> Figure:
    shown = _shown_bins(tables)
    edges, widths = tables.edges[shown[0] : shown[-1] + 2], np.diff(tables.edges)[shown]
    observed, fitted = normalize(tables.by_length("measured"))[:, shown] / widths, None
    if "fitted" in tables.lengths:
        fitted = tables.by_length("fitted")[:, shown] / widths
    tops = np.maximum(observed, 0 if fitted is None else fitted).max(1, keepdims=True)
    panels = Panels(
        ax, tables.years.tolist(), (edges[0], edges[-1]), "Length", "Share of the year's fish (each to its own scale)"
    )
    panels.bars(edges, divide(observed, tops), color=SKY, label="observed")
    if fitted is not None:
        curves = [(k, edges[:-1] + widths / 2, row) for k, row in enumerate(divide(fitted, tops))]
        panels.lines(curves, color="black", linewidth=0.9, label="fitted")
    legend(panels.ax)
    return _checked(tables, panels.ax)


def residuals(tables: AgeTables, ax: Axes | None = None) -> Figure:
    if "fitted" not in tables.lengths:
        raise InputError("This method has no model of the lengths, and so no residuals.")
    ax, shown = canvas(ax, 4.2, right=1.1), _shown_bins(tables)
    expected = tables.by_length("fitted") * tables.by_length("measured").sum(1, keepdims=True)
    years = np.arange(tables.years[0], tables.years[-1] + 1)
    values = np.full((len(years), len(shown)), np.nan)
    values[tables.years - years[0]] = divide(tables.by_length("measured") - expected, np.sqrt(expected), np.nan)[
        :, shown
    ]
    reach = max(float(np.quantile(np.abs(np.nan_to_num(values)), 0.98)), 3.0)
    edges = tables.edges[shown[0] : shown[-1] + 2]
    mesh = ax.pcolormesh(np.append(years, years[-1] + 1) - 0.5, edges, values.T, cmap="PuOr_r", vmin=-reach, vmax=reach)
    figure_of(ax).colorbar(
        mesh, cax=ax.inset_axes((1.02, 0, 0.02, 1)), extend="both", label="Observed less fitted, in SDs"
    )
    ax.set(xlabel="Year", ylabel="Length")
    whole_ticks(ax.xaxis)
    return _checked(tables, ax)


def maxima(tables: AgeTables, ax: Axes | None = None) -> Figure:
    if not len(found := tables.others.get("maxima", [])):
        raise InputError("This result has no search for maxima to show.")
    found, ax = tables.others["maxima"], canvas(ax, 3.4)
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
    return _checked(tables, ax)


def cohorts(tables: AgeTables, ax: Axes | None = None) -> Figure:
    if "cohorts" not in tables.others:
        raise InputError("This result has no cohort strengths.")
    table, ax = tables.others["cohorts"], canvas(ax, 3.2)
    ax.axhline(1, color=GREY, linewidth=0.7)
    ax.vlines(table.cohort, table.lower, table.upper, color=SKY)
    ax.plot(table.cohort, table.strength, "o", color=BLUE, markersize=4)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set(xlabel="Year of birth", ylabel="Relative strength")
    whole_ticks(ax.xaxis)
    return _checked(tables, ax)


def comparison(scores: pd.DataFrame, ranking: pd.DataFrame, ax: Axes | None = None) -> Figure:
    ranked = ranking.dropna(subset="score")
    ax = canvas(ax, 1.4 + 0.42 * len(ranked), left=1.6)
    row = {name: place for place, name in enumerate(ranked.method)}
    scores = scores[scores.method.isin(row)]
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


def _checked(tables: AgeTables, ax: Axes) -> Figure:
    if tables.has_failed:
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


def _shown_bins(tables: AgeTables) -> np.ndarray:
    """From the first bin to the last that has aged fish, or one fish in a hundred of some year's."""
    matters = np.flatnonzero(
        tables.by_length("aged").any(0)
        | (normalize(tables.by_length("measured")) > 0.01).any(0)
        | (tables.by_length("measured").sum(0) == tables.by_length("measured").sum(0).max())
    )
    return np.arange(matters[0], matters[-1] + 1)


def _age_ticks(ax: Axes, tables: AgeTables, which: str) -> None:
    ages = np.arange(tables.ages[-1], tables.ages[0] - 1, -(np.ptp(tables.ages) // 22 + 1))[::-1]
    getattr(ax, f"set_{which}ticks")(ages, [f"{age}{'+' * int(age == tables.plus_group)}" for age in ages])


def _dot(label: str, size: float, face: str) -> Line2D:
    return Line2D(
        [], [], marker="o", linestyle="", markersize=size, markerfacecolor=face, markeredgecolor=BLUE, label=label
    )

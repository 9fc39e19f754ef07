"""Plots of age compositions, and of the key and the lengths that they come from."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fishlik.engine import divide, normalize
from fishlik.errors import InputError
from fishlik.report._panels import Panels, from_zero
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
    short_number,
    shortened,
    whole_ticks,
    year_ticks,
)
from fishlik.report._tables import AnnualAges


def coverage(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """The fish measured and the fish aged in each year."""
    ax = canvas(ax, 3.0)
    measured = annual.measured.sum(1)
    aged = annual.aged.sum(1)
    ax.bar(annual.years, measured, 0.85, color=SKY, label="measured")
    ax.bar(annual.years, aged, 0.45, color="black", label="aged")
    powers = 10.0 ** np.arange(np.ceil(np.log10(max(measured.max(), aged.max(), 10))) + 1)
    ax.set(yscale="log", ylim=(0.7, powers[-1]), xlabel="Year", ylabel="Fish (log scale)")
    ax.set_yticks(powers, list(map(short_number, powers)))
    ax.minorticks_off()
    year_ticks(ax, annual.years)
    legend(ax)
    return _marked_if_failed(annual, ax)


def check(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Each cell's fit beside its own otoliths, at the age where they differ most surely."""
    if not len(annual.tables.get("check", ())):
        raise InputError("No year of this result has enough aged fish to check it by.")
    table = annual.tables["check"]
    ax = canvas(ax, 3.8, right=0.9)
    top = 1.1 * max(table.fitted.max(), table.observed.max(), 0.05)
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    right = table[table.agrees]
    wrong = table[~table.agrees]
    ax.plot(right.observed, right.fitted, "o", color=BLUE, markersize=4, clip_on=False, label=f"agrees: {len(right)}")
    ax.plot(wrong.observed, wrong.fitted, "X", color=RED, markersize=8, clip_on=False, label=f"disagrees: {len(wrong)}")
    for row in wrong.loc[(wrong.fitted - wrong.observed).abs().nlargest(6).index].itertuples():
        name = f"{row.year or 'Sample'}, age {row.worst_age}"
        ax.annotate(name, (row.observed, row.fitted), (6, 2), textcoords="offset points", fontsize=8)
    ax.set(xlim=(0, top), ylim=(0, top), xlabel="Proportion by its own otoliths", ylabel="Proportion fitted")
    legend(ax)
    return figure_of(ax)


def catch_at_age(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """A bubble for each year and age, whose area is the share of that year's fish."""
    years = annual.years
    ages = annual.ages
    ax = canvas(ax, 5.0)
    catch = annual.catch
    has_catch = catch.sum(1, keepdims=True) > 0  # a year with ages and no lengths has only its proportions
    shares = np.nan_to_num(np.where(has_catch, normalize(catch), annual.proportions))
    has_many_cohorts = len(years) >= 8 or np.ptp(years) + np.ptp(ages) > 20
    births = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    ends = (ages[0] - 0.7, ages[-1] + 0.7)
    diagonals = [[(born + age, age) for age in ends] for born in births if born % 5 == 0 or not has_many_cohorts]
    ax.add_collection(LineCollection(diagonals, color="#c8c8c8", linewidth=0.7, zorder=0), autolim=False)

    spacing = min((WIDTH - 1) / (np.ptp(years) + 2), 4 / (np.ptp(ages) + 2), 0.3)  # in inches
    scale = (72 * 1.5 * spacing) ** 2 / max(shares.max(), 1e-9)
    has_ages = annual.aged.any(1)
    for rows, face in [(has_ages, BLUE), (~has_ages, "white")]:
        x = years[rows].repeat(len(ages))
        ax.scatter(x, np.tile(ages, rows.sum()), scale * shares[rows], face, edgecolor=BLUE, linewidth=0.7, alpha=0.8)
    ax.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(ages[0] - 0.8, ages[-1] + 0.8), xlabel="Year", ylabel="Age")
    year_ticks(ax, years)
    _age_ticks(ax.yaxis, annual)

    example = float(f"{shares.max() / 3:.1g}")
    handles = [_dot(f"{example:.0%} of the year's fish", np.sqrt(scale * example), BLUE)]
    if not has_ages.all():
        handles.append(_dot("the same, in a year with no otoliths", np.sqrt(scale * example), "white"))
    handles.append(Line2D([], [], color="#c8c8c8", label="every fifth cohort" if has_many_cohorts else "cohorts"))
    legend(ax, handles)
    return _marked_if_failed(annual, ax)


def compositions(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Each year's proportions at age, with their intervals."""
    return bars_with_intervals(annual, annual.proportions, annual.lower, annual.upper, "Proportion", ax)


def bars_with_intervals(
    annual: AnnualAges, values: np.ndarray, lower: np.ndarray, upper: np.ndarray, label: str, ax: Axes | None
) -> Figure:
    """A panel for each year, with a bar for each age. The arrays are [year, age]."""
    tops = np.nan_to_num(np.fmax(upper, values)).max(1)
    titles = [name if top else f"{name}: none" for name, top in zip(annual.year_names, tops, strict=True)]
    ages = (annual.ages[0] - 0.6, annual.ages[-1] + 0.6)
    panels = Panels(ax, titles, ages, from_zero(tops), (annual.age_label, label), y_text=short_number)
    with_gaps = np.stack([values, np.zeros(values.shape)], axis=2).reshape(len(values), -1)[:, :-1]
    panels.bars((annual.ages[:, None] + [-0.42, 0.42]).ravel(), with_gaps, color=SKY, label="estimate")
    known = np.argwhere(np.isfinite(lower)).tolist()
    intervals = [(year, annual.ages[age], (lower[year, age], upper[year, age])) for year, age in known]
    panels.lines(intervals, color="black", linewidth=0.7, label="95% interval" if intervals else "no intervals")
    legend(panels.ax)
    return _marked_if_failed(annual, panels.ax)


def key(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """P(length | age), with its mean length at age beside that of the aged fish."""
    ax = canvas(ax, 4.6, right=1.1)
    probability = annual.key
    every_age = np.arange(annual.ages[0], annual.ages[-1] + 1)
    edges = annual.edges
    filled = (every_age[:, None] == annual.ages) @ probability
    age_edges = np.append(every_age, every_age[-1] + 1) - 0.5
    mesh = ax.pcolormesh(age_edges, edges, np.where(filled > 0, filled, np.nan).T, cmap="Blues", vmin=0)
    figure_of(ax).colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.02, 1)), label="P(length bin | age)")

    middles = (edges[:-1] + edges[1:]) / 2
    aged = annual.aged_at_age_and_length
    in_key = divide(probability @ middles, probability.sum(1), np.nan)
    of_aged = divide(aged @ middles, aged.sum(1), np.nan)
    ax.plot(annual.ages, in_key, "o-", color=RED, markersize=4, label="mean in the key")
    ax.plot(
        annual.ages, of_aged, "s", color="black", markerfacecolor="white", markersize=4, label="mean of the aged fish"
    )
    shown = _shown_bins(annual)
    ax.set(xlabel="Age", ylabel=literal(annual.length_label), ylim=(edges[shown[0]], edges[shown[-1] + 1]))
    _age_ticks(ax.xaxis, annual)
    legend(ax)
    return _marked_if_failed(annual, ax)


def lengths(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Each year's lengths, and the fitted ones if there are any. Unequal bins are drawn as shares of the narrowest."""
    shown = _shown_bins(annual)
    edges = annual.edges[shown[0] : shown[-1] + 2]
    widths = np.diff(edges)
    observed = normalize(annual.measured)[:, shown] * widths.min() / widths
    fitted = observed if annual.fitted is None else annual.fitted[:, shown] * widths.min() / widths
    labels = (literal(annual.length_label), "Share of the year's fish")
    tops = np.fmax(observed, fitted).max(1)
    panels = Panels(ax, annual.year_names, (edges[0], edges[-1]), from_zero(tops), labels)
    panels.bars(edges, observed, color=SKY, label="measured")
    if annual.fitted is not None:
        curves = [(year, edges[:-1] + widths / 2, shares) for year, shares in enumerate(fitted)]
        panels.lines(curves, color="black", linewidth=0.9, label="fitted")
    legend(panels.ax)
    return _marked_if_failed(annual, panels.ax)


def residuals(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Pearson residuals of the lengths, by year and bin."""
    if annual.residuals is None:
        raise InputError("This method has no model of the lengths, and so no residuals.")
    ax = canvas(ax, 4.6)
    years, lengths = np.meshgrid(annual.years, (annual.edges[:-1] + annual.edges[1:]) / 2, indexing="ij")
    spacing = min(8.3 / (np.ptp(annual.years) + 2), 3.5 / (len(annual.edges) + 1))
    residual_bubbles(ax, years.ravel(), lengths.ravel(), annual.residuals.ravel(), spacing)
    ax.set(xlim=(annual.years[0] - 1, annual.years[-1] + 1), xlabel="Year", ylabel=literal(annual.length_label))
    year_ticks(ax, annual.years)
    return _marked_if_failed(annual, ax)


def residual_bubbles(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, spacing: float) -> None:
    """Filled where there are more fish than were fitted, and open where fewer. `spacing` is in inches."""
    largest = float(np.abs(np.nan_to_num(values)).max(initial=3.0))
    scale = (72 * float(np.clip(1.6 * spacing, 0.16, 0.3))) ** 2 / largest
    for is_kind, face in [(values > 0, BLUE), (values < 0, "none")]:
        sizes = scale * np.abs(values[is_kind])
        ax.scatter(x[is_kind], y[is_kind], sizes, face, edgecolor=BLUE if face == BLUE else "black", linewidth=0.5)
    size = np.sqrt(scale * largest)
    more = _dot(f"{largest:.0f} SDs more fish than fitted", size, BLUE)
    fewer = _dot(f"{largest:.0f} SDs fewer", size, "white")
    fewer.set_markeredgecolor("black")
    legend(ax, [more, fewer])


def maxima(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Each maximum found: how far it is below the best, and how differently it ages the fish."""
    if not len(annual.tables.get("maxima", ())):
        raise InputError("This result has no search for maxima to show.")
    found = annual.tables["maxima"]
    ax = canvas(ax, 3.4)
    below = found.loglik[0] - found.loglik
    differs = found.share_aged_differently
    ax.scatter(below[1:], differs[1:], 14 * found.times_found[1:], color=BLUE, alpha=0.5, linewidth=0)
    ax.scatter(0, 0, 70, color=ORANGE, marker="D", clip_on=False, zorder=3)
    ax.set_xscale("symlog", linthresh=1)
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.set(xlim=(0, 1.5 * max(below.max(), 1)), ylim=(0, 1.1 * max(differs.max(), 0.01)))
    ax.set(xlabel="Log-likelihood below the best", ylabel="Distance from the best composition")
    best = Line2D([], [], marker="D", linestyle="", color=ORANGE, label="the best")
    legend(ax, [best, _dot("another, sized by how often it was found", 6, BLUE)])
    return _marked_if_failed(annual, ax)


def cohorts(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """The relative strength of each cohort, with its interval."""
    if "cohorts" not in annual.tables:
        raise InputError("This result has no cohort strengths.")
    table = annual.tables["cohorts"]
    ax = canvas(ax, 3.2, top=0.2)
    ax.axhline(1, color=GREY, linewidth=0.7)
    ax.vlines(table.cohort, table.lower, table.upper, color=SKY)
    ax.plot(table.cohort, table.strength, "o", color=BLUE, markersize=4)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set(xlabel="Year of birth", ylabel="Relative strength")
    whole_ticks(ax.xaxis)
    return _marked_if_failed(annual, ax)


def comparison(scores: pd.DataFrame, ranking: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each method's score in each hidden year, and their mean."""
    ranked = ranking.dropna(subset="score")
    ax = canvas(ax, 1.4 + 0.42 * len(ranked), left=1.6)
    row = {name: place for place, name in enumerate(ranked.method)}
    scores = scores[scores.method.isin(row)]
    ax.plot(scores.score, scores.method.map(row), "o", color=GREY, alpha=0.5, markersize=4, label="one hidden year")
    ax.plot(ranked.score, range(len(ranked)), "D", color=BLUE, markersize=8, label="mean")
    ax.set_yticks(range(len(ranked)), [literal(shortened(name, 20)) for name in row])
    ax.set(
        xlim=(0, None),
        ylim=(max(len(ranked), 1) - 0.5, -0.5),
        xlabel="Distance from the hidden year's own composition (lower is better)",
    )
    legend(ax)
    return figure_of(ax)


def _marked_if_failed(annual: AnnualAges, ax: Axes) -> Figure:
    if annual.has_failed:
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


def _shown_bins(annual: AnnualAges) -> np.ndarray:
    """From the first bin to the last that has aged fish, or one fish in a hundred of some year's."""
    totals = annual.measured.sum(0)
    is_common = (normalize(annual.measured) > 0.01).any(0) | (totals == totals.max())
    matters = np.flatnonzero(annual.aged_at_length.any(0) | is_common)
    return np.arange(matters[0], matters[-1] + 1)


def _age_ticks(axis: Axis, annual: AnnualAges) -> None:
    step = np.ptp(annual.ages) // 22 + 1
    ages = np.arange(annual.ages[-1], annual.ages[0] - 1, -step)[::-1]
    axis.set_ticks(ages, [f"{age}+" if age == annual.plus_group else str(age) for age in ages])


def _dot(label: str, size: float, face: str) -> Line2D:
    return Line2D(
        [], [], marker="o", linestyle="", markersize=size, markerfacecolor=face, markeredgecolor=BLUE, label=label
    )

"""Plots of numbers and weights at age, and of cohorts through the years."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from fishlik.report._key_plots import bars_with_intervals
from fishlik.report._panels import Panels, from_zero
from fishlik.report._style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    MARKERS,
    RED,
    canvas,
    figure_of,
    legend,
    literal,
    short_number,
    whole_ticks,
)
from fishlik.report._tables import AnnualAges

_SEXES = {"F": ("female", RED, "solid"), "M": ("male", BLUE, "dashed"), "U": ("unsexed", GREEN, "dotted")}
_FEWEST_PAIRS = 4  # cohorts, for a correlation between two ages
MOST_PAIRS_OF_AGES = 24
_SMALLEST_SHARE = 5e-4  # of a year's fish. Less is as good as none, and would stretch a log scale


def numbers(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Each year's numbers at age, with intervals on the log scale."""
    catch = annual.catch
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.exp(1.96 * np.sqrt(np.log1p((annual.catch_se / catch) ** 2)))
    label = literal(str(annual.number_unit).capitalize())
    return bars_with_intervals(annual, catch, catch / factor, catch * factor, label, ax)


def by_sex(table: pd.DataFrame, column: str, label: str, ax: Axes | None = None) -> Figure:
    """A panel a year, with a line over age for each sex."""
    years = table.year.unique()
    tops = table.groupby("year")[column].max().to_numpy()
    ages = (table.age.min() - 0.5, table.age.max() + 0.5)
    titles = [year or "Sample" for year in years]
    panels = Panels(ax, titles, ages, from_zero(tops), ("Age", literal(label)), y_text=short_number)
    for sex, of_sex in table.groupby("sex"):
        name, colour, dashes = _SEXES[sex]
        lines = [(years.searchsorted(year), rows.age, rows[column]) for year, rows in of_sex.groupby("year")]
        panels.lines(lines, color=colour, linestyle=dashes, linewidth=1.1, label=name)
    legend(panels.ax)
    return figure_of(panels.ax)


def weights(annual: AnnualAges, values: np.ndarray, label: str, ax: Axes | None = None) -> Figure:
    """`values[year, age]` as a line for each age through the years, or with few years as one for each over age."""
    ax = canvas(ax, 4.2, right=0.6, top=0.55)
    top = 1.05 * np.nan_to_num(values).max() or 1.0
    ax.set(ylim=(0, top), ylabel=literal(label))
    whole_ticks(ax.xaxis)
    if len(annual.years) < 3 or len(annual.years) <= min(len(MARKERS), len(annual.ages) / 4):
        for number, (line, name) in enumerate(zip(values, annual.year_names, strict=True)):
            colour = COLOURS[number % len(COLOURS)]
            ax.plot(annual.ages, line, marker=MARKERS[number], color=colour, linewidth=0.9, markersize=4, label=name)
        ax.set_xlabel(annual.age_label)
        legend(ax, columns=6)
        return figure_of(ax)

    named_at: list[float] = []
    for number, (line, name) in enumerate(zip(values.T, annual.age_names, strict=True)):
        ax.plot(annual.years, line, "s--" if number % 2 else "o-", color=BLUE, linewidth=0.9, markersize=2.5)
        last = next(iter(line[np.isfinite(line)][::-1]), None)
        if last is not None and all(abs(last - other) > 0.035 * top for other in named_at):
            named_at.append(last)
            ax.text(1.005, last / top, f"age {name}", transform=ax.transAxes, fontsize=8, va="center")
    ax.set_xlabel("Year")
    return figure_of(ax)


def _log_numbers(annual: AnnualAges) -> pd.DataFrame:
    """[year, age], to base 10, over every year and age in the range. The plus group mixes cohorts, and is left out."""
    shares = annual.proportions
    values = shares if annual.number_unit is None else annual.catch
    logs = pd.DataFrame(np.log10(np.where(shares > _SMALLEST_SHARE, values, np.nan)), annual.years, annual.ages)
    ages = [age for age in range(annual.ages[0], annual.ages[-1] + 1) if age != annual.plus_group]
    return logs.reindex(index=range(annual.years[0], annual.years[-1] + 1), columns=ages)


def cohort_pairs(annual: AnnualAges) -> dict[int, pd.DataFrame]:
    """By age: each cohort's log number `then`, and a year `later`, where there are enough cohorts to compare."""
    logs = _log_numbers(annual)
    pairs = {}
    for age in logs.columns[:-1]:
        both = pd.DataFrame({"then": logs[age], "later": logs[age + 1].shift(-1)}).dropna()
        if len(both) >= _FEWEST_PAIRS and both.std().min() > 0:
            pairs[age] = both
    return pairs


def consistency(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """Each cohort's strength at one age against its strength a year later, in standard deviations of log numbers."""
    pairs = dict(list(cohort_pairs(annual).items())[:MOST_PAIRS_OF_AGES])
    scaled = [(both - both.mean()) / both.std() for both in pairs.values()]
    correlations = [both.then.corr(both.later) for both in scaled]
    titles = [f"{age} to {age + 1}: r = {r:.2f}" for age, r in zip(pairs, correlations, strict=True)]
    reach = 1.1 * max(2.0, *(both.abs().max(axis=None) for both in scaled))
    labels = ("Log number at the first age, standardised", "The same, a year later")
    panels = Panels(ax, titles, (-reach, reach), np.tile([-reach, reach], (len(pairs), 1)), labels, top=0.1)
    ends = np.array([-reach, reach])
    panels.lines([(panel, ends, r * ends) for panel, r in enumerate(correlations)], color=GREY, linewidth=0.8)
    panels.points([(panel, both.then, both.later) for panel, both in enumerate(scaled)], "o", color=BLUE, markersize=3)
    return figure_of(panels.ax)


def has_cohort_curves(annual: AnnualAges) -> bool:
    """Whether any two years follow one another, with two ages that do."""
    return bool((np.diff(annual.years) == 1).any()) and _log_numbers(annual).shape[1] > 1


def cohort_curves(annual: AnnualAges, ax: Axes | None = None) -> Figure:
    """A line for each cohort through the years, which starts at a dot."""
    ax = canvas(ax, 4.0, top=0.2)
    cells = _log_numbers(annual).rename_axis(index="year", columns="age").melt(ignore_index=False).reset_index()
    cells = cells.assign(cohort=cells.year - cells.age.astype(int), number=10**cells.value)
    curves = {cohort: rows[["year", "number"]].to_numpy() for cohort, rows in cells.groupby("cohort")}
    widths = [1.6 if cohort % 5 == 0 else 0.7 for cohort in curves]
    colours = ["black" if cohort % 5 == 0 else BLUE for cohort in curves]
    ax.set_yscale("log")
    ax.add_collection(LineCollection(list(curves.values()), colors=colours, linewidths=widths), autolim=False)
    ax.plot(cells.year, cells.number, ".", color=GREY, markersize=2)
    firsts = cells.dropna().sort_values("age").drop_duplicates("cohort")
    ax.plot(firsts.year, firsts.number, "o", color=BLUE, markersize=3.5)
    ax.set(xlabel="Year", ylabel=literal((annual.number_unit or "share of the year's fish").capitalize()))
    ax.yaxis.set_major_formatter(lambda value, _: short_number(value))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3) if cells.value.max() - cells.value.min() < 3.5 else (1,)))
    ax.minorticks_off()
    whole_ticks(ax.xaxis)
    return figure_of(ax)

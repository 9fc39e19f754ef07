"""The report's figures as sections: each plot with its title, how to read it, and a description in its place."""

import base64
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishlik.errors import listing
from fishlik.report import _key_plots, _mortality_plots, _population_plots, _reader_plots, _sampling_plots
from fishlik.report._page import Picture, Section, TextTable
from fishlik.report._style import png
from fishlik.report._tables import AnnualAges, CurveTables

_MOST_DESIGN_FIGURES = 6
_MOST_YEARS_LISTED = 20  # in the table of borrowed ages. More would fill a page with what the figure shows
_OWN_AXES = "Each panel has its own y axis."
_SHOWN_LENGTHS = "Lengths at either end that have no otoliths, and under 1% of every year's fish, are not drawn."


def _picture(figure: Figure, description: str) -> Picture:
    return Picture(base64.b64encode(png(figure)).decode(), description)


def _section(title: str, text: str, figure: Figure, description: str, tables: Sequence[TextTable] = ()) -> Section:
    return Section(title, text, [_picture(figure, description)], tables)


def _reading_of_bars(shown: Sequence[TextTable]) -> str:
    if shown[0].beneath is None:
        return f"This result has no standard errors. {_OWN_AXES}"
    intervals = "Intervals describe sampling error, if the method's assumptions hold."
    return f"{intervals} {_OWN_AXES} In the table, each value has its CV beneath it."


def composition_section(annual: AnnualAges, shown: Sequence[TextTable]) -> Section:
    """The proportions at age."""
    text = _reading_of_bars(shown)
    description = (
        "Bar charts of the proportion at each age, with a panel for each year. The table below has the values."
    )
    return _section("Proportions at age", text, _key_plots.compositions(annual), description, shown)


def numbers_section(annual: AnnualAges, shown: Sequence[TextTable], unit: str, by_sex: pd.DataFrame | None) -> Section:
    """The numbers at age. The table is in this `unit`."""
    text = f"{_reading_of_bars(shown)} The table is in {unit}."
    description = "Bar charts of the number at each age, with a panel for each year. The table below has the values."
    pictures = [_picture(_population_plots.numbers(annual), description)]
    if by_sex is not None:
        figure = _population_plots.by_sex(by_sex, "count", str(annual.number_unit).capitalize())
        pictures.append(_picture(figure, "The same numbers at age, with a line for each sex."))
    return Section("Numbers at age", text, pictures, shown)


def weight_section(annual: AnnualAges, weights: np.ndarray, shown: Sequence[TextTable], unit: str) -> Section:
    """The mean weights, from `weights[year, age]`. `unit` is empty if it is not known."""
    text = (
        f"The mean weight of the fish that the key gives each age, in {unit or 'the unit of the input'}, with its CV "
        "beneath. An age with few fish is noisy. Where lines crowd, only some are named."
    )
    figure = _population_plots.weights(annual, weights, f"Weight ({unit})" if unit else "Weight")
    return _section(
        "Weights at age", text, figure, "Lines of mean weight at age. The table below has the values.", shown
    )


def coverage_section(annual: AnnualAges) -> Section:
    """The samples of each year."""
    aged = annual.aged.sum(1)
    description = f"Bars of the fish measured and aged in each year. {(aged > 0).sum()} of {len(aged)} years have ages."
    text = "A year with few otoliths or none leans on its lengths, and on the other years."
    return _section("Samples by year", text, _key_plots.coverage(annual), description)


def borrowing_section(table: pd.DataFrame, shown: TextTable, rule: str) -> Section:
    """The share of each year's fish whose ages are borrowed. `rule` says what the method does for them."""
    cell = "" if "other_cells" in table else " Here each year is one cell."
    text = f"Each year's fish, by where there are otoliths of their length bin.{cell} {rule}"
    description = "Stacked bars of each year's fish, by where their otoliths are."
    description += f" On average {table.own_cell.mean():.0%} have some in their own cell."
    picture = _picture(_sampling_plots.borrowing(table), description)
    if len(table) > _MOST_YEARS_LISTED:
        return Section("Borrowed ages", text, [picture], csv=shown.csv)
    return Section("Borrowed ages", text, [picture], [shown])


def cell_section(table: pd.DataFrame, shown: TextTable, kind: str) -> Section:
    """The otoliths against the catch. `kind` is "cell" or "stratum"."""
    text = (
        f"A point for each {kind} in each year. One far below the line has few otoliths for its catch. The table has "
        f"the {len(shown.cells)} of {len(table):,} whose share of the otoliths falls furthest short."
    )
    description = f"A scatter plot of each {kind}'s share of its year's otoliths against its share of that year's fish."
    return _section(f"Samples against catch, by {kind}", text, _sampling_plots.cells(table), description, [shown])


def design_section(table: pd.DataFrame) -> Section:
    """Every stratum in every year, in as many figures as that takes."""
    table = table.assign(share=table.number / table.groupby("year").number.transform("sum"))
    strata = table.stratum.unique()
    figures = -(-len(strata) // _sampling_plots.strata_in_a_figure(table))
    pictures = []
    drawn = 0
    for part in np.array_split(np.asarray(strata, object), figures)[:_MOST_DESIGN_FIGURES]:
        rows = table[table.stratum.isin(part)]
        unaged = ((rows.number > 0) & (rows.aged == 0)).sum()
        description = (
            f"A grid of the strata {part[0]} to {part[-1]} by year. {unaged} squares have fish and no otoliths."
        )
        pictures.append(_picture(_sampling_plots.design(rows), description))
        drawn += len(part)
    text = "A square for each stratum and year, marked where a rule was needed. "
    text += (
        f"All {drawn:,} strata are drawn."
        if drawn == len(strata)
        else f"Only the first {drawn:,} of {len(strata):,} strata are drawn."
    )
    return Section("The design", text, pictures, csv="design.csv")


def map_section(places: pd.DataFrame) -> Section:
    """Where the samples are."""
    text = (
        "A circle's area shows the fish that were measured there. Hauls that have only a rectangle are drawn at its "
        "middle, and fish with no position are not drawn."
    )
    description = (
        f"A map of the samples, from {places.latitude.min():.1f} to {places.latitude.max():.1f} degrees north. "
        f"{(places.aged > 0).mean():.0%} of the yearly positions have otoliths."
    )
    return Section(
        "Where the samples are", text, [_picture(_sampling_plots.places(places), description)], csv="places.csv"
    )


def diagnostic_sections(annual: AnnualAges, can_disagree: bool) -> list[Section]:
    """Those that apply to this result. A forward key cannot disagree with the otoliths, so it has no such check."""
    sections = _cohort_sections(annual) if len(annual.years) > 1 else []
    check = annual.tables.get("check")
    if can_disagree and check is not None and len(check):
        text = (
            "Each well-aged cell's fit beside its own forward key, at the age where they differ most surely. One that "
            "is further from the line than both errors allow should not be relied on. The worst few are named."
        )
        description = (
            f"A scatter plot of fitted against observed proportions. {check.agrees.sum()} of {len(check)} agree."
        )
        sections.append(_section("The check against the otoliths", text, _key_plots.check(annual), description))
    sections += _length_sections(annual)
    if annual.key.any():
        text = (
            "Means that stray from the aged fish's own, or fall with age, show that the lengths have bent the key. "
            f"Ageing a fixed number in each bin also moves the aged fish's means. {_SHOWN_LENGTHS}"
        )
        description = "A heat map of the distribution of length at each age, with lines of mean length at age."
        sections.append(_section("The key", text, _key_plots.key(annual), description))
    if len(annual.tables.get("maxima", ())) > 1:
        text = (
            "Maxima nearly as high as the best that age the fish differently are uncertainty that the intervals omit."
        )
        description = f"A scatter plot of {len(annual.tables['maxima'])} maxima, by their distance from the best."
        sections.append(_section("Maxima found", text, _key_plots.maxima(annual), description))
    return sections


def _cohort_sections(annual: AnnualAges) -> list[Section]:
    text = "A strong cohort runs up a diagonal. One that stays at an age, or skips one, suggests a fault in the ageing."
    description = "A bubble plot of each age's share of each year's fish, with diagonals that follow the cohorts."
    sections = [_section("Cohorts through the years", text, _key_plots.catch_at_age(annual), description)]

    unraised = (
        "" if annual.number_unit else " These are shares of each year's fish, so one strong cohort lowers the rest."
    )
    pairs = _population_plots.cohort_pairs(annual)
    if pairs:
        text = (
            "A point for each cohort: its number at one age against its number a year later. A high correlation, r, "
            f"shows that cohorts can be followed. A method that links cohorts raises r by itself.{unraised}"
        )
        if len(pairs) > _population_plots.MOST_PAIRS_OF_AGES:
            text += f" Only the youngest {_population_plots.MOST_PAIRS_OF_AGES} of {len(pairs)} ages are drawn."
        correlations = listing((f"{both.then.corr(both.later):.2f} at age {age}" for age, both in pairs.items()), 12)
        description = f"Scatter plots of cohorts at one age and the next. The correlations are {correlations}."
        sections.append(_section("From one age to the next", text, _population_plots.consistency(annual), description))
    if _population_plots.has_cohort_curves(annual):
        text = (
            "A line for each cohort, from a dot at its youngest age, without the plus group. Every fifth is bold. Once "
            f"fully selected, the lines should fall side by side. A year in which all jump is a year effect.{unraised}"
        )
        description = "Lines of each cohort's numbers through the years, on a log scale."
        sections.append(_section("Cohort curves", text, _population_plots.cohort_curves(annual), description))
    if "cohorts" in annual.tables:
        text = "With 95% intervals, relative to the cohorts around them: a slow trend cannot be told from selectivity."
        strongest = annual.tables["cohorts"].nlargest(3, "strength").cohort
        description = f"Points of relative strength by year of birth. The strongest are {listing(strongest)}."
        sections.append(_section("Cohort strengths", text, _key_plots.cohorts(annual), description))
    return sections


def _length_sections(annual: AnnualAges) -> list[Section]:
    if not annual.measured.any():
        return []
    text = f"The raw samples, before any raising. {_OWN_AXES} {_SHOWN_LENGTHS}"
    if annual.fitted is None:
        text += " This method takes the lengths as they are, so there are no fitted ones and no residuals."
    sections = [
        _section("Lengths", text, _key_plots.lengths(annual), "Histograms of length, with a panel for each year.")
    ]
    if annual.residuals is not None:
        text = (
            "Measured less fitted fish, in standard deviations of a random sample. Rows of one kind point to a fault "
            "in the key, and blocks to a change in growth or sampling."
        )
        largest = np.abs(np.nan_to_num(annual.residuals)).max()
        description = (
            f"A bubble plot of residuals by year and length. The largest is {largest:.1f} standard deviations."
        )
        sections.append(_section("Residuals", text, _key_plots.residuals(annual), description))
    return sections


def mortality_section(tables: CurveTables, shown: TextTable) -> Section:
    """The estimates of Z."""
    text = (
        "Intervals are 95%, and the figure cuts off very long ones. Only the survey method's allow for both hauls and "
        "year classes."
    )
    description = "Points of Z with their intervals, for each curve and method. The table below has the values."
    return _section(f"Total mortality{tables.which}", text, _mortality_plots.mortality(tables), description, [shown])


def curve_sections(tables: CurveTables, refits: pd.DataFrame, method: str) -> list[Section]:
    """The curves, their residuals, and Z from other first ages by the method `method`."""
    text = "The points should fall on a line. A bend means that mortality, selectivity or recruitment has changed."
    description = "Counts at age on a log scale with the fitted lines, in a panel for each curve."
    sections = [_section("Catch curves", text, _mortality_plots.catch_curves(tables), description)]
    if tables.counts.fitted[tables.counts.method == tables.methods[0]].notna().any():
        text = (
            f"Of the {tables.methods[0]} fit, in standard deviations of a random sample. A run of one sign is a bend."
        )
        if "year" in tables.by:
            text += " A diagonal through the years is a strong or a weak cohort."
        description = "The residuals of the catch curves, by age."
        sections.append(_section("Residuals", text, _mortality_plots.curve_residuals(tables), description))
    if len(refits):
        text = (
            f"Z by the {method} method, from each other age that leaves ten fish or more. It should level off once the "
            "fish are fully selected. If it keeps moving, no one Z describes them."
        )
        description = f"Lines of Z against the first age. It ranges from {refits.z.min():.2f} to {refits.z.max():.2f}."
        figure = _mortality_plots.sensitivity(tables, refits)
        sections.append(
            Section(
                f"Sensitivity to the first age{tables.which}",
                text,
                [_picture(figure, description)],
                csv="sensitivity.csv",
            )
        )
    return sections


def comparison_section(scores: pd.DataFrame, ranking: pd.DataFrame, shown: TextTable) -> Section:
    """The methods, best first."""
    text = (
        "A score is the distance between the predicted proportions at age and those of the hidden year's own forward "
        "key: half their summed absolute difference. It never reaches zero, since that key is a sample too."
    )
    description = "A dot plot of each method's score in each hidden year. The table below has the means."
    return _section("The ranking", text, _key_plots.comparison(scores, ranking), description, [shown])


def reader_section(pairs: pd.DataFrame) -> Section:
    """The age-bias plot."""
    text = (
        "Each reader's mean difference from the first, with a 95% interval where there are five fish or more. Means "
        "that stay on one side of zero show a bias. Old ages regress toward the young, even with none."
    )
    if pairs.reader.nunique() > _reader_plots.MOST_READERS:
        text += f" Only the first {_reader_plots.MOST_READERS} of {pairs.reader.nunique()} other readers are drawn."
    description = "Mean differences between readers at each age, over bubbles for the single fish."
    return _section("Age bias", text, _reader_plots.age_bias(pairs), description)

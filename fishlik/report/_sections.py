"""The report's figures, each with a line on how to read it."""

import base64
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fishlik.report._key_plots import (
    catch_at_age,
    check,
    cohorts,
    compositions,
    coverage,
    key,
    lengths,
    maxima,
    residuals,
)
from fishlik.report._mortality_plots import catch_curves, mortality
from fishlik.report._page import Section
from fishlik.report._style import png
from fishlik.report._survey_plots import age_bias, by_sex, design
from fishlik.report._tables import AgeTables, CurveTables


def _figure(title: str, text: str, plot: Callable[[Any], Figure], tables: Any) -> Section:
    return Section(title, text, base64.b64encode(png(plot(tables))).decode())


def age_sections(tables: AgeTables) -> list[Section]:
    has_model, has_maxima = "fitted" in tables.lengths, len(tables.others.get("maxima", ())) > 1
    figures = [
        (
            "check" in tables.others and (tables.others["check"].gap > 1e-9).any(),  # a forward key has none
            "Check against the otoliths",
            "Each year's fit beside its own forward key, at the age where they differ most surely. A year that is far "
            "from the line, by more than both errors allow, is named, and should not be relied on.",
            check,
        ),
        (
            True,
            "Data by year",
            "A year with few ages or none leans on its lengths, and on the other years.",
            coverage,
        ),
        (
            True,
            "Catch-at-age",
            "A strong cohort runs up a diagonal. One that stays at an age, or skips one, suggests a fault in the "
            "ages or the key.",
            catch_at_age,
        ),
        (
            True,
            "Age compositions",
            "Intervals describe sampling error, given that the method's assumptions hold.",
            compositions,
        ),
        (
            "cohorts" in tables.others,
            "Cohort strengths",
            "Relative to the cohorts around them: a slow trend cannot be told from a change in selectivity.",
            cohorts,
        ),
        (
            tables.key.probability.any(),
            "The key",
            "Means that stray from the aged fish's own, or fall with age, show that the lengths have bent the key. "
            "Ageing a fixed number in each bin also moves the aged fish's means.",
            key,
        ),
        (
            tables.lengths.measured.any(),
            "Lengths",
            "" if has_model else "This method takes the lengths as they are, so there are no fitted ones.",
            lengths,
        ),
        (
            has_model,
            "Residuals",
            "Rows of one colour point to a fault in the key, and blocks to a change in growth or sampling.",
            residuals,
        ),
        (
            has_maxima,
            "Maxima found",
            "Maxima nearly as high as the best that age the fish differently are uncertainty that the intervals "
            "leave out.",
            maxima,
        ),
    ]
    sections = [_figure(title, text, plot, tables) for applies, title, text, plot in figures if applies]
    if len(tables.others.get("maxima", ())) == 1:
        sections.append(Section("Maxima found", "Every start that converged reached the same maximum."))
    return sections


def curve_sections(tables: CurveTables) -> list[Section]:
    intervals = "Intervals are 95%. Only the survey method's allow for both hauls and year classes."
    bends = "The points should fall on a line. A bend means that mortality, selectivity or recruitment has changed."
    return [
        _figure("Total mortality", intervals, mortality, tables),
        _figure("Catch curves", bends, catch_curves, tables),
    ]


def design_sections(table: pd.DataFrame) -> list[Section]:
    text = (
        "Each cell has its hauls / its aged fish. Colours mark where a rule was needed, and design.csv has the numbers."
    )
    return [_figure("The design", text, design, table)]


def population_sections(numbers: pd.DataFrame, weights: pd.DataFrame | None) -> list[Section]:
    sections = [_figure("Numbers at age", "", lambda table: by_sex(table, "count", "Fish"), numbers)]
    if weights is not None:
        text = "Means for the population, through the key. An age with few fish is noisy."
        sections.append(_figure("Weight at age", text, lambda table: by_sex(table, "weight", "Weight"), weights))
    return sections


def reader_sections(pairs: pd.DataFrame) -> list[Section]:
    text = "Means that stay on one side of zero show a bias. Old ages regress toward the young, even with none."
    return [_figure("Age bias", text, age_bias, pairs)]

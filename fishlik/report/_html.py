"""The report: one HTML file that needs no other. The templates escape all text, so users' text stays text."""

import base64
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from fishlik._errors import listing
from fishlik._version import __version__
from fishlik.keys._groups import GroupedResult, group_name
from fishlik.keys._result import KeyResult
from fishlik.mortality._result import MortalityResult
from fishlik.report._citations import citations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_GROUPS = 12
_MOST_ROWS = 500


@dataclass
class _Section:
    title: str
    text: str = ""
    image: str = ""  # a PNG in base 64
    table: pd.DataFrame | None = None
    is_heading: bool = False


@dataclass
class _Page:
    title: str
    warnings: tuple[str, ...]
    lines: list[str]
    sections: list[_Section] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)
    methods: tuple[str, ...] = ()
    has_failed: bool = False

    def render(self, template: str) -> str:
        settings = {
            name.replace("_", " "): _brief(value)
            for name, value in self.settings.items()
            if value not in (None, (), [])
        }
        return (
            _templates()
            .get_template(template)
            .render(
                page=self,
                settings=settings,
                citations=citations(self.methods),
                version=__version__,
                most_rows=_MOST_ROWS,
            )
        )


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("fishlik.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return listing([f"{name}: {_brief(item)}" for name, item in value.items()], 12)
    return listing(map(_brief, value), 40) if isinstance(value, list | tuple) else listing([value])


def _figure(title: str, text: str, plot: Callable[[Any], "Figure"], result: Any) -> _Section:
    from fishlik.report._style import png

    return _Section(title, text, base64.b64encode(png(plot(result))).decode())


def _key_sections(result: KeyResult) -> list[_Section]:
    from fishlik.report import _key_plots as plots

    has_model, has_maxima = "fitted_lengths" in result._arrays, len(result.tables.get("maxima", ())) > 1
    figures = [
        (
            True,
            "Data by year",
            "A year with few ages or none leans on its lengths, and on the other years.",
            plots.coverage,
        ),
        (
            True,
            "Catch-at-age",
            "A strong cohort runs up a diagonal. One that stays at an age, or skips one, suggests a fault in the "
            "ages or the key.",
            plots.catch_at_age,
        ),
        (
            True,
            "Age compositions",
            "Intervals describe sampling error, given that the method's assumptions hold.",
            plots.compositions,
        ),
        (
            "cohorts" in result.tables,
            "Cohort strengths",
            "Relative to the cohorts around them: a slow trend cannot be told from a change in selectivity.",
            plots.cohorts,
        ),
        (
            True,
            "The key",
            "Means that stray from the aged fish's own, or fall with age, show that the lengths have bent the key. "
            "Ageing a fixed number in each bin also moves the aged fish's means.",
            plots.key,
        ),
        (
            True,
            "Lengths",
            "" if has_model else "This method takes the lengths as they are, so there are no fitted ones.",
            plots.lengths,
        ),
        (
            has_model,
            "Residuals",
            "Rows of one colour point to a fault in the key, and blocks to a change in growth or sampling.",
            plots.residuals,
        ),
        (
            has_maxima,
            "Maxima found",
            "Maxima nearly as high as the best that age the fish differently are uncertainty that the intervals "
            "leave out.",
            plots.maxima,
        ),
    ]
    sections = [_figure(title, text, plot, result) for applies, title, text, plot in figures if applies]
    if len(result.tables.get("maxima", ())) == 1:
        sections.append(_Section("Maxima found", "Every start that converged reached the same maximum."))
    return [*sections, _Section("Proportions at age", table=result._wide().reset_index())]


def key_report(result: KeyResult) -> str:
    settings, lines = result.data._design.settings() | result.settings, [*result._headlines(), *result.data.notes]
    return _Page(
        "Age composition",
        result.warnings,
        lines,
        _key_sections(result),
        settings,
        (result.method,),
        not result.converged,
    ).render("report.html")


def groups_report(result: GroupedResult) -> str:
    sections, fits = [_Section("Groups", table=result.status)], list(result.fits.items())
    for labels, fit in fits[:_MOST_GROUPS]:
        sections += [
            _Section(group_name(result.by, labels), ". ".join(fit._headlines()) + ".", is_heading=True),
            *_key_sections(fit),
        ]
    shown = f", and the first {_MOST_GROUPS} are shown" if len(fits) > _MOST_GROUPS else ""
    lines = [f"{len(fits):,} of {len(result.status):,} groups were fitted{shown}"]
    first = fits[0][1]
    return _Page(
        "Age composition by group",
        result.warnings,
        lines,
        sections,
        first.data._design.settings() | first.settings,
        (first.method,),
    ).render("report.html")


def mortality_report(result: MortalityResult) -> str:
    from fishlik.report import _mortality_plots as plots

    page = _mortality_page(result)
    page.sections += [
        _figure(
            "Total mortality",
            "Intervals are 95%. Only the survey method's allow for both hauls and year classes.",
            plots.mortality,
            result,
        ),
        _figure(
            "Catch curves",
            "The points should fall on a line. A bend means that mortality, selectivity or recruitment has changed.",
            plots.catch_curves,
            result,
        ),
    ]
    return page.render("report.html")


def _mortality_page(result: MortalityResult) -> _Page:
    worked = (result.table.status == "ok").sum()
    lines = [f"{worked:,} of {len(result.table):,} fits gave an estimate", *result.notes]
    sections = [_Section("Estimates", table=replace(result, table=result.table[: _MOST_ROWS + 1])._for_people())]
    return _Page(
        "Total mortality",
        result.warnings,
        lines,
        sections,
        result.settings,
        tuple(result.table.method.unique()),
        not worked,
    )


def snippet(result: KeyResult | GroupedResult | MortalityResult) -> str:
    """What a notebook shows: the warnings and the main table."""
    if isinstance(result, MortalityResult):
        page = _mortality_page(result)
    elif isinstance(result, GroupedResult):
        page = _Page("", result.warnings, [], [_Section("", table=result.status)])
    else:
        page = _Page("", result.warnings, result._headlines(), [_Section("", table=result._wide().reset_index())])
    return page.render("snippet.html")

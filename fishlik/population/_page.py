"""A key's result as a report. It shows the annual totals, since the tables by cell are too long to read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik import report
from fishlik.citations import STEWART_HAMEL_2014
from fishlik.data import closed, extras_of
from fishlik.engine import divide
from fishlik.population import _about, _tables
from fishlik.population._check import length_residuals
from fishlik.population._coverage import borrowed_ages, cell_samples, with_shares
from fishlik.population._estimate import sum_by
from fishlik.population._record import Record
from fishlik.population._summary import as_count, totals_by_year
from fishlik.population._totals import check_table, total
from fishlik.population._verdict import takes_otoliths_as_they_are, verdict

_MOST_SHORTFALLS = 10  # cells in the table of those with the fewest otoliths for their catch
_MOST_GROUPS = 12
_MULTIPLES = {1e9: "billions of ", 1e6: "millions of ", 1e3: "thousands of ", 1.0: ""}
_PLACES = {"own_cell": "In own cell", "other_cells": "Only in other cells", "none_that_year": "None that year"}
# The method's own tables that a panel will ask for, each with its title and a line on how to read it.
_OWN_TABLES = {
    "components": ("How much each source varies", "The standard deviations that the key estimated for its effects."),
    "sensitivity": ("Sensitivity to the priors", "How far the annual proportions move when each setting is changed."),
}


def page(record: Record, title: str | None) -> "report.Page":
    """The report of one result. `title` is the user's name for the stock."""
    drawn = age_tables(record)
    subject = extras_of(record.data).description.subject
    return report.Page(
        title=report.page_title(_about.quantity(record), title, subject),
        about={"Stock": report.stock_text(title, subject), **_about.about(record)},
        command=_about.repeat_with(record.data, _about.steps_of(record)),
        verdict=verdict(record),
        answer=_answer(record, drawn),
        borrowing=_borrowing(record, drawn),
        diagnostics=[
            *report.diagnostic_sections(drawn, not takes_otoliths_as_they_are(record)),
            *_own_sections(record),
        ],
        ledger=record.ledger,
        notes=record.data.notes,
        settings=record.data.settings | record.settings,
        citations=[*record.citations, *([STEWART_HAMEL_2014] if record.describes == "population" else [])],
    )


def page_of_groups(
    records: Mapping[str, Record],
    status: pd.DataFrame,
    of_all: "report.Verdict",
    ledger: Sequence[Mapping[str, Any]],
    title: str | None,
) -> "report.Page":
    """The report of several stocks, with each one's sections under each question.

    Args:
        records: Those of the groups that were fitted, by name.
        status: A row for every group.
        of_all: The verdict on them all.
        ledger: That of the data before they were split.
        title: The user's name for the stocks.
    """
    pages = {name: page(record, title) for name, record in list(records.items())[:_MOST_GROUPS]}
    first_record = next(iter(records.values()))
    first = next(iter(pages.values()))

    def gathered(part: str) -> list[report.Section]:
        sections = [(name, section) for name, of_group in pages.items() for section in getattr(of_group, part)]
        return [replace(section, title=f"{name}: {section.title}") for name, section in sections]

    fitted = f"{len(records):,} of {len(status):,} groups were fitted, each by itself."
    if len(records) > _MOST_GROUPS:
        fitted += f" Only the first {_MOST_GROUPS} are shown here. The CSV files have them all."
    groups = report.Section(
        "The groups", fitted, tables=[report.TextTable(status, "status.csv", labels=status.shape[1])]
    )
    call = f"fl.fit_groups({', '.join(['data', repr(first_record.method), *_about.key_options(first_record)])})"
    about = {name: first.about[name] for name in ("Stock", "Quantity")}
    about["Method"] = f"{_about.method_text(first_record)} The groups are by {', '.join(status.columns[:-1])}. {fitted}"
    for name, of_group in pages.items():
        about[f"Data of {name}"] = f"{of_group.about['Data']} {of_group.about['Ages and lengths']}"
    return replace(
        first,
        about=about,
        command=_about.repeat_with(first_record.data, [f"result = {call}"]),
        verdict=of_all,
        answer=[groups, *gathered("answer")],
        borrowing=gathered("borrowing"),
        diagnostics=gathered("diagnostics"),
        ledger=ledger,
    )


def report_tables(record: Record) -> dict[str, pd.DataFrame]:
    """The numbers behind the report that no other table of the folder has."""
    tables = {"borrowed_ages": borrowed_ages(record)}
    if record.sample.key_by:
        tables["cell_samples"] = cell_samples(record)
    places = extras_of(record.data).places
    if places is not None:
        tables["places"] = places
    return tables


def age_tables(record: Record) -> "report.AnnualAges":
    """What the plots take: the annual totals, and the check of each cell."""
    annual = total(record)
    data = annual.data
    estimates = annual.estimates
    fitted = None
    if record.estimates.fitted_lengths is not None:
        expected = record.estimates.fitted_lengths * record.sample.measured.sum(1, keepdims=True)
        of_year = sum_by(np.nan_to_num(expected), record.year_of_cell, len(data.years))
        fitted = divide(of_year, data.measured.sum(1, keepdims=True))
    own_tables = record.tables | annual.tables
    if record.converged:
        own_tables["check"] = check_table(record)
    unit = _about.unit_of(extras_of(data).description.length_heading)
    return report.AnnualAges(
        years=data.years,
        ages=data.ages,
        edges=closed(data.edges),
        proportions=estimates.proportions,
        se=estimates.se,
        lower=estimates.lower,
        upper=estimates.upper,
        catch=estimates.catch,
        catch_se=annual.catch_se,
        aged=data.aged.sum(1) + data.aged_only,
        measured=data.measured,
        aged_at_length=data.aged.sum(2),
        fitted=fitted,
        residuals=None if fitted is None else length_residuals(data.measured, fitted),
        key=estimates.key,
        aged_at_age_and_length=data.aged.sum(0).T,
        tables=own_tables,
        plus_group=data.plus_group,
        has_failed=not record.converged,
        length_label=f"Length ({unit})" if unit else "Length",
        number_unit=_about.number_unit(record),
    )


def _annual_csv(record: Record, name: str) -> str:
    return f"annual_{name}.csv" if record.sample.key_by and record.converged else f"{name}.csv"


def _answer(record: Record, drawn: "report.AnnualAges") -> "list[report.Section]":
    annual = total(record)
    if drawn.number_unit is None:
        values = drawn.proportions
        csv = _annual_csv(record, "proportions")
        shown = report.by_year_and_age(drawn.year_names, drawn.age_names, values, drawn.se, csv, _proportion)
        sections = [report.composition_section(drawn, shown)]
    else:
        sections = [_numbers(record, annual, drawn)]

    weights = annual.population.mean_weight if record.converged and record.data.survey else None
    if weights is not None:
        csv = _annual_csv(record, "weight_at_age")
        shown = report.by_year_and_age(drawn.year_names, drawn.age_names, weights.value, weights.se, csv)
        unit = _about.unit_of(extras_of(record.data).description.weight_heading)
        sections.append(report.weight_section(drawn, weights.value, shown, unit))
    if record.data.survey and record.data.survey.strata is not None:
        text = "An input sample size is that of a random sample with the same error (Stewart and Hamel 2014)."
        sizes = totals_by_year(record).drop(columns="number").rename(columns=str.capitalize)
        sections.append(report.Section("Sample sizes", text, tables=[report.TextTable(sizes, "sample_sizes.csv")]))
    return sections


def _proportion(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"


def _numbers(record: Record, annual: Record, drawn: "report.AnnualAges") -> "report.Section":
    """The table is in thousands or millions if its numbers are large, and ends with each year's total."""
    catch = annual.catch
    values = np.column_stack([catch.value, catch.value.sum(1)])
    total_se = np.sqrt(np.maximum(catch.covariance_within_cells().sum((1, 2)), 0.0))
    total_se[np.isnan(annual.catch_se).any(1) | (total_se < 1e-7 * values[:, -1])] = np.nan  # or it is taken as known
    errors = np.column_stack([annual.catch_se, total_se])
    largest = np.nan_to_num(values).max()
    multiple = next(size for size in _MULTIPLES if largest >= 100 * size or size == 1)
    columns = [*drawn.age_names, "All"]
    csv = _annual_csv(record, "catch_at_age")
    shown = report.by_year_and_age(drawn.year_names, columns, values / multiple, errors / multiple, csv)
    by_sex = _tables.catch_at_age(total(record, ["sex"])) if len(record.sexes) > 1 else None
    return report.numbers_section(drawn, shown, f"{_MULTIPLES[multiple]}{drawn.number_unit}", by_sex)


def _borrowing(record: Record, drawn: "report.AnnualAges") -> "list[report.Section]":
    sections = [report.coverage_section(drawn)] if len(drawn.years) > 1 else []
    borrowed = borrowed_ages(record)
    if borrowed.own_cell.notna().any():
        shares = borrowed.drop(columns="year").map(report.percent).rename(columns=_PLACES)
        shown = pd.concat([pd.Series(drawn.year_names, name="Year"), shares], axis=1)
        sections.append(report.borrowing_section(borrowed, report.TextTable(shown, "borrowed_ages.csv"), _rule(record)))

    survey = record.data.survey
    has_strata = survey is not None and survey.strata is not None and survey.strata.stratum.nunique() > 1
    if record.data.key_by:
        sections.append(_shortfalls(cell_samples(record), "cell", ["year", *record.sample.key_by], "cell_samples.csv"))
    elif has_strata:
        strata = with_shares(record.tables["design"], "number")
        sections.append(_shortfalls(strata, "stratum", ["year", "stratum"], "design.csv"))
    if has_strata:
        sections.append(report.design_section(record.tables["design"]))
    places = extras_of(record.data).places
    if places is not None:
        sections.append(report.map_section(places))
    return sections


def _rule(record: Record) -> str:
    """What the method does for fish with no otoliths of their own."""
    if record.method == "direct":
        return "The direct method uses no lengths, so all of a cell's otoliths count. A cell with none borrows."
    if takes_otoliths_as_they_are(record):
        return "The forward key gives the others the ages of a wider cell of that year, or of the nearest length."
    return "The ages of the others rest on the method's assumptions, and on the otoliths of other years or lengths."


def _shortfalls(rows: pd.DataFrame, kind: str, labels: list[str], csv: str) -> "report.Section":
    shortfall = (rows.share_of_catch - rows.share_of_aged).nlargest(_MOST_SHORTFALLS)
    worst = rows.loc[shortfall.index[(shortfall > 0) | (shortfall == shortfall.max())]]
    shown = worst[labels].assign(
        **{
            "Fish measured": worst.measured.map(as_count),
            "Fish aged": worst.aged.map(as_count),
            "Share of the year's fish": worst.share_of_catch.map(report.percent),
            "Share of its otoliths": worst.share_of_aged.map(report.percent),
        }
    )
    return report.cell_section(rows, report.TextTable(shown, csv, labels=len(labels)), kind)


def _own_sections(record: Record) -> "list[report.Section]":
    sections = []
    for name, (title, text) in _OWN_TABLES.items():
        if record.method == "hierarchical" and name in record.tables:
            shown = record.tables[name].map(lambda cell: report.in_figures(cell) if isinstance(cell, float) else cell)
            sections.append(report.Section(title, text, tables=[report.TextTable(shown, f"{name}.csv")]))
    return sections

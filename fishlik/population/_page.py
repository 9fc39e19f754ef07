"""A result as text and as a page. Both show the annual totals, since the tables by cell are too long to read."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik import report
from fishlik.data import closed, extras_of
from fishlik.errors import amount
from fishlik.population import _tables
from fishlik.population._record import MEANINGS, Record
from fishlik.population._totals import check_table, total


def headlines(record: Record) -> list[str]:
    """The method, the data and the fit, in a line each."""
    data = record.data
    statistics = record.statistics
    lines = [
        f"Method: {record.method}" + ("" if record.converged else ". THE FIT FAILED: these numbers are not estimates"),
        f"{amount(data.aged_rows['count'].sum())} aged fish in {data.aged_rows.year.nunique()} of "
        f"{len(data.years)} years, {amount(data.lengths.sum())} in the lengths table, {len(data.ages)} ages, "
        f"{len(data.edges) - 1} length bins",
    ]
    if record.sample.key_by:
        lines.append(f"{len(record.sample.cells):,} cells, by {', '.join(['year', *record.sample.key_by])}")
    if np.isfinite(statistics.get("loglik", np.nan)):
        line = (
            f"Log-likelihood {statistics['loglik']:.3f}, largest gradient {statistics.get('max_gradient', np.nan):.1e}"
        )
        if np.isfinite(statistics.get("dispersion", np.nan)):
            line += f", dispersion {statistics['dispersion']:.2f}"
        lines.append(line)
    search = search_facts(record)
    if search:
        found = "1 maximum" if search["maxima_found"] == 1 else f"{search['maxima_found']} maxima"
        lines.append(f"{search['starts_run']} starts found {found}; {search['times_best_found']} reached the best")
    return lines


def search_facts(record: Record) -> dict[str, int]:
    """How the search for the maximum went, for a method that has one."""
    maxima = record.tables.get("maxima", pd.DataFrame())
    if maxima.empty or "starts_run" not in record.statistics:
        return {}
    starts = int(record.statistics["starts_run"])
    return {"starts_run": starts, "maxima_found": len(maxima), "times_best_found": int(maxima.times_found[0])}


def meaning(record: Record) -> str:
    """Which fish the proportions and the catch at age describe."""
    if "total_catch" in record.tables:
        of_proportions = {"sample": "all measured fish, aged or not", "lengths": "the fish of the lengths table"}
        described = of_proportions.get(record.describes, "the whole catch")
        return f"The proportions describe {described}. The catch at age adds up to the total catch that was given."
    unit = extras_of(record.data).description.numbers
    return MEANINGS[record.describes] + ("" if unit == "fish" else f" Numbers are {unit}.")


def summary(record: Record) -> str:
    lines = [*headlines(record), meaning(record)]
    allows_for_hauls = record.allows_for_hauls or "bootstrap_replicates" in record.settings
    if record.converged and np.isnan(record.estimates.se).all():
        lines.append("There are no standard errors: a bootstrap gives them.")
    elif record.describes == "sample" and record.data.haul and not allows_for_hauls:
        lines.append("The standard errors at age take the fish as independent. A bootstrap resamples their hauls.")
    title = "Proportions at age, over all cells of each year" if record.sample.key_by else "Proportions at age"
    lines += ["", title, _wide(total(record)).to_string()]
    if record.data.survey:
        lines += ["", _totals_by_year(record).to_string(index=False)]
    return "\n".join(lines)


def snippet(record: Record) -> str:
    """What a notebook shows."""
    table = _totals_by_year(record) if record.data.survey else _wide(total(record)).reset_index()
    return blank_page(record, "", headlines(record), [report.Section("", table=table)]).snippet()


def page(record: Record) -> "report.Page":
    title = "Numbers at age" if record.data.survey else "Age composition"
    return blank_page(record, title, [*headlines(record), meaning(record), *record.data.notes], sections(record))


def blank_page(record: Record, title: str, lines: list[str], own: "list[report.Section]") -> "report.Page":
    """A page with the record's warnings, settings, citations and ledger, around the given lines and sections."""
    settings = record.data.settings | record.settings
    return report.Page(
        title, record.warnings, lines, own, settings, record.citations, not record.converged, record.ledger
    )


def sections(record: Record) -> "list[report.Section]":
    found = _survey_sections(record) if record.data.survey else []
    if record.data.key_by:
        text = "The figures and the table below are of each year's cells together. The CSV files have every cell."
        found.append(report.Section("Cells", text, table=_cell_samples(record)))
    found += report.age_sections(age_tables(record))
    return [*found, report.Section("Proportions at age", table=_wide(total(record)).reset_index())]


def age_tables(record: Record) -> "report.AgeTables":
    """What the plots take: the annual totals, and the check of each cell."""
    annual = total(record)
    data = annual.data
    estimates = annual.estimates
    lengths = {
        "width": np.broadcast_to(np.diff(closed(data.edges)), data.measured.shape),
        "measured": data.measured,
        "aged": data.aged.sum(2),
    }
    if estimates.fitted_lengths is not None:
        lengths["fitted"] = estimates.fitted_lengths
    others = dict(annual.tables)
    if record.converged:
        others["check"] = check_table(record)
    aged_at_age = data.aged.sum(1) + data.aged_only
    return report.AgeTables(
        _tables.proportions(annual).assign(catch=estimates.catch.ravel(), aged=aged_at_age.ravel()),
        _tables.key(annual).assign(aged=data.aged.sum(0).T.ravel()),
        _tables.tidy(annual, data.cells, ("length",), **lengths),
        others,
        data.plus_group,
        has_failed=not record.converged,
    )


def _wide(annual: Record) -> pd.DataFrame:
    """The proportions as text, by year and age."""
    data = annual.data
    proportions = annual.estimates.proportions
    text = np.where(np.isnan(proportions), "-", np.char.mod("%.3f", proportions))
    ages = [f"{age}+" if age == data.plus_group else str(age) for age in data.ages]
    return pd.DataFrame(text, pd.Index(data.years, name="year"), ages)


def _as_text(value: float) -> str:
    return "-" if np.isnan(value) else amount(value if value < 100 else round(value))


def _totals_by_year(record: Record) -> pd.DataFrame:
    totals = record.tables["design"].groupby("year")[["number", "hauls", "measured", "aged"]].sum()
    sizes = record.tables["sample_sizes"].query("sex == 'all'").pivot(index="year", columns="kind", values="input_n")
    table = totals.join(sizes[["length", "age"]].add_prefix("input n, ")).map(_as_text)
    if "sum_of_products" in record.tables:
        ratios = record.tables["sum_of_products"].set_index("year").ratio
        table["sum of products / landings"] = ratios.map(lambda ratio: "-" if np.isnan(ratio) else f"{ratio:.1%}")
    return table.reset_index()


def _cell_samples(record: Record) -> pd.DataFrame:
    sample = record.sample
    fish = {
        "measured": sample.measured.sum(1),
        "aged": sample.aged.sum((1, 2)) + sample.aged_only.sum(1),
        "catch": record.estimates.catch.sum(1),
    }
    return pd.concat([sample.cells, pd.DataFrame(fish).map(_as_text).add_suffix(" fish")], axis=1)


def _survey_sections(record: Record) -> "list[report.Section]":
    found = [report.Section("Totals and input sample sizes", table=_totals_by_year(record))]
    if record.data.survey and record.data.survey.strata is not None:
        found += report.design_sections(record.tables["design"])
    by_sex = total(record, ["sex"] if record.sexes else [])
    tables = {name: table.assign(sex=table.get("sex", "U")) for name, table in _tables.by_age(by_sex).items()}
    found += report.population_sections(tables["catch_at_age"], tables.get("weight_at_age"))
    if record.sexes:
        found[-1] = replace(
            found[-1], text=f"{found[-1].text} The figures after this are of the sexes together.".strip()
        )
    return found

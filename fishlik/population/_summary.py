"""A result as text, for the terminal and for a notebook. Both show the annual totals."""

import numpy as np
import pandas as pd

from fishlik import report
from fishlik.errors import amount
from fishlik.population._about import meaning
from fishlik.population._record import Record
from fishlik.population._totals import total
from fishlik.population._verdict import fit_lines, verdict


def headlines(record: Record) -> list[str]:
    """The method, the data and the fit, in a line each."""
    data = record.data
    lines = [
        f"Method: {record.method}" + ("" if record.converged else ". THE FIT FAILED: these numbers are not estimates"),
        f"{amount(data.aged_rows['count'].sum())} aged fish in {data.aged_rows.year.nunique()} of "
        f"{len(data.years)} years, {amount(data.lengths.sum())} in the lengths table, {len(data.ages)} ages, "
        f"{len(data.edges) - 1} length bins",
    ]
    if record.sample.key_by:
        lines.append(f"{len(record.sample.cells):,} cells, by {', '.join(['year', *record.sample.key_by])}")
    return [*lines, *fit_lines(record)]


def summary(record: Record) -> str:
    """The verdict, the headlines and the proportions."""
    lines = [*verdict(record).lines(), "", *headlines(record), meaning(record)]
    allows_for_hauls = record.allows_for_hauls or "bootstrap_replicates" in record.settings
    if record.converged and np.isnan(record.estimates.se).all():
        lines.append("There are no standard errors: a bootstrap gives them.")
    elif record.describes == "sample" and record.data.haul and not allows_for_hauls:
        lines.append("The standard errors at age take the fish as independent. A bootstrap resamples their hauls.")
    title = "Proportions at age, over all cells of each year" if record.sample.key_by else "Proportions at age"
    lines += ["", title, _proportions(total(record)).to_string()]
    if record.data.survey:
        lines += ["", totals_by_year(record).to_string(index=False)]
    return "\n".join(lines)


def snippet(record: Record) -> str:
    """What a notebook shows."""
    table = totals_by_year(record) if record.data.survey else _proportions(total(record)).reset_index()
    return report.snippet(verdict(record), headlines(record), table)


def _proportions(annual: Record) -> pd.DataFrame:
    """As text, by year and age."""
    data = annual.data
    proportions = annual.estimates.proportions
    text = np.where(np.isnan(proportions), "-", np.char.mod("%.3f", proportions))
    ages = [f"{age}+" if age == data.plus_group else str(age) for age in data.ages]
    return pd.DataFrame(text, pd.Index(data.years, name="year"), ages)


def as_count(value: float) -> str:
    """A number of fish or hauls as text."""
    return "-" if np.isnan(value) else amount(value if value < 100 else round(value))


def totals_by_year(record: Record) -> pd.DataFrame:
    """For data with a design, as text: each year's total, its samples and their input sample sizes."""
    totals = record.tables["design"].groupby("year")[["number", "hauls", "measured", "aged"]].sum()
    sizes = record.tables["sample_sizes"].query("sex == 'all'").pivot(index="year", columns="kind", values="input_n")
    table = totals.join(sizes[["length", "age"]].add_prefix("input n, ")).map(as_count)
    if "sum_of_products" in record.tables:
        ratios = record.tables["sum_of_products"].set_index("year").ratio
        table["sum of products / landings"] = ratios.map(lambda ratio: "-" if np.isnan(ratio) else f"{ratio:.1%}")
    return table.reset_index()

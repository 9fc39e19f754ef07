"""The tables that account for an expansion: the design by stratum, input sample sizes, and the sum of products."""

import numpy as np
import pandas as pd

from fishlik.data import group_cells, sexes_of, year_of_cell
from fishlik.engine import divide
from fishlik.errors import listing
from fishlik.population._ageing import Population
from fishlik.population._estimate import sum_by
from fishlik.population._expansion import Expansion, TwoStage
from fishlik.population._raising import Raising

SUM_OF_PRODUCTS_TOLERANCE = 0.02


def design_table(expansion: Expansion, raising: Raising) -> pd.DataFrame:
    """A row for each year and stratum. `raising` is that of the fish which the ages rest on."""
    frame = raising.frame
    strata = len(frame.strata)

    def hauls_in_stratum(is_counted: np.ndarray) -> np.ndarray:
        return np.bincount(raising.stratum[is_counted], minlength=strata)

    def fish_in_stratum(rows: pd.DataFrame) -> np.ndarray:
        return sum_by(rows["count"].to_numpy(), frame.stratum_of(rows), strata)

    allocation = raising.allocation
    lost = allocation.of_stratum - sum_by(allocation.of_haul, raising.stratum, strata)
    lost = np.where(lost > 1e-9 * allocation.of_stratum, lost, 0.0)
    return frame.strata[["year", "stratum"]].assign(
        hauls=hauls_in_stratum(np.ones(len(frame.hauls), bool)),
        blank_totals=hauls_in_stratum(np.isnan(raising.density)),
        unsampled_hauls=hauls_in_stratum((raising.density > 0) & (raising.sampled == 0)),
        measured=fish_in_stratum(expansion.raising.rows),
        aged=fish_in_stratum(expansion.data.aged_rows),
        number=allocation.of_stratum,
        filled_in=np.where(lost > 0, 0.0, allocation.unsampled),
        left_out=lost,
    )


def sample_sizes(expansion: Expansion, ages: TwoStage) -> pd.DataFrame:
    """Input sample sizes: those of the random samples that would have the same error (Stewart and Hamel 2014)."""
    data = expansion.data
    sexes = sexes_of(data) or ["U"]
    groups = {"all": sexes}
    if len(sexes) > 1:
        groups |= {sex: [sex] for sex in sexes if not (sex == "U" and expansion.shares_unsexed)}
    if sexes[:2] == ["F", "M"]:
        groups["F and M"] = ["F", "M"]

    tables = []
    kinds = [("length", expansion.lengths_in_two_stages, expansion.raising.rows), ("age", ages, data.aged_rows)]
    for kind, numbers, rows in kinds:
        hauls = expansion.raising.frame.labelled(rows)
        for name, chosen in groups.items():
            is_chosen = np.ones(len(rows), bool) if name == "all" else rows.sex.isin(chosen).to_numpy()
            table = {
                "input_n": _input_sample_size(expansion, numbers, None if name == "all" else chosen),
                "fish": rows[is_chosen].groupby("year")["count"].sum().reindex(data.years, fill_value=0.0),
                "hauls": hauls[is_chosen].drop_duplicates().groupby("year").size().reindex(data.years, fill_value=0),
            }
            columns = {column: np.asarray(values) for column, values in table.items()}
            tables.append(pd.DataFrame({"year": data.years, "kind": kind, "sex": name} | columns))
    return pd.concat(tables).sort_values("year", kind="stable", ignore_index=True)


def _input_sample_size(expansion: Expansion, numbers: TwoStage, sexes: list[str] | None) -> np.ndarray:
    """[year]: for the composition with the sexes pooled, or for that over these sexes side by side."""
    sample = expansion.sample
    group, groups = group_cells(sample.cells, ["year"] if sexes is None else ["year", "sex"])
    if sexes is not None:
        group = np.where(sample.cells.sex.isin(sexes), group, -1)
    year = sample.years.searchsorted(groups.year)
    plus, minus = (part.summed(group, len(groups)).shares(year) for part in numbers)
    variance = sum_by((plus.se**2 - minus.se**2).sum(1), year, len(sample.years))
    of_one_fish = sum_by((plus.value * (1 - plus.value)).sum(1), year, len(sample.years))
    return divide(of_one_fish, variance, np.nan)


def sum_of_products(expansion: Expansion, population: Population) -> tuple[pd.DataFrame | None, list[str]]:
    """For landings in weight: each year's numbers at age times weights at age, beside those landings."""
    frame = expansion.raising.frame
    if frame.size_is != "landed_weight" or population.mean_weight is None:
        return None, []
    years = expansion.data.years
    mass = (population.catch.value * np.nan_to_num(population.mean_weight.value)).sum(1)
    products = sum_by(mass, year_of_cell(expansion.sample), len(years))
    landed = frame.strata.groupby("year")["size"].sum().reindex(years).to_numpy()
    ratio = divide(products, landed, np.nan)
    table = pd.DataFrame({"year": years, "landed_weight": landed, "sum_of_products": products, "ratio": ratio})
    assert expansion.data.survey is not None and expansion.data.survey.strata is not None
    landings = expansion.data.survey.strata
    unsampled = landings[~landings.year.isin(years)].groupby("year", as_index=False).landed_weight.sum()
    if len(unsampled):
        table = pd.concat([table, unsampled.assign(sum_of_products=0.0, ratio=0.0)])
        table = table.sort_values("year", ignore_index=True)
    off = table[np.abs(table.ratio - 1) > SUM_OF_PRODUCTS_TOLERANCE]
    if off.empty:
        return table, []
    ratios = listing(f"{row.ratio:.1%} in {row.year}" for row in off.itertuples())
    return table, [
        f"Numbers at age times weights at age do not add up to the landings: they come to {ratios}. Look for strata "
        "with no samples, or for trips whose total weight is in another unit than the fish's."
    ]

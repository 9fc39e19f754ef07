"""The accounts of an expansion: the design by stratum, the input sample sizes, and the sum of products.

Also the population's entry in the ledger, and a warning for each rule that had to fill a gap.
"""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import cell_years, group_cells, row_in, sexes_of
from fishlik.engine import divide
from fishlik.errors import amount, listing, runs
from fishlik.population._ageing import Population
from fishlik.population._borrowed_ages import ledger_entry
from fishlik.population._estimate import sum_by
from fishlik.population._expansion import Aged, Expansion, TwoStage
from fishlik.population._hauls import UNNAMED
from fishlik.population._raising import Raising

_HEAVY_SHARE = 1 / 3  # of a year's total, in a few hauls, that is worth a warning
_MOST_HEAVY_HAULS = 3
_SUM_OF_PRODUCTS_TOLERANCE = 0.02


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
    products = sum_by(mass, years.searchsorted(cell_years(expansion.sample)), len(years))
    landed = frame.strata.groupby("year")["size"].sum().reindex(years).to_numpy()
    ratio = divide(products, landed, np.nan)
    table = pd.DataFrame({"year": years, "landed_weight": landed, "sum_of_products": products, "ratio": ratio})
    off = table[np.abs(ratio - 1) > _SUM_OF_PRODUCTS_TOLERANCE]
    if off.empty:
        return table, []
    ratios = listing(f"{row.ratio:.1%} in {row.year}" for row in off.itertuples())
    return table, [
        f"Numbers at age times weights at age do not add up to the landings: they come to {ratios}. Look for strata "
        "with no samples, or for trips whose total weight is in another unit than the fish's."
    ]


def population_ledger(
    expansion: Expansion, aged: Aged, design: pd.DataFrame, borrowed: dict[str, float]
) -> tuple[dict[str, Any], list[str]]:
    """The fish in the population, with those left out and filled in, and the warnings that go with them."""
    raising = aged.raising
    years = expansion.data.years
    total = design.number.sum()
    has_no_ages = np.isnan(aged.population.numbers.value).any(1)
    years_with_no_ages = np.unique(cell_years(expansion.sample)[has_no_ages])
    left_out = {
        "of hauls or strata with no sample": design.left_out.sum(),
        "of years with no ages": (design.number - design.left_out)[design.year.isin(years_with_no_ages)].sum(),
    }
    warnings = _unmatched_strata(expansion, raising, design)
    warnings += [
        f"Left out {amount(fish)} fish ({fish / total:.2%}) {reason}." for reason, fish in left_out.items() if fish
    ]
    if len(years_with_no_ages):
        warnings.append(f"There is no estimate at age for {runs(np.intersect1d(years, years_with_no_ages))}.")

    filled_in = design.filled_in.sum()
    rules = {f"fish of hauls with a catch and no sample, by the rule {raising.unsampled_rule!r}": filled_in}
    if filled_in:
        warnings.append(f"{amount(filled_in)} {next(iter(rules))} ({filled_in / total:.2%}).")
    blank = design.blank_totals.sum()
    rules["hauls with a blank total, left out of their stratum's mean"] = blank
    if blank:
        warnings.append(f"{amount(blank)} hauls with a blank total, left out of their stratum's mean.")
    lone_rules, lone_warnings = _lone_hauls(expansion, raising, design)
    rules |= borrowed | lone_rules
    rules["strata with no hauls, which add nothing"] = (design.hauls == design.blank_totals).sum()
    rules["sampled fish of strata with no landings, which stand for no catch"] = _unlanded(raising)["count"].sum()
    warnings += lone_warnings + _heavy_hauls(raising)
    return ledger_entry("The population", "raised numbers", total, left_out, rules), warnings


def _unlanded(raising: Raising) -> pd.DataFrame:
    """The sampled fish whose stratum has no landings, or is not in the table of landings."""
    frame = raising.frame
    if frame.size_is == "area":
        return raising.rows[:0]
    return raising.rows[np.append(frame.strata["size"].to_numpy(), 0.0)[frame.stratum_of(raising.rows)] == 0]


def _stratum_names(strata: pd.DataFrame) -> str:
    return listing(f"{row.stratum or '(blank)'} in {row.year}" for row in strata.itertuples())


def _unmatched_strata(expansion: Expansion, raising: Raising, design: pd.DataFrame) -> list[str]:
    """Name the strata that have a size and no sample, or a sample and no size."""
    frame = raising.frame
    survey = expansion.data.survey
    assert survey is not None
    if survey.strata is None:
        return []
    if frame.size_is == "area":
        unfished = design[design.hauls == design.blank_totals]
        unsampled = design[(design.left_out > 0) & (design.left_out >= design.number * (1 - 1e-9))]
        warnings = []
        if len(unfished):
            names = _stratum_names(unfished)
            warnings.append(f"No haul with a total is in stratum {names}, so the population there is not counted.")
        if len(unsampled):
            warnings.append(f"No fish were sampled in stratum {_stratum_names(unsampled)}, so its fish are left out.")
        return warnings

    warnings = []
    landings = frame.strata["size"]
    has_sample = sum_by(raising.sampled, raising.stratum, len(design)) > 0
    is_unsampled = (landings > 0) & ~has_sample
    if is_unsampled.any():
        shares = (landings * is_unsampled).groupby(design.year).sum() / landings.groupby(design.year).sum()
        warnings.append(
            f"Stratum {_stratum_names(design[is_unsampled])} has landings and no sampled fish, so those landings are "
            f"NOT in the catch at age. In {shares.idxmax()} they are {shares.max():.1%} of the landings. To count "
            "them, add them to the landings of a stratum that is like them."
        )
    other_years = survey.strata[~survey.strata.year.isin(expansion.data.years)]
    if len(other_years):
        warnings.append(
            f"There are landings and no sampled fish in {runs(other_years.year.unique())}, so there is no catch at age "
            f"for those landings ({amount(other_years[frame.size_is].sum())} in all)."
        )
    rows = _unlanded(raising)
    if len(rows):
        labels = frame.labelled(rows)
        if frame.is_listed:
            labels = frame.hauls.iloc[row_in(frame.hauls, labels, frame.keys)]
        warnings.append(
            f"Stratum {_stratum_names(labels[['year', 'stratum']].drop_duplicates())} has "
            f"{amount(rows['count'].sum())} sampled fish and no landings, so they stand for no catch. Its aged fish "
            "still serve the key. Add its landings, or correct its name."
        )
    is_too_few = (design.number > 0) & (design.number < design.measured * 0.999)
    if is_too_few.any():
        warnings.append(
            f"The landings of stratum {_stratum_names(design[is_too_few])} come to fewer fish than were measured "
            "there. Landings must be in single fish, or in the unit of the fish's own weights."
        )
    return warnings


def _lone_hauls(expansion: Expansion, raising: Raising, design: pd.DataFrame) -> tuple[dict[str, float], list[str]]:
    """The strata whose variance among hauls cannot be seen, and what stands in for it."""
    frame = raising.frame
    if frame.size_is == "area":
        is_lone = design.hauls - design.blank_totals == 1
        rule = "strata with one haul, given a CV of one"
        warnings = [f"{is_lone.sum():,} {rule}: {_stratum_names(design[is_lone])}."]
        return {rule: is_lone.sum()}, warnings if is_lone.any() else []

    is_unnamed = (frame.hauls.haul == UNNAMED).to_numpy()
    lone = frame.hauls[raising.is_alone & ~is_unnamed]
    worth = raising.worth_of_a_haul
    warnings = []
    if len(lone) and expansion.rules.replicates:
        basis = "as the other trips suggest" if worth > 1 else "which is the least that it can be"
        warnings.append(
            f"Stratum {_stratum_names(lone)} has one sampled trip, which cannot show how trips vary. For the standard "
            f"errors, that trip was taken to be worth {amount(worth)} independent fish, {basis}."
        )
    has_landings = expansion.data.survey is not None and expansion.data.survey.strata is not None
    if has_landings and is_unnamed.all() and expansion.rules.replicates:
        warnings.append(
            "The fish name no haul or trip, so the standard errors take them as independent, and are probably too "
            "small. Name the column that has the trip with --haul."
        )
    return {"strata with one sampled trip, whose error rests on the other strata": len(lone)}, warnings


def _heavy_hauls(raising: Raising) -> list[str]:
    """Name the years in which a few hauls hold much of the total, and far more than their even share."""
    hauls = raising.frame.hauls.assign(fish=raising.allocation.of_haul)
    found = []
    for year, own in hauls[hauls.haul != UNNAMED].groupby("year"):
        few = int(np.clip(len(own) // 10, 1, _MOST_HEAVY_HAULS))
        heaviest = own.nlargest(few, "fish")
        share = float(divide(heaviest.fish.sum(), own.fish.sum()))
        if share > max(_HEAVY_SHARE, 2.5 * few / len(own)):
            names = listing(f"{row.haul} in stratum {row.stratum}" for row in heaviest.itertuples())
            found.append(f"{share:.0%} of {year}'s is in {few} of {len(own):,} hauls ({names})")
    if not found:
        return []
    more = f"; and likewise in {len(found) - 3} more years" if len(found) > 3 else ""
    return [
        f"A few hauls hold much of the total: {'; '.join(found[:3])}{more}. Such an estimate is less sure than its "
        "standard error says. Check those hauls, and that they belong in the --index-area."
    ]

"""The population's entry in the ledger, and a warning for each rule that had to fill a gap in the design."""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import cell_years, row_in
from fishlik.engine import divide
from fishlik.errors import ROUTINE_SHARE, amount, argument, listing, routine_if, runs, year_names
from fishlik.population._borrowed_ages import ledger_entry
from fishlik.population._estimate import sum_by
from fishlik.population._expansion import Aged, Expansion
from fishlik.population._hauls import UNNAMED
from fishlik.population._raising import Raising

_FEW_LEFT_OUT = 0.01  # of a year's total, which they lower
_MOST_FROM_LONE_HAULS = 0.2  # of a year's total. With more, an assumed CV decides its standard error
_HEAVY_SHARE = 1 / 3  # of a year's total, in a few hauls, that is worth a warning
_MOST_HEAVY_HAULS = 3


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
    for reason, fish in left_out.items():
        if fish:
            message = f"Left out {amount(fish)} fish ({fish / total:.2%}) {reason}."
            warnings.append(routine_if(fish < _FEW_LEFT_OUT * design.groupby("year").number.sum().min(), message))
    if len(years_with_no_ages):
        warnings.append(f"There is no estimate at age for {year_names(np.intersect1d(years, years_with_no_ages))}.")

    filled_in = design.filled_in.sum()
    rules = {f"fish of hauls with a catch and no sample, by the rule {raising.unsampled_rule!r}": filled_in}
    if filled_in:
        message = f"Filled in {amount(filled_in)} {next(iter(rules))} ({filled_in / total:.2%})."
        warnings.append(routine_if(_worst_share(design, design.filled_in, "number") < ROUTINE_SHARE, message))
    blank = design.blank_totals.sum()
    rules["hauls with a blank total, left out of their stratum's mean"] = blank
    if blank:
        message = f"{amount(blank)} hauls with a blank total, left out of their stratum's mean."
        warnings.append(routine_if(_worst_share(design, design.blank_totals, "hauls") < ROUTINE_SHARE, message))
    lone_rules, lone_warnings = _lone_hauls(expansion, raising, design)
    rules |= borrowed | lone_rules
    rules["strata with no hauls, which add nothing"] = (design.hauls == design.blank_totals).sum()
    rules["sampled fish of strata with no landings, which stand for no catch"] = _unlanded(raising)["count"].sum()
    warnings += lone_warnings + _heavy_hauls(raising)
    return ledger_entry("The population", "raised numbers", total, left_out, rules), warnings


def _worst_share(design: pd.DataFrame, part: pd.Series, whole: str) -> float:
    """The largest share that some of the design's rows have of their year's total of the column `whole`."""
    return float((part.groupby(design.year).sum() / design[whole].groupby(design.year).sum()).max())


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
            message = f"No fish were sampled in stratum {_stratum_names(unsampled)}, so its fish are left out."
            warnings.append(routine_if(_worst_share(design, unsampled.number, "number") < _FEW_LEFT_OUT, message))
        return warnings

    warnings = []
    landings = frame.strata["size"]
    has_sample = sum_by(raising.sampled, raising.stratum, len(design)) > 0
    is_unsampled = (landings > 0) & ~has_sample
    if is_unsampled.any():
        which = "in the lengths table" if raising is expansion.raising else "that were aged"
        shares = (landings * is_unsampled).groupby(design.year).sum() / landings.groupby(design.year).sum()
        warnings.append(
            f"Stratum {_stratum_names(design[is_unsampled])} has landings and no sampled fish {which}, so those "
            f"landings are NOT in the catch at age. In {shares.idxmax()} they are {shares.max():.1%} of the "
            "landings. To count them, add them to the landings of a stratum that is like them."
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
        is_minor = _worst_share(design, design.number[is_lone], "number") < _MOST_FROM_LONE_HAULS
        warning = routine_if(is_minor, f"{is_lone.sum():,} {rule}: {_stratum_names(design[is_lone])}.")
        return {rule: is_lone.sum()}, [warning] if is_lone.any() else []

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
    if expansion.data.survey is not None and expansion.data.survey.is_landed and expansion.rules.replicates:
        warnings += _unnamed_trips(expansion, raising)
        if not expansion.rules.within_strata:
            warnings.append("Each stratum's landings are known, so trips were resampled within strata and not across.")
    return {"strata with one sampled trip, whose error rests on the other strata": len(lone)}, warnings


def _unnamed_trips(expansion: Expansion, raising: Raising) -> list[str]:
    """Fish that name no trip cannot be resampled by trip."""
    frame = raising.frame
    outcome = "so the standard errors take them as independent, and are probably too small"
    is_unnamed = (frame.hauls.haul == UNNAMED).to_numpy()
    if is_unnamed.all():
        return [f"The fish name no haul or trip, {outcome}. Name the column that has the trip with {argument('haul')}."]
    warnings = []
    is_whole_stratum = is_unnamed & raising.is_alone
    if is_whole_stratum.any():
        share = raising.allocation.of_haul[is_whole_stratum].sum() / raising.allocation.of_haul.sum()
        warnings.append(
            f"The fish of stratum {_stratum_names(frame.hauls[is_whole_stratum])} ({share:.0%} of the catch) name no "
            f"trip, {outcome}. Fill in their trips."
        )
    aged = expansion.data.aged_rows
    if len(aged) and (frame.labelled(aged).haul == UNNAMED).all():
        warnings.append(f"The aged fish name no haul or trip, {outcome}. Add that column to their table.")
    return warnings


def _heavy_hauls(raising: Raising) -> list[str]:
    """Name the years in which a few hauls hold much of the total, and far more than their even share."""
    hauls = raising.frame.hauls.assign(fish=raising.allocation.of_haul)
    found = []
    for year, of_year in hauls[hauls.haul != UNNAMED].groupby("year"):
        few = int(np.clip(len(of_year) // 10, 1, _MOST_HEAVY_HAULS))
        heaviest = of_year.nlargest(few, "fish")
        share = float(divide(heaviest.fish.sum(), of_year.fish.sum()))
        if share > max(_HEAVY_SHARE, 2.5 * few / len(of_year)):
            names = listing(f"{row.haul} in stratum {row.stratum}" for row in heaviest.itertuples())
            found.append(f"{share:.0%} of {year}'s is in {few} of {len(of_year):,} hauls ({names})")
    if not found:
        return []
    is_survey = raising.frame.size_is == "area"
    more = f"; and likewise in {len(found) - 3} more years" if len(found) > 3 else ""
    return [
        f"A few hauls hold much of the total: {'; '.join(found[:3])}{more}. Such an estimate is less sure than its "
        "standard error says. Check those hauls" + (", and that they belong in the index area." if is_survey else ".")
    ]

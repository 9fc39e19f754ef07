"""The sampling design: hauls or trips, their strata, and the sexes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fishlik.errors import InputError, amount, listing, runs
from fishlik.files import Schema, Source, Table, as_label, read_table

ALIASES = {
    "haul": "haul_id haul_no hauljoin tow tow_id trawl_id set station trip trip_id",
    "sex": "",
    "weight": "wt wgt weight_kg weight_g mass",
    "stratum": "strata stratum_id",
    "effort": "area_swept swept_area area_swept_km2",
    "total": "total_catch catch_number catch_numbers number_caught number_fish",
    "total_weight": "catch_weight catch_kg",
    "area": "stratum_area area_km2",
    "landed_number": "landings_number landings_numbers landings_n landings",
    "landed_weight": "landings_weight landings_kg",
}
_SEXES = dict.fromkeys(["f", "female", "females"], "F") | dict.fromkeys(["m", "male", "males"], "M")
_SEXES |= dict.fromkeys(
    ["", "u", "unsexed", "unknown", "undetermined", "i", "j", "juvenile", "na", "nan", "?", "-"], "U"
)


class Survey(NamedTuple):
    """Each name is part of the saved format. Without `hauls`, only the sexes or the weights were asked for."""

    hauls: pd.DataFrame | None  # year, haul, stratum, effort, and any total or total_weight
    strata: pd.DataFrame | None  # year, stratum, and one of area, landed_number and landed_weight
    by_sex: bool


def settle_sexes(table: Table, codes: Mapping[Any, str]) -> None:
    """To F, M and U. Agencies number them differently, so a number needs a code."""
    if "sex" not in table.frame:
        table.frame = table.frame.assign(sex="U")
        table.notes += [f"{table.name} has no sex column, so its fish are unsexed."] * bool(len(table.frame))
        return
    if wrong := {str(sex).upper() for sex in codes.values()} - {*"FMU"}:
        raise InputError(f"A sex code stands for F, M or U, not {listing(wrong)}.")
    known = _SEXES | {str(code).lower().removesuffix(".0"): str(sex).upper() for code, sex in codes.items()}
    sexes = as_label(table.frame.sex).str.lower().map(known)
    table.refuse(sexes.isna(), "the sex '{sex}' is not F, M or U. Say which it is with --sex-code, as in 1=M")
    table.frame = table.frame.assign(sex=sexes.astype(object))


def read_hauls(source: Source, fish: list[Table], columns: Mapping[str, str], is_datras: bool) -> Table:
    """Checked against the fish. DATRAS has aged fish from no listed haul, which serve the key alone."""
    names = ("stratum", "effort", "total", "total_weight", "year")
    schema = Schema((), ("year",), ("haul", "stratum"), names[1:4], names, columns, ALIASES)
    hauls = read_table(source, schema, "the table of hauls")
    _label(hauls, "haul", "stratum")
    for table in fish:
        if "haul" not in table.frame:
            raise InputError(f"{table.name} has no haul column. Every fish needs its haul: name it with --haul.")
        table.frame["haul"] = as_label(table.frame.haul)
    if "year" not in hauls.frame:
        if len(years := {year for table in fish for year in table.frame.year.unique()}) > 1:
            raise InputError(f"{hauls.name} has no year column, and the fish are from {runs(years)}. Add it.")
        hauls.frame["year"] = min(years, default=0)
    hauls.refuse(hauls.frame.year.isna() | (hauls.frame.haul == ""), "the year or the haul is missing. Fill it in")
    hauls.refuse(hauls.frame.duplicated(["year", "haul"]), "haul {haul} of {year:g} is listed twice. Keep one row")
    hauls.frame = hauls.frame.astype({"year": int})
    if "effort" not in hauls.frame:
        hauls.frame["effort"] = 1.0
        hauls.notes.append(f"{hauls.name} has no area_swept or effort column, so all its hauls count alike.")
    hauls.refuse(~(hauls.frame.effort > 0), "haul {haul} has no area swept, or one of zero. Correct it")
    if not {"total", "total_weight"} & {*hauls.frame} and not is_datras:
        hauls.warnings.append(
            f"{hauls.name} has no total column, so each haul's measured fish were taken as its whole catch. If they "
            "are a subsample, name the total with --column total=NAME."
        )
    listed = pd.MultiIndex.from_frame(hauls.frame[["year", "haul"]])
    for table in fish:
        is_listed = pd.MultiIndex.from_arrays([table.frame.year.astype(int), table.frame.haul]).isin(listed)
        problem = f"haul {{haul!r}} of {{year:g}} is not in {hauls.name}. Add it there, or correct it"
        table.refuse(pd.Series(~is_listed & (not is_datras or "age" not in table.frame), table.frame.index), problem)
    sampled = {year for table in fish for year in table.frame.year.unique()}
    hauls.leave_out(~hauls.frame.year.isin(sampled), "of years with no measured fish", is_asked=True)
    return hauls


def read_strata(source: Source | None, hauls: Table, columns: Mapping[str, str]) -> Table:
    """A row for each year and stratum. With no table, each stratum that was fished weighs the same."""
    if source is None:
        own = hauls.frame[["year", "stratum"]].drop_duplicates()
        hauls.notes.append("There is no table of strata, so numbers are per unit of effort, averaged over the strata.")
        return Table("", frame=own.assign(area=1 / own.groupby("year").year.transform("size"), count=0.0))
    sizes = ("area", "landed_number", "landed_weight")
    schema = Schema((), ("year",), ("stratum",), sizes, ("year", *sizes), columns, ALIASES)
    strata = read_table(source, schema, "the table of strata")
    _label(strata, "stratum")
    if len(given := [name for name in sizes if name in strata.frame]) != 1:
        raise InputError(
            f"{strata.name} needs one column of area, "
            f"landed_number or landed_weight, and has {listing(given) or 'none'}"
            ". Name it with --column area=NAME, or --ignore the others."
        )
    [size] = given
    if strata.headings[size].lower() == "landings" and size not in strata.chosen:
        strata.warnings.append("Landings were taken as numbers. If they are weights: --column landed_weight=landings.")
    is_wrong = ~(strata.frame[size] > 0) if size == "area" else strata.frame[size].isna()
    strata.refuse(is_wrong, f"stratum {{stratum}} has no {size}{', or one of zero' * (size == 'area')}. Correct it")
    keys = [name for name in ("year", "stratum") if name in strata.frame]
    strata.refuse(strata.frame[keys].isna().any(axis=1), "the year is missing. Fill it in")
    strata.refuse(strata.frame.duplicated(keys), "stratum {stratum} is listed twice. Keep one row")
    if "year" not in keys and size != "area" and hauls.frame.year.nunique() > 1:
        raise InputError(f"{strata.name} has landings and no year column. Add it.")
    strata.frame = strata.frame.astype(dict.fromkeys(keys[:-1], int))
    is_listed = pd.MultiIndex.from_frame(hauls.frame[keys]).isin(pd.MultiIndex.from_frame(strata.frame[keys]))
    problem = (
        f"stratum {{stratum!r}} is not in {strata.name}{' for {year}' * (len(keys) - 1)}. Add it there, or correct it"
    )
    hauls.refuse(pd.Series(~is_listed, hauls.frame.index), problem)
    return strata


def as_survey(hauls: Table, strata: Table, lengths: pd.DataFrame, by_sex: bool) -> Survey:
    """`lengths` are all the measured fish."""
    rows, years = (
        hauls.frame.drop(columns="count").sort_values(["year", "haul"]),
        hauls.frame[["year"]].drop_duplicates(),
    )
    fish = (lengths["count"] * lengths.get("raising", 1.0)).groupby([lengths.year, lengths.haul]).sum()
    measured = fish.reindex(pd.MultiIndex.from_frame(rows[["year", "haul"]]), fill_value=0.0).to_numpy()
    if not {"total", "total_weight"} & {*rows}:
        rows["total"] = measured
    elif "total" in rows and (short := rows.total < measured * 0.999).any():
        hauls.warnings.append(
            f"{short.sum():,} hauls have a total below their {amount(measured[short].sum())} measured fish (row "
            f"{listing(rows.index[short], 3)} of {hauls.name}). The totals were used: check that they are numbers."
        )
    own = strata.frame.drop(columns="count")
    own = own.merge(years, how="inner" if "year" in own else "cross").sort_values(["year", "stratum"])
    return Survey(rows.reset_index(drop=True), own.reset_index(drop=True), by_sex)


def _label(table: Table, *columns: str) -> None:
    for column in columns:
        table.frame[column] = as_label(table.frame[column]) if column in table.frame else "all"

"""Tables that are used together must be in the same units. Each table's own units were read with it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishlik.data._survey import Sampling
from fishlik.errors import InputError, argument
from fishlik.files import CM, KG, KM2, Table, Unit

_SURELY_OTHER_UNIT = 4  # times as long, between the largest fish of two tables. Millimetres are 10 times cm
_LIKE_INCHES = (2.2, 2.9)  # cm are 2.54 times inches


def common_length(aged: Table, lengths: Table) -> None:
    """Put two tables of fish in one unit of length, and refuse to pool two kinds of length."""
    if aged.frame.empty or lengths.frame.empty:
        return
    _check_kind_of_length(aged, lengths)
    units = [table.units.get("length") for table in (aged, lengths)]
    if None in units or units[0] == units[1]:
        _question_sizes(aged, lengths, are_known=None not in units)
        return
    common = CM if CM in units else lengths.units["length"]
    for table in (aged, lengths):
        if table.units["length"] != common:
            table.warn(
                f"lengths in {table.units['length'].name} were converted to {common.name}, the unit of the other "
                f"table. The length bins and the results are in {common.name}"
            )
            table.convert("length", common)
    _question_sizes(aged, lengths, are_known=True)


def _check_kind_of_length(aged: Table, lengths: Table) -> None:
    if None in (aged.length_kind, lengths.length_kind) or aged.length_kind == lengths.length_kind:
        return
    problem = f"{aged.name} has {aged.length_kind} lengths, and {lengths.name} has {lengths.length_kind} lengths"
    if "length" not in aged.chosen | lengths.chosen:
        confirm = argument("columns", {"length": aged.headings.get("length", "NAME")})
        raise InputError(
            f"{problem}. Convert one to the other's kind, or if they are alike, confirm it with {confirm}."
        )
    aged.warnings.append(f"{problem}. They were taken as alike, as asked.")


def _question_sizes(aged: Table, lengths: Table, are_known: bool) -> None:
    """Whatever the headings say, the largest fish of the two tables should be about as long."""
    samples = [rows[:: len(rows) // 200_000 + 1] for rows in (aged.frame.dropna(subset="length"), lengths.frame)]
    if samples[0].empty:
        return
    largest = [np.quantile(rows.length, 0.99, weights=rows["count"], method="inverted_cdf") for rows in samples]
    longer = samples[int(largest[1] > largest[0])]
    share_beyond = np.average(longer.length > 1.2 * min(largest), weights=longer["count"])
    sizes = f"Lengths reach about {largest[0]:g} in {aged.name} and {largest[1]:g} in {lengths.name}."
    cure = "Give both in the same units, or put each one's unit in its heading, as in length_mm."
    if max(largest) > _SURELY_OTHER_UNIT * min(largest) and share_beyond > 0.9:
        raise InputError(f"{sizes} Is one table in mm and the other in cm? {cure}")
    if not are_known and _LIKE_INCHES[0] * min(largest) < max(largest) < _LIKE_INCHES[1] * min(largest):
        aged.warnings.append(f"{sizes} Is one table in inches and the other in cm? {cure}")


def common_area(sampling: Sampling) -> None:
    """A stratum's fish are its area times its hauls' catch per area swept, so the two areas need one unit."""
    hauls = sampling.hauls
    strata = sampling.strata
    if hauls is None or strata is None or "area" not in strata.headings:
        return
    if "effort" not in hauls.headings and not hauls.native_format:
        raise InputError(
            f"{strata.name} has areas, and {hauls.name} has no column for the area that each haul swept. Add "
            f"area_swept, or name it with {argument('columns', {'effort': 'NAME'})}. Its other columns are: "
            f"{', '.join(map(repr, hauls.unused)) or 'none'}."
        )
    effort = hauls.units.get("effort")
    area = strata.units.get("area")
    if effort is not None and effort.measures != "area":
        hauls.warn(
            f"{hauls.headings['effort']!r} is in {effort.name} and is not an area, so the results are an index, and "
            "not the number of fish in the strata"
        )
    elif effort is not None and area is not None and effort != area:
        hauls.note(f"areas swept in {effort.name} were converted to {area.name}, the unit of the strata")
        hauls.convert("effort", area)
    elif effort is not None and area is None:
        _assume_unit(strata, "area", effort, KM2)
    elif effort is None and area is not None:
        _assume_unit(hauls, "effort", area, KM2)


def _assume_unit(table: Table, role: str, unit: Unit, usual: Unit) -> None:
    """Say that a column with no unit was taken to have that of the other table. An unusual unit gets a warning."""
    heading = table.headings.get(role, role)
    message = (
        f"{heading!r} states no unit, and was taken to be in {unit.name}, like the other table. If it is not, give "
        f"its unit with {argument('units', {heading: 'UNIT'})}"
    )
    if unit == usual:
        table.note(message)
    else:
        table.warn(message)


def common_weight(sampling: Sampling, weighed: Table | None) -> None:
    """Catches and landings in weight are divided by the weights of fish, so they are put in that unit.

    Args:
        sampling: The hauls and the strata.
        weighed: The table that has the fish's weights, if any has.
    """
    unit_of_fish = None if weighed is None else weighed.units.get("weight")
    catches = _catches_in_weight(sampling, needs_fish=weighed is not None)
    stated = [table.units[role] for table, role in catches if role in table.units]
    if weighed is not None and unit_of_fish is None and stated:
        heading = weighed.headings.get("weight", "weight")
        if stated[0].size > KG.size:
            table, role = next((table, role) for table, role in catches if role in table.units)
            raise InputError(
                f"{table.name} has {table.headings[role]!r} in {stated[0].name}, and the fish's {heading!r} in "
                f"{weighed.name} states no unit. Give it, as with {argument('units', {heading: 'kg'})}."
            )
        _assume_unit(weighed, "weight", stated[0], KG)

    common = unit_of_fish or (stated[0] if stated else None)
    if common is None:
        return
    for table, role in catches:
        if role not in table.units:
            _assume_unit(table, role, common, KG)
        elif table.units[role] != common:
            table.note(f"{table.headings[role]!r} was converted from {table.units[role].name} to {common.name}")
            table.convert(role, common)


def _catches_in_weight(sampling: Sampling, needs_fish: bool) -> Sequence[tuple[Table, str]]:
    """Those that will be used. The hauls' weights are not, if each has a number and the landings are not in weight."""
    catches = []
    if sampling.strata is not None and "landed_weight" in sampling.strata.frame:
        catches.append((sampling.strata, "landed_weight"))
    if sampling.hauls is not None and "total_weight" in sampling.hauls.frame:
        totals = sampling.hauls.frame.get("total", pd.Series([np.nan]))
        if catches or (needs_fish and totals.isna().any()):
            catches.append((sampling.hauls, "total_weight"))
    return catches

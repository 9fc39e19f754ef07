"""What changes the size of a table's numbers: their units, a raising factor, a subsample, a sample size."""

import re

import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._cells import as_code
from fishlik.files._headings import Heading, read_heading, words
from fishlik.files._records import Table
from fishlik.files._roles import MEASURES, role_of
from fishlik.files._schema import SCALING_ROLES, Match, Schema
from fishlik.files._units import CM, FISH, HOURS, KG, KM2, Unit, unit_named

_COMMON_UNITS = {unit.measures: unit for unit in (CM, KM2, KG, FISH, HOURS)}
_DATRAS_LENGTH_CODES = {".": "mm", "0": "mm", "1": "cm", "2": "cm", "5": "cm"}
_AS_WEIGHT = {"total": "total_weight", "landed_number": "landed_weight"}
_PERCENT = 100
_UNIT_IN_A_TITLE = re.compile(r"\b(thousands?|millions?|tonnes|tons)\b|'000|\(000s?\)|\(t\)", re.I)


def names_units(heading: Heading) -> bool:
    """Whether a column holds the unit of another, row by row."""
    return _subject_of_units(heading) is not None


def _subject_of_units(heading: Heading) -> str | None:
    """The "length" of "length_unit", and "" for a column that is just called unit. None for any other column."""
    if _is_length_code(heading):
        return "length"
    found = re.fullmatch("(.*?)(units?|uom)", heading.stem)
    return None if found is None else found[1]


def _is_length_code(heading: Heading) -> bool:
    return heading.stem in ("lngtcode", "lengthcode")


def settle_units(table: Table, match: Match, schema: Schema) -> None:
    """Apply any columns of units, refuse a weight where a number of fish is needed, and count in single fish."""
    chosen = match.called(schema.chosen["unit"]) if "unit" in schema.chosen else []
    if chosen:
        table.chosen.add("unit")
    headings = [match.headings[position] for position in chosen]
    for heading in headings or filter(names_units, table.clue_headings()):
        _apply_column_of_units(table, heading)
    if table.holds != "values":
        _question_title(table)
        for role, position in match.positions.items():
            if match.headings[position].remark and role in MEASURES and role != "age":
                _question_remark(table, role, match.headings[position])
    if "age" in table.units:
        raise InputError(f"{table.name}: {table.headings['age']!r} is in {table.units['age'].name}. Give whole years.")

    table.stated_units = dict(table.units)
    for role, unit in table.stated_units.items():
        if unit.measures not in MEASURES[role]:
            _question_measure(table, role, unit)
            del table.units[role]
        elif unit.measures == "number" and unit != FISH and table.holds != "values":
            message = f"{table.headings[role]!r} is in units of {unit.name}, and was converted to single fish"
            table.warn(message, is_routine=True)
            table.convert(role, FISH)


def _question_remark(table: Table, role: str, heading: Heading) -> None:
    """Brackets that hold no known unit may still change what the numbers mean."""
    remark = heading.remark
    problem = f"fishlik does not know what {remark!r} in {heading.name!r} does to its numbers"
    if role == "length":
        if re.search("upper|half|1/2", remark):
            table.warn(f"{problem}. They were taken as lengths, or as the lower limits of classes")
    elif role in table.units or (role == "effort" and "swept" not in heading.stem):
        return
    elif re.search(r"\d|cumul", remark):
        raise InputError(f"{table.name}: {problem}. Convert them to plain values, and put their unit in the heading.")
    else:
        table.warn(f"{problem}. They were used as they are")


def _question_title(table: Table) -> None:
    """A title above the header may hold the unit of the counts or the landings."""
    found = _UNIT_IN_A_TITLE.search(table.title)
    roles = [role for role in ("count", "landed_number", "landed_weight") if role in table.headings]
    if found and (table.is_wide or roles) and not table.units.keys() & {*roles}:
        table.warn(f"the title says {found[0]!r}, and was not used. If that is the unit, put it in the heading")


def _apply_column_of_units(table: Table, heading: Heading) -> None:
    codes = as_code(table.clue(heading.name))
    if _is_length_code(heading):
        codes = codes.map(lambda code: _DATRAS_LENGTH_CODES.get(code, code))
    named = {code: unit_named(code) for code in codes.unique()}
    units = {code: unit for code, unit in named.items() if unit is not None}
    role = _role_in_units(table, heading, {unit.measures for unit in units.values()})
    if role is None or {*units.values()} == {FISH}:
        return
    if role in table.units and {*units.values()} != {table.units[role]}:
        raise InputError(
            f"{table.name}: {table.heading_of(role)!r} is in {table.units[role].name}, and {heading.name!r} says "
            f"{listing(units)}. Correct one, or give {argument('ignore', [heading.name])}."
        )

    measures = next(iter(units.values())).measures
    if role in _AS_WEIGHT and measures == "weight":
        table.frame = table.frame.rename(columns={role: _AS_WEIGHT[role]})
        table.headings[_AS_WEIGHT[role]] = table.headings.pop(role)
        role = _AS_WEIGHT[role]
    units = {code: unit for code, unit in units.items() if unit.measures == measures}
    is_unknown = table.frame[role].notna() & ~codes.isin(list(units))
    if len({*units.values()}) == 1:
        is_unknown &= codes != ""
    if is_unknown.any():
        unknown = codes[is_unknown].iloc[0]
        table.refuse(is_unknown, "", f"{unknown!r} in {heading.name!r} is no unit of {measures}. Correct it")

    table.consult(heading.name, f"the unit of the {role}")
    if len({*units.values()}) == 1:
        table.units[role] = next(iter(units.values()))
        return
    common = _COMMON_UNITS[measures]
    sizes = codes.map({code: unit.size for code, unit in units.items()}).astype(float)
    table.frame = table.frame.assign(**{role: (table.frame[role] * sizes / common.size).round(9)})
    table.units[role] = common
    table.note(f"{role}s in {listing(units)} were all converted to {common.name}")


def _role_in_units(table: Table, heading: Heading, measured: set[str]) -> str | None:
    """The role whose units a column holds. "length_unit" names it, and a bare "unit" is known by its values."""
    roles = [role for role in MEASURES if role in table.headings or (role == "length" and role in table.frame)]
    subject = "" if "unit" in table.chosen else _subject_of_units(heading)
    if subject:
        roles = [role for role in roles if _is_called(table, role, subject)]
    else:
        roles = [role for role in roles if role != "age"]
    for role in roles:
        if measured & {*MEASURES[role]}:
            return role
    has_other_weights = any({"weight", "wt"} & {*words(name)} for name in table.unused)
    counted = [role for role in roles if "number" in MEASURES[role]]
    return counted[0] if counted and "weight" in measured and (subject or not has_other_weights) else None


def _is_called(table: Table, role: str, name: str) -> bool:
    return name in (role, read_heading(table.headings.get(role, "")).stem) or role_of(name) == role


def _question_measure(table: Table, role: str, unit: Unit) -> None:
    heading = table.headings[role]
    problem = f"{heading!r} is in {unit.name}, and the {role.replace('_', ' ')} should be"
    if table.holds == "totals":
        raise InputError(
            f"{table.name}: {heading!r} is in {unit.name}, and a total catch must be in numbers of fish. To raise to "
            f"landed weights, give the table as {argument('strata')}, with fish that have weights."
        )
    if table.holds == "values":
        return
    problem += " a number of fish" if "number" in MEASURES[role] else f" in a unit of {MEASURES[role][0]}"
    if role in table.chosen:
        table.warn(f"{problem}. It was used as it is, as asked")
    else:
        raise InputError(
            f"{table.name}: {problem}. Name another column with {argument('columns', {role: 'NAME'})}, or correct its "
            f"unit with {argument('units', {heading: 'UNIT'})}."
        )


def settle_scales(table: Table) -> None:
    """Scale the counts by each column that the user named for it, and drop that column."""
    roles = [role for role in SCALING_ROLES if role in table.chosen]
    if ("catch_weight" in roles) != ("sample_weight" in roles):
        both = argument("columns", {"catch_weight": "NAME", "sample_weight": "NAME"})
        raise InputError(f"{table.name}: raising a subsample by weight needs two columns: {both}.")
    frame = table.frame
    for role in roles:
        table.refuse(
            (frame["count"] > 0) & ~(frame[role] > 0), "", f"{table.headings[role]} must be above zero. Fill it in"
        )

    counts = frame["count"]
    if "factor" in roles:
        counts = counts * frame.factor.fillna(0.0)
    if "fraction" in roles:
        fraction = frame.fraction / _PERCENT if frame.fraction.max() > 1 else frame.fraction
        counts = counts * (1 / fraction.where(fraction > 0)).fillna(0.0)
    if "catch_weight" in roles:
        counts = counts * _catch_over_sample(table).fillna(0.0)
    if "sample_size" in roles:  # of a row of a matrix, or of a year's rows that state the same
        samples = [frame.index] if table.is_wide else [frame[role] for role in ("year", "sample_size") if role in frame]
        totals = counts.groupby(samples, dropna=False).transform("sum")
        counts = counts * (frame.sample_size / totals).where(totals > 0, 0.0)
    if roles:
        table.frame = frame.assign(count=counts).drop(columns=roles)


def _catch_over_sample(table: Table) -> pd.Series:
    ratio = table.frame.catch_weight / table.frame.sample_weight.where(table.frame.sample_weight > 0)
    if {"catch_weight", "sample_weight"} <= table.units.keys():
        ratio *= table.units["catch_weight"].size / table.units["sample_weight"].size
    table.refuse(ratio < 0.99, "the sample weighs more than its catch. Check which column is which, and their units")
    return ratio


def add_measured_fish(table: Table) -> None:
    """Beside a key, a column may give the fish measured in each class. Those that were not aged become rows too."""
    frame = table.frame
    rows = frame[~frame.index.duplicated()]
    aged = frame["count"].groupby(level=0).sum().reindex(rows.index)
    unaged = rows.measured.fillna(aged) - aged
    is_short = frame.index.isin(rows.index[unaged < -1e-6 * aged])
    table.refuse(pd.Series(is_short, frame.index), "more fish were aged than the {measured:g} measured. Correct it")
    extra = rows.assign(age=float("nan"), count=unaged)[unaged > 1e-6 * aged]
    table.frame = pd.concat([frame, extra]).drop(columns="measured")
    table.note(f"{table.headings['measured']!r} was taken as all the fish measured at each length, aged or not")

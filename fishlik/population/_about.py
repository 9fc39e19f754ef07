"""A report's first question: what is this? The stock, the quantity, the method, the data, and how to repeat it."""

from collections.abc import Mapping, Sequence
from typing import Any

from fishlik.data import AgeLengthData, extras_of
from fishlik.errors import amount, listing, runs
from fishlik.files import call_text, read_heading
from fishlik.population._record import MEANINGS, Record

_FULL_NAMES = {
    "fial": "The combined forward-inverse key (FIAL)",
    "direct": "Direct ages, with no key",
    "slicing": "Cohort slicing",
}
_RULES = ("unsampled", "unsexed", "replicates", "within_strata", "seed")  # the settings that are `expand`'s own


def number_unit(record: Record) -> str | None:
    """What the catch at age is in. None if it has not been raised, so that only its proportions mean anything."""
    if "total_catch" in record.tables:
        return "fish"
    return extras_of(record.data).description.numbers if record.describes == "population" else None


def unit_of(heading: str) -> str:
    """The name of the unit that a heading states, or ""."""
    unit = read_heading(heading).unit
    return "" if unit is None else unit.name


def meaning(record: Record) -> str:
    """Which fish the proportions and the catch at age describe."""
    if "total_catch" in record.tables:
        of_proportions = {"sample": "all measured fish, aged or not", "lengths": "the fish of the lengths table"}
        described = of_proportions.get(record.describes, "the whole catch")
        return f"The proportions describe {described}. The catch at age adds up to the total catch that was given."
    unit = extras_of(record.data).description.numbers
    return MEANINGS[record.describes] + ("" if unit == "fish" else f" Numbers are {unit}.")


def quantity(record: Record) -> str:
    """The name of what was estimated."""
    if number_unit(record) is None:
        return "Age composition"
    description = extras_of(record.data).description
    if not description.is_index or "total_catch" in record.tables:
        return "Catch at age"
    return "Population at age" if description.numbers == "fish" else "Survey index at age"


def method_name(record: Record) -> str:
    """To start a sentence with."""
    return _FULL_NAMES.get(record.method, f"The {record.method} key")


def about(record: Record) -> dict[str, str]:
    """The quantity and the method, and the data that they rest on."""
    unit = number_unit(record)
    key_by = record.sample.key_by
    method = method_name(record)
    if record.settings.get("pooled"):
        method += ", with all years pooled"
    if key_by:
        method += f", by {listing(['year', *key_by])}: {len(record.sample.cells):,} cells"
    survey = record.data.survey
    if survey is not None and survey.strata is not None:
        method += ". The lengths were raised to " + ("the landings" if survey.is_landed else "their hauls and strata")
    described = f"Numbers at age in each year, in {unit}." if unit else "Proportions at age in each year."
    return {
        "Quantity": f"{described} {meaning(record)}",
        "Method": f"{method}.",
        **about_data(record.data),
    }


def about_data(data: AgeLengthData, ledger: Sequence[Mapping[str, Any]] = ()) -> dict[str, str]:
    """The samples, and their lengths and ages."""
    years = "One sample with no year" if data.years.tolist() == [0] else f"Years {runs(data.years)}"
    samples = f"{amount(data.aged_rows['count'].sum())} aged fish"
    if len(data.years) > 1:
        samples += f" in {data.aged_rows.year.nunique()} of {len(data.years)} years"
    samples += f", and {data.lengths.sum():,.0f} fish in the lengths table"
    survey = data.survey
    if survey is not None and survey.hauls is not None:
        samples += f", from {len(survey.hauls):,} hauls"
    if survey is not None and survey.strata is not None and survey.strata.stratum.nunique() > 1:
        samples += f", in {survey.strata.stratum.nunique():,} strata"
    names = dict.fromkeys(entry["input"] for entry in ledger or data.ledger)

    unit = unit_of(extras_of(data).description.length_heading)
    bins = f"{len(data.edges) - 1} length bins from {data.edges[0]:g} to {data.edges[-1]:g}"
    bins += f" {unit}" if unit else ", in the input's own unit, which it does not state"
    ages = "No ages"
    if len(data.ages):
        ages = f"Ages {data.ages[0]} to {data.ages[-1]}{'+' if data.ages[-1] == data.plus_group else ''}"
    return {
        "Data": f"{years}: {samples}." + (f" From {listing(names)}." if names else ""),
        "Ages and lengths": f"{ages}. {bins}.",
    }


def command_of(record: Record, fitted_by: str = "") -> str:
    """The command that gave this result, or the Python code. `fitted_by` is the call for a result in groups."""
    reading = extras_of(record.data).description.command
    if not reading.startswith("fl."):
        return reading
    lines = ["import fishlik as fl", f"data = {reading}", f"result = {fitted_by or _fitting_call(record)}"]
    if "bootstrap_replicates" in record.settings and not fitted_by:
        replicates = record.settings["bootstrap_replicates"]
        lines.append(f"result = fl.bootstrap(result, {replicates}, seed={record.settings['bootstrap_seed']})")
    if "total_catch" in record.tables:
        totals = record.tables["total_catch"]
        lines.append(
            f"result = result.raised({dict(zip(totals.year.tolist(), totals['count'].tolist(), strict=True))})"
        )
    if record.is_total:
        lines.append(f"result = result.total({list(record.sample.key_by) or ''})")
    return "\n".join(lines)


def key_options(record: Record) -> list[str]:
    """Those that differ from their defaults, as `name=value`."""
    settings = {name: value for name, value in record.settings.items() if not name.startswith("bootstrap_")}
    rules = {name: settings.pop(name) for name in _RULES if record.data.survey and name in settings}
    options = [f"{name}={value!r}" for name, value in rules.items()]
    if record.refit is None or not hasattr(record.refit, "__name__"):
        return [*options, *(f"{name}={value!r}" for name, value in settings.items() if value is not None)]
    own = call_text(record.refit, {"data": record.data, **settings}).partition("(data")[2][2:-1]
    return [*options, own] if own else options


def _fitting_call(record: Record) -> str:
    name = getattr(record.refit, "__name__", None)
    is_built_in = name is None or record.refit.__module__.startswith("fishlik")
    if record.data.survey or name is None:
        method = repr(record.method) if is_built_in else name
        return f"fl.expand({', '.join(['data', str(method), *key_options(record)])})"
    return f"{'fl.' if is_built_in else ''}{name}({', '.join(['data', *key_options(record)])})"

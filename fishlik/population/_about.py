"""A report's first question: what is this? The stock, the quantity, the method, the data, and how to repeat it."""

from fishlik.data import AgeLengthData, extras_of
from fishlik.errors import amount, command_line, listing, runs
from fishlik.files import call_arguments, python_code, read_heading
from fishlik.population._record import MEANINGS, Record

_FULL_NAMES = {
    "fial": "The combined forward-inverse key (FIAL)",
    "direct": "Direct ages, with no key",
    "slicing": "Cohort slicing",
}
_FUNCTIONS = {"fial": "fl.fial", "direct": "fl.direct_ages"}  # the others are called like `fl.forward_key`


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


def method_text(record: Record) -> str:
    """The key, its cells, and how the lengths were raised, in sentences."""
    method = _FULL_NAMES.get(record.method, f"The {record.method} key")
    if record.settings.get("pooled"):
        method += ", with all years pooled"
    if record.sample.key_by:
        method += f", by {listing(['year', *record.sample.key_by])}"
    if record.is_total:
        method += ", added up from the cells that were fitted"
    survey = record.data.survey
    if survey is not None and survey.strata is not None:
        method += ". The samples were raised to " + ("the landings" if survey.is_landed else "their hauls and strata")
    return f"{method}."


def about(record: Record) -> dict[str, str]:
    """The quantity and the method, and the data that they rest on."""
    unit = number_unit(record)
    described = f"Numbers at age in each year, in {unit}." if unit else "Proportions at age in each year."
    return {"Quantity": f"{described} {meaning(record)}", "Method": method_text(record), **about_data(record.data)}


def about_data(data: AgeLengthData) -> dict[str, str]:
    """The samples, and their lengths and ages."""
    years = "One sample with no year" if data.years.tolist() == [0] else runs(data.years)
    samples = f"{amount(data.aged_rows['count'].sum())} aged fish"
    if len(data.years) > 1:
        samples += f" in {data.aged_rows.year.nunique()} of {len(data.years)} years"
    samples += f", and {data.lengths.sum():,.0f} fish in the lengths table"
    if data.key_by:
        samples += f", in {len(data.cells):,} cells"
    survey = data.survey
    if survey is not None and survey.hauls is not None:
        samples += f", from {len(survey.hauls):,} hauls"
    if survey is not None and survey.strata is not None and survey.strata.stratum.nunique() > 1:
        samples += f", in {survey.strata.stratum.nunique():,} strata"
    names = dict.fromkeys(entry["input"] for entry in data.ledger)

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


def repeat_with(data: AgeLengthData, steps: list[str]) -> str:
    """The command that is running, or else Python code that reads these data and then takes these steps.

    Data that a command read may have been loaded and fitted anew since, so the code starts from their folder.
    """
    reading = extras_of(data).description.command
    if command_line() or not reading:
        return command_line()
    if reading.startswith("fishlik "):
        return python_code(f"# The data were read by: {reading}", "data = fl.load('results').data", *steps)
    return python_code(f"data = {reading}", *steps)


def steps_of(record: Record) -> list[str]:
    """The Python statements that give this result from its data."""
    steps = [f"result = {_fitting_call(record)}"]
    settings = record.settings
    if "bootstrap_replicates" in settings:
        steps.append(
            f"result = fl.bootstrap(result, {settings['bootstrap_replicates']}, seed={settings['bootstrap_seed']})"
        )
    if "total_catch" in record.tables:
        totals = record.tables["total_catch"]
        steps.append(
            f"result = result.raised({dict(zip(totals.year.tolist(), totals['count'].tolist(), strict=True))})"
        )
    is_one_sex = record.is_total and _was_expanded(record) and "design" not in record.tables
    if is_one_sex:
        steps.append(f"result = result.by_sex[{record.data.measured_rows.sex.iloc[0]!r}]")
    elif record.is_total:
        steps.append(f"result = result.total({list(record.sample.key_by) or ''})")
    return steps


def key_options(record: Record) -> list[str]:
    """The options of the fit as `name=value`, without any that are known to be the defaults."""
    settings = {name: value for name, value in record.settings.items() if not name.startswith("bootstrap_")}
    if record.refit is None:
        return [f"{name}={value!r}" for name, value in settings.items() if value is not None]
    return call_arguments(record.refit, settings)


def _was_expanded(record: Record) -> bool:
    return "unsampled" in record.settings


def _fitting_call(record: Record) -> str:
    is_built_in = bool(record.citations) or record.method == "direct"
    function = _FUNCTIONS.get(record.method, f"fl.{record.method}_key")
    if not is_built_in:
        function = getattr(record.refit, "__name__", record.method)
    if _was_expanded(record):
        return f"fl.expand({', '.join(['data', function, *key_options(record)])})"
    return f"{function}({', '.join(['data', *key_options(record)])})"

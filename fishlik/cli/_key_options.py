"""The options that `fishlik ages` and `fishlik compare` share: the data, and each method's own."""

import json
from typing import Any

import click

import fishlik as fl
from fishlik import examples
from fishlik.catalogue import numbers, pairs
from fishlik.cli._options import flag_of, group, method_groups, option, parameter_of, together
from fishlik.cli._shared import Options, pop_files, pop_given, reading_options, tell
from fishlik.keys import KEYS

_EXAMPLE_TITLE = "A simulated, bluefin-like stock"
data_options = together(
    [
        click.argument("aged", required=False),
        click.argument("lengths", required=False),
        click.argument("more", nargs=-1, metavar=""),
        group(
            "The fish",
            option(
                "--key-by",
                multiple=True,
                metavar="COLUMN",
                help="A key for each season, area or gear. May be repeated, the most important first.",
            ),
            option("--example", is_flag=True, help="Use simulated, bluefin-like data."),
            option("--lengths-include-aged", is_flag=True, help="LENGTHS holds the aged fish too, so subtract them."),
            option(
                "--screen-outliers", is_flag=True, help="Leave out aged fish over 3 SD from their age's mean length."
            ),
        ),
        group(
            "A survey or a fishery",
            option("--hauls", metavar="FILE", help="year, haul, stratum, area_swept, total. Or DATRAS's HH records."),
            option(
                "--strata",
                metavar="FILE",
                help="stratum and area; or year, stratum, and landed_number or landed_weight, which need no --hauls.",
            ),
            option("--index-area", metavar="FILE", help="A table of the rectangles or strata that count."),
            option("--per-hour", is_flag=True, help="For DATRAS: numbers per hour, averaged by statistical rectangle."),
            option("--sex", metavar="COLUMN", help="Give each sex its own key."),
            option("--sex-code", "sex_codes", multiple=True, parse=pairs, metavar="CODE=F|M|U", help="As in 1=M."),
            option("--weight", metavar="COLUMN", help="The fish's weights, for weights at age."),
        ),
        group(
            "Length bins and ages",
            option(
                "--bin-width",
                type=float,
                help="By default, the step that lengths were recorded to, widened to at most 80 bins.",
            ),
            option("--bin-origin", type=float, help="Any one bin edge.  [default: 0]"),
            option("--bin-edges", parse=numbers, metavar="E1,E2,...", help="Unequal bins. The last edge may be inf."),
            option("--plus-group", type=int, help="This age and all older are one group."),
        ),
        reading_options,
    ]
)
# The options that go to `age_length_data` as they are.
_DATA = (
    "bin_width",
    "bin_origin",
    "bin_edges",
    "plus_group",
    "lengths_include_aged",
    "screen_outliers",
    "columns",
    "by",
    "key_by",
    "haul",
    "per_hour",
    "sex",
    "sex_codes",
    "weight",
)


def title_or_example(title: str | None, given: Options) -> str | None:
    """The report's title: the user's, or for `--example` one that says that the data are simulated."""
    if title:
        return title
    return _EXAMPLE_TITLE if given["example"] else None


def pop_data(given: Options) -> "fl.AgeLengthData":
    """Take the options that describe the data out of `given`, and read those data."""
    if given.get("total_catch"):  # the options that name a column are meant for the other tables
        reading = {name: given[name] for name in ("decimal", "encoding", "ignore")}
        given["total_catch"] = fl.TableFile(given["total_catch"], **reading)
    paths = [given.pop(name) for name in ("aged", "lengths", "hauls", "strata", "index_area")]
    aged, lengths, hauls, strata, index_area, *more = pop_files(given, *paths, *given.pop("more"))
    is_example = given.pop("example")
    settings = pop_given(given, given.keys() & _DATA)
    has_files = aged is not None
    if is_example == has_files:
        raise click.UsageError("Give the files AGED and LENGTHS, or --example, but not both.")
    if is_example:
        return _example_data(settings)
    design: Options = {"hauls": hauls, "strata": strata, "index_area": index_area}
    try:
        first: Any = [aged, *more] if more else aged  # only DATRAS files come in such numbers
        data = fl.age_length_data(first, lengths, **design, **settings)
    except fl.InputError:
        if lengths or hauls or not isinstance(given["growth"], dict):
            raise
        data = fl.age_length_data(None, aged, **design, **settings)  # with a curve in hand, lengths alone will do
    tell("Note", data.notes)
    return data


def _example_data(settings: Options) -> "fl.AgeLengthData":
    """The simulated stock, on its usual bins and plus group unless the options set others."""
    tell("Note", ["These are simulated, bluefin-like data. No real fish are in them."])
    defaults: Options = dict(examples.BLUEFIN_GRID)
    if "bin_edges" in settings:
        defaults["bin_width"] = None
    aged, lengths, _ = fl.example_data()
    return fl.age_length_data(aged, lengths, **(defaults | settings))


def _values(texts: tuple[str, ...]) -> Options:
    """Parse each NAME=VALUE of `--option`. A value is read as JSON if it can be, and is otherwise text."""

    def value(text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError:
            return text

    return {name.replace("-", "_"): value(text) for name, text in pairs(texts).items()}


method_options = together(
    [
        group(
            "For any method",
            option("--seed", type=int, help="[default: 0]"),
            option(
                "--total-catch",
                metavar="FILE",
                help="A table of year and catch in numbers, to raise the catch-at-age to.",
            ),
            option(
                "--option",
                "named",
                multiple=True,
                parse=_values,
                metavar="NAME=VALUE",
                help="An argument of the method's function that has no flag. May be repeated.",
            ),
        ),
        method_groups(KEYS),
    ]
)


def pop_method_options(given: Options) -> Options:
    """Take all the remaining options out of `given`, and return them under the names of the methods' arguments."""
    settings = dict(given.pop("named") or {})
    flags: dict[str, str] = {}  # for each argument, the flag that set it
    all_options = dict.fromkeys(described for method in KEYS.methods.values() for described in method.options)
    for described in all_options:
        parameter = parameter_of(described)
        taken = pop_given(given, [parameter])
        if not taken:
            continue
        if described.name in flags:
            raise click.UsageError(f"Give {flags[described.name]} or {flag_of(described)}, not both.")
        settings[described.name] = taken[parameter]
        flags[described.name] = flag_of(described)
    return settings | pop_given(given, given)

"""One species at a time: choosing it from a table, and refusing to pool several unasked."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from fishlik.errors import InputError, listing
from fishlik.files._cells import MISSING
from fishlik.files._columns import Match, Schema, plain
from fishlik.files._records import Table

_FISH = re.compile(
    r"\b(anchovy|bass|bluegill|bream|carp|catfish|charr?|cod|crappie|drum|eel|flounder|grouper|haddock|hake|halibut|"
    r"herring|mackerel|mullet|perch|pike|plaice|pollock|roach|rockfish|saithe|salmon|sardine|sauger|snapper|sole|sprat|"
    r"trout|tuna|walleye|whitefish|whiting|gadus|clupea|perca|salmo|sander|sebastes|thunnus|merluccius)$",
    re.I,
)


def settle_species(table: Table, header: list[str], match: Match, schema: Schema) -> None:
    """Keep the species that was asked for. Several are an error, unless the table is to be split by them."""
    columns = {header[position]: f"species {position}" for position in match.species}
    if schema.species is not None and columns and len(table.frame):
        wanted = {name.strip().casefold() for name in schema.species.split(",")} | {schema.species.casefold()}
        is_wanted = pd.concat([table.frame[own].str.casefold().isin(wanted) for own in columns.values()], axis=1)
        if not is_wanted.any(axis=None):
            known = listing(_named(table.frame[next(iter(columns.values()))].unique()), 20)
            raise InputError(f"{table.name} has no {schema.species!r}. Its species are: {known}.")
        table.leave_out(~is_wanted.any(axis=1), "of other species", is_asked=True)
        table.chosen.add("species")
    elif not {*match.species} & {*match.positions.values()}:
        for heading, own in columns.items():
            if len(names := _named(table.frame[own].unique())) > 1:
                raise _several(table, heading, names, "--species NAME")
            table.species |= {plain(heading): name for name in names}
    if not columns:
        for heading, column in table.unused.items():
            names = _named(column.distinct)
            if len({found[1].lower() for name in names if (found := _FISH.search(name))}) > max(1, len(names) / 3):
                raise _several(table, heading, names, f"--column species={heading} --species NAME")
    table.frame = table.frame.drop(columns=list(columns.values()))


def check_one_species(tables: Sequence[Table], asked: object) -> None:
    """The tables of one analysis must agree on it, and a species that was asked for must be somewhere."""
    for column in set.intersection(*({*table.species} for table in tables)):
        if len({table.species[column].casefold() for table in tables}) > 1:
            holds = " and ".join(f"{table.name} holds {table.species[column]}" for table in tables)
            raise InputError(f"{holds}. Give one species' files, or if they are the same, --ignore {column}.")
    if asked is not None and not any("species" in table.chosen for table in tables):
        raise InputError(
            f"There is no species column in {tables[0].name} to choose {asked} from. Name it with "
            "--column species=NAME."
        )


def _named(cells: Iterable[str]) -> list[str]:
    return sorted({cell.casefold(): cell for cell in cells if cell.lower() not in MISSING}.values())


def _several(table: Table, heading: str, names: list[str], choice: str) -> InputError:
    return InputError(
        f"{table.name}: column {heading!r} has several species ({listing(names)}). Choose one with {choice}, fit each "
        f"with --by {heading}, or pool them with --ignore {heading}. (For a DataFrame, select rows or drop the column.)"
    )

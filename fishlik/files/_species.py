"""One species at a time: choosing it from a table, and refusing to pool several unasked."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._headings import plain, words
from fishlik.files._records import Table
from fishlik.files._schema import Match
from fishlik.files._spellings import MISSING

_FISH = re.compile(
    r"\b(anchovy|bass|bluegill|bream|carp|catfish|charr?|cod|crappie|drum|eel|flounder|grouper|haddock|hake|halibut|"
    r"herring|mackerel|mullet|perch|pike|plaice|pollock|roach|rockfish|saithe|salmon|sardine|sauger|snapper|sole|sprat|"
    r"trout|tuna|walleye|whitefish|whiting|gadus|clupea|perca|salmo|sander|sebastes|thunnus|merluccius)$",
    re.I,
)


def settle_species(table: Table, match: Match, asked: str | int | None) -> None:
    """Keep the species that was asked for. Several are an error, unless the table is to be split by them."""
    columns = {match.names[position]: f"species {position}" for position in match.species}
    if asked is not None and columns and len(table.frame):
        _keep_species(table, list(columns.values()), str(asked))
    elif not {*match.species} & {*match.positions.values()}:
        for heading, column in columns.items():
            names = _named(table.frame[column].unique())
            if len(names) > 1:
                raise _several(table, heading, names, argument("species", names[0]))
            table.species |= {plain(heading): name for name in names}
    if not columns:
        _question_unnamed_species(table)
    for column in list(columns.values())[:1]:
        table.subject["species"] = listing(_named(table.frame[column].unique()))
    table.consulted |= dict.fromkeys(columns, "species")
    table.frame = table.frame.drop(columns=list(columns.values()))


def _keep_species(table: Table, columns: list[str], asked: str) -> None:
    wanted = {name.strip().casefold() for name in asked.split(",")} | {asked.casefold()}
    is_wanted = pd.concat([table.frame[column].str.casefold().isin(wanted) for column in columns], axis=1).any(axis=1)
    if not is_wanted.any():
        known = listing(_named(table.frame[columns[0]].unique()), 20)
        raise InputError(f"{table.name} has no {asked!r}. Its species are: {known}.")
    table.leave_out(~is_wanted, "of other species", is_asked=True)
    table.chosen.add("species")


def _question_unnamed_species(table: Table) -> None:
    """A column of any name may hold the names of fish."""
    for heading, column in table.unused.items():
        names = _named(column.distinct)
        kinds_of_fish = {found[1].lower() for found in map(_FISH.search, names) if found}
        if len(kinds_of_fish) > max(1, len(names) / 3) and not {"prey", "target", "bait"} & {*words(heading)}:
            choice = f"{argument('columns', {'species': heading})} and {argument('species', names[0])}"
            raise _several(table, heading, names, choice)


def check_one_species(tables: Sequence[Table], asked: object) -> None:
    """The tables of one analysis must agree on it, and a species that was asked for must be somewhere."""
    for column in set.intersection(*({*table.species} for table in tables)):
        if len({table.species[column].casefold() for table in tables}) > 1:
            holds = " and ".join(f"{table.name} holds {table.species[column]}" for table in tables)
            raise InputError(
                f"{holds}. Give one species' files, or if they are the same, {argument('ignore', [column])}."
            )
    if asked is not None and not any("species" in table.chosen for table in tables):
        raise InputError(
            f"There is no species column in {tables[0].name} to choose {asked} from. Name it with "
            f"{argument('columns', {'species': 'NAME'})}."
        )


def _named(cells: Iterable[str]) -> list[str]:
    return sorted({cell.casefold(): cell for cell in cells if cell.lower() not in MISSING}.values())


def _several(table: Table, heading: str, names: list[str], choice: str) -> InputError:
    return InputError(
        f"{table.name}: column {heading!r} has several species ({listing(names)}). Choose one, as with {choice}, fit "
        f"each with {argument('by', heading)}, or pool them with {argument('ignore', [heading])}."
    )

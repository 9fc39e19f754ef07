"""From chunks of raw cells to a `Table` of numbers and labels, with a row for each count of a matrix."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from fishlik.errors import argument, listing
from fishlik.files._cells import Parser, Spelt, as_text, labels
from fishlik.files._records import Account, Table, Unused
from fishlik.files._roles import MEASURES, length_kind
from fishlik.files._schema import Match, Schema
from fishlik.files._totals import may_mark_sums

_SAMPLE_ROWS = 5000
_MOST_DISTINCT = 300
_OLDEST_RING_AGE = 2  # no plus group of several starts so young


def parse_table(
    chunks: Iterable[pd.DataFrame],
    match: Match,
    schema: Schema,
    parser: Parser,
    default_decimal: str | None,
    clues: set[int],
    account: Account,
) -> Table:
    """Parse the columns that have a role, and keep what is needed of the others.

    Args:
        chunks: Raw cells, with the columns numbered.
        match: The header.
        schema: What the table should hold.
        parser: For this table.
        default_decimal: The decimal mark to assume, if no number shows it.
        clues: The columns to keep in `Table.clues`.
        account: What is known of the table so far.
    """
    names = match.names
    unread: dict[str, int] = {}
    for position in match.unread():
        unread.setdefault(names[position], position)
    kept = {name: position for name, position in unread.items() if schema.keeps and schema.keeps(name)}
    frames: list[pd.DataFrame] = []
    spares = []
    clue_cells = []
    unused: dict[str, Unused] = {}
    for chunk in chunks:
        has_quantities = match.wide or match.positions.keys() & {"count", *schema.numbers}
        if not frames and has_quantities:
            clues = clues | {position for position in unread.values() if may_mark_sums(chunk[position])}
        frames.append(_parse_chunk(chunk, match, schema, parser, default_decimal))
        spares.append(_columns_of(chunk, kept, as_text))
        clue_cells.append(_columns_of(chunk, {names[position]: position for position in sorted(clues)}, pd.Series))
        for name, position in unread.items():
            if name not in unused:
                unused[name] = Unused(as_text(chunk[position].head(_SAMPLE_ROWS)), set())
            if len(unused[name].distinct) < _MOST_DISTINCT:
                unused[name].distinct.update(as_text(chunk[position].drop_duplicates().head(_MOST_DISTINCT)))
    if not frames:
        empty = pd.DataFrame(columns=range(len(names)), dtype=object)
        frames.append(_parse_chunk(empty, match, schema, parser, default_decimal))

    table = Table(
        **vars(account),
        frame=pd.concat(frames),
        holds=schema.holds,
        header=names,
        headings={"year" if role == "date" else role: names[position] for role, position in match.positions.items()},
        chosen=match.chosen,
        unused=unused,
        clues=pd.concat(clue_cells) if clue_cells and clues else pd.DataFrame(),
        spare=pd.concat(spares) if spares and kept else pd.DataFrame(),
        matrix=[names[position] for position in match.wide],
    )
    table.not_used += [names[position] for position in sorted({*match.unread(), *match.ignored})]
    if match.notes:
        table.note("; ".join(match.notes))
    _record_units(table, match)
    _record_spellings(table, parser.spelt)
    return table


def _columns_of(chunk: pd.DataFrame, wanted: dict[str, int], clean: Callable[[pd.Series], pd.Series]) -> pd.DataFrame:
    return pd.DataFrame({name: clean(chunk[position]) for name, position in wanted.items()})


def _parse_chunk(
    chunk: pd.DataFrame, match: Match, schema: Schema, parser: Parser, default_decimal: str | None
) -> pd.DataFrame:
    def cells(position: int) -> pd.Series:
        return chunk[position].rename(match.headings[position].name)

    numeric = [position for role, position in match.positions.items() if not schema.is_label(role) and role != "date"]
    parser.find_decimal_mark([cells(position) for position in (*numeric, *match.wide)])
    columns = {f"species {position}": as_text(cells(position)).to_numpy() for position in match.species}
    for role, position in match.positions.items():
        if role == "date":
            columns["year"], month = parser.dates(cells(position))
            columns.setdefault("month", month)
        elif schema.is_label(role):
            columns[role] = labels(cells(position)).to_numpy()
        elif role == "month":
            columns[role] = parser.months(cells(position))
        else:
            columns[role] = parser.numbers(cells(position), "age" if schema.is_age(role) else role, default_decimal)
    frame = pd.DataFrame(columns, index=chunk.index, copy=False)
    if match.across is None:
        return frame if "count" in frame else frame.assign(count=1.0)

    of_column = _matrix_labels(match, schema, parser)
    parts = []
    for number, position in enumerate(match.wide):
        counts = parser.numbers(cells(position), "count", default_decimal)
        parts.append(frame.assign(**{role: values[number] for role, values in of_column.items()}, count=counts))
    return pd.concat(parts)


def _matrix_labels(match: Match, schema: Schema, parser: Parser) -> dict[str, np.ndarray]:
    """By role: what the heading of each column of a matrix says."""
    assert match.across is not None
    texts = pd.Series(list(match.wide.values()), index=["of the header"] * len(match.wide), name=match.across)
    texts = texts.where(texts.str.contains(r"[\[(]"), texts.str.replace(",", "."))
    of_header = Parser(parser.name, ".", parser.spelt)
    found = {match.across: of_header.numbers(texts, match.across)}
    if match.across == "year" and "month" in schema.optional and not texts.str.isdigit().any():
        found["month"] = of_header.dates(texts)[1]
    if match.sexes and "sex" in schema.labels:
        found["sex"] = np.array(list(match.sexes.values()), object)
    return found


def _record_units(table: Table, match: Match) -> None:
    for role, position in match.positions.items():
        unit = match.headings[position].unit
        if unit is not None and role in MEASURES:
            table.units[role] = unit
    for heading in match.headings:
        if heading.name in table.spare and heading.unit is not None:
            table.spare_units[heading.name] = heading.unit
    if match.across == "length" and match.wide_unit is not None:
        table.units["length"] = match.wide_unit
    table.length_kind = length_kind(table.headings.get("length", ""))


def _record_spellings(table: Table, spelt: Spelt) -> None:
    table.length_classes = sorted(spelt.length_classes)
    if spelt.length_classes:
        table.note("each class of lengths goes by its lower limit")
    if spelt.right_closed_class:
        table.warn(
            f"classes such as {spelt.right_closed_class} hold their upper limit, and fishlik's bins hold their lower "
            "one. If another table has single lengths, put them in the same classes first"
        )
    if spelt.split_year:
        table.note(f"a season such as {spelt.split_year} goes by the year in which it starts")
    if spelt.unread_codes:
        table.note(f"an age of {listing(sorted(spelt.unread_codes))} was taken as not read")
    if spelt.fractional_age:
        table.warn(
            f"ages such as {spelt.fractional_age} were rounded down to whole years. If the fraction is not a part of "
            "a year, as in a mean of two readings or a salmon's sea age, give whole ages"
        )
    if spelt.over_age is not None and spelt.over_age not in spelt.plain_ages:
        age = spelt.over_age
        table.warn(f"'>{age}' was taken as {age + 1}+, though no age is {age}. If it means {age}+, write that")
    _record_plus_ages(table, spelt)


def _record_plus_ages(table: Table, spelt: Spelt) -> None:
    """A plus marks a plus group, or else growth beyond the last ring, which a fish of any age may have."""
    marked = spelt.plus_ages
    if not marked:
        return
    youngest = min(marked)
    has_younger = any(age < youngest for age in spelt.plain_ages)
    are_rings = youngest == 0 or (len(marked) > 1 and (youngest <= _OLDEST_RING_AGE or not has_younger))
    if are_rings:
        table.note(
            f"ages such as {youngest}+ were taken as that many whole years, and not as a plus group. If the oldest is "
            f"one, give {argument('plus_group', max(marked))}"
        )
    else:
        table.plus_age = youngest if table.plus_age is None else min(youngest, table.plus_age)

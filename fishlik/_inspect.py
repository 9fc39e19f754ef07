"""`inspect`: how tables would be read, shown before anything is fitted. Nothing here imports JAX."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fishlik import ageing, data, files
from fishlik.errors import InputError, amount, argument, choose, quiet
from fishlik.files import Schema, Source, Sources, Table, TableFile

# The kinds of table, as `taken_as` names them, and as the summary does.
KINDS = {
    "fish": "fish with lengths and ages",
    "lengths": "lengths",
    "ages": "ages, for a catch curve",
    "hauls": "hauls",
    "strata": "strata",
    "index-area": "an index area",
    "total-catch": "total catches",
    "rereads": "re-reads",
}
_SIDE_ROLES = tuple(files.ALIASES)
_TOGETHER = "the tables together"
_OLDEST_FIRST_AGE = 3  # the first column of a matrix of ages. One of lengths starts higher
_LINE_WIDTH = 110


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """How some tables were read. Printing it gives the `summary`.

    Attributes:
        tables: A row for each: input, taken_as, a_row_is, and how many fish, hauls or other things it `counts` were
            read and used. A table that cannot be read has its `error`.
        columns: A row for each column: input, column, role, unit, and the option to `change_with`.
        left_out: A row for each reason: input, reason, amount, and any option to `change_with`.
        messages: input, level and text. The level is "note", "warning" or "error".
    """

    tables: pd.DataFrame
    columns: pd.DataFrame
    left_out: pd.DataFrame
    messages: pd.DataFrame

    def summary(self) -> str:
        """All of that as text, a table at a time."""
        parts = [self._of_table(table) for table in self.tables.to_dict("records")]
        together = self._messages_of(_TOGETHER)
        if together:
            parts.append("\n".join([_TOGETHER.capitalize(), *together]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.summary()

    def _of_table(self, table: Mapping[str, Any]) -> str:
        name = table["input"]
        lines = [name]
        if table["taken_as"]:
            change = argument("taken_as", flag="--as")
            lines.append(f"  Taken as:  {KINDS[table['taken_as']]}. To change that: {change}")
        if not table["error"]:
            lines.append(f"  A row is:  {table['a_row_is']}")
            lines.append(f"  Read:      {amount(table['read'])} {table['counts']}. Used: {amount(table['used'])}")
            lines += _aligned(self.columns[self.columns.input == name], ["Column", "Role", "Unit", "To change"])
            left_out = self.left_out[self.left_out.input == name]
            left_out = left_out.assign(amount=left_out.amount.map(amount))[["input", "amount", "reason", "change_with"]]
            lines += _aligned(left_out, ["Left out", "Reason", "To keep"])
        messages = self._messages_of(name)
        return "\n".join([*lines, "", *messages] if messages else lines)

    def _messages_of(self, name: str) -> list[str]:
        rows = self.messages[self.messages.input == name]
        texts = [f"{level.capitalize()}: {text}" for level, text in zip(rows.level, rows.text, strict=True)]
        wrapper = textwrap.TextWrapper(_LINE_WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False)
        return [wrapper.fill(text) for text in texts]


def _aligned(rows: pd.DataFrame, titles: list[str]) -> list[str]:
    if rows.empty:
        return []
    cells = [titles, *rows.drop(columns="input").astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["", *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)]


@dataclass
class _Input:
    """One table while it is inspected."""

    name: str
    source: Source
    kind: str = ""
    table: Table | None = None
    error: str = ""
    further_left_out: dict[str, float] = field(default_factory=dict)


def inspect(
    *tables: Source, taken_as: str | Sequence[str] | None = None, columns: Mapping[str, str] | None = None
) -> Inspection:
    """Show how tables would be read, without fitting anything: what a row is, each column's role, and what is left out.

    Tables that make up one analysis, such as aged fish, lengths, hauls and strata, are also checked against each other.

    Args:
        tables: Files or DataFrames of any kind that fishlik reads. Use a `TableFile` to give one its options.
        taken_as: The kind of each table, where its headings mislead: "fish", "lengths", "ages", "hauls", "strata",
            "index-area", "total-catch" or "rereads". One kind stands for all the tables.
        columns: Which column holds what, where fishlik cannot tell: `{"length": "tl"}`.

    Returns:
        What was found. A table that cannot be read raises nothing: its error is in the result.

    Raises:
        InputError: If there is no table, or `taken_as` does not fit the tables.

    Examples:
        >>> fish = pd.DataFrame({"Year": 2020, "TL (mm)": [305, 412, 388], "Age": ["2", "4", "NR"]})
        >>> fl.inspect(fish).columns[["column", "role", "unit"]].to_numpy().tolist()
        [['Year', 'year', ''], ['TL (mm)', 'length', 'mm'], ['Age', 'age', '']]
    """
    kinds = _kinds_asked(taken_as, len(tables))
    chosen = dict(columns or {})
    with quiet():
        inputs, together = _inputs(tables, kinds)
        for each in inputs:
            each.kind = each.kind or _attempt(each, _guess_kind, each.source, chosen) or ""
        found = [each.kind for each in inputs]
        has_lengths = found.count("fish") == found.count("lengths")
        for each in inputs:
            if not each.error:
                each.table = _attempt(each, _read, each.source, each.kind, chosen, has_lengths)
        joint_messages = _check_together(inputs, chosen, together)
    return _inspection(inputs, joint_messages)


def _kinds_asked(taken_as: str | Sequence[str] | None, count: int) -> list[str]:
    if not count:
        raise InputError("Give at least one table to inspect.")
    kinds = [taken_as] if isinstance(taken_as, str) else list(taken_as or ())
    for kind in kinds:
        choose(KINDS, kind, "kind of table")
    if len(kinds) not in (0, 1, count):
        raise InputError(f"Give {argument('taken_as', flag='--as')} one kind, or one for each of the {count} tables.")
    return kinds if len(kinds) == count else (kinds or [""]) * count


def _attempt(concerned: _Input, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError as error:
        concerned.error = str(error)
        return None


def _inputs(sources: Sequence[Source], kinds: list[str]) -> tuple[list[_Input], dict[str, Any]]:
    """One for each table, of which a DATRAS or Stock Synthesis file has several; and any options that those imply."""
    inputs = []
    datras = []
    for number, (source, kind) in enumerate(zip(sources, kinds, strict=True), 1):
        file = files.as_file(source)
        each = _Input(f"table {number}" if isinstance(file.path, pd.DataFrame) else str(file.path), file, kind)
        native_format = _attempt(each, files.native_format, file)
        if native_format == "DATRAS":
            datras.append(file)
        elif native_format:
            inputs += _native_inputs([file], each.name)
        else:
            inputs.append(each)
    if datras:
        inputs += _native_inputs(datras, " and ".join(str(file.path) for file in datras))
    return inputs, {"lengths_include_aged": bool(datras)}


def _native_inputs(native_files: list[TableFile], name: str) -> list[_Input]:
    whole = _Input(name, native_files[0])
    sources = _attempt(whole, files.plain_tables, native_files, None, None)
    if sources is None:
        return [whole]
    return [_Input(f"{name}: ages", sources.aged, "fish"), _Input(f"{name}: lengths", sources.lengths, "lengths")]


def _guess_kind(source: Source, chosen: Mapping[str, str]) -> str:
    """From the roles that the headings name."""
    everything = Schema((), ("year", "length", "age", "count"), chosen=chosen, aliased=_SIDE_ROLES, holds="readings")
    first_rows = files.read_first_rows(source, everything, "the table")
    headings = [files.read_heading(name) for name in first_rows if name]
    named = {files.plain(heading.name) for heading in headings}
    roles = {files.role_of(heading.name) for heading in headings}
    roles |= {role for role in _SIDE_ROLES if any(files.is_named(heading, role) for heading in headings)}
    roles |= {role for role, name in {**chosen, **files.as_file(source).columns}.items() if files.plain(name) in named}
    readings = [heading for heading in headings if files.is_reading(heading) and not files.is_named(heading, "reader")]
    matrix = [label for label in map(files.wide_label, first_rows) if label is not None]

    is_a_matrix = len(matrix) >= (5 if len(readings) >= 2 else 2)  # age1 and age2 are readings
    if is_a_matrix:
        roles.add(_guess_role_across(matrix, roles))
    elif "readings" in chosen or (len(readings) >= 2 and not {"age", "length"} <= roles):
        return "rereads"
    if {"fish", "reader", "age"} <= roles and "length" not in roles:
        return "rereads"
    if roles & {"age", "length"}:
        return "fish" if {"age", "length"} <= roles else "ages" if "age" in roles else "lengths"
    if "haul" in roles:
        return "hauls"
    if roles & {"stratum", "rectangle"} and not roles & {"area", "landed_number", "landed_weight"}:
        return "index-area"
    if "year" in roles and len(headings) == 2:
        return "total-catch"
    if roles & {"area", "landed_number", "landed_weight"}:
        return "strata"
    raise InputError(
        f"Its headings ({', '.join(heading.name for heading in headings)}) are not those of any kind of table. Name "
        f"its columns with {argument('columns', {'ROLE': 'NAME'})}, or its kind with "
        f"{argument('taken_as', flag='--as')}."
    )


def _guess_role_across(matrix: Sequence[Any], roles: set[str | None]) -> str:
    first = matrix[0]
    if files.is_year(first.label):
        return "year"
    if first.role or roles & {"age", "length"}:
        return first.role or ("age" if "length" in roles else "length")
    return "age" if first.label.isdigit() and int(first.label) <= _OLDEST_FIRST_AGE else "length"


def _read(source: Source, kind: str, chosen: Mapping[str, str], has_lengths: bool) -> Table:
    """Read one table as the commands do. The user's choice of columns may be meant for another table."""
    headings = files.read_first_rows(source, Schema((), ("year", "length", "age"), chosen=chosen), "the table")
    named = {files.plain(heading) for heading in headings}
    chosen = {role: name for role, name in chosen.items() if files.plain(name) in named or role == "readings"}
    if kind == "rereads":
        return ageing.read_rereads(source, chosen)[1]
    if kind == "total-catch":
        return files.read_total_catch(source)
    if kind in ("hauls", "strata", "index-area"):
        design = [source if kind == name else None for name in ("hauls", "strata", "index-area")]
        return data.read_sampling(design[0], design[1], design[2], (), chosen).tables[0]
    if kind == "ages":
        layout = data.Layout((), cohorts=False, haul=None, haul_total=None, sample_size=None)
        table = data.read_ages(Sources(source, None, None), layout, chosen)
        data.question_picking(table, data.length_column(table, chosen))
        table.leave_out(table.frame.age.isna() & (table.frame["count"] > 0), "with no age")
        return table

    roles = ("haul", "sex", "weight")
    if kind == "lengths":
        return data.read_fish(Sources(None, source, None), (), None, chosen, design=roles).lengths
    no_lengths = pd.DataFrame(columns=["year", "length"]) if has_lengths else None
    return data.read_fish(Sources(source, no_lengths, None), (), None, chosen, design=roles).inputs[0]


def _check_together(inputs: list[_Input], chosen: Mapping[str, str], options: dict[str, Any]) -> list[tuple[str, str]]:
    """Read the tables as one analysis, if they make one. Returns the level and the text of each further message."""
    arguments = {"fish": "aged", "lengths": "lengths", "hauls": "hauls", "strata": "strata", "index-area": "index_area"}
    parts = [each for each in inputs if each.kind in arguments]
    kinds = [each.kind for each in parts]
    tables = [each.table for each in inputs if each.table is not None]
    try:
        if len(tables) == len(inputs):
            files.check_options(tables)
            _check_named(chosen, tables)
        if any(each.error for each in parts) or len({*kinds}) < len(kinds) or not {"fish", "lengths"} & {*kinds}:
            return []
        sources: dict[str, Any] = {"aged": None} | {arguments[each.kind]: each.source for each in parts}
        joint = data.age_length_data(**sources, **options, columns=chosen)
    except InputError as error:
        return [("error", str(error))]

    holdings = {"all fish": "fish", "aged fish": "fish", "index area": "index-area"}
    for entry in joint.ledger:
        parts[kinds.index(holdings.get(entry["holding"], entry["holding"]))].further_left_out = entry["left_out"]
    said = {_without_name(message) for table in tables for message in (*table.notes, *table.warnings)}
    messages = [*(("note", note) for note in joint.notes), *(("warning", warning) for warning in joint.warnings)]
    return [(level, text) for level, text in messages if _without_name(text) not in said]


def _check_named(chosen: Mapping[str, str], tables: list[Table]) -> None:
    headings = {files.plain(heading) for table in tables for heading in table.header}
    for role, name in chosen.items():
        if role != "readings" and files.plain(name) not in headings:
            raise InputError(f"No table has a column {name!r} to take as its {role}.")


def _without_name(message: str) -> str:
    """A message without the name of its table, which the summary gives above it."""
    name, _, rest = message.partition(": ")
    is_a_name = rest and (" " not in name or name.startswith("the ") or Path(name).suffix)
    return rest if is_a_name else message


def _inspection(inputs: list[_Input], joint_messages: list[tuple[str, str]]) -> Inspection:
    tables = []
    columns = []
    left_out = []
    messages = []
    for each in inputs:
        row: dict[str, Any] = {"input": each.name, "taken_as": each.kind, "error": each.error}
        table = each.table
        if table is None:
            messages.append((each.name, "error", each.error))
        else:
            read = table.ledger("")["read"]
            reasons = table.left_out | each.further_left_out
            used = read + sum(table.added.values()) - sum(reasons.values())
            counts = "fish" if table.holds == "totals" else table.holds
            row |= {"a_row_is": table.row_is, "counts": counts, "read": read, "used": used}
            columns += [(each.name, *column) for column in _columns(table)]
            left_out += [(each.name, reason, count, table.undo.get(reason, "")) for reason, count in reasons.items()]
            messages += [(each.name, "note", _without_name(note)) for note in table.notes]
            messages += [(each.name, "warning", _without_name(warning)) for warning in table.warnings]
        tables.append(row)
    messages += [(_TOGETHER, level, text) for level, text in joint_messages]
    return Inspection(
        tables=pd.DataFrame(tables, columns=["input", "taken_as", "a_row_is", "counts", "read", "used", "error"]),
        columns=pd.DataFrame(columns, columns=["input", "column", "role", "unit", "change_with"]),
        left_out=pd.DataFrame(left_out, columns=["input", "reason", "amount", "change_with"]),
        messages=pd.DataFrame(messages, columns=["input", "level", "text"]),
    )


def _columns(table: Table) -> list[tuple[str, str, str, str]]:
    """The heading, the role, the unit and the option that changes them, for each column in the file's order."""
    found = {}
    for role, heading in table.headings.items():
        change = argument("columns", {role: "NAME"})
        if role == heading and role not in (*files.ALIASES, "year", "month", "length", "age", "count"):
            role, change = "a reading", argument("columns", {"readings": "NAME,NAME"})
        unit = table.stated_units.get(role)
        if role in files.MEASURES and (unit or role not in ("age", "count", "total")):
            change += f", {argument('units', {heading: 'UNIT'})}"
        found[heading] = (heading, role, unit.name if unit else "", change)
    for heading, taken_as in table.consulted.items():
        found[heading] = (heading, taken_as, "", argument("ignore", [heading]))
    if table.matrix:
        span = f"{table.matrix[0]} to {table.matrix[-1]}"
        found[table.matrix[0]] = (span, "counts", "", argument("ignore", ["NAME"]))
    not_used = (argument("columns", {"ROLE": "NAME"}),)
    shown = [heading for heading in table.header if heading and heading not in table.matrix[1:]]
    return [found.get(heading, (heading, "not used", "", *not_used)) for heading in shown]

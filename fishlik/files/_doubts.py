"""Tables that can be read, but may not mean what they seem to. Each doubt names the flag that ends it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fishlik.errors import InputError, listing
from fishlik.files._cells import MISSING
from fishlik.files._columns import Match, Schema, plain, words
from fishlik.files._records import Table
from fishlik.files._text import GUESSED_ENCODING


def _any_of(alternatives: str) -> re.Pattern[str]:
    return re.compile(alternatives.replace(" ", "|"))


_MEASURE = _any_of(
    "w(ei)?g?h?ts? wgt mass biomass kg grams? mean avg sd se cv var depth lat(itude)? lon(g|gitude)? temp(erature)? id"
)
_THING = _any_of(
    "haul tow set station stn site trip cruise vessel ship gear net mesh area stratum region lake sex mat(urity)? "
    "stage month day quarter season date time year yr length len tl fl sl age cohort readers? reads? readings? tag "
    "code fleet partition specimen otolith sample serial record row unnamed x quality"
)
_COUNT = _any_of(
    r"n nos? nr nb num numbers? cnt catch caught measured individuals indiv qty quantity total anzahl antall? aantal "
    r"nombre numero effectif prop(ortion)? percent pct density .*(count|freq|cpue|abund|pop$|population|numat|noat).*"
)
_SAMPLE_SIZE = _any_of("n nsamp nsamples? (input|eff|effective)n n(eff|input|fish|aged) (input|effective)?samplesize")
_FACTOR = _any_of("(raising|raise|expansion|exp|sub|subsampling|subsample|scaling)factor raising expansion multiplier")


def question_table(table: Table, header: list[str], match: Match, schema: Schema) -> None:
    _question_readings(table, header, match)
    _question_empty_columns(table, schema)
    if "year" in schema.required and "year" not in table.frame:
        _question_years(table)
    if "count" in schema.optional:
        if not table.is_wide:
            (_question_serial if "count" in match.positions else _question_counts)(table)
        _question_scales(table, is_counted=table.is_wide or "count" in match.positions)
    _question_labels(table, schema)


def numbers_in(cells: pd.Series) -> pd.Series | None:
    """An unused column as numbers, if that is what it holds."""
    is_missing = cells.str.lower().isin(MISSING)
    values = pd.to_numeric(
        cells.str.replace(r"[\s']|,(?=\d{3}\b)", "", regex=True).str.replace(",", "."), errors="coerce"
    )
    return values if values.notna().any() and (values.notna() | is_missing).mean() > 0.95 else None


def _question_readings(table: Table, header: list[str], match: Match) -> None:
    if match.across == "age" and len(match.wide) <= 4 and list(match.wide.values()) == list("1234"[: len(match.wide)]):
        names = [header[position] for position in match.wide]
        if not names[0].isdigit() and table.frame.drop(columns="count").duplicated().any():
            raise InputError(
                f"{table.name}: {listing(map(repr, names))} could be several readings of each fish, or counts at "
                "those ages. Choose a reading with --column age=NAME, or name the columns by their ages alone."
            )


def _question_empty_columns(table: Table, schema: Schema) -> None:
    """Only a table of aged fish can do without its ages or its lengths."""
    for role, heading in table.headings.items():
        if (
            role in ("month", "unit", *{*schema.aliases} & {*schema.may_lack}, "sex")
            or role not in table.frame
            or table.frame.empty
        ):
            continue
        if (table.frame[role].isna() | (table.frame[role] == "")).all():
            others = f" The columns not used are {listing(map(repr, table.unused))}." if table.unused else ""
            cure = f"name another with --column {role}=NAME" if role in schema.required else f"--ignore {heading}"
            message = f"{table.name}: column {heading!r} is empty in every row.{others} Fill it in, or {cure}."
            if role not in ("age", "length") or not {"age", "length"} <= {*table.frame}:
                raise InputError(message)
            table.warnings.append(message)


def _question_years(table: Table) -> None:
    """A table with no year is one sample, unless a column of another name seems to hold years."""
    for heading, column in table.unused.items():
        values = numbers_in(pd.Series(sorted(column.distinct), dtype=object))
        is_named = {"year", "yr", "date", "time", "season"} & {*words(heading)} or re.search("year|date", heading, re.I)
        if len(column.distinct - {""}) > 1 and (
            is_named or (values is not None and values.dropna().between(1900, 2100).all())
        ):
            raise InputError(
                f"{table.name} has no year column, and {heading!r} may be it. Say so with --column year={heading}, or "
                f"take the table as one sample with --ignore {heading}."
            )


def _question_serial(table: Table) -> None:
    column, head = table.headings["count"], table.frame["count"].head(5000)
    if column.lower() != "count" and "count" not in table.chosen and len(head) >= 10 and (head.diff()[1:] == 1).all():
        raise InputError(
            f"{table.name}: column {column!r} goes up by one in each row, so it numbers the fish and does not "
            f"count them. Pass over it with --ignore {column}, or confirm it with --column count={column}."
        )


def _question_counts(table: Table) -> None:
    """With no count column each row is one fish, which is wrong if a column of another name holds the counts."""
    head = pd.DataFrame({heading: column.head for heading, column in table.unused.items()})
    rows = table.frame.drop(columns="count")[table.frame.index.isin(head.index)]
    if len(rows) < 3 or not {"age", "length"} & {*rows}:
        return
    head = head.loc[rows.index]
    numbers = {heading: numbers_in(head[heading]) for heading in head if not _names_something_else(heading)}
    suspects = {heading: values for heading, values in numbers.items() if values is not None and _may_count(values)}
    sorters = head[
        [heading for heading in head if heading not in suspects and head[heading].nunique() <= len(head) / 2]
    ]
    has_cells = _has_a_row_a_cell(pd.concat([rows, sorters.add_prefix("unused ")], axis=1))
    if not has_cells:  # a haul's total is repeated beside each of its fish
        groups = pd.concat([sorters, rows.drop(columns=["length", "age"], errors="ignore")], axis=1)
        suspects = {heading: values for heading, values in suspects.items() if not _is_of_a_group(values, groups)}
    named = [heading for heading in suspects if any(map(_COUNT.fullmatch, words(heading)))]
    whole = [
        heading for heading, values in suspects.items() if (values.dropna() % 1 == 0).all() and not values.is_unique
    ]
    if likely := named or (list(suspects) if has_cells else []):
        raise InputError(
            f"{table.name} has no count column, and {listing(map(repr, likely))} may be it. Say so with --column "
            f"count={likely[0]}, or take each row as one fish with --ignore {likely[0]}. (For a DataFrame, use "
            f"columns={{'count': {likely[0]!r}}}, or drop the column.)"
        )
    if possible := list(head) if has_cells and len(rows) >= 5 else whole:
        table.warnings.append(
            f"{Path(table.name).name} has no count column, so each row was taken as one fish"
            f"{', yet no two rows are alike' * has_cells}. If {listing(map(repr, possible))} holds counts, say so with "
            "--column count=NAME; if not, with --ignore NAME."
        )


def _names_something_else(heading: str) -> bool:
    """Such as "weight", "haul" or "fish_no", but not "n_per_haul"."""
    parts = words(heading)
    if any(map(_MEASURE.fullmatch, parts)) or _FACTOR.fullmatch(plain(heading)) or not parts:
        return True
    if not any(map(_THING.fullmatch, parts)) and parts[0] != "fish":
        return False
    is_numbering = len(parts) == 2 and parts[1] in ("no", "nr", "num", "number") and parts[0] not in ("age", "length")
    return is_numbering or not any(map(_COUNT.fullmatch, parts)) or parts[-1] in ("reads", "readers", "readings")


def _may_count(values: pd.Series) -> bool:
    is_serial = len(values) >= 5 and (values.diff()[1:] == 1).mean() > 0.9
    return bool(not is_serial and (values != 1).any() and not (values.between(-8, 0, "left")).any())


def _is_of_a_group(values: pd.Series, groups: pd.DataFrame) -> bool:
    return (values.diff() == 0).mean() > 0.85 or any(
        (values.groupby(labels.to_numpy()).nunique() <= 1).all() for _, labels in groups.items()
    )


def _has_a_row_a_cell(rows: pd.DataFrame) -> bool:
    """Whether lengths or ages mostly run on one step at a time and hardly repeat, as single fish's never would."""
    along = "length" if "length" in rows else "age"
    others = [name for name in rows if name != along]
    ordered = rows.sort_values(along)
    steps = ordered.groupby(others, dropna=False)[along].diff() if others else ordered[along].diff()
    return bool((steps == 0).mean() < 0.03 and np.isclose(steps, steps[steps > 0].min()).mean() > 0.5)


def _question_scales(table: Table, is_counted: bool) -> None:
    name = Path(table.name).name
    for heading, column in table.unused.items():
        if (values := numbers_in(column.head)) is None:
            continue
        if _FACTOR.fullmatch(plain(heading)) and (values != 1).any():
            table.warnings.append(
                f"{name}: the counts were not multiplied by {heading!r}. Do that with --column factor={heading}, or "
                f"--ignore {heading}."
            )
        if is_counted and _SAMPLE_SIZE.fullmatch(plain(heading)):
            totals = table.frame["count"].groupby(level=0).sum().reindex(values.index)
            if not (table.is_wide and np.allclose(totals, values, rtol=0.01, equal_nan=True)):
                table.warnings.append(
                    f"{name}: the counts were taken as numbers of fish, whatever {heading!r} says. If they are "
                    f"proportions or raised, scale them with --column sample_size={heading}; if not, "
                    f"--ignore {heading}."
                )


def _question_labels(table: Table, schema: Schema) -> None:
    """Labels stay as they were written, so a slip of the pen or a wrong code page would split or garble a group."""
    for column in schema.labels:
        if column not in table.frame or table.frame[column].dtype.kind != "O":
            continue
        words = pd.Series(table.frame[column].unique(), dtype=object)
        if len(alike := words[words.str.casefold().str.rstrip(".").duplicated(keep=False) & (words.str.len() > 0)]):
            table.warnings.append(
                f"{Path(table.name).name}: {listing(map(repr, alike))} are kept apart in column {column!r}. If any "
                "are the same, write them alike."
            )
        if any(GUESSED_ENCODING in note for note in table.notes) and not all(map(str.isascii, words)):
            table.warnings.append(
                f"{Path(table.name).name} is not UTF-8, so names in column {column!r} may be garbled. Give its "
                "encoding."
            )

"""Whether a row is one fish or a count of fish, and whether other columns should change the counts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._cells import numbers_in
from fishlik.files._headings import any_of, plain, read_heading, words
from fishlik.files._records import Table
from fishlik.files._roles import role_of
from fishlik.files._schema import Match, Schema

_MEASURE = any_of(
    "w(ei)?g?h?ts? wgt mass biomass kg grams? mean avg sd se cv var depth lat(itude)? lon(g|gitude)? temp(erature)? id "
    "annuli rings vertebrae lice parasites? rakers readability confidence"
)
_THING = any_of(
    "haul tow set station stn site trip cruise vessel ship gear net mesh area stratum region lake sex mat(urity)? "
    "stage month day quarter season date time year yr length len tl fl sl age cohort readers? reads? readings? tag "
    "code fleet partition specimen otolith sample serial record row unnamed x quality"
)
_COUNT = any_of(
    r"n nos? nr nb num numbers? cnt catch caught measured individuals indiv qty quantity total anzahl antall? aantal "
    r"nombre numero effectif prop(ortion)? percent pct density .*(count|freq|cpue|abund|pop$|population|numat|noat).*"
)
_STEPS_WITHOUT_A_REPEAT = 20  # single fish that are so often one step apart would be alike about ten times
_NUMBERING = ("no", "nr", "num", "number")
_MEASURED = any_of("n nl nlen nlengths? lf (n|no|num|number|total|fish)?measured count freq(uency)? number total")
_SAMPLE_SIZE = any_of("n nsamp nsamples? (input|eff|effective)n n(eff|input|fish|aged) (input|effective)?samplesize")
_FACTOR = any_of("(raising|raise|expansion|exp|sub|subsampling|subsample|scaling)factor raising expansion multiplier")
_FRACTION = any_of(
    "(sub)?sampl(e|ed|ing)(fraction|ratio|rate|proportion) "
    "(fraction|prop|proportion|percent|pct)(sub)?(sampled|measured)"
)
_WEIGHT_WORDS = ("weight", "wt", "wgt", "kg")
_SAMPLE_WORDS = ("sample", "sampled", "subsample", "subsampled", "sub", "measured", "samp")
_CATCH_WORDS = ("catch", "total", "fraction", "landed", "landing", "category", "cat", "haul")


def find_measured(match: Match, cells: pd.DataFrame, name: str) -> None:
    """Beside a matrix of length by age, find any column that holds all the fish measured at each length.

    Args:
        match: The header, which gains the role "measured".
        cells: The first rows, as text.
        name: The table's, for messages.
    """
    has_lengths = any(role_of(heading) == "length" for heading in match.names)
    if match.across != "age" or not has_lengths or "measured" in match.positions:
        return
    columns = [numbers_in(cells[position]) for position in match.wide]
    aged = sum(column.fillna(0.0) for column in columns if column is not None)
    for position in match.unread():
        heading = match.names[position]
        values = numbers_in(cells[position])
        if values is None or (values < aged).any() or not (values > 1.01 * aged).any():
            continue
        if _MEASURED.fullmatch(plain(heading)):
            match.positions["measured"] = position
            return
        if not _names_something_else(heading) and role_of(heading) is None:
            raise InputError(
                f"{name}: {heading!r} is never below the number aged at its length, so it may be the fish measured. "
                f"Say so with {argument('columns', {'measured': heading})}, or give {argument('ignore', [heading])}."
            )


def question_counts(table: Table, schema: Schema) -> None:
    """Refuse or warn of each column that may hold the counts, or that may have to scale them."""
    is_counted = table.is_wide or "count" in table.headings
    if "count" in table.headings and table.holds == "fish":
        _question_serial_numbers(table)
    elif not is_counted:
        _question_unnamed_counts(table, [name for name in table.frame if name != "age" and schema.is_age(name)])
    _question_scales(table, is_counted)
    _question_subsample_weights(table)


def _question_serial_numbers(table: Table) -> None:
    heading = table.headings["count"]
    counts = table.frame["count"].head(5000)
    if heading.lower() == "count" or "count" in table.chosen or len(counts) < 10:
        return
    steps = counts.diff()[1:]
    starts_again = counts[1:] == 1
    if (steps == 1).mean() > 0.7 and ((steps == 1) | starts_again).mean() > 0.95:
        raise InputError(
            f"{table.name}: column {heading!r} goes up by one from row to row, so it numbers the fish and does not "
            f"count them. Pass over it with {argument('ignore', [heading])}, or confirm it with "
            f"{argument('columns', {'count': heading})}."
        )


def _question_unnamed_counts(table: Table, readings: Sequence[str]) -> None:
    """With no count column each row is one fish, which is wrong if a column of another name holds the counts."""
    head = pd.DataFrame({heading: column.head for heading, column in table.unused.items()})
    rows = table.frame.drop(columns="count")[table.frame.index.isin(head.index)]
    if len(rows) < 3 or not {"age", "length", *readings} & {*rows}:
        return
    head = head.loc[rows.index]
    numbers = {heading: numbers_in(head[heading]) for heading in head if not _names_something_else(heading)}
    suspects = {heading: values for heading, values in numbers.items() if values is not None and _may_count(values)}
    few_valued = [heading for heading in head if heading not in suspects and head[heading].nunique() <= len(head) / 2]
    sorters = head[few_valued]
    described = pd.concat([rows, sorters.add_prefix("unused ")], axis=1)
    if readings:
        is_a_tally = len(rows) >= 10 and not rows.duplicated().any() and rows[readings[0]].duplicated().mean() > 0.4
    else:
        is_a_tally = _has_a_row_a_class(rows) or _has_a_row_a_class(described)
    if is_a_tally:
        _refuse_weights_as_counts(table)
    else:  # a haul's total is repeated beside each of its fish
        groups = described.drop(columns=["length", "age", *readings], errors="ignore")
        suspects = {heading: values for heading, values in suspects.items() if not _is_of_a_group(values, groups)}

    named = [heading for heading in suspects if any(map(_COUNT.fullmatch, words(heading)))]
    likely = named or (list(suspects) if is_a_tally else [])
    if likely:
        raise InputError(
            f"{table.name} has no count column, and {listing(map(repr, likely))} may be it. Say so with "
            f"{argument('columns', {'count': likely[0]})}, or take each row as one fish with "
            f"{argument('ignore', [likely[0]])}."
            + (" If each holds a part of the fish, such as one sex, add them up first." if len(likely) > 1 else "")
        )
    whole = [name for name, values in suspects.items() if (values.dropna() % 1 == 0).all() and not values.is_unique]
    possible = list(head) if is_a_tally and len(rows) >= 5 else whole
    if possible and not readings:
        table.warnings.append(
            f"{Path(table.name).name} has no count column, so each row was taken as one fish"
            f"{', yet no two rows are alike' if is_a_tally else ''}. If {listing(map(repr, possible))} holds counts, "
            f"say so with {argument('columns', {'count': possible[0]})}; if not, with "
            f"{argument('ignore', possible[:1])}."
        )


def _refuse_weights_as_counts(table: Table) -> None:
    for name in table.unused:
        heading = read_heading(name)
        if heading.unit and heading.unit.measures == "weight" and heading.has(["catch", "landings", "total"]):
            raise InputError(
                f"{table.name} has no count column. {name!r} is in {heading.unit.name}, and numbers of fish are "
                "needed. Divide it by the mean weight of a fish in each row."
            )


def _names_something_else(heading: str) -> bool:
    """Such as "weight", "haul", "fish_no" or "hook_number", but not "n_per_haul" or "catch_number"."""
    parts = words(heading)
    unit = read_heading(heading).unit
    is_a_scale = _FACTOR.fullmatch(plain(heading)) or _FRACTION.fullmatch(plain(heading))
    is_a_measure = any(map(_MEASURE.fullmatch, parts)) or (unit and unit.measures in ("length", "weight"))
    if not parts or is_a_scale or is_a_measure:
        return True
    if len(parts) == 2 and parts[1] in _NUMBERING:
        return parts[0] not in ("age", "length") and not _COUNT.fullmatch(parts[0])
    if not any(map(_THING.fullmatch, parts)) and parts[0] != "fish":
        return False
    return not any(map(_COUNT.fullmatch, parts)) or parts[-1] in ("reads", "readers", "readings")


def _may_count(values: pd.Series) -> bool:
    is_serial = len(values) >= 5 and (values.diff()[1:] == 1).mean() > 0.9
    return bool(not is_serial and (values != 1).any() and not values.between(-8, 0, "left").any())


def _is_of_a_group(values: pd.Series, groups: pd.DataFrame) -> bool:
    if (values.diff() == 0).mean() > 0.85:
        return True
    return any((values.groupby(labels.to_numpy()).nunique() <= 1).all() for _, labels in groups.items())


def _has_a_row_a_class(rows: pd.DataFrame) -> bool:
    """Whether lengths or ages mostly run on one step at a time and hardly repeat, as single fish's never would."""
    along = "length" if "length" in rows else "age"
    others = [name for name in rows if name != along]
    ordered = rows.sort_values(along)
    steps = ordered.groupby(others, dropna=False)[along].diff() if others else ordered[along].diff()
    is_one_step = np.isclose(steps, steps[steps > 0].min())
    if not (steps == 0).any() and is_one_step.sum() >= _STEPS_WITHOUT_A_REPEAT:
        return True
    return bool((steps == 0).mean() < 0.03 and is_one_step.mean() > 0.5)


def _question_scales(table: Table, is_counted: bool) -> None:
    for heading, column in table.unused.items():
        name = plain(heading)
        is_a_size = is_counted and _SAMPLE_SIZE.fullmatch(name)
        if not (is_a_size or _FACTOR.fullmatch(name) or _FRACTION.fullmatch(name)):
            continue
        values = numbers_in(column.head)
        if values is None:
            continue
        ignore = argument("ignore", [heading])
        if not is_a_size and (values != 1).any():
            role, verb = ("factor", "multiplied") if _FACTOR.fullmatch(name) else ("fraction", "divided")
            use = argument("columns", {role: heading})
            table.warn(f"the counts were not {verb} by {heading!r}. Do that with {use}, or give {ignore}")
        if is_a_size:
            totals = table.frame["count"].groupby(level=0).sum().reindex(values.index)
            if not (table.is_wide and np.allclose(totals, values, rtol=0.01, equal_nan=True)):
                table.warn(
                    f"the counts were taken as numbers of fish, whatever {heading!r} says. If they are proportions or "
                    f"raised, scale them with {argument('columns', {'sample_size': heading})}; if not, give {ignore}"
                )


def _question_subsample_weights(table: Table) -> None:
    """Two weights, of a catch and of the part of it that was measured, say how far to raise each row."""
    headings = [read_heading(name) for name in table.unused]
    weights = [heading for heading in headings if {*words(heading.name)} & {*_WEIGHT_WORDS}]
    samples = [heading.name for heading in weights if heading.has(_SAMPLE_WORDS)]
    catches = [heading.name for heading in weights if heading.has(_CATCH_WORDS) and heading.name not in samples]
    if not samples or not catches or table.unused[samples[0]].head.equals(table.unused[catches[0]].head):
        return
    use = argument("columns", {"catch_weight": catches[0], "sample_weight": samples[0]})
    table.warn(
        f"{samples[0]!r} and {catches[0]!r} show that only part of each catch was measured, and the counts were not "
        f"raised. Raise them with {use}; if they are raised already, give {argument('ignore', samples[:1])}"
    )

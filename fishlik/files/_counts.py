"""Checks whether each row of a table is one fish or a count of fish, and whether other columns should scale the counts.

A count column under an unknown name, or a raising factor that is ignored, would give wrong numbers with no sign of it.
So such columns are found by their names and their values, and the user is asked. Nothing here changes a count.
"""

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

# Words in the heading of a measurement, which is never a count.
_MEASURE = any_of(
    "w(ei)?g?h?ts? wgt mass biomass kg grams? mean avg sd se cv var depth lat(itude)? lon(g|gitude)? temp(erature)? id "
    "annuli rings vertebrae lice parasites? rakers readability confidence"
)
# Words for things that are labelled or numbered, as in "haul_no".
_THING = any_of(
    "haul tow set station stn site trip cruise vessel ship gear net mesh area stratum region lake sex mat(urity)? "
    "stage month day quarter season date time year yr length len tl fl sl age cohort readers? reads? readings? tag "
    "code fleet partition specimen otolith sample serial record row unnamed x quality"
)
# Words that suggest a count of fish.
_COUNT = any_of(
    r"n nos? nr nb num numbers? cnt catch caught measured individuals indiv qty quantity total anzahl antall? aantal "
    r"nombre numero effectif prop(ortion)? percent pct density .*(count|freq|cpue|abund|pop$|population|numat|noat).*"
)
_STEPS_WITHOUT_A_REPEAT = 20  # single fish that are so often one step apart would be alike about ten times
_NUMBERING = ("no", "nr", "num", "number")  # as the second word of a heading, as in "fish_no"
_MISSING_CODE = -9  # this and lower values are codes for a missing count, so they do not rule a count out
# Whole headings: of the fish measured, of a sample size, of a factor to multiply by, and of a fraction to divide by.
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
    """Refuse a count column, such as "number", whose values run 1, 2, 3... and so are serial numbers."""
    heading = table.headings["count"]
    counts = table.frame["count"].head(5000)
    if heading.lower() == "count" or "count" in table.chosen or len(counts) < 10:
        return
    goes_up_by_one = counts.diff()[1:] == 1
    starts_again = counts[1:] == 1
    if goes_up_by_one.mean() > 0.7 and (goes_up_by_one | starts_again).mean() > 0.95:
        raise InputError(
            f"{table.name}: column {heading!r} goes up by one from row to row, so it numbers the fish and does not "
            f"count them. Pass over it with {argument('ignore', [heading])}, or confirm it with "
            f"{argument('columns', {'count': heading})}."
        )


def _question_unnamed_counts(table: Table, readings: Sequence[str]) -> None:
    """Refuse, or warn of, an unused column that may hold the counts of a table with no count column.

    The evidence is the column's name, and whether the table is a *tally*: one with a row for each length or age class,
    and not for each fish. `readings` names the columns of repeated age readings, if there are any.
    """
    head = pd.DataFrame({heading: column.head for heading, column in table.unused.items()})
    rows = table.frame.drop(columns="count")[table.frame.index.isin(head.index)]
    if len(rows) < 3 or not {"age", "length", *readings} & {*rows}:
        return
    head = head.loc[rows.index]
    numbers = {heading: numbers_in(head[heading]) for heading in head if not _names_something_else(heading)}
    suspects = {heading: values for heading, values in numbers.items() if values is not None and _may_count(values)}
    few_valued = [heading for heading in head if heading not in suspects and head[heading].nunique() <= len(head) / 2]
    described = pd.concat([rows, head[few_valued].add_prefix("unused ")], axis=1)
    if readings:
        is_a_tally = len(rows) >= 10 and not rows.duplicated().any() and rows[readings[0]].duplicated().mean() > 0.4
    else:
        is_a_tally = _has_one_row_per_class(rows) or _has_one_row_per_class(described)
    if is_a_tally:
        _refuse_weights_as_counts(table)
    else:  # a haul's total is repeated beside each of its fish
        groups = described.drop(columns=["length", "age", *readings], errors="ignore")
        suspects = {heading: values for heading, values in suspects.items() if not _is_of_a_group(values, groups)}

    likely = [heading for heading in suspects if any(map(_COUNT.fullmatch, words(heading)))]
    if is_a_tally and not likely:
        likely = list(suspects)
    if likely:
        raise _unnamed_count_error(table, likely)
    if is_a_tally and len(rows) >= 5:
        possible = list(head)
    else:
        possible = [name for name, values in suspects.items() if _are_repeated_whole_numbers(values)]
    if possible and not readings:
        evidence = ", yet no two rows are alike" if is_a_tally else ""
        table.warnings.append(
            f"{Path(table.name).name} has no count column, so each row was taken as one fish"
            f"{evidence}. If {listing(map(repr, possible))} holds counts, "
            f"say so with {argument('columns', {'count': possible[0]})}; if not, with "
            f"{argument('ignore', possible[:1])}."
        )


def _unnamed_count_error(table: Table, likely: list[str]) -> InputError:
    message = (
        f"{table.name} has no count column, and {listing(map(repr, likely))} may be it. Say so with "
        f"{argument('columns', {'count': likely[0]})}, or take each row as one fish with "
        f"{argument('ignore', [likely[0]])}."
    )
    if len(likely) > 1:
        message += " If each holds a part of the fish, such as one sex, add them up first."
    return InputError(message)


def _are_repeated_whole_numbers(values: pd.Series) -> bool:
    return bool((values.dropna() % 1 == 0).all() and not values.is_unique)


def _refuse_weights_as_counts(table: Table) -> None:
    """Refuse a tally whose catches are given by weight, and not in numbers."""
    for name in table.unused:
        heading = read_heading(name)
        if heading.unit and heading.unit.measures == "weight" and heading.has(["catch", "landings", "total"]):
            raise InputError(
                f"{table.name} has no count column. {name!r} is in {heading.unit.name}, and numbers of fish are "
                "needed. Divide it by the mean weight of a fish in each row."
            )


def _names_something_else(heading: str) -> bool:
    """Whether a heading rules out a count, as "weight", "haul" and "fish_no" do. "n_per_haul" does not."""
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
    """Whether values could be counts: they are not serial numbers, not all 1, and not negative."""
    is_serial = len(values) >= 5 and (values.diff()[1:] == 1).mean() > 0.9
    is_negative = values.between(_MISSING_CODE + 1, 0, "left")
    return bool(not is_serial and (values != 1).any() and not is_negative.any())


def _is_of_a_group(values: pd.Series, groups: pd.DataFrame) -> bool:
    """Whether values describe groups of rows: they come in long runs, or are constant within one of the `groups`."""
    if (values.diff() == 0).mean() > 0.85:
        return True
    return any((values.groupby(labels.to_numpy()).nunique() <= 1).all() for _, labels in groups.items())


def _has_one_row_per_class(rows: pd.DataFrame) -> bool:
    """Whether lengths or ages mostly go up one step at a time and hardly repeat. Those of single fish would repeat."""
    along = "length" if "length" in rows else "age"
    others = [name for name in rows if name != along]
    ordered = rows.sort_values(along)
    steps = ordered.groupby(others, dropna=False)[along].diff() if others else ordered[along].diff()
    is_one_step = np.isclose(steps, steps[steps > 0].min())
    if not (steps == 0).any() and is_one_step.sum() >= _STEPS_WITHOUT_A_REPEAT:
        return True
    return bool((steps == 0).mean() < 0.03 and is_one_step.mean() > 0.5)


def _question_scales(table: Table, is_counted: bool) -> None:
    """Warn of an unused raising factor, sampling fraction or sample size, by which the counts may need scaling."""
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
            if _FACTOR.fullmatch(name):
                role = "factor"
                verb = "multiplied"
            else:
                role = "fraction"
                verb = "divided"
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
    """Warn if the table has both a catch's weight and its subsample's, since the counts may then need raising."""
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

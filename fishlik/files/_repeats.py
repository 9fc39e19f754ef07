"""What a row of a table of fish is. One fish may have several: one for each reading, or for each annulus."""

import numpy as np
import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._cells import as_code, as_text, numbers_in
from fishlik.files._headings import Heading, any_of, read_heading
from fishlik.files._records import Table
from fishlik.files._roles import HAUL_WORDS, is_named, role_of
from fishlik.files._schema import Match, Schema

_IDENTIFIER = any_of("(fish|specimen|individual|ind|otolith|oto|tag|animal|serial)(id|no|nr|num|number|key|code)?")
_READER = any_of(
    "(age)?(reader|ager|read|reading|reread|replicate)(id|no|nr|num|number|name|code)? (age|ageing)?structure"
)
_ANNULUS = any_of("(annulus|annuli|increment|inc|ring|anu)(id|no|nr|num|number)? (bc|backcalc|backcalculated)age")
# Fish may be numbered afresh in each of these.
_PLACES = (*HAUL_WORDS, "cruise", "survey", "vessel", "lake", "area", "region", "stratum", "month", "quarter")
_NEARLY_ALL = 0.9
# Readings of one fish vary far less than the ages of all fish. With over this share of that variance, they are not of
# one fish.
UNRELATED_VARIANCE = 0.4


def _is_identifier(heading: Heading) -> bool:
    return is_named(heading, "fish") or bool(_IDENTIFIER.fullmatch(heading.stem))


def _tells_rows_apart(heading: Heading) -> bool:
    """Whether a column may say which of a fish's rows this is."""
    return bool(_READER.fullmatch(heading.stem) or _ANNULUS.fullmatch(heading.stem) or heading.stem == "age")


def _restarts_numbers(heading: Heading) -> bool:
    return role_of(heading.name) in ("year", "date") or (heading.has(_PLACES) and len(heading.words) <= 2)


def repeat_clues(match: Match, schema: Schema) -> set[int]:
    """The columns that `settle_repeats` needs."""
    unread = {position: match.headings[position] for position in match.unread()}
    identifiers = {position for position, heading in unread.items() if _is_identifier(heading)}
    identifiers.update(match.called(schema.chosen["fish"]) if "fish" in schema.chosen else ())
    clues = identifiers | {position for position, heading in unread.items() if _ANNULUS.fullmatch(heading.stem)}
    if not identifiers:
        return clues
    for position, heading in unread.items():
        if _tells_rows_apart(heading) or _restarts_numbers(heading) or role_of(heading.name) == "length":
            clues.add(position)
    return clues


def settle_repeats(table: Table, match: Match, schema: Schema) -> None:
    """Count each fish once. If its rows may be different fish after all, say so and keep them."""
    chosen = match.called(schema.chosen["fish"]) if "fish" in schema.chosen else []
    if chosen:
        table.chosen.add("fish")
    is_a_tally = (table.frame["count"] > 1).mean() > 0.5
    if table.is_wide or len(table.frame) < 2 or (is_a_tally and not chosen):
        return
    headings = table.clue_headings()
    identifiers = [match.names[position] for position in chosen]
    identifiers = identifiers or [heading.name for heading in headings if _is_identifier(heading)]
    for identifier in identifiers:
        if _settle_identifier(table, schema, identifier):
            return
    for heading in headings:
        if _ANNULUS.fullmatch(heading.stem) and "age" in table.frame:
            _refuse_annuli(table, heading.name)


def _settle_identifier(table: Table, schema: Schema, identifier: str) -> bool:
    """Returns whether the identifier shows that some fish have several rows."""
    if table.clue(identifier).is_unique:
        return False
    fish = _number_fish(table, schema, identifier)
    is_repeat = fish.duplicated()
    if not is_repeat.any():
        return False

    is_chosen = "fish" in table.chosen
    parts = [heading.name for heading in table.clue_headings() if _tells_rows_apart(heading)]
    part = next((name for name in parts if _share_that_vary(table.clue(name), fish) > _NEARLY_ALL), None)
    lengths = _lengths(table)
    keep_their_length = lengths is not None and _share_that_vary(lengths, fish) < 1 - _NEARLY_ALL
    if "age" in table.frame:
        _refuse_ages_of_annuli(table, identifier, fish)
    are_the_same_fish = keep_their_length if lengths is not None else _keep_their_age(table, fish)
    is_sure = is_chosen or (part is not None and are_the_same_fish)
    if not is_sure:
        if keep_their_length or part:
            table.remark(
                is_repeat,
                f"{{}} repeat the {identifier!r} of an earlier row, and were taken as other fish. To count each once, "
                f"give {argument('columns', {'fish': identifier})}; if they are other fish, "
                f"{argument('ignore', [identifier])}",
            )
        return bool(keep_their_length or part)

    _keep_one_row_each(table, identifier, fish)
    table.consult(identifier, "names the fish")
    if part is not None:
        table.consult(part, "tells a fish's rows apart")
    kind = "record" if part is None else "reading" if _READER.fullmatch(read_heading(part).stem) else "annulus"
    table.row_is = f"one {kind} of a fish, and each fish counts once"
    return True


def _number_fish(table: Table, schema: Schema, identifier: str) -> pd.Series:
    """[row]: a number for each fish, which is known by its identifier within its year, haul and so on."""
    keys = [table.frame[name] for name in ("year", *schema.labels) if name in table.frame]
    places = [heading.name for heading in table.clue_headings() if _restarts_numbers(heading)]
    keys += [table.clue(name) for name in places if name != identifier]
    identifiers = as_code(table.clue(identifier))
    codes = pd.DataFrame({position: pd.factorize(key)[0] for position, key in enumerate([identifiers, *keys])})
    fish = codes.groupby(list(codes), sort=False).ngroup().to_numpy()
    unnamed = -1 - np.arange(len(fish))  # each row with no identifier is a fish of its own
    return pd.Series(np.where(identifiers == "", unnamed, fish), table.frame.index)


def _lengths(table: Table) -> pd.Series | None:
    if "length" in table.frame:
        return table.frame.length
    names = [heading.name for heading in table.clue_headings() if role_of(heading.name) == "length"]
    return table.clue(names[0]) if names else None


def _share_that_vary(cells: pd.Series, fish: pd.Series) -> float:
    """Of the fish with several rows, the share whose rows differ in these cells."""
    has_several = fish.duplicated(keep=False)
    return float((cells[has_several].groupby(fish[has_several]).nunique() > 1).mean())


def _keep_their_age(table: Table, fish: pd.Series) -> bool:
    """Whether the ages in one fish's rows are far more alike than those of different fish."""
    if "age" not in table.frame:
        return False
    return bool(table.frame.age.groupby(fish).var().mean() <= UNRELATED_VARIANCE * table.frame.age.var())


def _keep_one_row_each(table: Table, identifier: str, fish: pd.Series) -> None:
    """That is the first which has an age."""
    order = fish
    if "age" in table.frame:
        order = fish.iloc[np.argsort(table.frame.age.isna().to_numpy(), kind="stable")]
        disagree = int((table.frame.age.groupby(fish).nunique() > 1).sum())
        if disagree:
            table.warn(
                f"the rows of {disagree:,} fish differ in their age, and the first of each was used. If there is an "
                f"agreed age, name it with {argument('columns', {'age': 'NAME'})}"
            )
    is_repeat = order.duplicated().reindex(fish.index)
    reason = f"that repeat a fish, by {identifier!r}"
    table.leave_out(is_repeat, reason, is_asked="fish" in table.chosen, undo=argument("ignore", [identifier]))


def _refuse_ages_of_annuli(table: Table, identifier: str, fish: pd.Series) -> None:
    """In a table of back-calculated lengths, the column that is called age may run from 1 to the fish's own."""
    has_several = fish.duplicated(keep=False)
    ages = table.frame.age[has_several].groupby(fish[has_several]).agg(["min", "max", "size", "nunique"])
    runs_from_one = (ages["min"] <= 1) & (ages["max"] - ages["min"] + 1 == ages["size"])
    if len(ages) >= 3 and (runs_from_one & (ages["nunique"] == ages["size"])).mean() > _NEARLY_ALL:
        others = listing(map(repr, table.unused))
        raise InputError(
            f"{table.name}: within each {identifier!r}, {table.headings['age']!r} runs up from 1, so a row is an "
            f"annulus and not a fish. Name the age at capture with {argument('columns', {'age': 'NAME'})}, and the "
            f"length at capture likewise. The other columns are {others}."
        )


def _refuse_annuli(table: Table, heading: str) -> None:
    """With no identifier, the rows of one fish show only as annuli that count up to its age."""
    annuli = numbers_in(as_text(table.clue(heading)))
    if annuli is None:
        return
    is_next = (annuli.diff() == 1) & (table.frame.age.diff() == 0)
    is_inner = annuli < table.frame.age
    if is_next.mean() > 0.3 or (is_inner.mean() > 0.3 and (table.frame.age - annuli).max() > 2):
        raise InputError(
            f"{table.name}: {heading!r} counts up to each fish's age, so a row is an annulus and not a fish. Name the "
            f"column that tells the fish apart with {argument('columns', {'fish': 'NAME'})}, keep one row of each "
            f"with {argument('keep', {heading: ['1']})}, or give {argument('ignore', [heading])}."
        )

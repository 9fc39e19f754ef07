"""Detects aged fish that were picked by length, a fixed number to a bin. Their ages are then no random sample.

The signs are a column that says so, a quota for each year, and a quota for each haul. `age_length_data` and the catch
curves look for them when they are given one table in which every fish is aged.
"""

import re

import numpy as np
import pandas as pd

from fishlik.errors import argument
from fishlik.files import HAUL_WORDS, Table, is_named, numbers_in, read_heading

_WIDTHS = (0.5, 1, 2, 3, 4, 5, 10, 15, 20, 25, 30, 50)  # the bins that protocols use, in cm or mm
_MOST_ROWS = 5000  # only the first rows are examined: as many as `Table.unused` keeps of each column
_LARGEST_HAUL_QUOTA = 10  # the most fish in a bin of one haul that is tried as a quota
_FEWEST_EXPECTED = 10  # bins over the quota that a random sample must be expected to have, for none to be a sign
_BY_LENGTH = re.compile(r"stratified|.*(length|size)[ _-]?strat.*|.*stratified[ _-]by[ _-](length|size).*", re.I)
_NEGATED = re.compile(r"(not|non|no|un)[ _-]?(length|size|strat)", re.I)


def question_picking(table: Table, length_heading: str | None) -> None:
    """Warn if a table in which every fish is aged looks like a sample that was stratified by length.

    The warning is added to `table.warnings`. `length_heading` names the column of lengths, if there is one. That column
    may be among the unused ones, since a catch curve reads only the ages.
    """
    if length_heading is None or table.is_wide or table.native_format or table.is_confirmed("age"):
        return
    rows = table.frame.head(_MOST_ROWS)
    lengths = rows.length if "length" in rows else numbers_in(table.unused[length_heading].head)
    if lengths is None:
        return
    fish = rows[["count"]].assign(length=lengths, year=table.years()).dropna()
    sign = _stated(table) or _quota_by_year(fish)
    for heading, hauls in _hauls(table).items():
        sign = sign or _quota_by_haul(fish.assign(haul=hauls).dropna(), heading)
    if sign:
        table.warnings.append(
            f"{sign}, so the ages seem to have been picked by length. They are then no random sample, and Z is far too "
            "low. Give the fish that were only measured too, as a second table. If the ages are a random sample, "
            f"confirm them with {argument('columns', {'age': table.headings.get('age', 'age')})}."
        )


def _hauls(table: Table) -> dict[str, pd.Series]:
    """By heading: each column that may name the haul."""
    columns = {heading: column.head for heading, column in table.unused.items()}
    columns |= {heading: table.frame[role] for role, heading in table.headings.items() if role in table.frame}
    headings = [read_heading(name) for name in columns]
    named = [heading.name for heading in headings if is_named(heading, "haul") or heading.has(HAUL_WORDS)]
    return {name: columns[name] for name in named}


def _stated(table: Table) -> str | None:
    """The sign, in words, if an unused column has a value such as "length-stratified". Otherwise None."""
    for heading, column in table.unused.items():
        if any(_BY_LENGTH.fullmatch(value) and not _NEGATED.search(value) for value in column.distinct):
            return f"Column {heading!r} says that the sampling was stratified"
    return None


def _quota_by_year(fish: pd.DataFrame) -> str | None:
    """A quota for the year leaves many bins with just the same number of fish."""
    for width in _WIDTHS:
        in_bin = fish["count"].groupby([fish.year, fish.length // width]).sum()
        most = in_bin.max()
        if most >= 3 and (in_bin == most).sum() >= max(5, 0.4 * len(in_bin)):
            return f"Many length bins of {width:g} have just {most:g} fish"
    return None


def _quota_by_haul(fish: pd.DataFrame, heading: str) -> str | None:
    """A quota for each haul leaves hardly a bin above it, where lengths shuffled among the hauls leave many."""
    if fish.empty or (fish["count"] % 1 != 0).any() or fish["count"].sum() > 4 * _MOST_ROWS:
        return None
    single = fish.loc[fish.index.repeat(fish["count"].astype(int))].reset_index(drop=True)
    hauls = single.groupby(["year", "haul"]).ngroup().to_numpy()
    random = np.random.default_rng(0)
    shuffled = single.length.groupby(single.year).transform(lambda lengths: random.permutation(lengths.to_numpy()))
    signs = {}  # by the number of bins that chance would put above the quota; the largest is the surest sign
    for width in _WIDTHS:
        observed = _fish_in_bins(hauls, single.length, width)
        by_chance = _fish_in_bins(hauls, shuffled, width)
        for quota in range(1, _LARGEST_HAUL_QUOTA + 1):
            expected = (by_chance > quota).sum()
            if expected >= _FEWEST_EXPECTED and (observed > quota).sum() < expected / 10:
                signs[expected] = f"Hardly any {heading!r} has more than {quota} fish in a length bin of {width:g}"
    return signs[max(signs)] if signs else None


def _fish_in_bins(hauls: np.ndarray, lengths: pd.Series, width: float) -> np.ndarray:
    """The number of fish in each length bin of each haul, without the empty bins."""
    bins = (lengths.to_numpy() // width).astype(np.int64)
    return np.unique(hauls * (bins.max(initial=0) + 1) + bins, return_counts=True)[1]

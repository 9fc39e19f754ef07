"""The fish that were weighed, whichever table they are in and whether or not they were aged."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik.data._fish import Fish
from fishlik.data._survey import ALIASES
from fishlik.errors import amount
from fishlik.files import Table, numbers_in

_PLAUSIBLE_POWERS = (2.0, 4.0)  # a fish's weight goes roughly as the cube of its length


def weighed_fish(
    fish: Fish, only_weighed: pd.DataFrame, lengths_include_aged: bool, columns: Mapping[str, str]
) -> pd.DataFrame | None:
    """A row for each fish with a length and a weight, or None if there is no such fish.

    Args:
        fish: The aged fish and the lengths.
        only_weighed: The rows of the aged table that have no age.
        lengths_include_aged: The lengths table holds the aged fish too, so it may hold their weights too.
        columns: The user's choice of a column for each role.
    """
    tables = []
    if "weight" in fish.aged.frame:
        tables = [rows[(rows.weight > 0) & (rows.length > 0)] for rows in (fish.aged.frame, only_weighed)]
    of_lengths = None if fish.whole else _weighed_in(fish.lengths, columns.get("weight", "weight"))
    if of_lengths is not None:
        has_them_all = lengths_include_aged and len(of_lengths) >= sum(rows["count"].sum() for rows in tables)
        tables = [of_lengths] if has_them_all else [*tables, of_lengths]
    tables = [rows.drop(columns="age", errors="ignore") for rows in tables if len(rows)]
    if not tables:
        return None
    weighed = pd.concat(tables).astype({"year": int})
    return weighed.sort_values(["year", "length", "weight"], kind="stable", ignore_index=True)


def _weighed_in(lengths: Table, name: str) -> pd.DataFrame | None:
    """The lengths table's weights, if they are those of single fish, and not of a length class or a haul."""
    heading = lengths.spare_heading(name, *ALIASES["weight"].split())
    weights = None if heading is None else numbers_in(pd.Series(lengths.spare_labels(heading), dtype=object))
    if weights is None:
        return None
    rows = lengths.frame.assign(weight=weights.to_numpy())
    rows = rows[(rows.weight > 0) & (rows.length > 0)]
    if rows.length.nunique() < 3:
        return None
    power = np.polyfit(np.log(rows.length), np.log(rows.weight), 1)[0]
    if (rows["count"] != 1).any() or not _PLAUSIBLE_POWERS[0] < power < _PLAUSIBLE_POWERS[1]:
        lengths.notes.append(f"{lengths.name}: {heading!r} was not used, as it may not be the weight of single fish.")
        return None
    lengths.not_used = [unused for unused in lengths.not_used if unused != heading]
    lengths.notes.append(f"{lengths.name}: the weights of {amount(len(rows))} measured fish were used.")
    return rows

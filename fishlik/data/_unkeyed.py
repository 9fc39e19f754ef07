"""Finds the columns for season, area, gear or sex that the key is not split by, and the season of the sampling.

A key that pools seasons or areas is biased if age at length differs between them. These columns are kept with the data
so that a fit can test for that, and warn.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishlik.data._age_length import Unkeyed
from fishlik.data._cells import as_cell_labels, is_time_column, periods_per_year, time_of_year
from fishlik.data._survey import SEX_NAMES, Sampling
from fishlik.files import Table, as_label, is_named, plain, read_heading, words

_PLACE_WORDS = {"area", "subarea", "region", "division", "subdivision", "zone", "stratum", "strata"}
_FACTOR_WORDS = _PLACE_WORDS | {"gear", "geartype", "fleet", "metier", "sex"}
_MEASURE_WORDS = {"swept", "km", "ha", "nm", "ratio", "depth", "width"}  # "area_swept" is not a place
_CLUSTER = "unkeyed haul"  # the name given to a haul column that the user did not ask for
_MONTHS = 12


def may_split_a_key(heading: str) -> bool:
    """Whether a column is named like a season, an area, a gear or a sex, or like the haul that clusters the fish."""
    return _is_factor(heading) or is_named(read_heading(heading), "haul")


def _is_factor(heading: str) -> bool:
    """Whether a column is named like a season, an area, a gear or a sex."""
    if is_time_column(heading):
        return True
    parts = set(words(heading))
    return bool(parts & _FACTOR_WORDS) and not parts & _MEASURE_WORDS


def find_unkeyed(
    aged: Table, lengths: Table, sampling: Sampling, in_use: Sequence[str], haul: str | None, lengths_include_aged: bool
) -> Unkeyed | None:
    """The fish with each column for season, area, gear or sex that both tables have and that is not `in_use`.

    A column may be in the table of fish, or come through its hauls and strata. The result is None if there is none.
    """
    aged_factors = _factors(aged, sampling)
    length_factors = _factors(lengths, sampling)
    has_lengths = len(lengths.frame) > 0
    aged_rows = aged.frame
    length_rows = lengths.frame
    columns = {}
    for name, (heading, labels) in aged_factors.items():
        if name in map(plain, in_use) or (has_lengths and name not in length_factors):
            continue
        column = f"unkeyed {heading}"
        columns[column] = heading
        aged_rows = aged_rows.assign(**{column: labels})
        length_rows = length_rows.assign(**{column: length_factors[name][1] if has_lengths else []})
    if not columns:
        return None

    cluster = haul if haul in aged_rows else None
    haul_heading = aged.spare_for("haul")
    if cluster is None and haul_heading:
        cluster = _CLUSTER
        aged_rows = aged_rows.assign(**{cluster: aged.spare_labels(haul_heading)})
    aged_rows = aged_rows.dropna(subset="length")
    measured = length_rows if lengths_include_aged else pd.concat([length_rows, aged_rows], ignore_index=True)
    return Unkeyed(aged_rows, measured, columns, cluster)


def _factors(fish: Table, sampling: Sampling) -> dict[str, tuple[str, np.ndarray]]:
    """For each season, area, gear or sex column, by its plain name: its heading, and its label in each row of fish."""
    factors = {}
    for heading in [*sampling.headings(), *fish.spare, *fish.frame]:
        if not _is_factor(heading):
            continue
        if heading in fish.frame:
            labels = fish.frame[heading]
        elif heading in fish.spare:
            labels = pd.Series(fish.spare_labels(heading))
        else:
            labels = sampling.labels_for(fish.frame, heading)
        if "sex" in words(heading):
            texts = as_label(labels)
            labels = texts.map({text: SEX_NAMES.get(text.lower(), text) for text in texts.unique()}).replace("U", "")
        factors[plain(heading)] = heading, as_cell_labels(labels).to_numpy(object)
    return factors


def season_of(fish: Table, sampling: Sampling) -> tuple[float, float] | None:
    """The start and the end of the sampling as fractions of the year, if the tables have a month or a quarter."""
    seasons = []
    for heading, labels in _factors(fish, sampling).values():
        if not is_time_column(heading):
            continue
        periods = pd.DataFrame({heading: pd.unique(labels)})
        middles = time_of_year(periods, [heading])
        if middles is None:
            continue
        gaps = np.diff(np.sort(middles[np.isfinite(middles)]))
        if gaps.max(initial=0) > _MONTHS / 2:
            return None  # the sampling runs over the new year
        # The middles are month numbers, in which the middle of January is 1 and the year starts at 0.5.
        half_period = _MONTHS / 2 / periods_per_year(periods[heading])
        start = (np.nanmin(middles) - 0.5 - half_period) / _MONTHS
        end = (np.nanmax(middles) - 0.5 + half_period) / _MONTHS
        seasons.append((float(start), float(end)))
    # The shortest span comes from the finest column, such as the month rather than the quarter.
    return min(seasons, key=lambda season: season[1] - season[0], default=None)

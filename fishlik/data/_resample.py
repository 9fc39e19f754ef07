"""A bootstrap sample of the data: of hauls where they are known, and of single fish otherwise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data._age_length import AgeLengthData, positions
from fishlik.engine import divide


def resample(data: AgeLengthData, random: np.random.Generator) -> AgeLengthData:
    aged, lengths, haul = data.aged_rows, data.length_rows, data.haul
    if haul and haul in lengths:
        both = _draw_hauls(pd.concat([aged, lengths], ignore_index=True), haul, random)
        aged, lengths = aged.assign(count=both[: len(aged)]), lengths.assign(count=both[len(aged) :])
    else:
        unaged = divide(data.unaged, data.lengths)[positions(data, lengths, "year"), positions(data, lengths, "length")]
        aged = aged.assign(count=_draw_hauls(aged, haul, random) if haul else _draw_fish(aged, random))
        lengths = lengths.assign(count=_draw_fish(lengths.assign(count=lengths["count"] * unaged), random))
        if data.lengths_include_aged:
            lengths = pd.concat([lengths, aged.dropna(subset="length").filter(lengths.columns)], ignore_index=True)
    return replace(data, aged_rows=aged[aged["count"] > 0], length_rows=lengths[lengths["count"] > 0])


def _draw_fish(rows: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    counts = rows["count"].to_numpy(copy=True)
    for members in rows.groupby("year").indices.values():
        if total := counts[members].sum():
            fish = max(round(total), 1)
            counts[members] = random.multinomial(fish, counts[members] / total) * (total / fish)
    return counts


def _draw_hauls(rows: pd.DataFrame, haul: str, random: np.random.Generator) -> np.ndarray:
    hauls = rows.assign(**{haul: rows[haul].astype(str)}).groupby(["year", haul], dropna=False)
    times = _draw_fish(hauls.size().reset_index().assign(count=1.0), random)
    return rows["count"].to_numpy() * times[hauls.ngroup()]

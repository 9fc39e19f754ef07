"""Simulated example data, patterned on western Atlantic bluefin tuna."""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine import normalize
from fishlik.growth import Richards

# The curve of Ailloud et al. (2017), and the fish aged in each year from table 1 of Ailloud et al. (2019).
BLUEFIN_GROWTH = Richards(l1=33.0, l2=270.6, k=0.22, p=-0.12, a1=0, a2=34, sd=5.84, cv=0.06)
BLUEFIN_YEARS = np.arange(1974, 2016)
BLUEFIN_AGED = {1974: 2, 1975: 156, 1976: 68, 1977: 26, 1978: 98, 1996: 75, 1997: 34, 1998: 43, 1999: 21, 2000: 6}
BLUEFIN_AGED |= {2002: 55, 2009: 115, 2010: 420, 2011: 1009, 2012: 692, 2013: 585, 2014: 506, 2015: 411}
BLUEFIN_GRID: dict[str, Any] = {"bin_width": 15.0, "bin_origin": 20.0, "plus_group": 16}


@as_annotated
def example_data(seed: int = 0, *, measured: int = 2000) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Simulated, bluefin-like tables: aged fish, lengths, and the true proportions at age. No real fish are in them.

    There are 42 years, 18 of them with ages, and `measured` lengths in each. Lengths are in cm, and suit
    `bin_width=15, bin_origin=20, plus_group=16`. Sampling is random, and length at age does not change.
    """
    random, years = np.random.default_rng(seed), BLUEFIN_YEARS
    ages, edges = np.arange(1, 17), np.arange(20, 351, 5)
    strength = random.lognormal(0.0, 0.6, len(years) + ages[-1])[years[:, None] - years[0] - ages + ages[-1]]
    # The fishery moves from young fish to old ones, and the plus group stands for some three ages.
    shift = np.linspace(0.32, 0.08, len(years))[:, None]
    proportions = normalize(strength * np.exp(-shift * ages) / (1 + np.exp(2.0 * (2 - ages))) * (1 + 2 * (ages == 16)))
    key = normalize(BLUEFIN_GROWTH.probabilities(ages + 4 * (ages == 16), edges))
    joint = proportions[:, :, None] * key
    sample_sizes = [BLUEFIN_AGED.get(year, 0) for year in years.tolist()]
    aged = random.multinomial(sample_sizes, joint.reshape(len(years), -1)).reshape(joint.shape)
    return (
        tidy_counts(aged, year=years, age=ages, length=edges[:-1])[["year", "length", "age", "count"]],
        tidy_counts(random.multinomial(measured, joint.sum(1)), year=years, length=edges[:-1]),
        tidy_counts(proportions, year=years, age=ages).rename(columns={"count": "proportion"}),
    )


def tidy_counts(counts: np.ndarray, **axes: np.ndarray) -> pd.DataFrame:
    """A row for each cell that holds fish."""
    cells = np.nonzero(counts)
    return pd.DataFrame(
        {name: labels[index] for (name, labels), index in zip(axes.items(), cells, strict=True)}
        | {"count": counts[cells]}
    )

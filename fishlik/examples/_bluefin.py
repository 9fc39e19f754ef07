"""`example_data`: a long series with gaps in its age samples, patterned on western Atlantic bluefin tuna."""

from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine import normalize
from fishlik.examples._counts import tidy_counts
from fishlik.growth import Richards

# The growth curve of Ailloud et al. (2017).
BLUEFIN_GROWTH = Richards(l1=33.0, l2=270.6, k=0.22, p=-0.12, a1=0, a2=34, sd=5.84, cv=0.06)
BLUEFIN_YEARS = np.arange(1974, 2016)
# The number of fish aged in each year, from table 1 of Ailloud et al. (2019).
BLUEFIN_AGED = {1974: 2, 1975: 156, 1976: 68, 1977: 26, 1978: 98, 1996: 75, 1997: 34, 1998: 43, 1999: 21, 2000: 6}
BLUEFIN_AGED |= {2002: 55, 2009: 115, 2010: 420, 2011: 1009, 2012: 692, 2013: 585, 2014: 506, 2015: 411}
# The arguments of `age_length_data` that suit these data.
BLUEFIN_GRID: dict[str, Any] = {"bin_width": 15.0, "bin_origin": 20.0, "plus_group": 16}

_AGES = np.arange(1, 17)  # the last is a plus group
_IS_PLUS_GROUP = _AGES[-1] == _AGES
_PLUS_GROUP_TYPICAL_AGE = 20  # the plus group has the lengths of fish of this age
_PLUS_GROUP_SIZE = 3  # and as many fish as this many single ages
_EDGES = np.arange(20, 351, 5)  # cm: lengths are recorded to these classes
_RECRUITMENT_SD = 0.6  # on the log scale


@as_annotated
def example_data(seed: int = 0, *, measured: int = 2000) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Simulate age and length samples like those of bluefin tuna. No real fish are in them.

    There are 42 years of lengths, and 18 of those years have ages. Sampling is random, and length at age does not
    change. Lengths are in cm, and suit `bin_width=15, bin_origin=20, plus_group=16`.

    Args:
        seed: The same seed gives the same tables.
        measured: The number of fish measured in each year.

    Returns:
        Three tables: the aged fish (year, length, age, count), the measured fish (year, length, count), and the true
        age composition (year, age, proportion).

    Examples:
        >>> aged, lengths, truth = fl.example_data()
        >>> list(aged)
        ['year', 'length', 'age', 'count']
        >>> aged.year.nunique(), lengths.year.nunique()
        (18, 42)
    """
    random = np.random.default_rng(seed)
    years = BLUEFIN_YEARS
    proportions = _true_proportions(random)
    typical_age = np.where(_IS_PLUS_GROUP, _PLUS_GROUP_TYPICAL_AGE, _AGES)
    length_given_age = normalize(BLUEFIN_GROWTH.probabilities(typical_age, _EDGES))
    joint = proportions[:, :, None] * length_given_age  # [year, age, length]

    sample_sizes = [BLUEFIN_AGED.get(year, 0) for year in years.tolist()]
    aged = random.multinomial(sample_sizes, joint.reshape(len(years), -1)).reshape(joint.shape)
    lengths = random.multinomial(measured, joint.sum(1))
    return (
        tidy_counts(aged, year=years, age=_AGES, length=_EDGES[:-1])[["year", "length", "age", "count"]],
        tidy_counts(lengths, year=years, length=_EDGES[:-1]),
        tidy_counts(proportions, year=years, age=_AGES).rename(columns={"count": "proportion"}),
    )


def _true_proportions(random: np.random.Generator) -> np.ndarray:
    """Draw the age composition of the catch, as [year, age]."""
    years = BLUEFIN_YEARS
    cohort = years[:, None] - years[0] - _AGES + _AGES[-1]
    strength = random.lognormal(0.0, _RECRUITMENT_SD, len(years) + _AGES[-1])[cohort]
    # The catch declines less steeply with age as the fishery moves from young fish to old ones.
    decline = np.linspace(0.32, 0.08, len(years))[:, None]
    selected = strength * np.exp(-decline * _AGES) / (1 + np.exp(2.0 * (2 - _AGES)))  # half are selected at age 2
    return normalize(selected * np.where(_IS_PLUS_GROUP, _PLUS_GROUP_SIZE, 1))

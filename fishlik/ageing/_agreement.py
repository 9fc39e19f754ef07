"""How well repeated age readings of the same fish agree: the `agreement` table of the result of `readers`."""

import itertools

import numpy as np
import pandas as pd

_AGE_PAIR_BASE = 1000  # above any age, so that base * age + difference gives each pair of ages a number of its own


def agreement(ages: pd.DataFrame) -> pd.DataFrame:
    """Precision for all readings together, then precision and tests of symmetry for each pair of readers.

    `ages` has a row for each fish and a column for each reader. With two readers, only the pair's row is returned.
    """
    rows = [{"readers": "all"} | _precision(ages)]
    for pair in itertools.combinations(ages, 2):
        read_by_both = ages[list(pair)].dropna()
        if len(read_by_both):
            first, second = read_by_both.to_numpy().T
            rows.append({"readers": " and ".join(pair)} | _precision(read_by_both) | _symmetry(first, second))
    return pd.DataFrame(rows[1:] if ages.shape[1] == 2 else rows)


def _precision(ages: pd.DataFrame) -> dict[str, float]:
    """The number of fish, and four measures of precision in percent.

    They are exact agreement, agreement within one year, the average percent error (Beamish and Fournier 1981) and the
    average coefficient of variation (Chang 1982). A fish that every reader gave the age 0 has an error of zero.
    """
    mean = ages.mean(axis=1)
    age_range = ages.max(axis=1) - ages.min(axis=1)
    relative_error = ages.sub(mean, axis=0).abs().mean(axis=1) / mean
    cv = ages.std(axis=1) / mean
    return {
        "fish": len(ages),
        "agreement": 100 * (age_range == 0).mean(),
        "within_one": 100 * (age_range <= 1).mean(),
        "ape": 100 * relative_error.fillna(0.0).mean(),
        "acv": 100 * cv.fillna(0.0).mean(),
    }


def _symmetry(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Three chi-square tests of whether one reader tends to give older ages (Evans and Hoenig 1998).

    Each test splits the disagreements into groups, and asks whether either reader is the higher more often in a group.
    McNemar's has one group, Evans and Hoenig's has one for each size of difference, and Bowker's one for each pair of
    ages.
    """
    from scipy.special import chdtrc

    disagree = first != second
    signs = pd.Series(np.sign(second - first))[disagree]
    difference = np.abs(second - first)
    groupings = {
        "mcnemar": np.zeros_like(difference),
        "evans_hoenig": difference,
        "bowker": difference + _AGE_PAIR_BASE * np.minimum(first, second),
    }
    tests: dict[str, float] = {}
    for name, groups in groupings.items():
        grouped = signs.groupby(groups[disagree])
        statistic = float((grouped.sum() ** 2 / grouped.size()).sum())
        tests[name] = statistic
        tests[f"{name}_df"] = grouped.ngroups
        tests[f"{name}_p"] = chdtrc(grouped.ngroups, statistic) if statistic else 1.0
    return tests

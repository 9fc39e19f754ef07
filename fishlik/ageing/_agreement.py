"""How well readings of the same fish agree: their precision, and tests of symmetry."""

import itertools

import numpy as np
import pandas as pd


def agreement(ages: pd.DataFrame) -> pd.DataFrame:
    """A row for all readings together, and one for each pair of readers."""
    rows = [{"readers": "all"} | _precision(ages)]
    for pair in itertools.combinations(ages, 2):
        if len(own := ages[list(pair)].dropna()):
            rows.append({"readers": " and ".join(pair)} | _precision(own) | _symmetry(*own.to_numpy().T))
    return pd.DataFrame(rows[1:] if ages.shape[1] == 2 else rows)


def _precision(ages: pd.DataFrame) -> dict[str, float]:
    """In percent: APE (Beamish and Fournier 1981) and ACV (Chang 1982). A fish read as 0 by all has none."""
    mean, apart = ages.mean(axis=1), ages.max(axis=1) - ages.min(axis=1)
    ape, acv = (
        100 * (spread / mean).fillna(0.0).mean()
        for spread in (ages.sub(mean, axis=0).abs().mean(axis=1), ages.std(axis=1))
    )
    return {
        "fish": len(ages),
        "agreement": 100 * (apart == 0).mean(),
        "within_one": 100 * (apart <= 1).mean(),
        "ape": ape,
        "acv": acv,
    }


def _symmetry(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Chi-squares over groups of the fish on which two readers disagree (Evans and Hoenig 1998)."""
    from scipy.special import chdtrc

    signs, gap, tests = pd.Series(np.sign(second - first))[first != second], np.abs(second - first), dict[str, float]()
    for name, groups in [
        ("mcnemar", 0 * gap),
        ("evans_hoenig", gap),
        ("bowker", gap + 1000 * np.minimum(first, second)),
    ]:
        own = signs.groupby(groups[first != second])
        statistic = float((own.sum() ** 2 / own.size()).sum())
        tests |= {
            name: statistic,
            f"{name}_df": own.ngroups,
            f"{name}_p": chdtrc(own.ngroups, statistic) if statistic else 1.0,
        }
    return tests

"""The operating model of Ailloud et al. (2019): a bluefin-like catch, measured with error and aged in clusters.

Recruitment and mortality are stand-ins for the assessment's series, patterned on what the paper says of them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishlik.engine import normalize
from fishlik.examples import BLUEFIN_AGED, BLUEFIN_GROWTH, BLUEFIN_YEARS, tidy_counts
from fishlik.studies._population import monthly_catches, strengths
from fishlik.studies._study import Settings

BIRTH_MONTH, PLUS_GROUP = 5, 16
EDGES = np.arange(20, 381, 5)  # lengths are recorded to these
_AGES, _MONTHS = np.arange(31), np.arange(1, 13)
_POOL = 20_000  # fish of a year's catch among which its clusters are found
_SHARES = {1: (0, 0, 1), 2: (0, 1 / 3, 2 / 3), 3: (1 / 6, 2 / 6, 3 / 6)}


@dataclass(frozen=True)
class Stock:
    years: np.ndarray
    catch: np.ndarray  # [year, month, age]
    mean: np.ndarray  # length, likewise
    sd: np.ndarray  # of length, before any error in measuring it

    @property
    def proportions(self) -> np.ndarray:
        """[year, age], with the plus group."""
        return normalize(self.catch.sum(1) @ np.eye(PLUS_GROUP + 1)[np.minimum(_AGES, PLUS_GROUP)])


def make_stock(settings: Settings) -> Stock:
    """The same stock whatever the seed: replicates differ only in how it is observed."""
    random, first, last = np.random.default_rng(settings["stock"]), BLUEFIN_YEARS[0], BLUEFIN_YEARS[-1]
    years = np.arange(first - _AGES[-1], last + 1)
    recruits = np.interp(years, [1970, 1980], [450_000, 150_000]) * strengths(
        random, years.shape, settings["recruitment_sd"]
    )
    recruits[np.isin(years, [1973, 1994, 2003])] *= 2.5
    recruits += settings["more_variable"] * (recruits - recruits[years >= first].mean())  # equation 10
    recruits = np.maximum(recruits, 1000)
    young = np.interp(years, [1958, 1965, 1976, 1982, 2015], [0.05, 0.45, 0.45, 0.1, 0.03])[:, None]
    old = np.interp(years, [1958, 1965, 1980, 1983, 2005, 2015], [0.03, 0.08, 0.2, 0.1, 0.12, 0.05])[:, None]
    fishing = settings["young_fishing"] * young * np.exp(-(((_AGES - settings["young_age"]) / 1.6) ** 2) / 2)
    fishing += settings["old_fishing"] * old / (1 + np.exp(7 - _AGES))
    fishing *= strengths(random, fishing.shape, 0.25)
    fishing[:, 0] = 0.25 * fishing[:, 1]
    later = random.integers(len(years) - 20, len(years), (settings["more_years"],))
    recruits, fishing = np.append(recruits, recruits[later]), np.vstack([fishing, fishing[later]])

    age = _AGES + (_MONTHS[:, None] - BIRTH_MONTH) / 12
    season = normalize(np.interp(_MONTHS, [0, 6, 13], [0, 1, 0])[:, None] * (age >= 0), 0)
    catch = monthly_catches(recruits, fishing[:, None] * season, (0.1 + 0.31 * np.exp(-0.22 * _AGES)) / 12)[1]
    years = np.arange(first, last + 1 + len(later))
    size = 1 + settings["shrinkage"] * np.maximum(last - years, 0) / (last - first)  # equation 11
    mean = size[:, None, None] * BLUEFIN_GROWTH.mean(age)
    return Stock(years, catch[-len(years) :], mean, BLUEFIN_GROWTH.sd + BLUEFIN_GROWTH.cv * mean)


def observe(stock: Stock, settings: Settings, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The aged fish, and the monthly catch-at-size."""
    from scipy.special import ndtr

    catch_sd, aged_sd = (np.sqrt(stock.sd**2 + settings[name]) for name in ("measurement_variance", "aged_variance"))
    below = ndtr((EDGES[1:-1] - stock.mean[..., None]) / catch_sd[..., None])
    at_size = (stock.catch[..., None] * np.diff(below, prepend=0.0, append=1.0)).sum(2)
    lengths = random.multinomial(np.rint(at_size.sum(2)).astype(int), normalize(at_size))
    samples = []
    for index, year in enumerate(stock.years.tolist()):
        if size := BLUEFIN_AGED.get(year, 1000 * (year > BLUEFIN_YEARS[-1])):
            month, age = np.divmod(
                random.choice(stock.catch[index].size, _POOL, p=normalize(stock.catch[index].ravel())), len(_AGES)
            )
            length = np.clip(
                random.normal(stock.mean[index, month, age], aged_sd[index, month, age]), EDGES[0], EDGES[-1] - 1
            )
            picked = _clustered(length, size, size / stock.catch[index].sum(), settings["small_share"], random)
            read = np.maximum(np.rint(random.normal(age[picked], settings["ageing_cv"] * age[picked])), 0)  # equation 9
            samples.append(
                pd.DataFrame({"year": year, "month": month[picked] + 1, "length": length[picked], "age": read})
            )
    return pd.concat(samples), tidy_counts(lengths, year=stock.years, month=_MONTHS, length=EDGES[:-1] + 2.5)


def _clustered(
    length: np.ndarray, size: int, share_aged: float, small_share: float, random: np.random.Generator
) -> np.ndarray:
    """Steps 2 to 4 of the paper's scheme: fish near a first one, from some of six clusters of length."""
    centres = np.sort(random.choice(length, 6, replace=False))
    for _ in range(25):
        cluster = np.searchsorted((centres[:-1] + centres[1:]) / 2, length)
        centres = np.sort(np.bincount(cluster, length, 6) / np.maximum(np.bincount(cluster, minlength=6), 1))
    shares = _SHARES[1 + int(np.searchsorted([1e-4, 1e-3], share_aged, "right"))]
    wanted = np.concatenate([random.permutation(shares) * share * size for share in (small_share, 1 - small_share)])
    picked = []
    for which, count in enumerate(np.diff(np.rint(wanted.cumsum()), prepend=0).astype(int)):
        if count and len(members := np.flatnonzero(cluster == which)):
            distance = np.abs(length[members] - length[random.choice(members)])
            picked.append(members[np.argsort(distance * random.exponential(size=len(members)))[:count]])
    return np.concatenate(picked)

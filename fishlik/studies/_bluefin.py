"""The operating model of Ailloud et al. (2019): a bluefin-like catch, measured with error and aged in clusters.

`make_stock` builds the truth, and `observe` samples it for the study in `_ailloud_2019.py`. The paper takes recruitment
and mortality from an assessment. Here they are stand-ins, patterned on what the paper says of them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishlik.engine import normalize
from fishlik.examples import BLUEFIN_AGED, BLUEFIN_GROWTH, BLUEFIN_YEARS, tidy_counts
from fishlik.studies._population import monthly_catches, strengths
from fishlik.studies._study import Settings

BIRTH_MONTH = 5
PLUS_GROUP = 16
_EDGES = np.arange(20, 381, 5)  # cm: the catch's lengths are recorded to these classes
_AGES = np.arange(31)
_MONTHS = np.arange(1, 13)
_STRONG_COHORTS = [1973, 1994, 2003]
_STRONG_COHORT_FACTOR = 2.5
_MIN_RECRUITS = 1000
_RECENT_YEARS = 20  # added years copy their recruitment and fishing from this many last years
_AGED_IN_ADDED_YEAR = 1000
_CANDIDATES = 20_000  # fish drawn from a year's catch, among which the aged fish are picked
_CLUSTERS = 6  # of length: three of small fish, and three of large
_K_MEANS_STEPS = 25


@dataclass(frozen=True)
class BluefinStock:
    """The true catch, and the lengths of its fish. Each array but `years` is [year, month, age]."""

    years: np.ndarray
    catch: np.ndarray
    mean_length: np.ndarray
    length_sd: np.ndarray  # before any measurement error

    @property
    def proportions(self) -> np.ndarray:
        """The true age composition as [year, age], with the plus group."""
        into_plus_group = np.eye(PLUS_GROUP + 1)[np.minimum(_AGES, PLUS_GROUP)]
        return normalize(self.catch.sum(1) @ into_plus_group)


def make_stock(settings: Settings) -> BluefinStock:
    """Build the stock. It has its own seed, so replicates differ only in how it is observed."""
    random = np.random.default_rng(settings["stock"])
    first_year = BLUEFIN_YEARS[0]
    last_year = BLUEFIN_YEARS[-1]
    projected_years = np.arange(first_year - _AGES[-1], last_year + 1)  # from the birth of the oldest fish
    recruits = _draw_recruits(settings, projected_years, random)
    fishing = _draw_fishing(settings, projected_years, random)

    copied = random.integers(len(projected_years) - _RECENT_YEARS, len(projected_years), (settings["more_years"],))
    recruits = np.append(recruits, recruits[copied])
    fishing = np.vstack([fishing, fishing[copied]])

    exact_age = _AGES + (_MONTHS[:, None] - BIRTH_MONTH) / 12  # [month, age]
    effort = np.interp(_MONTHS, [0, 6, 13], [0, 1, 0])  # highest in June
    monthly_share = normalize(np.where(exact_age >= 0, effort[:, None], 0.0), 0)
    natural = 0.1 + 0.31 * np.exp(-0.22 * _AGES)
    _, catch = monthly_catches(recruits, fishing[:, None] * monthly_share, natural / 12)

    years = np.arange(first_year, last_year + 1 + len(copied))
    years_before_last = np.maximum(last_year - years, 0)
    relative_size = 1 + settings["shrinkage"] * years_before_last / (last_year - first_year)  # equation 11
    mean_length = relative_size[:, None, None] * BLUEFIN_GROWTH.mean(exact_age)
    length_sd = BLUEFIN_GROWTH.sd + BLUEFIN_GROWTH.cv * mean_length
    return BluefinStock(years, catch[-len(years) :], mean_length, length_sd)


def _draw_recruits(settings: Settings, years: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Recruitment falls by two thirds in the 1970s, and three cohorts are strong."""
    trend = np.interp(years, [1970, 1980], [450_000, 150_000])
    recruits = trend * strengths(random, years.shape, settings["recruitment_sd"])
    recruits[np.isin(years, _STRONG_COHORTS)] *= _STRONG_COHORT_FACTOR
    mean = recruits[years >= BLUEFIN_YEARS[0]].mean()
    recruits += settings["more_variable"] * (recruits - mean)  # equation 10
    return np.maximum(recruits, _MIN_RECRUITS)


def _draw_fishing(settings: Settings, years: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """F as [year, age]: a dome-shaped fishery for young fish that fades after 1976, and a logistic one for old fish."""
    on_young = np.interp(years, [1958, 1965, 1976, 1982, 2015], [0.05, 0.45, 0.45, 0.1, 0.03])[:, None]
    on_old = np.interp(years, [1958, 1965, 1980, 1983, 2005, 2015], [0.03, 0.08, 0.2, 0.1, 0.12, 0.05])[:, None]
    dome = np.exp(-(((_AGES - settings["young_age"]) / 1.6) ** 2) / 2)
    fishing = settings["young_fishing"] * on_young * dome
    fishing += settings["old_fishing"] * on_old / (1 + np.exp(7 - _AGES))  # half are selected at age 7
    fishing *= strengths(random, fishing.shape, 0.25)  # lognormal noise
    fishing[:, 0] = 0.25 * fishing[:, 1]
    return fishing


def observe(stock: BluefinStock, settings: Settings, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw one replicate's tables: the aged fish, and the monthly catch at size."""
    lengths = _draw_catch_at_size(stock, settings, random)
    samples = []
    for index, year in enumerate(stock.years.tolist()):
        size = _AGED_IN_ADDED_YEAR if year > BLUEFIN_YEARS[-1] else BLUEFIN_AGED.get(year, 0)
        if size:
            samples.append(_draw_aged_fish(stock, index, size, settings, random))
    return pd.concat(samples), lengths


def _draw_catch_at_size(stock: BluefinStock, settings: Settings, random: np.random.Generator) -> pd.DataFrame:
    """Measure the whole catch, with error."""
    from scipy.special import ndtr

    sd = np.sqrt(stock.length_sd**2 + settings["measurement_variance"])
    below_edge = ndtr((_EDGES[1:-1] - stock.mean_length[..., None]) / sd[..., None])
    length_given_age = np.diff(below_edge, prepend=0.0, append=1.0)
    expected = (stock.catch[..., None] * length_given_age).sum(2)  # [year, month, length]
    counts = random.multinomial(np.rint(expected.sum(2)).astype(int), normalize(expected))
    return tidy_counts(counts, year=stock.years, month=_MONTHS, length=_EDGES[:-1] + 2.5)


def _draw_aged_fish(
    stock: BluefinStock, year_index: int, size: int, settings: Settings, random: np.random.Generator
) -> pd.DataFrame:
    """Pick about `size` fish of one year in clusters of length, and read their ages with error."""
    catch = stock.catch[year_index]
    candidates = random.choice(catch.size, _CANDIDATES, p=normalize(catch.ravel()))
    month, age = np.divmod(candidates, len(_AGES))
    sd = np.sqrt(stock.length_sd[year_index] ** 2 + settings["aged_variance"])
    length = random.normal(stock.mean_length[year_index, month, age], sd[month, age])
    length = np.clip(length, _EDGES[0], _EDGES[-1] - 1)

    picked = _pick_in_clusters(length, size, size / catch.sum(), settings["small_share"], random)
    true_age = age[picked]
    read_age = np.maximum(np.rint(random.normal(true_age, settings["ageing_cv"] * true_age)), 0)  # equation 9
    return pd.DataFrame(
        {"year": stock.years[year_index], "month": month[picked] + 1, "length": length[picked], "age": read_age}
    )


def _pick_in_clusters(
    length: np.ndarray, size: int, share_aged: float, small_share: float, random: np.random.Generator
) -> np.ndarray:
    """Return the indices of the fish to age, by steps 2 to 4 of the paper's sampling scheme.

    The sample is shared among clusters of length. In each, fish are more likely to be picked the nearer they are in
    length to a first, random fish.
    """
    cluster = _k_means(length, random)
    shares = _cluster_shares(share_aged)
    from_small = random.permutation(shares) * small_share * size
    from_large = random.permutation(shares) * (1 - small_share) * size
    running_total = np.rint(np.concatenate([from_small, from_large]).cumsum())  # rounded so that the sum is kept
    counts = np.diff(running_total, prepend=0).astype(int)

    picked = []
    for number, count in enumerate(counts):
        members = np.flatnonzero(cluster == number)
        if count and len(members):
            distance = np.abs(length[members] - length[random.choice(members)])
            order = np.argsort(distance * random.exponential(size=len(members)))
            picked.append(members[order[:count]])
    return np.concatenate(picked)


def _k_means(length: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Give each fish the number of its cluster of length, counting from the smallest."""
    centres = np.sort(random.choice(length, _CLUSTERS, replace=False))
    for _ in range(_K_MEANS_STEPS):
        boundaries = (centres[:-1] + centres[1:]) / 2
        cluster = np.searchsorted(boundaries, length)
        sizes = np.bincount(cluster, minlength=_CLUSTERS)
        centres = np.sort(np.bincount(cluster, length, _CLUSTERS) / np.maximum(sizes, 1))
    return cluster


def _cluster_shares(share_aged: float) -> tuple[float, float, float]:
    """Share a sample among three clusters. The more of the catch is aged, the more of them are sampled."""
    if share_aged < 1e-4:
        return (0, 0, 1)
    if share_aged < 1e-3:
        return (0, 1 / 3, 2 / 3)
    return (1 / 6, 2 / 6, 3 / 6)

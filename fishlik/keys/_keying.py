"""Steps that every key shares: Bayes' rule, applying a key to lengths, and judging a fit."""

import numpy as np

from fishlik.data import AgeLengthData, midpoints, nearest
from fishlik.engine import divide, normalize
from fishlik.errors import amount


def by_bayes(edges: np.ndarray, key: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    """P(age | bin) as [year, bin, age], from P(bin | age) as [age, bin] or [year, age, bin] and P(age)."""
    return fill_from_nearest(edges, normalize(proportions[:, None] * key.swapaxes(-1, -2)))


def fill_from_nearest(edges: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """Give each empty bin the ages of the nearest that has some in its year. A year with none becomes NaN."""
    known = given_length.sum(2) > 0
    filled = given_length[np.arange(len(known))[:, None], nearest(midpoints(edges), known)]
    return np.where(known.any(1)[:, None, None], filled, np.nan)


def apply_key(lengths: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """Numbers at age as [year, age], from numbers at length as [year, bin]."""
    return np.einsum("kj,kji->ki", lengths, given_length)


def donor_shares(data: AgeLengthData, is_known: np.ndarray) -> np.ndarray:
    """[year, bin]: the share of a year's measured fish that take that bin's ages. NaN in a year with no key."""
    share = np.full(is_known.shape, np.nan)
    for year in np.flatnonzero(is_known.any(1)):
        fish = np.bincount(nearest(data.midpoints, is_known[year]), data.measured[year], is_known.shape[1])
        share[year] = divide(fish, fish.sum(), np.nan)
    return share


def length_sampling(measured: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """[year, age, age]: the covariance that proportions at age have from which fish were measured."""
    share = normalize(measured)
    mean = apply_key(share, given_length)
    spread = (given_length * share[:, :, None]).swapaxes(1, 2) @ given_length - mean[:, :, None] * mean[:, None]
    return divide(spread, measured.sum(1)[:, None, None], np.nan)


def unused_ages_warning(data: AgeLengthData, years: np.ndarray | slice = slice(None)) -> list[str]:
    """For the methods that learn only from fish both aged and measured."""
    if not (count := data.aged_only[years].sum()):
        return []
    return [f"{amount(count)} aged fish have no length, and this method cannot use them. The fial method can."]


def pearson(observed: np.ndarray, probability: np.ndarray) -> tuple[float, float]:
    """Chi-square and degrees of freedom of multinomials along the last axis. Sparse cells are pooled."""
    expected = observed.sum(-1, keepdims=True) * probability
    sparse = expected < 1
    pools = (part * sparse for part in (observed, expected))
    observed_pool, expected_pool = (part.sum(-1, keepdims=True) for part in pools)
    # A pool that still expects under one fish joins the largest cell.
    joins = (expected_pool < 1) & (np.arange(expected.shape[-1]) == expected.argmax(-1)[..., None]) & ~sparse
    observed = np.concatenate([observed * ~sparse + observed_pool * joins, observed_pool * (expected_pool >= 1)], -1)
    expected = np.concatenate([expected * ~sparse + expected_pool * joins, expected_pool * (expected_pool >= 1)], -1)
    return divide((observed - expected) ** 2, expected).sum(), np.maximum((expected > 0).sum(-1) - 1, 0).sum()

"""Steps that several keys share: Bayes' rule, the ledger of borrowed ages, and Pearson's chi-square."""

from dataclasses import replace

import numpy as np

from fishlik.data import AgeLengthData
from fishlik.engine import divide, normalize
from fishlik.errors import amount
from fishlik.population import KeyResult, fill_from_nearest, ledger_entry, record_of


def by_bayes(edges: np.ndarray, key: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    """P(age | bin) as [cell, bin, age], from P(bin | age) as [age, bin] or [cell, age, bin] and P(age)."""
    joint = proportions[:, None] * key.swapaxes(-1, -2)
    return fill_from_nearest(edges, normalize(joint))


def with_borrowing(result: KeyResult, borrowed: dict[str, float]) -> KeyResult:
    """Record in the ledger how many measured fish borrowed their ages by each rule. It needs `key_by`."""
    record = record_of(result)
    if not record.data.key_by:
        return result
    measured = record.data.measured
    unaged = measured[np.isnan(record.estimates.proportions).any(1)].sum()
    entry = ledger_entry("The key", "measured fish", measured.sum(), {"of cells with no estimate": unaged}, borrowed)
    return KeyResult(replace(record, own_ledger=(entry,)))


def unused_ages_warning(data: AgeLengthData, cells: np.ndarray | slice = slice(None)) -> list[str]:
    """Warn of aged fish with no length in these cells, for a method that cannot use them."""
    count = data.aged_only[cells].sum()
    if not count:
        return []
    return [f"{amount(count)} aged fish have no length, and this method cannot use them. The fial method can."]


def pearson(observed: np.ndarray, probability: np.ndarray) -> tuple[float, float]:
    """Return Pearson's chi-square and its degrees of freedom, summed over multinomials along the last axis.

    Within each multinomial, the categories that expect under one fish are pooled. If that pool still expects under one
    fish, it joins the largest category.
    """
    expected = observed.sum(-1, keepdims=True) * probability
    is_sparse = expected < 1
    is_pool_kept = np.where(is_sparse, expected, 0.0).sum(-1, keepdims=True) >= 1
    is_largest = np.arange(expected.shape[-1]) == expected.argmax(-1)[..., None]
    takes_pool = is_largest & ~is_sparse & ~is_pool_kept

    def pooled(counts: np.ndarray) -> np.ndarray:
        """The counts with the sparse categories emptied, and one more category for their pool."""
        pool = np.where(is_sparse, counts, 0.0).sum(-1, keepdims=True)
        others = np.where(is_sparse, 0.0, counts) + np.where(takes_pool, pool, 0.0)
        return np.concatenate([others, np.where(is_pool_kept, pool, 0.0)], -1)

    observed = pooled(observed)
    expected = pooled(expected)
    chi_square = divide((observed - expected) ** 2, expected).sum()
    degrees_of_freedom = np.maximum((expected > 0).sum(-1) - 1, 0).sum()
    return chi_square, degrees_of_freedom
